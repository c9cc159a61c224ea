"""When molecules leave the transmitter, and how many."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from molsweep.support.arrays import Floats, Ints


@dataclass(frozen=True)
class Emission:
    """One release at t0 + i·period for each 1 in `bits`: a pulse, or a rate for a `duration`."""

    amount: float
    """N or mu."""
    is_pulse: bool
    t0: float = 0.0
    duration: float = math.inf
    bits: str = "1"
    period: float = 0.0
    is_exact: bool = False
    """Whether a pulse has exactly N molecules, and not a Poisson number."""

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> Self:
        """From a built-in channel's keywords, which are checked already."""
        is_pulse = "N" in keywords
        timing = {k: keywords[k] for k in ("t0", "duration", "bits", "period") if k in keywords}
        is_exact = bool(keywords.get("exactly_N"))
        return cls(keywords["N" if is_pulse else "mu"], is_pulse, **timing, is_exact=is_exact)

    @property
    def scale(self) -> str:
        """The name of `amount`."""
        return "N" if self.is_pulse else "mu"

    @property
    def is_endless(self) -> bool:
        return not self.is_pulse and self.duration == math.inf

    @cached_property
    def ones(self) -> Ints:
        """The positions of the 1s in `bits`."""
        return np.flatnonzero(np.frombuffer(self.bits.encode(), np.uint8) == ord("1"))

    @property
    def times(self) -> Floats:
        """When each release begins."""
        return self.t0 + self.period * self.ones

    def emitted(self, until: float) -> float:
        """The molecules that have left by then, on average."""
        ages = until - self.times
        each = ages >= 0 if self.is_pulse else np.clip(ages, 0, self.duration)
        return self.amount * float(each.sum())

    def mean_age(self, at: float) -> float:
        """The mean time since they left, of the molecules that have left by then."""
        ages = at - self.times[self.times < at]
        spans = 0 if self.is_pulse else np.minimum(ages, self.duration)
        return float(np.mean(ages - spans / 2)) if ages.size else 0.0

    def stream_labels(self) -> tuple[str | float, ...]:
        """What sets it apart from one release at 0. Two ways to write one schedule agree."""
        labels: tuple[str | float, ...] = ("t0", self.t0) if self.t0 else ()
        if self.duration < math.inf:
            labels += ("duration", self.duration)
        if (bits := self.bits.rstrip("0")) != "1":
            labels += ("bits", bits, "period", self.period)
        return (*labels, "exactly_N") if self.is_exact else labels

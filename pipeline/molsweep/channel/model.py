"""One channel, and the signals it is expected to give."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from molsweep.channel.arrival import ArrivalLaw
from molsweep.channel.parameters import parameter_value, unknown_name
from molsweep.channel.steady import FIELDS, steady
from molsweep.support.errors import InputError, brief
from molsweep.support.quantities import as_typed


@dataclass(frozen=True, kw_only=True)
class Channel:
    """A transmitter between two absorbing receivers, in µm and s or as strings with units.

    RX1 lies `d1` to one side and RX2 `d2` to the other. Molecules are emitted at rate `mu`, drift
    towards RX2 at `v`, diffuse with coefficient `D` and degrade at rate `k`. The receivers count
    them in windows of length `delta`.
    """

    d1: float
    d2: float
    v: float
    D: float
    k: float
    mu: float
    delta: float

    def __post_init__(self) -> None:
        for name in FIELDS:
            object.__setattr__(self, name, parameter_value(name, getattr(self, name)))

    @property
    def separation(self) -> float:
        return float(as_typed(self.d1) + as_typed(self.d2))

    def replace(self, **changes: float) -> "Channel":
        return replace(self, **changes)

    def signal(self) -> tuple[float, float]:
        """(Ñ1, Ñ2): the molecules expected in one window once the signal is steady."""
        return self._steady("mu")[:2]

    def sensitivity(self, unknown: str) -> tuple[float, float]:
        """(γ1, γ2): the derivatives of `signal`. For d2 the separation stays fixed."""
        signal1, signal2, log1, log2 = self._steady(unknown_name(unknown))
        return signal1 * log1, signal2 * log2

    def absorbed(self, t: ArrayLike) -> tuple[Any, Any]:
        """(N1(t), N2(t)): the molecules expected by time `t`, emission having begun at 0."""
        times = _times(t)
        return self._expected(np.zeros_like(times), np.maximum(times, 0))

    def window_signal(self, t: ArrayLike) -> tuple[Any, Any]:
        """(ΔN1(t), ΔN2(t)): the molecules expected in the window that ends at time `t`."""
        times = _times(t)
        return self._expected(times - self.delta, np.full_like(times, self.delta))

    def arrival_laws(self) -> tuple[ArrivalLaw, ArrivalLaw]:
        kappa = math.sqrt((self.v / (2 * self.D)) ** 2 + self.k / self.D)
        return _arrival_laws(self.d1, self.d2, self.D, kappa)

    def settling_time(self) -> float:
        """The time after which the signal counts as steady, rounded up to two digits.

        Under 1e-5 of either signal is missing by then, and under 1e-3 of a count's standard
        deviation, which is the stricter test at large counts.
        """
        missing = np.array([max(1e-3 / math.sqrt(max(*self.signal(), 1e4)), 1e-12)])
        time = max(law.quantile(missing, late=True)[0][0] for law in self.arrival_laws())
        exponent = math.floor(math.log10(time)) - 1
        return float(f"{math.ceil(time / 10.0**exponent)}e{exponent}")

    def _steady(self, unknown: str) -> tuple[float, float, float, float]:
        return steady(
            self.d1, self.d2, self.v, self.D, self.k, self.mu, self.delta, FIELDS.index(unknown)
        )

    def _expected(self, start: Any, length: Any) -> tuple[Any, Any]:
        first, second = (
            (signal * (law.accrued(start.ravel(), length.ravel()) / self.delta)).reshape(
                start.shape
            )
            for signal, law in zip(self.signal(), self.arrival_laws(), strict=True)
        )
        return first[()], second[()]


def as_channel(channel: object) -> Channel:
    if not isinstance(channel, Channel):
        raise InputError(f"{brief(channel)} is not a channel. Pass an ms.Channel(d1=..., ...).")
    return channel


@lru_cache(maxsize=64)
def _arrival_laws(d1: float, d2: float, D: float, kappa: float) -> tuple[ArrivalLaw, ArrivalLaw]:
    return ArrivalLaw((d1, d2, D, kappa)), ArrivalLaw((d2, d1, D, kappa))


def _times(t: ArrayLike) -> Any:
    try:
        times = np.asarray(t, dtype=float)
    except (TypeError, ValueError):
        times = np.array(np.nan)
    if not np.isfinite(times).all():
        raise InputError(f"t = {brief(t)} is not a time. Give finite numbers, in seconds.")
    return times

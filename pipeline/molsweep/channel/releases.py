"""The counts that an emission's releases give, from a model that knows only one release at 0."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from molsweep.channel.diffusive import Diffusive
from molsweep.channel.emission import Emission
from molsweep.channel.interface import Values, Varied
from molsweep.channel.keywords import TIMES
from molsweep.numerics.trains import Train
from molsweep.support.arrays import Floats

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_CANCELLED = 1e-5  # a difference this small beside its terms has lost digits that matter
_ROUND_OFF = 1e-12  # of a window's length; one that ends this soon after a release has not seen it


@dataclass(frozen=True)
class Releases:
    """For each trial in `varied`, where `period` has at most one value, or else at `values`."""

    plain: Diffusive
    emission: Emission
    varied: Varied
    values: Values | None = None

    def summed(self, starts: Floats, lengths: Floats) -> Floats:
        """Over (trial, window, rx)."""
        if not (starts.size and self._train.trials):
            return np.zeros((self._train.trials, starts.size, len(self.plain.receivers)))
        return self._train.summed(starts, lengths)

    def each(self, starts: Floats, lengths: Floats) -> Iterator[tuple[int, Floats]]:
        return self._train.releases(starts, lengths)

    @cached_property
    def _train(self) -> Train:
        plain, emission, period = self.plain, self.emission, float(self._timing("period")[0])
        trials = max(map(np.size, self.varied.values()), default=1)
        times = self._timing("t0"), period, emission.ones, plain.delta
        return Train(self._one_release, trials, *times, plain.is_additive, plain.accuracy)

    def _timing(self, name: str) -> Floats:
        return np.array(self.varied.get(name, getattr(self.emission, name)), float).ravel()

    def _one_release(self, ages: Floats, lengths: Floats, trials: slice) -> Floats:
        varied = {k: np.ravel(x)[trials] for k, x in self.varied.items() if k not in TIMES}
        begun = _from_zero(self.plain, self.values, varied, ages, lengths)
        if self.emission.duration == math.inf:
            return begun
        duration = self._timing("duration")[trials if "duration" in self.varied else slice(1), None]
        ended = _from_zero(self.plain, self.values, varied, ages - duration, lengths)
        means = np.maximum(begun - ended, 0)
        is_lost = (means < _CANCELLED * begun) & (ages >= duration)[:, :, None]
        if (lost := np.flatnonzero(is_lost.any(axis=(0, 2)))).size:
            summed = self._as_pulses(varied, ages[:, lost], lengths[:, lost], duration)
            # The difference vouches for the quadrature, which keeps the digits that it lacks.
            agrees = abs(summed - means[:, lost]) <= self.plain.accuracy * begun[:, lost]
            means[:, lost] = np.where(is_lost[:, lost] & agrees, summed, means[:, lost])
        return means

    def _as_pulses(self, varied: Varied, ages: Floats, lengths: Floats, duration: Floats) -> Floats:
        """A rate that has ended, by Gauss–Legendre quadrature over its molecules' ages."""
        values = self.values and _as_pulse(self.values)
        pulse, varied = self.plain.as_pulse, _as_pulse(varied)
        parts = (
            weight * _from_zero(pulse, values, varied, ages - duration * (1 + node) / 2, lengths)
            for node, weight in zip(_NODES, _WEIGHTS, strict=True)
        )
        return np.asarray(sum(parts) * duration[:, :, None] / 2)


def _as_pulse(values: Mapping[str, Any]) -> dict[str, Any]:
    return {"N" if name == "mu" else name: x for name, x in values.items()}


def _from_zero(
    plain: Diffusive, values: Values | None, varied: Varied, ages: Floats, lengths: Floats
) -> Floats:
    """The plain model's means, in windows that may open, or even end, before its release."""
    spans = lengths + np.minimum(ages, 0)
    spans[spans <= _ROUND_OFF * lengths] = 0
    starts = np.maximum(ages, 0)
    if len(ages) > 1:
        return plain.expected_by_row(starts, spans, varied)
    is_open, trials = spans[0] > 0, max(map(np.size, varied.values()), default=1)
    means = np.zeros((trials, is_open.size, len(plain.receivers)))
    if is_open.any():
        edges = starts[0, is_open], spans[0, is_open]
        means[:, is_open] = (
            plain.means(values, *edges) if values else plain.expected(*edges, varied)
        )
    return means

"""Fixed receivers on a line, for a pulse and for the paper's steady emission."""

import math
from collections.abc import Collection
from functools import lru_cache

import numpy as np

from molsweep.channel.interface import Values, Varied, rounded_up
from molsweep.channel.line.arrival import ArrivalLaw
from molsweep.channel.line.steady import FIELDS, LineResponse, steady
from molsweep.channel.line.windows import NEAREST, window_means
from molsweep.channel.pair import Pair
from molsweep.channel.parameters import Bounds
from molsweep.channel.windows import Windows
from molsweep.numerics.response import Response
from molsweep.support.arrays import Floats


class Line(Pair):
    geometry = "line"

    def means(self, values: Values, starts: Floats, lengths: Floats) -> Floats:
        pairs = zip(_shares(values), _laws(values), strict=True)
        return np.stack([values["N"] * p * law.within(starts, lengths) for p, law in pairs], -1)

    def expected(self, starts: Floats, lengths: Floats, varied: Varied) -> Floats:
        return self._compiled(starts, lengths, varied, by_images=self.emission.is_pulse)

    def average(self, windows: Windows | None, varied: Varied) -> Floats:
        """Without images, since stored estimates from the totals rest on its every digit."""
        if windows is None:
            return self.steady(varied)
        means = self._compiled(*windows.joined(), varied, by_images=False)
        return np.asarray(means.sum(axis=1) / windows.count)

    def _compiled(self, starts: Floats, lengths: Floats, varied: Varied, by_images: bool) -> Floats:
        values = self.values | dict(varied)
        for moved, other in (("d1", "d2"), ("d2", "d1")):
            if moved in varied and other not in varied:
                is_moved = varied[moved] != self.value(moved)
                values[other] = np.where(is_moved, self.separation - varied[moved], values[other])
        columns = np.broadcast_arrays(*(values[name] for name in (*FIELDS[:5], self.scale)))
        trials = np.stack([np.ravel(column) for column in columns], axis=1, dtype=float)
        starts, lengths = np.array(starts, float), np.array(lengths, float)
        return window_means(trials, starts, lengths, (self.emission.is_pulse, by_images))

    def seconds_per_trial(self, varied: Collection[str], windows: int) -> float:
        return (6e-6 if self.emission.is_pulse else 2e-5) + 6e-8 * windows

    def shares(self) -> tuple[float, float]:
        """The chances that each receiver ever absorbs a molecule."""
        return _shares(self._values)

    def arrival_laws(self) -> tuple[ArrivalLaw, ArrivalLaw]:
        return _laws(self._values)


class SteadyLine(Line):
    """The paper's channel."""

    @property
    def settles(self) -> bool:
        return True

    def means(self, values: Values, starts: Floats, lengths: Floats) -> Floats:
        pairs = zip(self.steady_means(values), _laws(values), strict=True)
        return np.stack([n * (law.accrued(starts, lengths) / self.delta) for n, law in pairs], -1)

    def steady_means(self, values: Values) -> Floats:
        return np.array(_steady(values, "mu")[:2])

    def slopes(self, unknown: str, windows: Windows | None) -> tuple[float, ...]:
        if windows is not None:
            return super().slopes(unknown, windows)
        signal1, signal2, log1, log2 = _steady(self._values, unknown)
        return signal1 * log1, signal2 * log2

    def response(self, unknown: str, bounds: Bounds, windows: Windows | None) -> Response:
        if windows is not None:
            return super().response(unknown, bounds, windows)
        values = self.values | {unknown: math.nan}
        values["d1"] = self.separation if unknown == "d2" else self.d1
        if unknown == "mu":
            values["d1"], values["d2"] = self.shares()
        return LineResponse._make([*(values[name] for name in FIELDS), FIELDS.index(unknown)])

    def settling_time(self) -> float:
        """The time after which the signal counts as steady, rounded up to two digits.

        Under 1e-5 of either signal is missing by then, and under 1e-3 of a count's standard
        deviation, which is the stricter test at large counts.
        """
        missing = np.array([max(1e-3 / math.sqrt(max(*self.signal(), 1e4)), 1e-12)])
        return rounded_up(max(x.quantile(missing, late=True)[0][0] for x in self.arrival_laws()))

    def stream_labels(self) -> tuple[str | float, ...]:
        return tuple(self._values[name] for name in FIELDS)


def _steady(values: Values, unknown: str) -> tuple[float, float, float, float]:
    d1, d2, v, D, k, mu, delta = (float(values[name]) for name in FIELDS)
    return steady(d1, d2, v, D, k, mu, delta, FIELDS.index(unknown))


def _shares(values: Values) -> tuple[float, float]:
    return _steady({**values, "mu": 1.0, "delta": 1.0}, "mu")[:2]


def _laws(values: Values) -> tuple[ArrivalLaw, ArrivalLaw]:
    d1, d2, v, D, k = (values[name] for name in FIELDS[:5])
    kappa = math.sqrt((v / (2 * D)) ** 2 + k / D)
    return _cached_laws(d1 or NEAREST * d2, d2 or NEAREST * d1, D, kappa)


@lru_cache(maxsize=64)
def _cached_laws(d1: float, d2: float, D: float, kappa: float) -> tuple[ArrivalLaw, ArrivalLaw]:
    return ArrivalLaw((d1, d2, D, kappa)), ArrivalLaw((d2, d1, D, kappa))

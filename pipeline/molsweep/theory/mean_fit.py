"""Where `ml` tends as counts grow: its fit to a record's mean counts, under any assumptions."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from molsweep.channel.background import RATIO, Background
from molsweep.channel.interface import Model
from molsweep.estimators.ml.sensitivity import variances
from molsweep.estimators.problem import Problem
from molsweep.numerics.skellam import half_deviance
from molsweep.support.arrays import Floats
from molsweep.support.errors import InputError
from molsweep.support.kernels import kernel
from molsweep.theory.merging import Spans

_LEAST_MEAN = 1e-12


class Maximum(NamedTuple):
    values: Floats
    """Of the unknowns."""
    variances: Floats
    """The inverse Fisher matrix's diagonal there."""
    misfit: float
    """How far its log-likelihood falls short of a perfect fit's."""


@dataclass(frozen=True)
class MeanRecord:
    """A point holds the unknowns' values and then, unless it is known, ξ."""

    channel: Model
    """As the estimator takes it to be."""
    unknowns: tuple[str, ...]
    ranges: Floats
    spans: Spans
    counts: Floats
    """The real means over (span, rx), noise included."""
    background: Background
    """As the estimator takes it to be."""

    def climb(self, values: Floats, xi: float) -> Maximum:
        """The maximum that lies uphill of these values."""
        from scipy.optimize import least_squares

        start = np.clip([*values, xi][: self._box.shape[1]], *self._box)
        units = np.abs(start) + self._floors
        found = least_squares(
            lambda x: self._residuals(x * units),
            start / units,
            bounds=self._box / units,
            x_scale="jac",
            gtol=None,
            max_nfev=300,
        )
        point = found.x * units
        spread = variances(self._scores(point), self.channel)
        return Maximum(point[: len(values)], spread[: len(values)], float(found.cost))

    def is_at_open_end(self, values: Floats) -> bool:
        limits = Problem(self.channel, self.unknowns, self.channel.windows(0, 1)).limit_ends
        is_near = np.abs(self.ranges - values[:, None]) < 1e-3 * self._floors[: len(values), None]
        return bool((is_near & (self.ranges != limits)).any())

    @cached_property
    def _box(self) -> Floats:
        return np.vstack([self.ranges, *[[0, np.inf]] * (not self.background.is_known)]).T

    @cached_property
    def _floors(self) -> Floats:
        """A size for each coordinate, for when its value is near 0."""
        widths = np.diff(self.ranges)[:, 0]
        noise = self.counts.sum() / self.spans.sizes.sum()
        own = [abs(self.channel.values.get(name, 1.0)) for name in self.unknowns]
        sizes = np.append(np.where(np.isfinite(widths), widths, own), noise + 1e-12)
        return np.asarray(1e-3 * sizes[: self._box.shape[1]])

    def _means(self, point: Floats) -> Floats:
        varied = dict(zip(self.unknowns, point[:, None], strict=False))
        xi = self.background.xi if self.background.is_known else point[-1]
        noise = Background(xi, varied.pop(RATIO, [1])[0]).means(len(self.channel.receivers))
        signal = self.spans.signals(self.channel, varied)[0]
        return np.ravel(signal + (noise + _LEAST_MEAN) * self.spans.sizes[:, None])

    def _residuals(self, point: Floats) -> Floats:
        """Half their squares add up to the misfit. They are NaN where the model does not hold."""
        try:
            means, counts = self._means(point), self.counts.ravel()
        except InputError:
            return np.full(self.counts.size, np.nan)
        return _signed_roots(counts, means)

    def _scores(self, point: Floats) -> Floats:
        """J/√m over (coordinate, count), by differences that stay in range."""
        steps, slopes = 1e-5 * (np.abs(point) + self._floors), []
        for step in np.diag(steps):
            behind, ahead = (np.clip(point + side * step, *self._box) for side in (-1, 1))
            slopes.append((self._means(ahead) - self._means(behind)) / (ahead - behind).sum())
        return np.asarray(slopes / np.sqrt(self._means(point)))


@kernel
def _signed_roots(counts: Floats, means: Floats) -> Floats:
    """Of each count's deviance."""
    roots = np.empty(counts.size)
    for i in range(counts.size):
        roots[i] = np.sign(means[i] - counts[i]) * np.sqrt(2 * half_deviance(counts[i], means[i]))
    return roots

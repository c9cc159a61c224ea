"""The covariance of passive spheres' counts, which comes from counting a molecule again.

It is the earlier count's mean, times the chance that a molecule which it holds is in the other
sphere after the lag. That chance is an average over the first sphere, found by Gauss's rule. It is
smooth in both the age and the lag, so it is computed on a ladder of each and interpolated.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft, special
from scipy.interpolate import make_interp_spline

from molsweep.channel.scene.layout import Place, Spheres, centres_and_radii
from molsweep.channel.scene.presence import inside_chances
from molsweep.support.arrays import Floats
from molsweep.support.errors import InputError

_ORDERS = (6, 8, 12, 16, 24, 32, 48, 64)  # radial and polar nodes, with twice as many round
_TOLERANCE, _WORST = 1e-4, 1e-2  # the rule's error in the mean, as a share of the largest mean
_NEGLIGIBLE = 1e-9  # of the largest mean
_PER_E_FOLD, _PER_SPREAD = 3.0, 1.5  # rungs in time, and in the flow's way over the cloud's width


@dataclass(frozen=True)
class Cloud:
    """The molecules of one release at 0, among some passive spheres."""

    spheres: Spheres
    place: Place
    v: float
    D: float
    k: float
    is_pulse: bool

    def excess(self, times: Floats, means: Floats, weights: Floats, is_steady: bool) -> Floats:
        """Wᵀ·(C − diag m)·W for samples at `times`, with `means` over (sample, sphere)."""
        total = np.zeros((weights.shape[-1],) * 2)
        steps = np.diff(times)
        if not steps.size or not total.size:
            return total
        is_even = np.ptp(steps) <= 1e-9 * steps[0]
        lags = np.cumsum(steps) if is_even else np.geomspace(steps.min(), steps.sum(), 2000)
        lag_ladder = self._ladder(lags)
        for sphere, own in enumerate(means.T):
            seen = np.flatnonzero(own[:-1] > _NEGLIGIBLE * own.max())
            if not seen.size:
                continue
            ages = np.array([math.inf]) if is_steady else self._ladder(times[seen])
            sizes = np.interp(ages, times, own)
            table = self._chances(sphere, ages, lag_ladder, sizes / sizes.max())
            chances = self._interpolated(ages, table, times[seen])
            if is_even:
                later = self._evenly(chances, lag_ladder, lags, weights, seen)
            else:
                later = self._unevenly(chances, lag_ladder, times, weights, seen)
            total += (own[seen, None] * weights[seen, sphere]).T @ later
        return np.asarray(total + total.T)

    def _evenly(
        self, chances: Floats, ladder: Floats, lags: Floats, weights: Floats, seen: np.ndarray
    ) -> Floats:
        """Over (sample, column): the later weights that a molecule meets, by FFT for each rung."""
        shares = self._interpolated(ladder, np.eye(ladder.size), lags)
        shares *= np.exp(-self.k * lags)[:, None]
        size = fft.next_fast_len(2 * lags.size, real=True)
        spectra, later = fft.rfft(weights[1:], size, axis=0), 0.0
        for rung, share in enumerate(fft.rfft(shares, size, axis=0).conj().T):
            met = fft.irfft(share[:, None, None] * spectra, size, axis=0)[seen]
            later = later + (chances[:, rung, :, None] * met).sum(axis=1)
        return np.asarray(later)

    def _unevenly(
        self, chances: Floats, ladder: Floats, times: Floats, weights: Floats, seen: np.ndarray
    ) -> Floats:
        later = np.empty((seen.size, weights.shape[-1]))
        for row, sample in enumerate(seen):
            lags = times[sample + 1 :] - times[sample]
            again = self._interpolated(ladder, chances[row], lags) * np.exp(-self.k * lags)[:, None]
            later[row] = again.ravel() @ weights[sample + 1 :].reshape(again.size, -1)
        return later

    def _rung(self, times: Floats) -> Floats:
        """A coordinate of time in which the chances change slowly."""
        drift = abs(self.v) * np.sqrt(2 * times / self.D)
        return np.asarray(_PER_E_FOLD * np.log(times) + _PER_SPREAD * drift)

    def _ladder(self, times: Floats) -> Floats:
        """Some of these rising times, which are about a rung apart, with the first and the last."""
        rungs = self._rung(times)
        wanted = np.linspace(rungs[0], rungs[-1], max(math.ceil(rungs[-1] - rungs[0]) + 1, 6))
        return np.unique(times[np.searchsorted(rungs, wanted).clip(max=times.size - 1)])

    def _interpolated(self, ladder: Floats, table: Floats, times: Floats) -> Floats:
        if ladder.size == 1:
            return np.repeat(table, times.size, axis=0)
        spline = make_interp_spline(self._rung(ladder), table, k=min(3, ladder.size - 1))
        return np.asarray(spline(self._rung(times)))

    def _chances(self, sphere: int, ages: Floats, lags: Floats, sizes: Floats) -> Floats:
        """Over (age, lag, sphere), before degradation. The rule grows until it stops changing."""
        radius, spread = self.spheres[sphere].radius, math.sqrt(2 * self.D * lags[0])
        rim, edge = 2 * math.sqrt(radius / spread), abs(self.v) * radius / (2 * self.D)
        fewest = min(max(rim, min(edge, radius / spread)), _ORDERS[-2])
        earlier, error = np.full(ages.size, np.nan), math.inf
        for order in (x for x in _ORDERS if x >= 0.75 * fewest):
            logarithms = self._log_masses(sphere, ages, order)
            top = logarithms.max(axis=1)
            masses = np.exp(logarithms - top[:, None])
            totals = top + np.log(masses.sum(axis=1))
            error = float((sizes * abs(np.expm1(-abs(totals - earlier)))).max())
            if error <= 10 * _TOLERANCE:
                break
            earlier = totals
        if not error <= _WORST:
            raise InputError(
                "The covariance of these passive spheres' counts cannot be computed: the cloud of "
                f"molecules is too narrow beside a radius of {radius:g}. Raise delta or D, or "
                "use a smaller sphere."
            )
        masses /= masses.sum(axis=1, keepdims=True)
        found = np.empty((ages.size, lags.size, len(self.spheres)))
        for other in range(len(self.spheres)):
            returns = self._returns(sphere, other, lags, order)
            rings = masses.reshape(ages.size, returns.shape[1], -1).sum(axis=2)
            found[:, :, other] = rings @ returns.T
        return found

    def _returns(self, sphere: int, other: int, lags: Floats, order: int) -> Floats:
        """Over (lag, node), or over (lag, ring of nodes about the flow) for the same sphere."""
        centres, radii = centres_and_radii(self.spheres)
        nodes = _rule(order)[0][:: 2 * order if other == sphere else 1]
        along, *across = (radii[sphere] * nodes + centres[sphere] - centres[other]).T
        squares = np.square(along + self.v * lags[:, None]) + np.square(across).sum(axis=0)
        spreads = np.sqrt(2 * self.D * lags)
        return inside_chances(np.sqrt(squares) / spreads[:, None], radii[other] / spreads)

    def _log_masses(self, sphere: int, ages: Floats, order: int) -> Floats:
        """Over (age, node): the concentration times the weight, less a constant for each age."""
        (nodes, weights), (centre, radius, _) = _rule(order), self.spheres[sphere]
        offsets = radius * nodes + np.subtract(centre, self.place)
        squares, ages = np.square(offsets).sum(axis=1), ages[:, None]
        tilted = np.log(weights) + self.v / (2 * self.D) * offsets[:, 0]
        if self.is_pulse:
            return np.asarray(tilted - squares / (4 * self.D * ages))
        distances, speed = np.sqrt(squares), math.sqrt(self.v**2 + 4 * self.D * self.k)
        fall, tilted = speed * distances / (2 * self.D), tilted - np.log(distances + 1e-9 * radius)
        if np.isinf(ages).all():
            return np.asarray(tilted - fall)[None]
        spreads = np.sqrt(2 * self.D * ages)
        arrived = special.log_ndtr((speed * ages - distances) / spreads) - fall
        returned = special.log_ndtr(-(speed * ages + distances) / spreads) + fall
        return np.asarray(tilted + np.logaddexp(arrived, returned))


@lru_cache(maxsize=len(_ORDERS))
def _rule(order: int) -> tuple[Floats, Floats]:
    """Nodes in the unit ball and their weights, over (radius, polar angle, angle about x), flat."""
    radii, radial = special.roots_sh_jacobi(order, 3, 3)
    cosines, polar = special.roots_legendre(order)
    angles = np.pi * (np.arange(2 * order) + 0.5) / order
    r, along, angle = (x.ravel() for x in np.meshgrid(radii, cosines, angles, indexing="ij"))
    across = r * np.sqrt(1 - along**2)
    nodes = np.column_stack([r * along, across * np.cos(angle), across * np.sin(angle)])
    return nodes, np.repeat(np.outer(radial, polar).ravel(), angles.size) / angles.size

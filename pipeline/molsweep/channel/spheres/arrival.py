"""How many molecules one sphere absorbs, and when.

With a = v/2D towards the sphere, a flow multiplies the flux at height z by exp(az), and otherwise
acts as degradation does, through κ₀² = a² + k/D. So the costly part, the flux into both spheres
along a line of κ, depends on their layout alone, and is kept for other values of v, k and D.
"""

import math
from functools import lru_cache

import numpy as np

from molsweep.channel.spheres.multipoles import Layout, fluxes, weighted
from molsweep.channel.travel_times import TravelTimes, spread_span
from molsweep.numerics import laplace
from molsweep.numerics.bessel import tilt_series
from molsweep.numerics.laplace import Complexes
from molsweep.support.arrays import Floats
from molsweep.support.errors import InputError

TOLERANCE = 1e-7
_FLOOR = 1e-9  # of about what the sphere would absorb alone; an error below it always passes
_SERIES_TOLERANCE = 1e-13
_STEEPEST = 32.0  # of |a|·R; round-off has taken every digit well before
_NUDGE = 1e-40  # an imaginary step in κ·R, which gives a derivative with no cancellation


class UnconvergedError(InputError):
    """The series or its inversion cannot reach the tolerance for these parameters."""


class Arrivals(TravelTimes):
    """What one sphere absorbs of a molecule that is released at time 0."""

    def __init__(self, layout: Layout, rx: int, v: float, D: float, k: float) -> None:
        self._layout, self._rx, self._v, self._D = layout, rx, v, D
        distance, radius = layout[rx], layout[2]
        a = (v if rx else -v) / (2 * D)
        if abs(a) * radius > _STEEPEST:
            raise self._refusal()
        pole = math.sqrt(a * a + k / D)
        self._grade = 2.0 ** math.ceil(math.log2(max(abs(a) * radius, 0.5)))
        self._series = tilt_series(a * radius, _envelope(self._grade).size)
        self._gain = math.exp(-distance * (k / D / (pole + a) if a > 0 else pole - a))
        self._floor = _FLOOR * radius / (radius + distance)
        values, errors = self._weighted(_flux_at(layout, self._grade, pole))
        total = float(self._checked(values.real, errors, 1.0)[0])
        self._transform = laplace.Transform(distance, pole, total, values[0].imag * radius / _NUDGE)
        self._total = total
        self.share = self._gain * total
        """The chance that it ever absorbs the molecule."""

    def first_moment(self) -> float:
        """The share times the mean travel time, which is how fast the share falls with k."""
        distance, pole, total, slope = self._transform
        return self._gain * (distance * total - slope) / (2 * self._D * pole)

    def within(self, starts: Floats, lengths: Floats) -> Floats:
        """The chance that it does so in each interval."""
        return self._gain * self._checked(*self._inverted(1, starts, lengths), 1.0)

    def accrued(self, starts: Floats, lengths: Floats) -> Floats:
        """The integral over each interval of the chance that it has done so."""
        values, errors = self._inverted(2, starts, lengths)
        return self._gain * self._checked(values / self._D, errors / self._D, lengths)

    def _density(self, times: Floats) -> Floats:
        return self._D * self._inverted(0, np.zeros_like(times), times)[0]

    def _span(self) -> tuple[float, float]:
        distance, pole, _, _ = self._transform
        return spread_span(distance, distance + 2 * self._layout[2], pole, 1e20)

    def _check(self, tails: Floats, errors: Floats) -> None:
        self._checked(tails, errors, 1.0)

    def _tail(self, times: Floats, late: bool) -> tuple[Floats, Floats]:
        if late:
            return self._inverted(1, times, np.full_like(times, math.inf))
        return self._inverted(1, np.zeros_like(times), times)

    def _inverted(self, power: int, starts: Floats, lengths: Floats) -> tuple[Floats, Floats]:
        def sample(line: laplace.Line) -> tuple[Complexes, Floats]:
            return self._weighted(_flux_along(self._layout, self._grade, line))

        spreads = self._D * starts, self._D * lengths
        return laplace.increments(self._transform, sample, power, *spreads)

    def _weighted(self, flux: tuple[Complexes, Floats]) -> tuple[Complexes, Floats]:
        return weighted(flux[0][self._rx], flux[1][self._rx], self._series)

    def _checked(self, values: Floats, errors: Floats, scale: Floats | float) -> Floats:
        if not (errors <= np.maximum(TOLERANCE * values, self._floor * scale)).all():
            raise self._refusal()
        return np.maximum(values, 0)

    def _refusal(self) -> UnconvergedError:
        d1, d2, radius = self._layout
        flow = abs(self._v) * radius / self._D
        if flow > 10:
            cause = f"the flow is too strong, as |v|·radius/D is {flow:.3g}"
            remedy = "Lower |v| or radius, or raise D, until that is 10 or less"
        else:
            cause = f"they are too close, as radius is {radius / (d1 + d2):.3g} times their gap"
            remedy = "Lower radius or move them apart, until that is 25 or less"
        return UnconvergedError(
            f"The counts of spheres with radius = {radius:g}, d1 = {d1:g}, d2 = {d2:g}, "
            f"v = {self._v:g} and D = {self._D:g} cannot be computed to {TOLERANCE:g}: {cause}. "
            f"{remedy}. If that value is from an unknown's search range, narrow its bounds."
        )


@lru_cache
def _envelope(grade: float) -> Floats:
    """The weight of each moment that matters when |a|·R is `grade`, or up to half less."""
    sizes = np.abs(tilt_series(-grade, 100))
    return np.asarray(sizes[: np.flatnonzero(sizes > 1e-15 * math.exp(-2 * grade))[-1] + 3])


def _flux(
    layout: Layout, grade: float, kappas: Complexes, slack: Floats
) -> tuple[Complexes, Floats]:
    # Downstream, the weighted moments cancel by up to exp(2aR).
    tolerance = max(_SERIES_TOLERANCE * math.exp(-grade), 1e-16)
    return fluxes(layout, kappas, np.minimum(tolerance * slack, 1e-4), _envelope(grade))


@lru_cache(maxsize=512)
def _flux_along(layout: Layout, grade: float, line: laplace.Line) -> tuple[Complexes, Floats]:
    return _flux(layout, grade, laplace.nodes(line), laplace.SLACK)


@lru_cache(maxsize=16)
def _flux_at(layout: Layout, grade: float, pole: float) -> tuple[Complexes, Floats]:
    return _flux(layout, grade, np.array([complex(pole, _NUDGE / layout[2])]), np.ones(1))

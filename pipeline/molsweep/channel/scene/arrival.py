"""How many molecules one sphere of a scene absorbs, and when."""

from functools import lru_cache

import numpy as np

from molsweep.channel.scene.absorption import TOLERANCE, Absorption, Estimate
from molsweep.channel.scene.layout import Place, Sphere, Spheres
from molsweep.channel.spheres.arrival import UnconvergedError
from molsweep.channel.travel_times import TravelTimes, spread_span
from molsweep.support.arrays import Floats

_RAREST = 1e-8  # of a law's tails are resolved; the rest of each arrives at that tail's end


class Arrivals(TravelTimes):
    """What one sphere absorbs of a molecule that is released at `place` at time 0."""

    def __init__(self, absorption: Absorption, place: Place, rx: int) -> None:
        self._absorption, self._places, self._rx = absorption, np.array([place], float), rx
        shares, moments = absorption.shares(self._places)
        self._D, self._moment = absorption.D, float(moments[0, rx])
        self.share = self._total = float(self._checked(shares))
        """The chance that it ever absorbs the molecule."""

    def first_moment(self) -> float:
        """The share times the mean travel time, which is how fast the share falls with k."""
        return self._moment

    def within(self, starts: Floats, lengths: Floats) -> Floats:
        """The chance that it does so in each window."""
        return self._checked(self._increments(1, starts, lengths))

    def accrued(self, starts: Floats, lengths: Floats) -> Floats:
        """The integral over each window of the chance that it has done so."""
        return self._checked(self._increments(2, starts, lengths))

    def quantile(self, chance: Floats, *, late: bool) -> tuple[Floats, Floats]:
        if self.share < 1e-200:  # no molecule will ever need a travel time
            return np.full_like(chance, self._span()[0] / self._D), np.full_like(chance, np.inf)
        times, density = super().quantile(np.maximum(chance, _RAREST), late=late)
        rarest = max((self._late_grid if late else self._early_grid)[1][0] / self.share, _RAREST)
        return times, np.where(chance < rarest, np.inf, density)

    def _tail(self, times: Floats, late: bool) -> tuple[Floats, Floats]:
        windows = (times, np.full_like(times, np.inf)) if late else (np.zeros_like(times), times)
        found = self._increments(1, *windows)
        return found.values[0, self._rx], found.errors[0, self._rx]

    def _density(self, times: Floats) -> Floats:
        return np.asarray(self._increments(0, np.zeros_like(times), times).values[0, self._rx])

    def _span(self) -> tuple[float, float]:
        field = self._absorption.field
        distances = field.clearances(self._places)[0]
        reach = float((distances + 2 * field.radii).max())
        return spread_span(float(distances[self._rx]), reach, self._absorption.pole, 1e14)

    def _check(self, tails: Floats, errors: Floats) -> None:
        if not (errors <= TOLERANCE * self.share).all():
            raise refusal(self._absorption, self._places[0])

    def _increments(self, power: int, starts: Floats, lengths: Floats) -> Estimate:
        return self._absorption.increments(self._places, power, starts, lengths, self._rx)

    def _checked(self, found: Estimate) -> Floats:
        if not found.is_accurate[0, self._rx].all():
            raise refusal(self._absorption, self._places[0])
        return np.asarray(found.values[0, self._rx])


@lru_cache(maxsize=64)
def arrivals(spheres: Spheres, place: Place, v: float, D: float, k: float) -> tuple[Arrivals, ...]:
    absorption = Absorption(spheres, v, D, k)
    return tuple(Arrivals(absorption, place, rx) for rx in range(len(spheres)))


def sphere_law(distance: float, radius: float, v: float, D: float, k: float) -> Arrivals:
    """One sphere downstream, whose surface is `distance` away. All distances share a solution."""
    return arrivals((Sphere((0.0, 0.0, 0.0), radius),), (-distance - radius, 0.0, 0.0), v, D, k)[0]


def refusal(absorption: Absorption, place: Floats) -> UnconvergedError:
    """It names whatever is furthest outside the range that is covered."""
    field = absorption.field
    count, radii = field.radii.size, field.radii
    flow = 2 * abs(field.tilt) * radii.max()
    narrowest = (field.gaps / radii[:, None] + np.diag(np.full(count, np.inf))).min()
    nearest = (field.clearances(place[None])[0] / radii).min() if count > 1 else np.inf
    causes = {
        f"the flow is too strong, as |v|·radius/D is {flow:.3g}. Lower |v| or the largest radius, "
        "or raise D": flow / (5 if count > 1 or field.resistances.any() else 10),
        f"two spheres are too close, as the gap between them is {narrowest:.3g} times the larger "
        "radius. Move them apart": 1 / (6 * narrowest),
        f"the transmitter is too close to a sphere that has neighbours, at {nearest:.3g} times its "
        "radius. Move it away": 1 / (3 * max(nearest, 0.1)),
        f"{count} spheres need too much memory. Use fewer, or move them apart": (count - 1) / 16,
    }
    return UnconvergedError(
        f"The counts of {'these spheres' if count > 1 else 'this sphere'} cannot be computed to "
        f"{TOLERANCE:g}: {max(causes, key=lambda x: causes[x])}. If that value is from an "
        "unknown's search range, narrow its bounds."
    )

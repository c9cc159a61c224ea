"""Two absorbing spheres in 3D, for steady emission and for a pulse."""

from collections.abc import Collection
from functools import lru_cache

from molsweep.channel.interface import Values
from molsweep.channel.pair import Pair
from molsweep.channel.parameters import Bounds
from molsweep.channel.spheres.arrival import Arrivals
from molsweep.channel.unbounded import Law, Unbounded
from molsweep.channel.windows import Windows
from molsweep.numerics.tabulation import Tabulation, tabulate

_LARGEST_RADIUS = 40.0  # over the separation; the default range stops where the series converges
_NARROW_GAP = 3.0  # the radius over the separation


class Spheres(Pair, Unbounded):
    geometry = "spheres"
    accuracy = 1e-10

    def laws(self, values: Values) -> tuple[Law, ...]:
        return _arrivals(*(float(values[x]) for x in ("d1", "d2", "radius", "v", "D", "k")))

    def default_bounds(self, unknown: str) -> Bounds:
        low, high = super().default_bounds(unknown)
        if unknown == "radius":
            return low, min(high, max(_LARGEST_RADIUS * self.separation, 1.05 * self.radius))
        return low, high

    def seconds_per_trial(self, varied: Collection[str], windows: int) -> float:
        is_solved_again = not {"d2", "radius"}.isdisjoint(varied)
        return (1.5e-3 if is_solved_again else 2e-4) + 2.5e-6 * windows

    def tabulated(self, unknown: str, bounds: Bounds, windows: Windows | None) -> Tabulation:
        """Hardly any of a pulse escapes a narrow gap, so later windows hold mere round-off.

        No table could follow that to a relative error, so they get an absolute one.
        """
        radius = bounds[1] if unknown == "radius" else self.radius
        is_late = windows is not None and windows.start > 0 and not self.settles
        if not is_late or radius < _NARROW_GAP * self.separation:
            return super().tabulated(unknown, bounds, windows)
        pad = 1e-4 * self.N
        table = tabulate(
            lambda x: self.average(windows, {unknown: x}) + pad, *bounds, self.accuracy
        )
        table.series[:, 0] -= pad
        return table


@lru_cache(maxsize=64)
def _arrivals(
    d1: float, d2: float, radius: float, v: float, D: float, k: float
) -> tuple[Arrivals, Arrivals]:
    return Arrivals((d1, d2, radius), 0, v, D, k), Arrivals((d1, d2, radius), 1, v, D, k)

"""Absorbers that stand in unbounded space, where molecules may wander far off and return."""

import math
from typing import Protocol

import numpy as np

from molsweep.channel.diffusive import Diffusive
from molsweep.channel.interface import Values, rounded_up
from molsweep.channel.parameters import Bounds
from molsweep.channel.windows import Windows
from molsweep.support.arrays import Floats
from molsweep.support.errors import InputError

_STRONGEST_FLOW = 12.0  # |v|·radius/D; default search ranges stop where a series still converges

# Settling is impractical once it takes longer than both of these.
_MOST_WINDOWS = 10_000
_MOST_CROSSINGS = 100  # times to diffuse across the receivers


class Law(Protocol):
    """What one receiver absorbs of a molecule that is released at time 0."""

    @property
    def share(self) -> float:
        """The chance that it ever absorbs the molecule."""

    def first_moment(self) -> float:
        """The share times the mean travel time, which is how fast the share falls with k."""

    def within(self, starts: Floats, lengths: Floats) -> Floats:
        """The chance that it does so in each window."""

    def accrued(self, starts: Floats, lengths: Floats) -> Floats:
        """The integral over each window of the chance that it has done so."""

    def quantile(self, chance: Floats, *, late: bool) -> tuple[Floats, Floats]:
        """The times with `chance` of arriving earlier (or later), and the density there."""


class Unbounded(Diffusive):
    """A subclass gives `laws`, and all its counts follow."""

    def laws(self, values: Values) -> tuple[Law, ...]:
        raise NotImplementedError

    def arrival_laws(self) -> tuple[Law, ...]:
        return self.laws(self._values)

    def shares(self) -> tuple[float, ...]:
        """The chances that each receiver ever absorbs a molecule."""
        return tuple(law.share for law in self.arrival_laws())

    @property
    def settles(self) -> bool:
        return not self.emission.is_pulse

    def means(self, values: Values, starts: Floats, lengths: Floats) -> Floats:
        each = (law.accrued if self.settles else law.within for law in self.laws(values))
        return np.stack([values[self.scale] * of(starts, lengths) for of in each], axis=-1)

    def steady_means(self, values: Values) -> Floats:
        if not self.settles:
            raise self._never_steady()
        return np.array([values["mu"] * self.delta * law.share for law in self.laws(values)])

    def settling_time(self) -> float:
        """As on a line. Molecules that neither degrade nor drift away keep arriving for ever."""
        missing = max(1e-3 / math.sqrt(max(*self.signal(), 1e4)), 1e-12)
        if not (self.k or self.v):
            raise _needs_warmup("With k = 0 and v = 0, the signal never settles")
        time = self.time_to_reach(missing)
        crossing = (self.length_scale + 2 * self._values.get("radius", 0.0)) ** 2 / self.D
        if time > max(_MOST_WINDOWS * self.delta, _MOST_CROSSINGS * crossing):
            raise _needs_warmup(
                f"With k = {self.k:g} and v = {self.v:g}, the signal takes {time:.2g} s to settle"
            )
        return rounded_up(time)

    def time_to_reach(self, missing: float) -> float:
        """When every receiver lacks no more than this share of its steady signal."""
        laws = self.arrival_laws()
        return float(max(law.quantile(np.array([missing]), late=True)[0][0] for law in laws))

    @property
    def flow_limit(self) -> tuple[float, float]:
        """The largest radius or 0, and the |v|·radius/D at which default search ranges stop."""
        return self._values.get("radius", 0.0), _STRONGEST_FLOW

    def default_bounds(self, unknown: str) -> Bounds:
        low, high = super().default_bounds(unknown)
        (radius, flow), speed = self.flow_limit, abs(self.v)
        if not radius:
            return low, high
        flow = max(flow, 1.05 * speed * radius / self.D)
        match unknown:
            case "v":
                high = min(high, flow * self.D / radius)
                return -high, high
            case "D":
                return max(low, speed * radius / flow), high
            case "radius" if speed:
                return low, min(high, flow * self.D / speed)
        return low, high

    def slopes(self, unknown: str, windows: Windows | None) -> tuple[float, ...]:
        """The steady slope by k is exact, since differences fail as it grows like 1/√k."""
        if unknown != "k" or windows is not None:
            return super().slopes(unknown, windows)
        if not (self.k or self.v):
            raise InputError(
                "With k = 0 and v = 0, the steady signal falls as √k, so it has no sensitivity "
                "to k and no bound. Give k above 0 or a flow, or another unknown."
            )
        return self.slope_by_k()

    def slope_by_k(self) -> tuple[float, ...]:
        return tuple(-self.mu * self.delta * law.first_moment() for law in self.arrival_laws())


def _needs_warmup(cause: str) -> InputError:
    return InputError(
        f"{cause}, as molecules wander far off and return. Give a warmup: the time in seconds "
        "from the start of emission to the first window."
    )

"""The quantiles of a travel time whose law is known only by numerical inversion."""

import math
from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from molsweep.support.arrays import Floats


class TravelTimes(ABC):
    """A subclass gives the law's tails and density, in any unit in which all of it is `_total`."""

    _D: float
    _total: float

    @abstractmethod
    def _tail(self, times: Floats, late: bool) -> tuple[Floats, Floats]:
        """How much arrives before (or after) each time, and its error."""

    @abstractmethod
    def _density(self, times: Floats) -> Floats: ...

    @abstractmethod
    def _span(self) -> tuple[float, float]:
        """The values of D·t between which nearly everything arrives."""

    @abstractmethod
    def _check(self, tails: Floats, errors: Floats) -> None:
        """Refuse tails that are too rough."""

    def quantile(self, chance: Floats, *, late: bool) -> tuple[Floats, Floats]:
        """The times with `chance` of arriving earlier (or later), and the density there.

        Both are given that it arrives. A chance too small to resolve is raised until it can be.
        """
        grid, tails = self._late_grid if late else self._early_grid
        target = np.maximum(chance * self._total, tails[0])
        times = np.exp(np.interp(np.log(target), np.log(tails), np.log(grid)))
        for _ in range(3):  # Newton's method on the logarithm, from a close start
            reached = self._tail(times, late)[0]
            density = self._density(times)
            times = times + (-1 if late else 1) * np.log(target / reached) * reached / density
        return times, density / self._total

    @cached_property
    def _early_grid(self) -> tuple[Floats, Floats]:
        return self._grid(late=False)

    @cached_property
    def _late_grid(self) -> tuple[Floats, Floats]:
        return self._grid(late=True)

    def _grid(self, *, late: bool) -> tuple[Floats, Floats]:
        """Times from the far end of a tail to past the median, and the tail's size at each."""
        times = np.geomspace(*self._span(), 1024)[:: -1 if late else 1] / self._D
        tails, errors = self._tail(times, late)
        self._check(tails, errors)
        is_kept = (errors < 1e-3 * tails) & (tails < 0.9 * self._total)
        return times[is_kept], tails[is_kept]


def spread_span(distance: float, reach: float, pole: float, longest: float) -> tuple[float, float]:
    """For a sphere whose surface lies from `distance` to `reach` away, where κ₀ is `pole`.

    Where nothing ends the late tail, it is followed for `longest` times reach².
    """
    first = (distance / (6 + math.sqrt(36 + 2 * pole * distance))) ** 2
    last = longest * reach**2
    if pole:
        last = min(last, ((3.5 + math.sqrt(12.25 + pole * reach / 2)) / pole) ** 2)
    return first, last

"""Solves f(x) = y for a costly function that may have kinks, jumps and plateaus."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from molsweep.channel.parameters import Bounds
from molsweep.numerics.status import Fit, Status
from molsweep.support.arrays import Floats, Ints

_STEPS = 128
_FLAT = 1e-6  # a function that changes by less than this share of itself does not move
_JUMP = 1e-4  # a root that misses by more than this share of the value is a jump across it
_MOST_KEPT = 100_000


class Inversion:
    """The function is NaN where it has no value. Each root depends on its own y alone."""

    def __init__(
        self,
        function: Callable[[Floats], Floats],
        bounds: Bounds,
        landmarks: Sequence[float] = (),
        thinning: int = 1,
    ) -> None:
        """`landmarks` are values near which it may have a narrow feature.

        A very costly function is first tried at every `thinning`th of the usual values.
        """
        low, high = bounds
        near = (high - low) * 2.0 ** -np.arange(7.5, 20, 0.5 * thinning)
        grid = np.unique(
            [*np.linspace(low, high, _STEPS // thinning + 1), *(low + near), *(high - near[::6])]
        )
        around = np.add.outer(landmarks, [*-near[::2], 0, *near[::2]])
        grid = np.union1d(grid, around[(low < around) & (around < high)])
        heights = function(grid)
        self._function, self._bounds = function, bounds
        self._grid, self._heights = grid[np.isfinite(heights)], heights[np.isfinite(heights)]
        self._solved: dict[float, tuple[float, int]] = {}

    @property
    def is_flat(self) -> bool:
        heights = self._heights
        return not heights.size or bool(np.ptp(heights) <= _FLAT * np.abs(heights).max())

    def has_missed(self, value: float) -> bool:
        """Whether the function is far outside all its known values here, within the range."""
        if not self._bounds[0] < value < self._bounds[1]:
            return False
        height, known = self._function(np.array([value]))[0], self._heights
        if not known.size:
            return bool(np.isfinite(height))
        slack = np.ptp(known) / 4 + _FLAT * (1 + np.abs(known).max())
        return bool(height < known.min() - slack or height > known.max() + slack)

    def solve(self, wanted: Floats) -> Fit:
        """The smallest root or, failing that, the value at which the function comes nearest."""
        if self.is_flat:
            shape = wanted.shape
            return Fit(np.full(shape, np.nan), np.full(shape, Status.UNIDENTIFIABLE, np.int8))
        distinct, places = np.unique(wanted, return_inverse=True)
        solved = {} if len(self._solved) > _MOST_KEPT else self._solved
        if new := [y for y in distinct.tolist() if y not in solved]:
            solved |= zip(new, zip(*self._solve(np.array(new)), strict=True), strict=True)
        self._solved = solved
        estimate, status = np.array([solved[y] for y in distinct.tolist()]).reshape(-1, 2).T
        return Fit(estimate[places], status[places].astype(np.int8))

    def roots(self, wanted: Floats) -> Floats:
        """Over (y, root), in order and padded with NaN."""
        crossings = self._crossings(wanted)
        rows, steps = np.nonzero(crossings)
        roots = np.full((wanted.size, max(1, crossings.sum(axis=1).max(initial=0))), np.nan)
        found, is_root = self._refined(wanted[rows], steps)
        roots[rows, crossings.cumsum(axis=1)[rows, steps] - 1] = np.where(is_root, found, np.nan)
        return np.sort(roots, axis=1)

    def _solve(self, wanted: Floats) -> tuple[list[float], list[int]]:
        crossings = self._crossings(wanted)
        count, is_high = crossings.sum(axis=1), wanted > self._heights.min()
        estimate = np.where(is_high, self._extreme(1), self._extreme(-1))
        status = np.full(wanted.size, Status.CLIPPED)
        rows = np.flatnonzero(count)
        estimate[rows], is_root = self._refined(wanted[rows], crossings[rows].argmax(axis=1))
        status[rows[is_root]], status[count > 1] = Status.OK, Status.AMBIGUOUS
        return estimate.tolist(), status.tolist()

    def _crossings(self, wanted: Floats) -> Floats:
        """Over (y, step of the grid). A plateau at the very top or bottom holds no root."""
        heights = self._heights
        is_inside = (heights.min(initial=np.inf) < wanted) & (wanted < heights.max(initial=-np.inf))
        return np.asarray(
            np.diff(heights > wanted[:, None]) & is_inside[:, None] & (not self.is_flat)
        )

    def _extreme(self, sign: int) -> float:
        """Where the function is highest (1) or lowest (−1): an end of the range, if that ties."""
        heights = sign * self._heights
        is_top = heights >= heights.max() - 1e-3 * _FLAT * np.abs(heights).max()
        if is_top[0] or is_top[-1]:
            return self._bounds[0 if is_top[0] else 1]
        return float(self._grid[heights.argmax()])

    def _refined(self, wanted: Floats, steps: Ints) -> tuple[Floats, Any]:
        from scipy.optimize.elementwise import find_root

        if not wanted.size:
            return np.empty(0), np.empty(0, bool)
        low, high = self._grid[steps], self._grid[steps + 1]
        found = find_root(
            lambda x, y: self._function(x.ravel()).reshape(x.shape) - y,
            (low, high),
            args=(wanted,),
            tolerances={"xrtol": 1e-10, "xatol": 1e-13 * (self._bounds[1] - self._bounds[0])},
        )
        is_root = np.abs(found.f_x) <= _JUMP * np.abs(wanted)
        return np.where(np.isfinite(found.x), found.x, (low + high) / 2), is_root

"""The signal and its slopes anywhere in the space, and the cache that records share."""

import math
import threading
from collections import OrderedDict
from dataclasses import replace
from functools import cached_property

import numpy as np

from molsweep.estimators.ml.grid import Grid, lay_grid
from molsweep.estimators.ml.shapes import Shapes, horizon
from molsweep.estimators.ml.table import PatchTree, can_tabulate, tolerance_of
from molsweep.support.arrays import Floats

_CACHE_BYTES = 300e6
_CACHE_ENTRIES = 512


class Surface:
    """What it returns at a point depends on nothing that was asked before."""

    def __init__(self, shapes: Shapes, tabulated: bool) -> None:
        self.shapes, self.is_shared = shapes, tabulated
        self._is_tabulated = tabulated and can_tabulate(shapes)
        self.tolerance = tolerance_of(shapes) if self._is_tabulated else 0.0

    @cached_property
    def grid(self) -> Grid:
        return lay_grid(self.shapes)

    @cached_property
    def table(self) -> PatchTree:
        return PatchTree(self.shapes, self.grid.ticks)

    @property
    def nbytes(self) -> int:
        built = vars(self)
        grid = self.grid.kept.nbytes if "grid" in built and self.grid.kept is not None else 0
        return grid + (self.table.nbytes if "table" in built else 0)

    def trim(self) -> None:
        """Drop a table that has outgrown the cache. It is built again as far as it is needed."""
        if self.nbytes > _CACHE_BYTES:
            vars(self).pop("table", None)

    def at(self, points: Floats, windows: int, tolerance: Floats) -> Floats:
        """Over (point, signal and then each slope, rx, window).

        A table may err by `tolerance` standard deviations of a count, if that exceeds its own.
        """
        if not self._is_tabulated:
            return self.differences(points, windows)
        shapes, is_good = self.table.at(points, windows, np.maximum(tolerance, self.tolerance))
        if not is_good.all():
            shapes[~is_good] = self.differences(points[~is_good], windows)
        return shapes

    def differences(self, points: Floats, windows: int) -> Floats:
        """As `at`, from the model itself."""
        shapes, (count, size) = self.shapes.first(windows), points.shape
        steps = self.grid.spacing(points) * math.sqrt(shapes.model.accuracy)
        steps = np.maximum(steps, 1e-12 * np.abs(points))
        moved = np.repeat(points[:, None], size + 1, axis=1)
        for j, axis in enumerate(shapes.axes):
            moved[:, j + 1, j] += np.where(points[:, j] < sum(axis.ends) / 2, 1, -1) * steps[:, j]
            steps[:, j] = moved[:, j + 1, j] - points[:, j]
        found = shapes.at(moved.reshape(count * (size + 1), size))
        found = found.reshape(count, size + 1, *shapes.cells)
        slopes = found[:, 1:]
        slopes -= found[:, :1]
        slopes /= steps[:, :, None, None]
        slopes[np.isnan(slopes)] = 0.0
        return found


_surfaces: OrderedDict[tuple[Shapes, bool], Surface] = OrderedDict()
_lock = threading.Lock()


def surface_of(shapes: Shapes, tabulated: bool) -> Surface:
    """The least recently used ones make room."""
    if tabulated and not shapes.is_steady:
        shapes = replace(shapes, windows=horizon(shapes.model, shapes.windows))
    with _lock:
        surface = _surfaces.pop((shapes, tabulated), None) or Surface(shapes, tabulated)
        held = sum(other.nbytes for other in _surfaces.values())
        while _surfaces and (held > _CACHE_BYTES or len(_surfaces) >= _CACHE_ENTRIES):
            held -= _surfaces.popitem(last=False)[1].nbytes
        _surfaces[shapes, tabulated] = surface
    return surface


def forget_surfaces() -> None:
    with _lock:
        _surfaces.clear()

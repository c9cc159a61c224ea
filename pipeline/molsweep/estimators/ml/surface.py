"""The signal and its slopes anywhere in the space, and the cache that records share."""

import math
import threading
from collections import OrderedDict
from functools import cached_property

import numpy as np

from molsweep.estimators.ml.grid import Grid, lay_grid
from molsweep.estimators.ml.space import Shapes
from molsweep.support.arrays import Floats

_CACHE_BYTES = 400e6
_CACHE_ENTRIES = 512


class Surface:
    """What it returns at a point depends on nothing that was asked before."""

    def __init__(self, shapes: Shapes, tabulated: bool) -> None:
        self.shapes = shapes

    @cached_property
    def grid(self) -> Grid:
        return lay_grid(self.shapes)

    @property
    def nbytes(self) -> int:
        return self.grid.signals.nbytes if "grid" in vars(self) else 0

    def at(self, points: Floats, windows: int, tolerance: Floats) -> Floats:
        """Over (point, signal and then each slope, rx, window).

        A table may err by `tolerance` standard deviations of a count.
        """
        return self._differences(points)[..., :windows].copy()

    def _differences(self, points: Floats) -> Floats:
        count, size = points.shape
        steps = self.grid.spacing(points) * math.sqrt(self.shapes.channel.accuracy)
        steps = np.maximum(steps, 1e-12 * np.abs(points))
        moved = np.repeat(points[:, None], size + 1, axis=1)
        for j, axis in enumerate(self.shapes.axes):
            moved[:, j + 1, j] += np.where(points[:, j] < sum(axis.ends) / 2, 1, -1) * steps[:, j]
            steps[:, j] = moved[:, j + 1, j] - points[:, j]
        found = self.shapes.at(moved.reshape(count * (size + 1), size))
        found = found.reshape(count, size + 1, *self.shapes.cells)
        found[:, 1:] = np.nan_to_num((found[:, 1:] - found[:, :1]) / steps[:, :, None, None])
        return found


_surfaces: OrderedDict[tuple[Shapes, bool], Surface] = OrderedDict()
_lock = threading.Lock()


def surface_of(shapes: Shapes, tabulated: bool) -> Surface:
    """The least recently used ones make room."""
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

"""A cube's exact values at labels that need not be on its grid."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from molsweep.channel.interface import Model
from molsweep.cube.cells import Cells, sweep_of
from molsweep.support.arrays import Floats, Ints
from molsweep.support.errors import InputError
from molsweep.tables.bounds import BOUNDS
from molsweep.tables.labels import Point

_REMEMBERED = 512  # channel points, whose response curves cost far more than a cell does


class Theory:
    """Each value is NaN where the labels make a channel that the model refuses."""

    def __init__(self, cube: xr.Dataset) -> None:
        self._sweep: Any = sweep_of(cube)
        self._cells = functools.lru_cache(_REMEMBERED)(
            lambda *labels: Cells.at(self._sweep, dict(labels))
        )

    @property
    def is_known(self) -> bool:
        """It is not for a user's model, as reading a store never runs a user's code."""
        return self._sweep is not None

    @functools.cached_property
    def is_steady(self) -> bool:
        """Whether one response curve serves every S, which makes exact values far cheaper."""
        corner = {name: max(labels, key=abs) for name, labels in self._sweep.channel.axes.items()}
        return bool(self._sweep.experiment(corner).is_steady)

    def channel(self, point: Point) -> Model:
        channel: Model = self._sweep.channel.at({x: point[x] for x in self._sweep.channel.axes})
        return channel

    def truth(self, point: Point) -> float:
        return float(self._value(point, (), lambda cells: cells.truth))

    def errors(self, point: Point, estimator: str, S: Ints) -> Floats:
        """Bias and MSE over (S, 2)."""
        return self._value(point, (S.size, 2), lambda cells: cells.exact(estimator, point["xi"], S))

    def bound(self, point: Point, kind: str, S: Ints) -> Floats:
        table = BOUNDS[kind].variable
        return self._value(point, S.shape, lambda cells: cells.bound(table, point["xi"], S))

    def _value(self, point: Point, shape: tuple[int, ...], of: Callable[[Cells], Any]) -> Floats:
        names = ("unknown", *self._sweep.channel.axes, *self._sweep.assumptions)
        try:
            return np.asarray(of(self._cells(*((name, point[name]) for name in names))))
        except InputError:
            return np.full(shape, np.nan)

"""A cube's exact values at labels that need not be on its grid."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from molsweep.cube.cells import Cells, sweep_of
from molsweep.cube.schema import layout_of
from molsweep.support.arrays import Floats, Ints
from molsweep.support.errors import InputError
from molsweep.tables.labels import Point, point_of, scene_receivers
from molsweep.theory.bounds import variance_bounds

_REMEMBERED = 512  # channel points, whose response curves cost far more than a cell does
_NOT_OF_THE_MODEL = ("seed", "window", "rx", "receiver", "estimator", "versus")


class Theory:
    """Each value is NaN where the labels make a channel that the model refuses."""

    def __init__(self, cube: xr.Dataset) -> None:
        self._cube = cube
        self._sweep: Any = sweep_of(cube)
        self._cells = functools.lru_cache(_REMEMBERED)(
            lambda *labels: Cells.at(self._sweep, dict(labels))
        )

    @functools.cached_property
    def is_known(self) -> bool:
        """It is not for a user's model, as reading a store never runs a user's code.

        Nor is it for cubes that were joined, since they keep the first one's definition alone.
        """
        return self._sweep is not None and self._has_its_labels() and self._gives_its_values()

    def _has_its_labels(self) -> bool:
        layout = layout_of(self._sweep, 1, {}, {})
        defined = {name: dim.labels for name, dim in layout.dims.items()}
        defined |= {name: each.values for name, each in layout.coordinates.items()}
        held = {str(name): each.values for name, each in self._cube.coords.variables.items()}
        return all(
            name in held and name in defined and _are_among(held[name], defined[name])
            for name in (held.keys() | defined.keys()).difference(_NOT_OF_THE_MODEL)
        )

    def _gives_its_values(self) -> bool:
        """A part of joined cubes may differ in what is no label, as its warm-up or search range."""
        cube = self._cube
        ends = cube.window_end.isel(window=0)
        if cell := _peak(ends, ends):
            experiment = self._sweep.experiment({x: cell[0][x] for x in self._sweep.axes})
            opening = cell[1] - experiment.channel.delta * (cell[0]["window"] + 1)
            if not np.isclose(opening, experiment.start, rtol=1e-9, atol=1e-9 * cell[1]):
                return False
        shares = cube.data_vars.get("range_share_exact", 0 * cube.mse_exact).fillna(0)
        for name in cube.estimator.values.tolist():
            if cell := _peak(cube.mse_exact.sel(estimator=name), shares.sel(estimator=name)):
                found = self.errors(cell[0], name, np.array([cell[0]["S"]]))[0, 1]
                if not np.isclose(found, cell[1], rtol=1e-5, atol=0):
                    return False
        return True

    @functools.cached_property
    def is_steady(self) -> bool:
        """Whether one response curve serves every S, which makes exact values far cheaper."""
        points = self._sweep.sample_points()
        return all(self._sweep.experiment(point).is_steady for point in points)

    def is_cheap_along(self, dim: str) -> bool:
        """Each new value of a scene's parameter needs a new solution."""
        return dim in ("S", "xi", "noise_ratio") or not scene_receivers(self._cube)

    def window_signals(self, point: Point, times: Floats) -> Any:
        """For each receiver, the mean signal in the windows that end at these times."""
        channel = self._sweep.model_at({x: point[x] for x in self._sweep.axes})
        return channel.ending_at(times).T

    def truth(self, point: Point) -> float:
        return float(self._value(point, (), lambda cells: cells.truth))

    def errors(self, point: Point, estimator: str, S: Ints) -> Floats:
        """Bias, MSE and the share of it that rests on the search range, over (S, 3)."""
        return self._value(point, (S.size, 3), lambda x: x.exact(estimator, point["xi"], S))

    def bound(self, point: Point, kind: str, S: Ints) -> Floats:
        def of(cells: Cells) -> Floats:
            return variance_bounds(
                cells.setting, cells.name, kind, np.full(S.shape, point["xi"]), S
            )

        return self._value(point, S.shape, of)

    def _value(self, point: Point, shape: tuple[int, ...], of: Callable[[Cells], Any]) -> Floats:
        names = ("unknown", *self._sweep.axes, *self._sweep.assumptions)
        try:
            return np.asarray(of(self._cells(*((name, point[name]) for name in names))))
        except InputError:
            return np.full(shape, np.nan)


def _peak(values: xr.DataArray, height: xr.DataArray) -> tuple[Point, float] | None:
    """The labels and the value of the finite cell with the greatest height."""
    heights = height.where(np.isfinite(values)).transpose(*values.dims).values
    if np.isnan(heights).all():
        return None
    cell = values[np.unravel_index(np.nanargmax(heights), values.shape)]
    return point_of(cell), cell.item()


def _are_among(held: Any, defined: Any) -> bool:
    held, defined = np.ravel(held), np.ravel(defined)
    if held.dtype.kind in "iuf" and defined.dtype.kind in "iuf":
        return bool(np.isclose(held[:, None], defined, rtol=1e-9, atol=0).any(axis=1).all())
    return set(held.tolist()) <= set(defined.tolist())

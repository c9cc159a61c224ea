"""What the figures of MSE, bias and coverage share: a series of points for each estimator."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from molsweep.cube.trust import undersampled
from molsweep.figures import curves, facets, marks
from molsweep.figures.facets import DASHES, GREY, Canvas, Target, key
from molsweep.support.arrays import Floats, Ints
from molsweep.tables import caveats, labels
from molsweep.tables.labels import Point, estimator_title
from molsweep.tables.selection import seeds_of
from molsweep.tables.theory import Theory

_FLAGS = {
    "flag_troubled": ("o", marks.TROUBLED),
    "flag_failed": ("x", "failed on some seeds"),
    "flag_undersampled": ("1", "too few seeds for rare errors"),
}
_COINCIDE = 0.04  # the relative difference within which one marker hides another
Evaluate = Callable[[Point, Ints], Floats]
"""Some exact curves over (S, curve), at the other labels of a cell."""


class Series:
    """Lays a cube out as panels, line styles and estimators, and remembers what needs a key."""

    def __init__(
        self, cube: xr.Dataset, x: str | None, ax: Target, *, side_by_side: bool = False
    ) -> None:
        """`side_by_side` suits a quantity in which most estimators are meant to agree."""
        self.theory = Theory(cube)
        data = _with_flags(cube)
        self.x = facets.horizontal(data, x, "S")
        self._data = data = data.sortby(self.x)
        others = [dim for dim in labels.numeric_axes(data) if dim != self.x]
        lines, rest = facets.split(data, sorted(others, key=lambda d: (d != "xi", d != "S")), 3)
        self.canvas = Canvas(data, ["unknown", *(dim for dim in others if dim in rest)], ax)
        self.styles = labels.points(data, lines)
        self.labels: Any = data[self.x].values
        self.estimators: list[str] = data.estimator.values.tolist()
        self._looks, self._grown = marks.estimator_looks(self.estimators), _hidden_under(cube)
        self._step = 1.8 * side_by_side  # in points
        self._flags = marks.Flags()
        self._has_points = self._has_lines = self._has_dashes = False

    def draw_points(self, axes: Axes, cells: xr.Dataset, y: Any, ends: Any, style: int) -> None:
        """For one estimator's `cells` along the horizontal axis."""
        name = cells.estimator.item()
        face = _face(self._looks[name]["color"], style)
        look = self._point_look(name) | {"markerfacecolor": face}
        count, place = len(self.estimators) * len(self.styles), self.estimators.index(name)
        nudge = (
            self._step * min(1, 4 / count) * (place * len(self.styles) + style - (count - 1) / 2)
        )
        marks.simulated(axes, self.labels, y, ends, look, nudge)
        self._has_points |= bool(np.isfinite(y).any())
        for flag, (marker, meaning) in _FLAGS.items():
            self._flags.draw(axes, self.labels, y, cells[flag], marker, meaning, nudge)

    def exact(
        self, cells: xr.Dataset, stored: Floats, evaluate: Evaluate, *, log_y: bool
    ) -> tuple[Floats | None, Floats]:
        """The places of some exact curves, or None for values on the grid only, and the curves.

        `stored` holds them on the grid, over (label, curve).
        """
        point, is_whole = labels.point_of(cells), self.x == "S" and curves.has_every_s(self.labels)
        if not self.theory.is_known:
            return (self.labels if is_whole and self.labels.size > 1 else None), stored
        if self.labels.size == 1:
            return None, evaluate(point | {self.x: self.labels.item()}, np.ravel(cells.S))
        if self.x == "S":
            S = curves.fine_s(self.labels)
            is_stored = is_whole and np.isfinite(stored).any()
            return (self.labels, stored) if is_stored else (S.astype(float), evaluate(point, S))
        effort = 1 if self.x == "xi" or self.theory.is_steady else 2
        return curves.traced(
            lambda x: evaluate(point | {self.x: x}, np.ravel(cells.S))[0],
            self.labels,
            curves.budget(len(self.canvas.panels) * len(self.styles)) // effort,
            log_y=log_y,
        )

    def draw_exact(self, axes: Axes, name: str, x: Floats | None, y: Floats, style: int) -> None:
        if not np.isfinite(y).any():
            return
        colour, grown = self._looks[name]["color"], self._grown[name]
        if x is None:
            self._has_dashes = True
            marks.on_grid_only(axes, self.labels, y, colour, grown)
        else:
            self._has_lines = True
            line = {"color": colour, "linewidth": marks.width(grown), "linestyle": DASHES[style]}
            axes.plot(x, marks.finite(y), **line)

    def finish_panel(self, axes: Axes, panel: xr.Dataset, more: Sequence[str] = ()) -> None:
        marks.scale_x(axes, self.labels)
        absent = {
            "unidentifiable": panel.flag_blind,
            "failed": panel.flag_failed & (panel.n_seeds == 0),
            "not run yet": panel.flag_awaited,
            "no exact MSE": panel.flag_no_theory,
        }
        notes = [note for what, where in absent.items() for note in self._absences(what, where)]
        marks.annotate(axes, [*notes, *more])

    def _absences(self, what: str, where: xr.DataArray) -> list[str]:
        """One line for all the estimators that lack as many points for this reason."""
        names: dict[str, list[str]] = {}
        for name in self.estimators:
            if (cells := where.sel(estimator=name)).any():
                names.setdefault(marks.extent(cells), []).append(estimator_title(name))
        return [f"{', '.join(alike)}: {what}{extent}" for extent, alike in names.items()]

    def keys(self, more: Sequence[Line2D] = ()) -> list[Line2D]:
        keys = [
            key(estimator_title(name), linestyle="none", **self._point_look(name))
            if self._has_points
            else key(estimator_title(name), color=self._looks[name]["color"])
            for name in self.estimators
        ]
        for i, style in enumerate(filter(None, self.styles)):
            look = {"marker": "o", "markerfacecolor": _face(GREY, i)} if self._has_points else {}
            dashes = DASHES[i] if self._has_lines else "none"
            keys.append(key(labels.caption(self._data, style), linestyle=dashes, **look))
        keys += [key("exact")] * self._has_lines
        keys += [key("exact, on the grid", **marks.dash_style(GREY))] * self._has_dashes
        return [*keys, *[marks.interval_key()] * self._has_points, *more, *self._flags.keys()]

    @property
    def x_title(self) -> str:
        return labels.axis_title(self._data, self.x)

    def _point_look(self, name: str) -> marks.Look:
        crowding = min(1, (30 / self.labels.size) ** 0.5)
        return self._looks[name] | {"markersize": crowding * marks.size(self._grown[name])}


def is_relative_in(panel: xr.Dataset, normalised: bool) -> bool:
    return normalised and bool((panel.truth != 0).any())


def divisor(truth: xr.DataArray, is_relative: bool) -> xr.DataArray:
    return abs(truth.where(truth != 0)) if is_relative else xr.ones_like(truth)


def left_out(panel: xr.Dataset, is_relative: bool) -> list[str]:
    """The small print for points that cannot be divided by their true value."""
    is_zero = panel.truth == 0
    if is_relative and is_zero.any():
        return [f"left out: true value 0{marks.extent(is_zero)}"]
    return []


def absolute_title(what: str, panel: xr.Dataset, power: int = 1) -> str:
    return labels.with_unit(what, labels.unit(panel, panel.unknown.item(), power))


def _with_flags(cube: xr.Dataset) -> xr.Dataset:
    flagged = cube.assign(
        flag_troubled=caveats.is_troubled(cube),
        flag_failed=caveats.failed_seeds(cube) > 0,
        flag_undersampled=undersampled(cube.variables),
        flag_blind=caveats.has_no_mse(cube),
        flag_awaited=(cube.n_seeds + caveats.failed_seeds(cube) == 0) & (seeds_of(cube) > 0),
        flag_no_theory=caveats.has_no_theory(cube),
    )
    return flagged.drop_dims(["seed", "window", "rx", "versus"], errors="ignore")


def _hidden_under(cube: xr.Dataset) -> dict[str, int]:
    """For each estimator, how deep it lies under later ones that often have the same MSE."""
    mse = cube.mse.fillna(cube.mse_exact).transpose("estimator", ...)
    rows = marks.finite(mse.values).reshape(len(mse), -1)
    depth = [0] * len(rows)
    for i in reversed(range(len(rows))):
        covers = (abs(rows[i] - rows[i + 1 :]) <= _COINCIDE * rows[i]).mean(axis=1) > 0.2
        depth[i] = max((min(depth[i + 1 + j] + 1, 2) for j in np.flatnonzero(covers)), default=0)
    return dict(zip(mse.estimator.values.tolist(), depth, strict=True))


def _face(colour: str, style: int) -> str:
    return (colour, "white", "#BBBBBB")[style]

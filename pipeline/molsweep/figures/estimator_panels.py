"""What the figures of MSE, bias and coverage share: a series of points for each estimator."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from molsweep.figures import curves, facets, looks, marks, ticks
from molsweep.figures.canvas import Canvas, Titles
from molsweep.figures.cautions import (
    POINT_FLAGS,
    absences,
    left_out_estimators,
    legend_length,
    with_flags,
)
from molsweep.figures.facets import DASHES, GREY, Target, key
from molsweep.figures.looks import Look
from molsweep.support.arrays import Floats, Ints
from molsweep.tables import caveats, labels
from molsweep.tables.labels import Point, estimator_title
from molsweep.tables.selection import seeds_of
from molsweep.tables.theory import Theory

_FILLS = ("full", "none", "bottom")
_COINCIDE = 0.1  # the relative difference within which one marker hides another
Evaluate = Callable[[Point, Ints], Floats]
"""Some exact curves over (S, curve), at the other labels of a cell."""


class EstimatorPanels:
    """Lays a cube out as panels and estimators, and remembers what the legend must explain."""

    def __init__(
        self,
        cube: xr.Dataset,
        x: str | None,
        overlay: str | None,
        ax: Target,
        *,
        side_by_side: bool = False,
        more_keys: int = 1,
    ) -> None:
        """`side_by_side` suits a quantity in which most estimators are meant to agree."""
        self.theory, data = Theory(cube), with_flags(cube)
        self.x = facets.horizontal(data, x, "S")
        self._data = data = facets.ascending(data, self.x)
        others = [dim for dim in labels.swept_axes(data) if dim != self.x]
        by_preference = sorted(others, key=lambda dim: (dim != "xi", dim != "S"))
        lines = facets.overlaid(data, by_preference, overlay, ax, len(_FILLS))
        self.estimators = caveats.telling_estimators(cube)
        dims = ["unknown", *(dim for dim in others if dim not in lines)]
        self.canvas = Canvas(data, dims, ax, keys=legend_length(data, self.estimators) + more_keys)
        self.styles = labels.points(data, lines)
        self.labels: Any = data[self.x].values
        self.places = ticks.places_of(self.labels)
        self.is_joined = self.labels.size > 1 and not ticks.is_text(self.labels)
        self.looks, self.flags = looks.looks_in(cube), marks.Flags()
        self._is_simulated = bool(seeds_of(cube))
        self._footnotes = [left_out_estimators(data, self.estimators), *caveats.theory_notes(cube)]
        self._drawn: dict[str, set[str]] = {"points": set(), "exact": set()}
        self._is_straight = False
        together = side_by_side or not self.is_joined
        self._spread_out([self.estimators] if together else _coinciding(data, self.estimators))

    def _spread_out(self, groups: Sequence[Sequence[str]]) -> None:
        """Markers that would hide one another stand side by side, and shrink if they must."""
        widest = max(map(len, groups), default=1) or 1
        spacing = 72 * self.canvas.room.width / self.labels.size
        self._size = float(np.clip(0.9 * spacing / widest**0.7, marks.size() / 2, marks.size()))
        apart = 0.8 * self._size if self.is_joined else 3.2 * marks.size()
        self._step = min(apart, 0.7 * spacing / widest)
        self._nudges = {
            name: self._step * (place - (len(group) - 1) / 2)
            for group in groups
            for place, name in enumerate(group)
        }

    def draw_points(self, axes: Axes, cells: xr.Dataset, y: Any, ends: Any, style: int) -> None:
        """For one estimator's `cells` along the horizontal axis."""
        if not np.isfinite(y).any():
            return
        name = cells.estimator.item()
        look = self.looks[name] | _filled(style) | {"markersize": self._size}
        marks.simulated(axes, self.places, y, ends, look, self._nudges[name])
        self._drawn["points"].add(name)
        for flag, (marker, meaning) in POINT_FLAGS.items():
            self.flag(axes, cells, y, flag, marker, meaning)

    def flag(
        self, axes: Axes, cells: xr.Dataset, y: Any, flag: str, marker: str, meaning: str
    ) -> None:
        nudge = self._nudges[cells.estimator.item()]
        self.flags.draw(axes, self.places, y, cells[flag], marker, meaning, nudge)

    def exact(
        self, cells: xr.Dataset, stored: Floats, evaluate: Evaluate, *, log_y: bool
    ) -> tuple[Floats, Floats]:
        """The places of some exact curves, and their values over (place, curve).

        `stored` holds them on the grid, which is all that is known without the model.
        """
        point, is_whole = labels.point_of(cells), self.x == "S" and curves.has_every_s(self.labels)
        if not self.theory.is_known:
            self._is_straight = self.is_joined and not is_whole
            return self.places, stored

        def at(label: Any) -> Floats:
            return np.asarray(evaluate(point | {self.x: label}, np.ravel(cells.S))[0])

        if not self.is_joined or not self.theory.is_cheap_along(self.x):
            self._is_straight, is_stored = self.is_joined, bool(np.isfinite(stored).any())
            return self.places, stored if is_stored else np.array([*map(at, self.labels.tolist())])
        if self.x == "S":
            S = curves.fine_s(self.labels)
            is_stored = is_whole and bool(np.isfinite(stored).any())
            return (self.places, stored) if is_stored else (S.astype(float), evaluate(point, S))
        effort = 1 if self.x == "xi" or self.theory.is_steady else 2
        points = curves.budget(len(self.canvas.panels) * len(self.styles)) // effort
        return curves.traced(at, self.labels, points, log_y=log_y)

    def draw_exact(
        self, axes: Axes, name: str, x: Floats, y: Floats, on_range: Any, style: int
    ) -> None:
        """`on_range` says where the exact MSE depends on the search range."""
        if not np.isfinite(y).any():
            return
        self._drawn["exact"].add(name)
        look = self._exact_look(name, style)
        if self.is_joined:
            axes.plot(x, marks.finite(y), markevery=self._marked(x), **look)
            self.flags.highlight(axes, x, y, on_range, f"line {marks.ON_RANGE}")
        else:
            axes.plot(x, marks.finite(y), **look, **marks.nudged(axes, self._nudges[name]))
        if not self._is_simulated or not self.is_joined:
            where, nudge = on_range & np.isin(x, self.places), self._nudges[name]
            self.flags.draw(axes, x, y, where, "o", marks.ON_RANGE, nudge * (not self.is_joined))

    def draw_bound(
        self, axes: Axes, names: Sequence[str], x: Floats, y: Floats, look: Look
    ) -> None:
        """One bound that these estimators share, or that is drawn for none in particular."""
        nudges = [self._nudges[name] for name in names if not self.is_joined] or [0]
        for nudge in nudges:
            axes.plot(x, marks.finite(y), zorder=2.2, **look, **marks.nudged(axes, nudge))

    def _marked(self, x: Floats) -> list[int]:
        """With no seeds, a few markers on each line say whose it is."""
        at_labels = np.flatnonzero(np.isin(x, self.places))
        return [*at_labels[:: -(-at_labels.size // 10) or 1].tolist()]

    def _exact_look(self, name: str, style: int) -> Look:
        colour, line = self.looks[name]["color"], DASHES[style] if self.is_joined else "none"
        if not self._is_simulated:
            return self.looks[name] | _filled(style) | {"linestyle": line}
        if self.is_joined:
            return {"color": colour, "linestyle": line}
        return marks.level_dash(colour) | {"alpha": 1 - 0.3 * style}

    def finish_panel(self, axes: Axes, panel: xr.Dataset, more: Sequence[str] = ()) -> None:
        reach = max(map(abs, self._nudges.values()), default=0) + 1.3 * self._size
        axes.set_xmargin(max(0.05, reach / 72 / self.canvas.room.width))
        ticks.scale_x(axes, self.labels)
        self.canvas.remark(axes, [*absences(panel, self.estimators), *more])

    def finish(
        self, y_titles: Titles, more: Sequence[Line2D] = (), *, shares_y: bool = True
    ) -> Figure:
        has_points, has_exact = bool(self._drawn["points"]), bool(self._drawn["exact"])
        keys = [
            key(estimator_title(name), linestyle=self._key_line(name, 0), **self.looks[name])
            for name in self.estimators
            if name in self._drawn["points"] | self._drawn["exact"]
        ]
        for number, style in enumerate(filter(None, self.styles)):
            line = DASHES[number] if has_exact and self.is_joined else "none"
            caption = labels.caption(self._data, style)
            keys.append(key(caption, color=GREY, marker="o", linestyle=line, **_filled(number)))
        exact_note = self._exact_note() * (has_exact or self._is_straight)
        notes = [marks.SIMULATED * has_points, exact_note, *self._footnotes]
        return self.canvas.finish(
            labels.axis_title(self._data, self.x),
            y_titles,
            [*keys, *more, *self.flags.keys()],
            " ".join(filter(None, notes)),
            shares_y=shares_y,
        )

    def _key_line(self, name: str, style: int) -> Any:
        has_line = self.is_joined and name in self._drawn["exact"] and len(self.styles) == 1
        return DASHES[style] if has_line else "none"

    def _exact_note(self) -> str:
        if not self.is_joined:
            return "Level dashes are exact." if self._is_simulated else "Values are exact."
        return "Lines join exact values." if self._is_straight else "Lines are exact."


def _filled(style: int) -> Look:
    fill = _FILLS[style]
    if fill == "none":
        return {"markerfacecolor": "white"}
    return {"fillstyle": fill, "markerfacecoloralt": "white"}


def is_relative_in(panel: xr.Dataset, normalised: bool) -> bool:
    is_place = labels.has_origin(panel, panel.unknown.item())
    return normalised and not is_place and bool((panel.truth != 0).any())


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


def _coinciding(data: xr.Dataset, names: Sequence[str]) -> list[list[str]]:
    """The estimators in groups, of which each often has one MSE."""
    mse = data.mse.fillna(data.mse_exact).transpose("estimator", ...)
    groups: list[list[str]] = []
    rows = {name: marks.finite(mse.sel(estimator=name).values.ravel()) for name in names}
    for name, row in rows.items():
        shares = ((abs(rows[group[0]] - row) <= _COINCIDE * row).mean() for group in groups)
        if alike := [group for group, share in zip(groups, shares, strict=True) if share > 0.15]:
            alike[0].append(name)
        else:
            groups.append([name])
    return groups

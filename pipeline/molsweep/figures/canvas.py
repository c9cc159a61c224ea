"""Lays out panels, titles, a legend and a footnote so that they fit a journal's page."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties

from molsweep.figures import lettering, ticks
from molsweep.figures.facets import COLUMN_INCHES, GREY, STYLE, Target, literal, new_figure
from molsweep.figures.lettering import wrapped
from molsweep.support.errors import InputError, brief, warn
from molsweep.tables import labels

MAX_PANELS = 24
PAGE_INCHES = 9.0
_PANELS_INCHES = 7.4  # the rest of the page is for the heading and the legend
_MOST_NARROW_KEYS = 8  # a longer legend gets a figure two columns wide
_FOOTNOTE_POINTS, _SMALL_POINTS = 6.5, 5.8
_LEGEND = {"columnspacing": 1.2, "handlelength": 2.2, "handletextpad": 0.5, "labelspacing": 0.3}

Titles = str | Sequence[str]


class PanelSize(NamedTuple):
    """About what a panel has for its data, in inches."""

    width: float
    height: float


class Canvas:
    """A titled panel for each point of some dimensions, in a new figure or in a user's axes."""

    def __init__(
        self,
        data: xr.Dataset,
        dims: Sequence[str],
        ax: Target,
        *,
        keys: int = 0,
        is_wide: bool = False,
        aspect: float = 0.72,
        most: int = MAX_PANELS,
    ) -> None:
        """`keys` is about how many the legend will have, and `aspect` a panel's best shape."""
        self._is_ours = ax is None
        data = _thinned(data, dims, most) if ax is None else data
        varying, spots = [dim for dim in dims if data.sizes[dim] > 1], labels.points(data, dims)
        caveat = "" if data.attrs.get("complete", True) else "From an unfinished store"
        titles = [
            _title(data, {x: spot[x] for x in (varying if ax is None else dims)}) for spot in spots
        ]
        if ax is None:
            last = data.sizes[varying[-1]] if varying else 1
            self._new_axes(
                titles,
                _columns(len(spots), last),
                aspect,
                is_wide=is_wide or keys > _MOST_NARROW_KEYS,
            )
            common = {dim: label for dim, label in spots[0].items() if dim not in varying}
            if heading := "\n".join(filter(None, [_title(data, common), caveat])):
                heading = wrapped(heading, self.figure.get_figwidth() - 0.2, 8)
                self.figure.suptitle(literal(heading), fontsize=8)
                self._grow(lettering.height(heading, 8) + 0.05)
        else:
            self._axes = _users_axes(ax, len(spots), varying)
            self.room = PanelSize(*(side / self.figure.dpi for side in self._axes[0].bbox.size))
            titles = [f"{title}\n{caveat}".strip() for title in titles]
        for axes, title in zip(self._axes, titles, strict=True):
            points = _points("axes.titlesize")
            axes.set_title(literal(wrapped(title, self.room.width, points)), pad=3)
        self.panels = [(axes, data.sel(x)) for axes, x in zip(self._axes, spots, strict=True)]
        self._small_print: dict[Axes, list[str]] = {}

    @property
    def figure(self) -> Figure:
        return cast(Figure, self._axes[0].get_figure().figure)  # type: ignore[union-attr]

    def _new_axes(self, titles: list[str], columns: int, aspect: float, *, is_wide: bool) -> None:
        rows, self._columns = math.ceil(len(titles) / columns), columns
        width = COLUMN_INCHES * (2 if columns > 2 or is_wide else 1)
        margin = 0.12 if self._is_dense(len(titles)) else 0.42  # for the ticks and their labels
        across = (width - 0.3) / columns - margin
        points = _points("axes.titlesize")
        above = max(lettering.height(wrapped(x, across, points), points) for x in titles) + 0.05
        below = min(margin, 0.24)
        down = min(max(aspect * across, 1.15), 2.8, _PANELS_INCHES / rows - above - below)
        self.room = PanelSize(across, down)
        figure = new_figure(width, rows * (down + above + below) + 0.2)
        self._axes = [figure.add_subplot(rows, columns, n + 1) for n in range(len(titles))]
        for axes in self._axes:
            axes.grid(color="#E6E6E6", linewidth=0.4)
            axes.set_axisbelow(True)

    @staticmethod
    def _is_dense(panels: int) -> bool:
        """So many panels share their scales, and only those at the edges label them."""
        return panels > MAX_PANELS

    def _grow(self, inches: float) -> None:
        self.figure.set_figheight(min(self.figure.get_figheight() + inches, PAGE_INCHES))

    def label_left_only(self) -> None:
        """For panels that all have one vertical axis."""
        for number, axes in enumerate(self._axes if self._is_ours else ()):
            axes.tick_params(labelleft=not number % self._columns)

    def wrapped_up(self, title: str) -> str:
        """For a title that runs up the side of a panel."""
        return wrapped(title, self.room.height + 0.05, _points("axes.labelsize"))

    def remark(self, axes: Axes, lines: Sequence[str]) -> None:
        """Small print about what a panel does not show. Room is made for it above the data."""
        self._small_print.setdefault(axes, []).extend(lines)

    def finish(
        self,
        x_titles: Titles,
        y_titles: Titles,
        keys: Sequence[Artist],
        footnote: str = "",
        *,
        is_full: bool = False,
        shares_y: bool = False,
    ) -> Figure:
        """Axis titles, given once or for each panel, and one legend.

        In a user's axes the legend goes inside, unless data fill them. With `shares_y`, the
        panels of one unknown have one range.
        """
        for axes, lines in self._small_print.items():
            self._print_small(axes, [*dict.fromkeys(lines)])
        if shares_y:
            self._share_y()
        across, down = (
            ticks.scaled_titles(
                [getattr(axes, name) for axes in self._axes],
                [titles] * len(self._axes) if isinstance(titles, str) else titles,
            )
            for name, titles in (("xaxis", x_titles), ("yaxis", y_titles))
        )
        if self._is_ours:
            self._finish_ours(across, down, keys, footnote)
        else:
            self._title_each("xaxis", across)
            self._title_each("yaxis", down)
            self._users_legend(keys, footnote, is_full=is_full)
        return self.figure

    def _share_y(self) -> None:
        groups: dict[Any, list[Axes]] = {}
        for axes, panel in self.panels:
            groups.setdefault(labels.point_of(panel).get("unknown"), []).append(axes)
        for group in groups.values():
            ticks.share_y(group)
        if self._is_ours and self._is_dense(len(self._axes)):
            for number, axes in enumerate(self._axes):
                is_last = number + self._columns >= len(self._axes)
                axes.tick_params(labelleft=not number % self._columns, labelbottom=is_last)

    def _print_small(self, axes: Axes, lines: list[str]) -> None:
        points = _SMALL_POINTS * _points("font.size") / STYLE["font.size"]
        text = wrapped("\n".join(lines), self.room.width - 0.1, points)
        if lettering.height(text, points) > 0.5 * self.room.height:
            text = wrapped("Some are missing: see the table", self.room.width - 0.1, points)
        if not text:
            return
        share, scale = lettering.height(text, points) / self.room.height, axes.yaxis.get_transform()
        low, high = scale.transform(np.array(axes.get_ylim()))
        axes.set_ylim(top=scale.inverted().transform([low + (high - low) / (1 - share)])[0])
        if axes.get_yscale() == "log":
            ticks.log_ticks(axes.yaxis, *axes.get_ylim())
        corner: Any = {"transform": axes.transAxes, "ha": "right", "va": "top", "in_layout": False}
        corner["bbox"] = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 0.5}
        axes.text(1, 0.99, literal(text), size=points, color=GREY, **corner)

    def _title_each(self, name: str, titles: Sequence[str]) -> None:
        room = self.room.width if name == "xaxis" else self.room.height
        for axes, title in zip(self._axes, titles, strict=True):
            text = wrapped(title, room + 0.05, _points("axes.labelsize"))
            getattr(axes, name).set_label_text(literal(text))

    def _finish_ours(
        self, across: list[str], down: list[str], keys: Sequence[Artist], footnote: str
    ) -> None:
        """From the bottom up: the footnote, the legend, and the title that all panels share."""
        figure, width, points = self.figure, self.figure.get_figwidth(), STYLE["figure.labelsize"]
        is_shared = [len(titles) > 1 and len(set(titles)) == 1 for titles in (across, down)]
        title = wrapped(across[0], width - 0.7, points) if is_shared[0] else ""
        footnote = wrapped(footnote, width - 0.2, _FOOTNOTE_POINTS)
        legend = figure.legend(handles=keys, loc="lower center", **_legend_layout(keys, width))
        legend.set_in_layout(False)
        heights = [
            lettering.height(footnote, _FOOTNOTE_POINTS) + 0.04,
            legend.get_window_extent().height / figure.dpi + 0.04 if keys else 0,
            lettering.height(title, points),
        ]
        names = sum(ticks.overhang(axes.xaxis) for axes in self._axes[:: self._columns])
        self._grow(sum(heights) + names - 0.15 * is_shared[0])
        steps = np.cumsum(heights) / figure.get_figheight()
        legend.set_bbox_to_anchor((0.5, steps[0]))
        place: Any = {"ha": "center", "va": "bottom", "in_layout": False}
        figure.text(
            0.5,
            0.02 / figure.get_figheight(),
            literal(footnote),
            size=_FOOTNOTE_POINTS,
            color=GREY,
            **place,
        )
        if is_shared[0]:
            figure.text(0.5 + 0.25 / width, steps[1], literal(title), size=points, **place)
        else:
            self._title_each("xaxis", across)
        if is_shared[1]:
            room = (1 - steps[2]) * figure.get_figheight() - 0.3
            figure.supylabel(literal(wrapped(down[0], room, points)), y=(1 + steps[2]) / 2)
        else:
            self._title_each("yaxis", down)
        figure.set_layout_engine("constrained", rect=(0, steps[2], 1, 1 - steps[2]))

    def _users_legend(self, keys: Sequence[Artist], footnote: str, *, is_full: bool) -> None:
        beside: Any = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}
        points = FontProperties(size="x-small").get_size_in_points()
        self._axes[-1].legend(
            handles=keys,
            title=literal(wrapped(footnote, 24 * points / 100, points)),
            fontsize=points,
            title_fontsize=points,
            **(beside if is_full else {}),
        )


def _points(setting: str) -> float:
    size = cast(Any, matplotlib.rcParams)[setting]
    return FontProperties(size=size).get_size_in_points()


def _columns(panels: int, last: int) -> int:
    """If it can, each column holds one label of the last dimension, which has `last` of them."""
    if panels <= 2:
        return panels
    narrow = [2] if panels <= 8 else []
    fitting = (n for n in (*narrow, 4, 3, 5) if last % n == 0 or n % last == 0)
    aligned = [n for n in fitting if n <= panels and math.ceil(panels / n) <= 6]
    if panels > MAX_PANELS:
        return math.ceil(math.sqrt(panels))
    return aligned[0] if aligned else 3 if panels <= 9 else 4


def _legend_layout(keys: Sequence[Artist], width: float) -> dict[str, Any]:
    """As many columns as fit. A label that is too long for even one is wrapped."""
    points = STYLE["legend.fontsize"]
    for each in keys:
        each.set_label(wrapped(str(each.get_label()), width - 0.6, points))
    widths = [lettering.inches(str(each.get_label()), points) + 3.9 * points / 72 for each in keys]
    fitting = (
        count
        for count in range(2, len(keys) + 1)
        if sum(column.max() for column in np.array_split(widths, count)) < width
    )
    rows = math.ceil(len(keys) / (most := max(fitting, default=1)))
    even = math.ceil(len(keys) / rows) if keys else 1
    fits = sum(column.max(initial=0) for column in np.array_split(widths, even)) < width
    return {
        "ncols": even if fits else most,
        "frameon": False,
        "borderaxespad": 0,
        "borderpad": 0.2,
        **_LEGEND,
    }


def _thinned(data: xr.Dataset, dims: Sequence[str], most: int) -> xr.Dataset:
    """Where the panels would be too many, an even spread of them."""
    sizes = {dim: data.sizes[dim] for dim in dims}
    if sum(size > 1 for size in sizes.values()) > 2:  # their titles take several lines
        most = min(most, 16)
    while math.prod(sizes.values()) > most:
        longest = max(
            sizes, key=lambda x: (sizes[x] > 1, x not in ("unknown", "rx", labels.VIEW), sizes[x])
        )
        sizes[longest] = min(sizes[longest] - 1, most)
    if thinned := [dim for dim in dims if sizes[dim] < data.sizes[dim]]:
        warn(
            f"The figure has room for only some values of {', '.join(thinned)}. Choose with --sel."
        )
    spreads = {dim: np.linspace(0, data.sizes[dim] - 1, sizes[dim]) for dim in thinned}
    return data.isel({dim: spread.round().astype(int) for dim, spread in spreads.items()})


def _users_axes(ax: Target, count: int, varying: Sequence[str]) -> list[Axes]:
    given = np.ravel(np.array(ax, dtype=object)).tolist()
    if not all(isinstance(axes, Axes) for axes in given):
        raise InputError(f"ax = {brief(ax)} is no matplotlib Axes. Pass one, or one a panel.")
    if len(given) != count:
        fewer = f", or keep one label of {' and '.join(varying)} with sel" if varying else ""
        raise InputError(
            f"This figure has {count} panels, but ax has {len(given)}. Pass {count} axes{fewer}."
        )
    return list(given)


def _title(data: xr.Dataset, point: labels.Point) -> str:
    text = labels.caption(data, point)
    return text[:1].upper() + text[1:] if next(iter(point), None) == "unknown" else text

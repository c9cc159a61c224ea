"""The look of figures, and how a cube's extra axes become lines and panels."""

import contextlib
import io
import math
import textwrap
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, cast

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.textpath import text_to_path

from molsweep.support.errors import InputError, brief, choose, warn
from molsweep.tables import labels
from molsweep.tables.formats import write_file
from molsweep.tables.selection import axis_name

# Okabe and Ito's palette, less its yellow, which is faint on white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
GREY = "#444444"
MARKERS = "os^DvP"
DASHES = ("-", "--", "-.", (0, (5, 1, 1, 1, 1, 1)))
COLUMN_INCHES = 3.5
MAX_PANELS = 24
STYLE: Any = {
    "font.size": 7.5,
    "axes.titlesize": 7.5,
    "figure.labelsize": 8,
    "legend.fontsize": 7,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "lines.linewidth": 0.9,
    "lines.markersize": 2.6,
    "lines.markeredgewidth": 0.6,
    "pdf.fonttype": 42,
    "svg.hashsalt": "molsweep",
}

Titles = str | Sequence[str]
Target = Axes | Sequence[Axes] | np.ndarray | None
"""A user's own axes to draw into, one for each panel."""


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows a figure by itself only once pyplot is in use."""
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def new_figure(width: float = COLUMN_INCHES, height: float = 2.7) -> Figure:
    """An empty figure, in inches. Call it, and draw, within `matplotlib.rc_context(STYLE)`."""
    return _Figure(figsize=(width, height), dpi=150, layout="constrained")


def literal(text: str) -> str:
    """Text that matplotlib will not take for mathematics, or hide from a legend."""
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def styled(ax: Target) -> contextlib.AbstractContextManager[None]:
    """Our style, unless the figure is the user's."""
    return matplotlib.rc_context(STYLE if ax is None else {})


def horizontal(
    data: xr.Dataset, x: str | None, preferred: str, *, but: str | None = None, role: str = "x"
) -> str:
    """The user's axis, or the usual one, or the longest if the usual one has too few labels."""
    numeric = [dim for dim in labels.numeric_axes(data) if dim != but]
    if x is not None:
        name = axis_name(data, x)
        return name if name in numeric else choose(role, name, numeric)
    if preferred in numeric and data.sizes[preferred] > 2:
        return preferred
    return max(numeric, key=lambda dim: (data.sizes[dim], dim == preferred))


def split(data: xr.Dataset, dims: Iterable[str], most_lines: int) -> tuple[list[str], list[str]]:
    """The dimensions that become lines, while there is room, and those left for panels."""
    lines: list[str] = []
    dims = list(dims)
    for dim in dims:
        if data.sizes[dim] > 1 and math.prod(data.sizes[d] for d in [*lines, dim]) <= most_lines:
            lines.append(dim)
    return lines, [dim for dim in dims if dim not in lines]


def key(label: str, **style: Any) -> Line2D:
    style.setdefault("color", GREY)
    return Line2D([], [], label=literal(label), **style)


class Canvas:
    """A titled panel for each point of some dimensions, in a new figure or in a user's axes."""

    def __init__(self, data: xr.Dataset, dims: Sequence[str], ax: Target, *, tall: bool = False):
        varying = [dim for dim in dims if data.sizes[dim] > 1]
        self._is_ours = ax is None
        data = _thinned(data, dims) if ax is None else data
        spots = labels.points(data, dims)
        common = {dim: label for dim, label in spots[0].items() if dim not in varying}
        caveat = "" if data.attrs.get("complete", True) else "From an unfinished store"
        if ax is None:
            self._axes = _new_axes(len(spots), (1.75 if tall else 1.35) + 0.09 * len(varying))
            if heading := "\n".join(filter(None, [_title(data, common, 55), caveat])):
                self.figure.suptitle(heading, fontsize=8)
        else:
            self._axes = _users_axes(ax, len(spots), varying)
        for axes, spot in zip(self._axes, spots, strict=True):
            own = {dim: spot[dim] for dim in (varying if ax is None else dims)}
            lines = [_title(data, own, 24)] if ax is None else [_title(data, own, 48), caveat]
            axes.set_title("\n".join(filter(None, lines)), pad=3)
        self.panels = [(axes, data.sel(x)) for axes, x in zip(self._axes, spots, strict=True)]

    @property
    def figure(self) -> Figure:
        return cast(Figure, self._axes[0].get_figure().figure)  # type: ignore[union-attr]

    def finish(
        self, x_titles: Titles, y_titles: Titles, keys: Sequence[Artist], *, is_full: bool = False
    ) -> Figure:
        """Axis titles, given once or for each panel, and one legend.

        In a user's axes the legend goes inside, unless data fill them.
        """
        if not self._is_ours:
            beside: Any = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}
            self._axes[-1].legend(handles=keys, fontsize="x-small", **(beside if is_full else {}))
        below = self._legend(keys) if self._is_ours else 0
        figure, height = self.figure, self.figure.get_figheight()
        if shared := self._shared(x_titles, Axes.set_xlabel):
            figure.text(0.54, below / height, shared, ha="center", va="bottom", size=8)
            below += 0.16
        if shared := self._shared(y_titles, Axes.set_ylabel):
            figure.supylabel(shared, y=0.5 + below / height / 2)
        if self._is_ours:
            figure.set_layout_engine("constrained", rect=(0, below / height, 1, 1 - below / height))
        return figure

    def _shared(self, titles: Titles, set_title: Callable[[Axes, str], object]) -> str | None:
        """The one title that serves all of our panels. Failing that, each is given its own."""
        each = [titles] * len(self._axes) if isinstance(titles, str) else titles
        if self._is_ours and len(each) > 1 and len(set(each)) == 1:
            return literal(each[0])
        for axes, title in zip(self._axes, each, strict=True):
            set_title(axes, literal(title))
        return None

    def _legend(self, keys: Sequence[Artist]) -> float:
        """It goes below everything, where it covers no data. Gives its height in inches."""
        figure = self.figure
        fitting = (n for n in range(2, 6) if _legend_inches(keys, n) < figure.get_figwidth())
        columns = max(fitting, default=1)
        rows = math.ceil(len(keys) / columns)
        figure.set_figheight(figure.get_figheight() + 0.13 * (rows - 1))
        spacing = {"columnspacing": 1, "handlelength": 2.2, "borderaxespad": 0.1}
        figure.legend(
            handles=keys,
            loc="lower center",
            ncols=columns,
            frameon=False,
            labelspacing=0.3,
            **spacing,
        )
        return 0.135 * rows + 0.08


def _thinned(data: xr.Dataset, dims: Sequence[str]) -> xr.Dataset:
    """Where the panels would be too many, an even spread of them."""
    sizes = {dim: data.sizes[dim] for dim in dims}
    while math.prod(sizes.values()) > MAX_PANELS:
        longest = max(sizes, key=lambda dim: (sizes[dim] > 1, dim != "unknown", sizes[dim]))
        sizes[longest] = min(sizes[longest] - 1, MAX_PANELS)
    if thinned := [dim for dim in dims if sizes[dim] < data.sizes[dim]]:
        warn(
            f"The figure has room for only some values of {', '.join(thinned)}. Choose with --sel."
        )
    spreads = {dim: np.linspace(0, data.sizes[dim] - 1, sizes[dim]) for dim in thinned}
    return data.isel({dim: spread.round().astype(int) for dim, spread in spreads.items()})


def _new_axes(count: int, row_inches: float) -> list[Axes]:
    columns = min(count, 2 if count <= 8 else 4)
    rows = math.ceil(count / columns)
    height = 2.7 if columns == 1 else 0.9 + rows * row_inches
    figure = new_figure(COLUMN_INCHES * max(1, columns / 2), height)
    panels = [figure.add_subplot(rows, columns, number + 1) for number in range(count)]
    for axes in panels:
        axes.grid(color="#E6E6E6", linewidth=0.4)
        axes.set_axisbelow(True)
    return panels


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


def _title(data: xr.Dataset, point: labels.Point, width: int) -> str:
    text = labels.caption(data, point)
    text = text[:1].upper() + text[1:] if next(iter(point), None) == "unknown" else text
    return literal(textwrap.fill(text, width, break_long_words=False))


def _legend_inches(keys: Sequence[Artist], columns: int) -> float:
    font = FontProperties(size=STYLE["legend.fontsize"])
    sizes = (
        text_to_path.get_text_width_height_descent(str(each.get_label()), font, ismath=False)
        for each in keys
    )
    widths = np.array_split([width for width, _, _ in sizes], columns)
    return float(sum(28 + column.max(initial=0) for column in widths)) / 72  # with the handles


def save(figure: Figure, path: Path) -> None:
    kind = choose("The figure's file type", path.suffix.lstrip("."), ("png", "pdf", "svg"))
    with matplotlib.rc_context(STYLE):  # in memory, since a failed write breaks the PDF writer
        figure.savefig(image := io.BytesIO(), format=kind, dpi=300)
    write_file(path, lambda target: target.write_bytes(image.getbuffer()))

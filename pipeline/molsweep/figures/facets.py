"""The look of figures, and how a cube's extra axes become lines and panels."""

import contextlib
import io
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from molsweep.support.errors import InputError, choose
from molsweep.tables import labels
from molsweep.tables.formats import write_file
from molsweep.tables.selection import axis_name

# Okabe and Ito's palette, less its yellow, which is faint on white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
GREY = "#444444"
DASHES = ("-", (0, (4, 1.6)), (0, (6, 1.2, 1.5, 1.2)), (0, (2, 1.2)))
COLUMN_INCHES = 3.5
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
    "lines.linewidth": 0.8,
    "lines.markersize": 3.2,
    "xtick.major.size": 2.5,
    "ytick.major.size": 2.5,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "xtick.major.pad": 2,
    "ytick.major.pad": 2,
    "xtick.minor.size": 1.3,
    "ytick.minor.size": 1.3,
    "xtick.minor.width": 0.4,
    "ytick.minor.width": 0.4,
    "lines.markeredgewidth": 0.6,
    "pdf.fonttype": 42,
    "svg.hashsalt": "molsweep",
}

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
    figure = _Figure(figsize=(width, height), dpi=150, layout="constrained")
    FigureCanvasAgg(figure)  # which measures text, and keeps what it has measured
    return figure


def literal(text: str) -> str:
    """Text that matplotlib will not take for mathematics, or hide from a legend."""
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def styled(ax: Target) -> contextlib.AbstractContextManager[None]:
    """Our style, unless the figure is the user's."""
    return matplotlib.rc_context(STYLE if ax is None else {})


def horizontal(
    data: xr.Dataset, x: str | None, preferred: str, *, but: str | None = None, role: str = "x"
) -> str:
    """The user's axis, or the usual one, or the longest if the usual one has too few labels.

    An axis of names is taken only if no axis of numbers has two labels.
    """
    swept = [dim for dim in labels.swept_axes(data) if dim != but]
    if x is not None:
        name = axis_name(data, x)
        return name if name in swept else choose(role, name, swept)
    if preferred in swept and data.sizes[preferred] > 2:
        return preferred
    numeric = labels.numeric_axes(data)
    return max(
        swept, key=lambda d: (data.sizes[d] > 1, d in numeric, data.sizes[d], d == preferred)
    )


def plane(
    data: xr.Dataset, x: str | None, y: str | None, preferred: tuple[str, str]
) -> tuple[str, str]:
    """The two axes of a map."""
    asked_y = y and horizontal(data, y, preferred[1], role="y")
    x = horizontal(data, x, preferred[0], but=asked_y)
    return x, asked_y or horizontal(data, None, preferred[1], but=x)


def ascending(data: xr.Dataset, *dims: str) -> xr.Dataset:
    """Numbers are sorted, and names keep the order that the user gave them."""
    return data.sortby([dim for dim in dims if dim in labels.numeric_axes(data)])


def split(data: xr.Dataset, dims: Iterable[str], most_lines: int) -> tuple[list[str], list[str]]:
    """The dimensions that become lines, while there is room, and those left for panels."""
    lines: list[str] = []
    dims = list(dims)
    for dim in dims:
        if data.sizes[dim] > 1 and math.prod(data.sizes[d] for d in [*lines, dim]) <= most_lines:
            lines.append(dim)
    return lines, [dim for dim in dims if dim not in lines]


def overlaid(
    data: xr.Dataset, dims: Sequence[str], overlay: str | None, ax: Target, most_lines: int
) -> list[str]:
    """Those of `dims` that share a panel: the one asked for, or some if `ax` has too few panels."""
    if overlay is not None:
        name = axis_name(data, overlay)
        name = name if name in dims else choose("overlay", name, dims)
        if data.sizes[name] > most_lines:
            raise InputError(
                f"{name} has {data.sizes[name]} labels, and at most {most_lines} can share a "
                "panel. Keep fewer with --sel, or leave out --overlay."
            )
        return [name]
    panels = math.prod(data.sizes[dim] for dim in (*dims, "unknown") if dim in data.dims)
    if ax is None or np.array(ax, dtype=object).size == panels:
        return []
    return split(data, dims, most_lines)[0]


def key(label: str, **style: Any) -> Line2D:
    style.setdefault("color", GREY)
    return Line2D([], [], label=literal(label), **style)


def save(figure: Figure, path: Path) -> None:
    kind = choose("The figure's file type", path.suffix.lstrip("."), ("png", "pdf", "svg"))
    with matplotlib.rc_context(STYLE):  # in memory, since a failed write breaks the PDF writer
        figure.savefig(image := io.BytesIO(), format=kind, dpi=300)
    write_file(path, lambda target: target.write_bytes(image.getbuffer()))

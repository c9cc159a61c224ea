"""The look of figures, and how a cube's extra axes become lines and panels."""

import io
import itertools
import math
import textwrap
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.textpath import text_to_path

from molsweep.analysis.formats import write_file
from molsweep.channel.parameters import PARAMETERS
from molsweep.support.errors import choose, warn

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
_NAMES = {"xi": ("ξ", ""), "S": ("S", "")} | {k: (p.symbol, p.unit) for k, p in PARAMETERS.items()}
_TITLES = {"xi": "Noise mean ξ (molecules a window)", "S": "Observations S"}

Point = dict[str, Any]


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


def estimator_title(name: str) -> str:
    return name.upper() if name in ("de", "rx1", "rx2") else literal(name)


def axis_title(dim: str) -> str:
    if dim in _TITLES:
        return _TITLES[dim]
    unit, symbol, meaning, _ = PARAMETERS[dim]
    return f"{meaning[0].upper()}{meaning[1:]}, {symbol} ({unit})"


def caption(point: Point) -> str:
    parts = [
        f"estimating {PARAMETERS[label].symbol}"
        if dim == "unknown"
        else f"{_NAMES[dim][0]} = {label:g} {_NAMES[dim][1].replace('1/s', 's⁻¹')}".strip()
        for dim, label in point.items()
    ]
    return ", ".join(part.replace(" ", "\xa0") for part in parts)


def points(data: xr.Dataset, dims: Sequence[str]) -> list[Point]:
    labels = (data[dim].values.tolist() for dim in dims)
    return [dict(zip(dims, values, strict=True)) for values in itertools.product(*labels)]


def horizontal(data: xr.Dataset, x: str | None, preferred: str) -> str:
    """The user's axis, or the usual one, or the longest if the usual one has too few labels."""
    numeric = [dim for dim in _NAMES if dim in data.dims]
    if x is not None:
        return choose("x", x, numeric)
    return (
        preferred
        if data.sizes[preferred] > 2
        else max([preferred, *numeric], key=data.sizes.__getitem__)
    )


def split(data: xr.Dataset, dims: Iterable[str], most_lines: int) -> tuple[list[str], list[str]]:
    """The dimensions that become lines, while there is room, and those left for panels."""
    lines: list[str] = []
    dims = [dim for dim in dims if dim in data.dims]
    for dim in dims:
        if data.sizes[dim] > 1 and math.prod(data.sizes[d] for d in [*lines, dim]) <= most_lines:
            lines.append(dim)
    return lines, [dim for dim in dims if dim not in lines]


def panels(data: xr.Dataset, dims: Sequence[str]) -> tuple[Figure, list[tuple[Axes, xr.Dataset]]]:
    """A titled panel for each point of `dims`. Where they are too many, an even spread of them."""
    sizes = {dim: data.sizes[dim] for dim in dims}
    while math.prod(sizes.values()) > MAX_PANELS:
        longest = max(sizes, key=lambda dim: sizes[dim] * (dim != "unknown"))
        sizes[longest] = min(sizes[longest] - 1, MAX_PANELS)
    if thinned := [dim for dim in dims if sizes[dim] < data.sizes[dim]]:
        warn(
            f"The figure has room for only some values of {', '.join(thinned)}. Choose with --sel."
        )
    picks = {
        dim: np.linspace(0, data.sizes[dim] - 1, sizes[dim]).round().astype(int) for dim in dims
    }
    data, varying = data.isel(picks), [dim for dim in dims if dim in thinned or sizes[dim] > 1]
    spots = points(data, dims)
    columns = min(len(spots), 2 if len(spots) <= 8 else 4)
    rows = math.ceil(len(spots) / columns)
    height = 2.7 if columns == 1 else 0.9 + rows * (1.35 + 0.09 * len(varying))
    figure = new_figure(COLUMN_INCHES * max(1, columns / 2), height)
    if common := caption({dim: label for dim, label in spots[0].items() if dim not in varying}):
        figure.suptitle(_wrapped(common, 55), fontsize=8)
    result = []
    for number, spot in enumerate(spots, 1):
        axes = figure.add_subplot(rows, columns, number)
        axes.set_title(_wrapped(caption({dim: spot[dim] for dim in varying}), 24), pad=3)
        axes.grid(color="#E6E6E6", linewidth=0.4)
        result.append((axes, data.sel(spot)))
    return figure, result


def key(label: str, **style: Any) -> Line2D:
    style.setdefault("color", GREY)
    return Line2D([], [], label=label, **style)


def finish(figure: Figure, x_title: str, y_title: str, keys: list[Line2D]) -> Figure:
    """Axis titles, and one legend below everything, where it covers no data."""
    columns = max(
        n for n in range(1, 6) if n == 1 or _legend_inches(keys, n) < figure.get_figwidth()
    )
    legend_rows = math.ceil(len(keys) / columns)
    figure.set_figheight(figure.get_figheight() + 0.13 * (legend_rows - 1))
    below = 0.135 * legend_rows + 0.08
    if len(figure.axes) == 1:
        figure.axes[0].set(xlabel=x_title, ylabel=y_title)
    else:
        figure.text(0.54, below / figure.get_figheight(), x_title, ha="center", va="bottom", size=8)
        below += 0.16
        figure.supylabel(y_title, y=0.5 + below / figure.get_figheight() / 2)
    share = below / figure.get_figheight()
    figure.set_layout_engine("constrained", rect=(0, share, 1, 1 - share))
    figure.legend(
        handles=keys,
        loc="lower center",
        ncols=columns,
        frameon=False,
        columnspacing=1,
        handlelength=2.2,
        borderaxespad=0.1,
        labelspacing=0.3,
    )
    return figure


def _legend_inches(keys: list[Line2D], columns: int) -> float:
    font = FontProperties(size=STYLE["legend.fontsize"])
    sizes = (
        text_to_path.get_text_width_height_descent(str(each.get_label()), font, ismath=False)
        for each in keys
    )
    widths = np.array_split([width for width, _, _ in sizes], columns)
    return float(sum(28 + column.max(initial=0) for column in widths)) / 72  # with the handles


def save(figure: Figure, path: Path) -> None:
    kind = choose("The figure's file type", path.suffix.lstrip("."), ("png", "pdf", "svg"))
    with matplotlib.rc_context(STYLE):
        write_file(path, lambda target: figure.savefig(target, format=kind, dpi=300))


def _wrapped(text: str, width: int) -> str:
    return textwrap.fill(text[:1].upper() + text[1:] if text.startswith("est") else text, width)

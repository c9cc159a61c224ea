"""A map of which estimator wins, and by how much."""

import math
from collections.abc import Callable

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import PatchCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle

from molsweep.figures import facets, marks
from molsweep.figures.facets import GREY, Canvas, Target, key, literal
from molsweep.support.arrays import Floats
from molsweep.tables import labels
from molsweep.tables.best import TIE
from molsweep.tables.query import best_cells
from molsweep.tables.selection import Selection, Source, seeds_of, select

_LEADS = (1.25, 2, 10)  # the runner-up's MSE over the winner's, at which a shade darkens
_SHADES = (0.22, 0.45, 0.72, 1.0)
_TIE: marks.Look = {"facecolor": "none", "edgecolor": GREY, "hatch": "/////", "linewidth": 0}
_ALONE: marks.Look = _TIE | {"hatch": "||||"}
_CAVEAT: marks.Look = {"color": "black", "linestyle": "none", "marker": "o", "markersize": 1.3}


def plot_best(
    cube: Source,
    *,
    sel: Selection = None,
    x: str | None = None,
    y: str | None = None,
    ax: Target = None,
) -> Figure:
    """The estimator with the least MSE, over the axes `x` (S) and `y` (ξ).

    A darker shade is a wider lead, and hatching marks a tie. With `seeds = 0` the MSE is exact.
    """
    cube = select(cube, sel)
    data = best_cells(cube)
    if not seeds_of(cube):
        is_tie = data.mse_ratio_exact < 1 + TIE
        data = data.assign(best=data.best_exact, mse_ratio=data.mse_ratio_exact, tie=is_tie)
    asked_y = y and facets.horizontal(data, y, "xi", role="y")
    x = facets.horizontal(data, x, "S", but=asked_y)
    y = asked_y or facets.horizontal(data, None, "xi", but=x)
    data = data.sortby([x, y])
    rest = [dim for dim in labels.numeric_axes(data) if dim not in (x, y)]
    looks = marks.estimator_looks(cube.estimator.values.tolist())
    colours = {name: look["color"] for name, look in looks.items()}
    with facets.styled(ax), matplotlib.rc_context({"hatch.linewidth": 0.4}):
        canvas = Canvas(data, ["unknown", *rest], ax)
        for axes, panel in canvas.panels:
            _draw(axes, panel.transpose(y, x), colours, room=1 if len(canvas.panels) > 1 else 2)
        titles = (labels.axis_title(data, x), labels.short_title(data, y))
        return canvas.finish(*titles, _keys(data, colours), is_full=True)


def _draw(axes: Axes, panel: xr.Dataset, colours: dict[str, str], room: int) -> None:
    """Each label has a cell of the same size. `room` is the panel's width, in half columns."""
    rows, columns = panel.best.shape
    ratio = panel.mse_ratio.values
    shades = np.take(_SHADES, np.digitize(ratio, _LEADS) * ~(panel.tie | _is_alone(panel)).values)
    image = np.ones((rows, columns, 3))
    for name, colour in colours.items():
        wins = panel.best.values == name
        image[wins] = _paler(colour, shades[wins, None])
    edges = (np.arange(count + 1) - 0.5 for count in (columns, rows))
    axes.grid(False)
    axes.pcolormesh(*edges, image, edgecolors="white", linewidth=0.3 * (max(rows, columns) < 40))
    for where, look in ((panel.tie, _TIE), (_is_alone(panel), _ALONE)):
        if cells := [Rectangle((j - 0.5, i - 0.5), 1, 1) for i, j in np.argwhere(where.values)]:
            axes.add_collection(PatchCollection(cells, **look))
    has_numbers = columns <= 6 * room and rows <= 10 * room
    for i, j in np.argwhere(np.isfinite(ratio) & ~panel.tie.values & has_numbers):
        ink = "white" if image[i, j].mean() < 0.5 else "black"
        axes.text(j, i, _lead(ratio[i, j]), ha="center", va="center", size="x-small", color=ink)
    noted = np.argwhere(panel.note.values != "") + 0.32 * has_numbers
    axes.plot(noted[:, 1], noted[:, 0], **_CAVEAT)
    _label_cells(
        axes.xaxis, panel[panel.best.dims[1]].values, lambda width: 19 * room // (width + 1)
    )
    _label_cells(axes.yaxis, panel[panel.best.dims[0]].values, lambda _: 8 * room)


def _is_alone(cells: xr.Dataset) -> xr.DataArray:
    """Where only one estimator has an MSE, so that its lead is unknown."""
    return (cells["best"] != "") & cells["mse_ratio"].isnull()


def _label_cells(axis: Axis, values: Floats, room_for: Callable[[int], int]) -> None:
    """As many labels as there is room for, given their length."""
    tries = ([f"{x:.{digits}g}" if x % 1 else f"{x:.9g}" for x in values] for digits in (4, 8, 17))
    texts = next((each for each in tries if len(set(each)) == len(each)), [*map(str, values)])
    step = math.ceil(len(texts) / room_for(max(map(len, texts))))
    axis.set_ticks(range(0, len(texts), step), texts[::step])


def _lead(ratio: float) -> str:
    decimals = 2 if ratio < 2 else 1 if ratio < 10 else 0
    return f"{ratio:.{decimals}f}" if ratio < 999 else ">999"


def _paler(colour: str, shade: np.ndarray | float) -> np.ndarray:
    return np.asarray(1 - shade * (1 - np.array(to_rgb(colour))))


def _keys(data: xr.Dataset, colours: dict[str, str]) -> list[Artist]:
    keys: list[Artist] = []
    for name, colour in colours.items():
        if (is_first := data.best == name).any():
            verb = "wins" if (is_first & ~data.tie).any() else "leads in a tie"
            keys.append(
                Patch(color=colour, label=literal(f"{labels.estimator_title(name)} {verb}"))
            )
    keys += [Patch(label="tie", **_TIE)] * bool(data.tie.any())
    keys += [Patch(label="no rival has an MSE", **_ALONE)] * bool(_is_alone(data).any())
    blank = Patch(facecolor="white", edgecolor=GREY, linewidth=0.3, label="no winner is known")
    keys += [blank] * bool((data.best == "").any())
    keys += [key("has a note in the table", **_CAVEAT)] * bool((data.note != "").any())
    spans = [f"under {_LEADS[0]}", *(f"from {lead}" for lead in _LEADS)]
    return keys + [
        Patch(color=tuple(_paler(GREY, shade)), label=f"next MSE {span}×")
        for span, shade in zip(spans, _SHADES, strict=True)
    ]

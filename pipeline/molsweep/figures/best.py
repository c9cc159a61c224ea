"""A map of which estimator wins, and by how much."""

from collections.abc import Mapping

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle

from molsweep.figures import facets, looks, marks, ticks
from molsweep.figures.canvas import Canvas, PanelSize
from molsweep.figures.facets import GREY, Target, key, literal
from molsweep.figures.looks import Look
from molsweep.tables import caveats, labels
from molsweep.tables.best import TIE, is_decided_by_range
from molsweep.tables.query import best_cells
from molsweep.tables.selection import Selection, Source, seeds_of, select

_LEADS = (1.25, 2, 10)  # the runner-up's MSE over the winner's, at which a shade darkens
_SHADES = (0.22, 0.45, 0.72, 1.0)
_TIE: Look = {"facecolor": "none", "edgecolor": GREY, "hatch": "/////", "linewidth": 0}
_ALONE: Look = _TIE | {"hatch": "||||"}
_CAVEAT: Look = {"color": "black", "linestyle": "none", "marker": "o", "markersize": 1.3}
_ON_RANGE: Look = _CAVEAT | {"markersize": 3.4, "markerfacecolor": "white"}
_FOOTNOTE = "A lead is the next best MSE over the winner's."
_MOST_NARROW_CELLS = 4  # across a panel that is half a column wide
_NUMBER_INCHES = (0.27, 0.12)  # the room that a cell needs for its lead, in the default font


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
    data = data.assign(on_range=is_decided_by_range(cube, data))
    x, y = facets.plane(data, x, y, ("S", "xi"))
    data = facets.ascending(data, x, y)
    rest = [dim for dim in labels.swept_axes(data) if dim not in (x, y)]
    colours = {name: look["color"] for name, look in looks.looks_in(cube).items()}
    has_panels = data.best.size > data.sizes[x] * data.sizes[y]
    is_wide = ticks.is_text(data[y]) or (has_panels and data.sizes[x] > _MOST_NARROW_CELLS)
    with facets.styled(ax), matplotlib.rc_context({"hatch.linewidth": 0.4}):
        canvas = Canvas(
            data,
            ["unknown", *rest],
            ax,
            keys=len(np.unique(data.best)),
            is_wide=is_wide,
        )
        canvas.label_left_only()
        for axes, panel in canvas.panels:
            _draw(axes, panel.transpose(y, x), colours, canvas.room)
        titles = (labels.axis_title(data, x), labels.short_title(data, y))
        footnote = " ".join([_FOOTNOTE, *caveats.theory_notes(cube) * (not seeds_of(cube))])
        return canvas.finish(*titles, _keys(data, colours), footnote * (ax is None), is_full=True)


def _draw(axes: Axes, panel: xr.Dataset, colours: Mapping[str, str], room: PanelSize) -> None:
    """Each label has a cell of the same size."""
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
    needed = np.array(_NUMBER_INCHES) * matplotlib.rcParams["font.size"] / facets.STYLE["font.size"]
    has_numbers = bool((needed * (columns, rows) <= 1.12 * np.array(room)).all())
    for i, j in np.argwhere(np.isfinite(ratio) & ~panel.tie.values & has_numbers):
        ink = "white" if image[i, j].mean() < 0.5 else "black"
        axes.text(j, i, _lead(ratio[i, j]), ha="center", va="center", size="x-small", color=ink)
    for where, look in ((_has_other_note(panel), _CAVEAT), (panel.on_range, _ON_RANGE)):
        noted = np.argwhere(where.values) + 0.34 * has_numbers
        axes.plot(noted[:, 1], noted[:, 0], gid=marks.GUIDE, **look)
    for axis, dim in zip((axes.yaxis, axes.xaxis), panel.best.dims, strict=True):
        ticks.label_cells(axis, panel[dim].values)


def _has_other_note(cells: xr.Dataset) -> xr.DataArray:
    return (cells["note"] != "") & ~cells["on_range"]


def _is_alone(cells: xr.Dataset) -> xr.DataArray:
    """Where only one estimator has an MSE, so that its lead is unknown."""
    return (cells["best"] != "") & cells["mse_ratio"].isnull()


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
            label = literal(f"{labels.estimator_title(name)} {verb}")
            keys.append(Patch(color=colour, label=label))
    keys += [Patch(label="tie, whatever the lead", **_TIE)] * bool(data.tie.any())
    keys += [Patch(label="no rival has an MSE", **_ALONE)] * bool(_is_alone(data).any())
    blank = Patch(facecolor="white", edgecolor=GREY, linewidth=0.3, label="no winner is known")
    keys += [blank] * bool((data.best == "").any())
    keys += [key("has a note in the table", **_CAVEAT)] * bool(_has_other_note(data).any())
    keys += [key(f"lead {marks.ON_RANGE}", **_ON_RANGE)] * bool(data.on_range.any())
    spans = [f"under {_LEADS[0]}", *(f"from {lead}" for lead in _LEADS)]
    has_lead = bool((data.mse_ratio.notnull() & ~data.tie).any())
    return keys + has_lead * [
        Patch(color=tuple(_paler(GREY, shade)), label=f"lead {span}×")
        for span, shade in zip(spans, _SHADES, strict=True)
    ]

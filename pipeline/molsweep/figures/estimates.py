"""The distribution of the estimates around the true value."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from molsweep.figures import facets, marks
from molsweep.figures.facets import Canvas, Target, key
from molsweep.support.arrays import Floats
from molsweep.support.errors import InputError
from molsweep.tables import caveats, labels
from molsweep.tables.selection import (
    Selection,
    Source,
    axis_name,
    require_estimates,
    require_seeds,
    select,
    selection,
)

_TRUTH: marks.Look = {"color": "black", "linestyle": ":"}
_TAIL = 0.005  # the share of estimates at each end that cannot widen the panel by much


def plot_estimates(cube: Source, *, sel: Selection = None, ax: Target = None) -> Figure:
    """A histogram of each estimator's estimates, at the first and last S unless `sel` names S."""
    cube = select(cube, sel)
    require_estimates(cube)
    require_seeds(cube)
    if "estimate" not in cube:
        raise InputError(
            "This cube has no estimates, only their summaries. Run the sweep with "
            "keep_estimates = true in [store]."
        )
    if "S" not in (axis_name(cube, name) for name in selection(sel)):
        cube = cube.sel(S=np.unique([cube.S.min(), cube.S.max()]))
    data = cube.assign(note=caveats.cell_notes(cube))[["estimate", "truth", "note"]]
    names = data.estimator.values.tolist()
    looks = marks.estimator_looks(names)
    with facets.styled(ax):
        canvas = Canvas(data, ["unknown", *labels.numeric_axes(data)], ax, tall=True)
        for axes, panel in canvas.panels:
            _draw(axes, panel, looks)
        unknowns = [panel.unknown.item() for _, panel in canvas.panels]
        titles = [labels.estimate_title(data, unknown) for unknown in unknowns]
        keys = [key(labels.estimator_title(name), color=looks[name]["color"]) for name in names]
        return canvas.finish(titles, "Density", [*keys, key("true value", **_TRUTH)])


def _draw(axes: Axes, panel: xr.Dataset, looks: dict[str, marks.Look]) -> None:
    everything = panel.estimate.transpose(..., "seed").values.reshape(len(looks), -1)
    samples = {name: row[np.isfinite(row)] for name, row in zip(looks, everything, strict=True)}
    low, high = _view(float(panel.truth), [each for each in samples.values() if each.size])
    notes = []
    for number, (name, values) in enumerate(samples.items()):
        title, shown = labels.estimator_title(name), values[(values >= low) & (values <= high)]
        if note := panel.note.sel(estimator=name).item():
            notes.append(f"{title} {note}")
        if shown.size < values.size:
            notes.append(f"{title}: {values.size - shown.size:,} beyond the axis")
        if shown.size:
            edges = _edges(shown, (high - low) / 120)
            density = np.histogram(shown, edges)[0] / values.size / np.diff(edges)
            is_covered = any(_alike(values, later) for later in [*samples.values()][number + 1 :])
            colour = looks[name]["color"]
            axes.stairs(density, edges, color=colour, fill=True, alpha=0.12)
            axes.stairs(density, edges, color=colour, linewidth=marks.width(is_covered))
    axes.axvline(float(panel.truth), **_TRUTH)
    axes.set_ylim(bottom=0)
    axes.locator_params(nbins=4)
    marks.annotate(axes, notes)


def _view(truth: float, samples: list[Floats]) -> tuple[float, float]:
    ends = [truth, *(end for each in samples for end in np.quantile(each, [_TAIL, 1 - _TAIL]))]
    room = (max(ends) - min(ends)) / 2 or abs(truth) or 1
    return min(ends) - room, max(ends) + room


def _edges(values: Floats, narrowest: float) -> Floats:
    """Whole counts put estimates on a lattice. Edges midway between them avoid a false comb."""
    count = min(round(2 * values.size ** (1 / 3)), np.ptp(values) / narrowest)
    even = np.linspace(values.min() - narrowest / 2, values.max() + narrowest / 2, int(count) + 2)
    distinct = np.unique(values)
    if distinct.size < 2:
        return even
    middles = (distinct[1:] + distinct[:-1]) / 2
    nearest = middles[np.searchsorted((middles[1:] + middles[:-1]) / 2, even[1:-1])]
    inner = np.where(abs(nearest - even[1:-1]) < 2 * (even[1] - even[0]), nearest, even[1:-1])
    return np.unique([even[0], *inner, even[-1]])


def _alike(values: Floats, others: Floats) -> bool:
    return values.size == others.size and bool(np.isclose(values, others, atol=0).mean() > 0.8)

"""The distribution of the estimates around the true value."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from molsweep.figures import facets, looks, marks
from molsweep.figures.canvas import Canvas
from molsweep.figures.cautions import (
    POINT_FLAGS,
    absences,
    left_out_estimators,
    legend_length,
    listed,
    with_flags,
)
from molsweep.figures.facets import Target, key
from molsweep.figures.looks import Look
from molsweep.support.arrays import Floats
from molsweep.support.errors import InputError
from molsweep.tables import labels
from molsweep.tables.selection import (
    Selection,
    Source,
    axis_name,
    require_estimates,
    require_seeds,
    select,
    selection,
)

_TRUTH: Look = {"color": "black", "linestyle": ":"}
_PEAK = 0.85  # of a histogram, as a share of its row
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
    data = with_flags(cube).assign(estimate=cube.estimate)
    with facets.styled(ax):
        count, flags = data.sizes["estimator"], marks.Flags()
        dims = ["unknown", *labels.swept_axes(data)]
        keys = legend_length(data, data.estimator.values.tolist())
        canvas = Canvas(data, dims, ax, keys=keys, aspect=max(0.72, count / 7))
        samples = [_samples(panel) for _, panel in canvas.panels]
        shown = {k: x for k, x in looks.looks_in(data).items() if any(s[k].size for s in samples)}
        for (axes, panel), each in zip(canvas.panels, samples, strict=True):
            beyond = _draw(axes, panel, {name: each[name] for name in shown}, shown, flags)
            canvas.remark(axes, [*absences(panel, [*shown]), *beyond])
        titles = [labels.estimate_title(data, panel.unknown.item()) for _, panel in canvas.panels]
        marked = [key(labels.estimator_title(name), **look) for name, look in shown.items()]
        return canvas.finish(
            titles,
            "Density, scaled to its peak",
            [*marked, key("true value", **_TRUTH), *flags.keys()],
            f"Markers are the means. {left_out_estimators(data, [*shown])}".strip(),
        )


def _samples(panel: xr.Dataset) -> dict[str, Floats]:
    names = panel.estimator.values.tolist()
    everything = panel.estimate.transpose(..., "seed").values.reshape(len(names), -1)
    return {name: row[np.isfinite(row)] for name, row in zip(names, everything, strict=True)}


def _draw(
    axes: Axes,
    panel: xr.Dataset,
    samples: Mapping[str, Floats],
    shown: Mapping[str, Look],
    flags: marks.Flags,
) -> list[str]:
    """A row for each estimator, the first on top. Gives small print on what is off the axis."""
    low, high = _view(float(panel.truth), [each for each in samples.values() if each.size])
    beyond = {}
    for row, (name, values) in enumerate(reversed([*samples.items()])):
        within, colour = values[(values >= low) & (values <= high)], shown[name]["color"]
        if within.size < values.size:
            beyond[name] = values.size - within.size
        if within.size:
            edges = _edges(within, (high - low) / 120)
            density = np.histogram(within, edges)[0] / np.diff(edges)
            heights, mean = row + _PEAK * density / density.max(), [values.mean()]
            axes.stairs(heights, edges, baseline=row, color=colour, fill=True, alpha=0.25)
            axes.stairs(heights, edges, baseline=row, color=colour, linewidth=marks.width())
            axes.plot(mean, [row], linestyle="none", scalex=False, **shown[name])
            for flag, sign in POINT_FLAGS.items():
                flags.draw(axes, mean, [row], [panel[flag].sel(estimator=name).item()], *sign)
    axes.axvline(float(panel.truth), gid=marks.GUIDE, **_TRUTH)
    axes.set(ylim=(-0.04 * len(samples) - 0.08, max(len(samples), 1)), yticks=[])
    axes.locator_params("x", nbins=4)
    return [f"{listed([*beyond])}: {sum(beyond.values()):,} beyond the axis"] * bool(beyond)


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

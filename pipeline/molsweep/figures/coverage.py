"""How often the intervals hold the true value."""

from collections.abc import Iterator
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from molsweep.cube.axes import definition_of
from molsweep.figures import facets, marks
from molsweep.figures.facets import Target, key
from molsweep.figures.marks import Z_95
from molsweep.figures.series import Series
from molsweep.support.errors import InputError
from molsweep.tables import caveats, labels
from molsweep.tables.selection import (
    Selection,
    Source,
    require_estimates,
    require_seeds,
    select,
)


def plot_coverage(
    cube: Source, *, sel: Selection = None, x: str | None = None, ax: Target = None
) -> Figure:
    """The share of intervals that hold the true value, against S or the axis `x`."""
    cube = select(cube, sel)
    require_estimates(cube)
    require_seeds(cube)
    if (level := definition_of(cube).get("grid", {}).get("confidence")) is None:
        raise InputError(
            "This sweep made no intervals. Add confidence = 0.95 to its [grid] and run it again; "
            "the stored counts are reused."
        )
    nominal: marks.Look = {"color": "black", "linestyle": ":"}
    with facets.styled(ax):
        series = Series(cube, x, ax, side_by_side=True)
        for axes, panel in series.canvas.panels:
            axes.axhline(level, **nominal)
            for number, style in enumerate(series.styles):
                for name in series.estimators:
                    cells = panel.sel(style | {"estimator": name})
                    series.draw_points(axes, cells, cells.coverage, _wilson(cells), number)
            lacking = panel.coverage.isnull() & panel.mse.notnull()
            names = [name for name in series.estimators if lacking.sel(estimator=name).all()]
            notes = [f"{labels.estimator_title(name)}: no intervals" for name in names]
            series.finish_panel(axes, panel, [*notes, *_cut_short(panel)])
            low, high = axes.get_ylim()
            axes.set_yticks([y for y in axes.get_yticks() if low <= y <= min(high, 1 + 1e-9)])
        keys = series.keys([key(f"stated level, {100 * level:g}%", **nominal)])
        return series.canvas.finish(series.x_title, "Coverage of the intervals", keys)


def _cut_short(panel: xr.Dataset) -> Iterator[str]:
    for place, name in enumerate(panel.estimator.values.tolist()):
        if (where := caveats.is_cut_short(panel).isel(estimator=place)).any():
            yield f"{labels.estimator_title(name)}: intervals cut short{marks.extent(where)}"


def _wilson(cells: xr.Dataset) -> tuple[Any, Any]:
    """Wilson's interval for a share, which keeps a width at 0 and 1."""
    share, weight = cells.coverage, Z_95**2 / cells.n_seeds.where(cells.n_seeds > 0)
    reach = (weight * share * (1 - share) + weight**2 / 4) ** 0.5
    return (share + weight / 2 - reach) / (1 + weight), (share + weight / 2 + reach) / (1 + weight)

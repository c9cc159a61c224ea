"""How often the intervals hold the true value."""

from collections.abc import Sequence
from typing import Any

import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from molsweep.cube.axes import definition_of
from molsweep.figures import facets, marks
from molsweep.figures.cautions import listed
from molsweep.figures.estimator_panels import EstimatorPanels
from molsweep.figures.facets import Target, key
from molsweep.figures.looks import DIAMOND, Look
from molsweep.figures.marks import Z_95
from molsweep.support.errors import InputError
from molsweep.tables.selection import (
    Selection,
    Source,
    require_estimates,
    require_seeds,
    select,
)

_CUT_SHORT = "intervals cut short by the search range"


def plot_coverage(
    cube: Source,
    *,
    sel: Selection = None,
    x: str | None = None,
    overlay: str | None = None,
    ax: Target = None,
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
    nominal: Look = {"color": "black", "linestyle": ":"}
    with facets.styled(ax):
        panels = EstimatorPanels(cube, x, overlay, ax, side_by_side=True)
        for axes, panel in panels.canvas.panels:
            axes.axhline(level, gid=marks.GUIDE, **nominal)
            for number, style in enumerate(panels.styles):
                for name in panels.estimators:
                    cells = panel.sel(style | {"estimator": name})
                    panels.draw_points(axes, cells, cells.coverage, _wilson(cells), number)
                    panels.flag(axes, cells, cells.coverage, "flag_cut_short", DIAMOND, _CUT_SHORT)
            lacking = panel.coverage.isnull() & panel.mse.notnull()
            names = [name for name in panels.estimators if lacking.sel(estimator=name).all()]
            panels.finish_panel(axes, panel, [f"{listed(names)}: no intervals"] * bool(names))
            axes.yaxis.set_major_locator(_Shares(5))
        keys = [key(f"stated level, {100 * level:g}%", **nominal)]
        return panels.finish("Coverage of the intervals", keys)


class _Shares(MaxNLocator):
    """No tick is above 1, even where room is made for small print."""

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        return [tick for tick in super().tick_values(vmin, vmax) if tick <= 1 + 1e-9]


def _wilson(cells: xr.Dataset) -> tuple[Any, Any]:
    """Wilson's interval for a share, which keeps a width at 0 and 1."""
    share, weight = cells.coverage, Z_95**2 / cells.n_seeds.where(cells.n_seeds > 0)
    reach = (weight * share * (1 - share) + weight**2 / 4) ** 0.5
    return (share + weight / 2 - reach) / (1 + weight), (share + weight / 2 + reach) / (1 + weight)

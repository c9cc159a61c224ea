"""The bias against any axis."""

import functools
from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from molsweep.figures import facets, marks
from molsweep.figures.estimator_panels import (
    EstimatorPanels,
    absolute_title,
    divisor,
    is_relative_in,
    left_out,
)
from molsweep.figures.facets import GREY, Target
from molsweep.figures.marks import Z_95
from molsweep.support.arrays import Floats, Ints
from molsweep.tables.labels import Point
from molsweep.tables.selection import (
    Selection,
    Source,
    require_estimates,
    require_seeds,
    select,
)
from molsweep.tables.theory import Theory
from molsweep.theory.ranges import RANGE_DECIDES

_ROUNDING = 1e-8  # a bias below this share of the whole error is the sum's round-off


def plot_bias(
    cube: Source,
    *,
    sel: Selection = None,
    x: str | None = None,
    overlay: str | None = None,
    normalised: bool = True,
    ax: Target = None,
) -> Figure:
    """The mean error against S, or the axis `x`, as a share of the true value's size."""
    cube = select(cube, sel)
    require_estimates(cube)
    if not Theory(cube).is_known:  # the store has no exact bias
        require_seeds(cube)
    with facets.styled(ax):
        panels = EstimatorPanels(cube, x, overlay, ax, side_by_side=True)
        for axes, panel in panels.canvas.panels:
            _draw_bias(panels, axes, panel, is_relative_in(panel, normalised))
        titles = [
            "Bias over |true value|"
            if is_relative_in(panel, normalised)
            else absolute_title("Bias", panel)
            for _, panel in panels.canvas.panels
        ]
        return panels.finish(titles, shares_y=False)


def _draw_bias(panels: EstimatorPanels, axes: Axes, panel: xr.Dataset, is_relative: bool) -> None:
    axes.axhline(0, color=GREY, linewidth=marks.width() / 2, gid=marks.GUIDE)
    lines = []
    for number, style in enumerate(panels.styles):
        curve = panel.sel(style)
        scale = divisor(curve.truth, is_relative)
        names = [x for x in panels.estimators if curve.mse_exact.sel(estimator=x).notnull().any()]
        for name in panels.estimators:
            cells = curve.sel(estimator=name)
            bias, margin = cells.bias / scale, Z_95 * cells.bias_se / scale
            panels.draw_points(axes, cells, bias, (bias - margin, bias + margin), number)
        if names:
            unstored = np.full((panels.labels.size, 2 * len(names)), np.nan)
            evaluate = functools.partial(_exact_bias, panels.theory, names, is_relative)
            x, y = panels.exact(curve, unstored, evaluate, log_y=False)
            biases, on_range = np.hsplit(y, 2)
            lines += [(z, x, biases[:, i], on_range[:, i] > 0, number) for i, z in enumerate(names)]
    axes.autoscale_view()
    low, high = axes.get_ylim()
    for line in lines:
        panels.draw_exact(axes, *line)
    if panel.bias.notnull().any():  # a pole between two labels must not flatten the points
        axes.set_ylim(*np.clip(axes.get_ylim(), 2 * low - high, 2 * high - low))
    panels.finish_panel(axes, panel, left_out(panel, is_relative))


def _exact_bias(
    theory: Theory, estimators: Sequence[str], is_relative: bool, point: Point, S: Ints
) -> Floats:
    """Over S: each bias, and whether each estimator's errors depend on the search range."""
    bias, mse, share = np.transpose([theory.errors(point, name, S) for name in estimators])
    scale = (abs(theory.truth(point)) or np.nan) if is_relative else 1
    columns = np.where(abs(bias) < _ROUNDING * np.sqrt(mse), 0, bias) / scale
    return np.hstack([columns, share > RANGE_DECIDES])

"""The MSE against any axis, with exact curves and bounds."""

import functools
from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from molsweep.figures import facets, looks, marks, ticks
from molsweep.figures.cautions import listed
from molsweep.figures.estimator_panels import (
    EstimatorPanels,
    absolute_title,
    divisor,
    is_relative_in,
    left_out,
)
from molsweep.figures.facets import GREY, Target, key
from molsweep.figures.marks import Z_95
from molsweep.support.arrays import Floats, Ints
from molsweep.tables import bounds, labels
from molsweep.tables.labels import Point
from molsweep.tables.selection import Selection, Source, require_estimates, select
from molsweep.tables.theory import Theory
from molsweep.theory.ranges import RANGE_DECIDES

_DOTS = ((0, (1, 1.4)), (0, (3.5, 1.2, 1, 1.2)), (0, (1, 1, 1, 4)))
_MOST_BOUND_KEYS = 3
_LONGEST = 20  # letters in the list of the estimators that share a bound
Bounds = dict[str, list[str]]
"""Each kind of bound, with the estimators that it is drawn for."""


def plot_mse(
    cube: Source,
    *,
    sel: Selection = None,
    x: str | None = None,
    overlay: str | None = None,
    normalised: bool = True,
    bound: str = "fitting",
    ax: Target = None,
) -> Figure:
    """The MSE against S, or the axis `x`, with exact curves and the bound that fits each estimator.

    Every other axis gets panels, but the labels of `overlay` share one. The MSE is divided by the
    true value's square, unless `normalised` is false or that value is 0 all over a panel. `bound`
    may instead be "none", one of "de", "joint", "known-xi" and "ml", or a receiver such as "rx2".
    """
    cube = select(cube, sel)
    require_estimates(cube)
    kinds = bounds.to_show(cube, bound)
    with facets.styled(ax):
        held = {_bound_name(kind): bounds.stored(cube, kind) for kind in kinds}
        panels = EstimatorPanels(cube.assign(held), x, overlay, ax, more_keys=len(kinds))
        drawn = set[str]()
        titles = []
        for axes, panel in panels.canvas.panels:
            is_relative = is_relative_in(panel, normalised)
            drawn |= _draw_mse(panels, axes, panel, is_relative, kinds)
            titles.append("Normalised MSE" if is_relative else absolute_title("MSE", panel, 2))
        keys = _bound_keys(panels, cube, {k: names for k, names in kinds.items() if k in drawn})
        return panels.finish(titles, keys)


def _draw_mse(
    panels: EstimatorPanels, axes: Axes, panel: xr.Dataset, is_relative: bool, kinds: Bounds
) -> set[str]:
    """Gives the kinds of bound that it drew."""
    needed, wanted, count, drawn = [], [], len(panels.estimators), set()
    for number, style in enumerate(panels.styles):
        curve = panel.sel(style)
        scale = divisor(curve.truth, is_relative) ** 2
        each = [curve.sel(estimator=name) for name in panels.estimators]
        columns = [cells.mse_exact / scale for cells in each]
        columns += [curve[_bound_name(kind)] / scale for kind in kinds]
        # A bound has no mismatch axis, so it is one number along such an axis.
        columns = [*np.broadcast_arrays(panels.places, *columns)[1:]]
        names = [x.estimator.item() if x.mse_exact.notnull().any() else None for x in each]
        on_range = [1.0 * cells.flag_exact_on_range for cells in each]
        stored = np.reshape([*columns, *on_range], (-1, panels.places.size)).T
        held = [kind if curve[_bound_name(kind)].notnull().any() else None for kind in kinds]
        evaluate = functools.partial(_exact_mse, panels.theory, names, held, is_relative)
        x, y = panels.exact(curve, stored, evaluate, log_y=True)
        for i, (name, cells) in enumerate(zip(panels.estimators, each, strict=True)):
            mse, margin = cells.mse / scale, Z_95 * cells.mse_se / scale
            ends = (np.maximum(mse - margin, mse / 10), mse + margin)
            panels.draw_points(axes, cells, mse, ends, number)
            panels.draw_exact(axes, name, x, y[:, i], y[:, i - count] > 0, number)
            needed += [mse.fillna(stored[:, i]), *ends]
        for i, (kind, users) in enumerate(kinds.items(), count):
            if np.isfinite(y[:, i]).any():
                panels.draw_bound(axes, users, x, y[:, i], _bound_look(panels, kind, users, number))
                drawn.add(kind)
        wanted += [y[:, :count], stored[:, count : count + len(kinds)]]
    has_data = ticks.scale_log_y(axes, needed, wanted)
    infinite = [kind for kind in kinds if np.isinf(panel[_bound_name(kind)]).all()]
    notes = [f"{bounds.title(panel, kind)}: infinite" for kind in infinite if has_data]
    panels.finish_panel(axes, panel, [*notes, *left_out(panel, is_relative)])
    if not has_data:
        marks.say_empty(axes, "no finite MSE")
    return drawn


def _bound_name(kind: str) -> str:
    return f"bound {kind}"


def _exact_mse(
    theory: Theory,
    estimators: Sequence[str | None],
    kinds: Sequence[str | None],
    is_relative: bool,
    point: Point,
    S: Ints,
) -> Floats:
    """Over S: each MSE, each bound, and whether each MSE depends on the search range."""
    errors = [theory.errors(point, x, S) if x else np.full((S.size, 3), np.nan) for x in estimators]
    scale = (theory.truth(point) or np.nan) ** 2 if is_relative else 1
    values = [each[:, 1] for each in errors]
    values += [theory.bound(point, kind, S) if kind else np.full(S.size, np.nan) for kind in kinds]
    on_range = [each[:, 2] > RANGE_DECIDES for each in errors]
    return np.reshape([*(each / scale for each in values), *on_range], (-1, S.size)).T


def _bound_look(
    panels: EstimatorPanels, kind: str, estimators: Sequence[str], style: int
) -> looks.Look:
    """Dotted, and darker than its estimator's line, which it often lies on.

    The pattern tells overlaid labels apart, or else the whole record's bound from that of totals.
    """
    style = style if panels.styles[1:] else 1 * (kind in ("ml", bounds.VARIANCE))
    owner = kind if kind in estimators else next(iter(estimators), None)
    colour = looks.darker(panels.looks[owner]["color"]) if owner else "black"
    if panels.is_joined:
        return {"color": colour, "linestyle": _DOTS[style], "linewidth": 1.15 * marks.width()}
    return marks.level_dash(colour) | {"marker": "2+|"[style], "markersize": 2 * marks.size()}


def _bound_keys(panels: EstimatorPanels, cube: xr.Dataset, kinds: Bounds) -> list[Line2D]:
    """Many receivers' own bounds share one key."""
    own = [kind for kind in kinds if bounds.receiver_of(kind)]
    is_many = len(kinds) > _MOST_BOUND_KEYS and len(own) > 1
    keys = []
    for number, style in enumerate(panels.styles):
        which = f", {labels.caption(cube, style)}" if style else ""
        for kind, users in kinds.items():
            if not (is_many and kind in own):
                title = bounds.title(cube, kind, listed(users) * (len(listed(users)) <= _LONGEST))
                keys.append(key(title + which, **_bound_look(panels, kind, users, number)))
        if is_many:
            look = _bound_look(panels, own[0], [], number) | {"color": GREY, "alpha": 0.6}
            keys.append(key(f"CRLB for each RX, in its colour{which}", **look))
    return keys

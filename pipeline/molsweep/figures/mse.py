"""The MSE against any axis, with exact curves and bounds."""

import functools
from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from molsweep.figures import facets, marks
from molsweep.figures.facets import Target, key
from molsweep.figures.marks import Z_95
from molsweep.figures.series import (
    Series,
    absolute_title,
    divisor,
    is_relative_in,
    left_out,
)
from molsweep.support.arrays import Floats, Ints
from molsweep.support.errors import InputError, choose
from molsweep.tables import labels
from molsweep.tables.bounds import BOUNDS, fitting_kind, is_unsteady
from molsweep.tables.labels import Point
from molsweep.tables.selection import (
    Selection,
    Source,
    require_estimates,
    select,
)
from molsweep.tables.theory import Theory

_BOUND_LOOKS: dict[str, marks.Look] = {
    "de": {"color": "black", "linestyle": ":"},
    "joint": {"color": "black", "linestyle": ":"},
    "known-xi": {"color": "#8C8C8C", "linestyle": (0, (1, 0.8))},
    "ml": {"color": "black", "linestyle": (0, (4, 1.5, 1, 1.5))},
}


def plot_mse(
    cube: Source,
    *,
    sel: Selection = None,
    x: str | None = None,
    normalised: bool = True,
    bound: str = "fitting",
    ax: Target = None,
) -> Figure:
    """The MSE against S, or the axis `x`, with exact curves and the bound that fits each estimator.

    It is divided by the true value's square, unless `normalised` is false or that value is 0 all
    over a panel. `bound` may instead be "none", or one of "de", "joint", "known-xi" and "ml".
    """
    cube = select(cube, sel)
    require_estimates(cube)
    bounds = _bounds_to_draw(cube, choose("bound", bound, ["fitting", "none", *BOUNDS]))
    with facets.styled(ax):
        series = Series(cube, x, ax)
        is_joined = True
        for axes, panel in series.canvas.panels:
            is_joined = _draw_mse(series, axes, panel, is_relative_in(panel, normalised), [*bounds])
        titles = [
            "Normalised MSE"
            if is_relative_in(panel, normalised)
            else absolute_title("MSE", panel, 2)
            for _, panel in series.canvas.panels
        ]
        keys = [_bound_key(kind, users, is_joined) for kind, users in bounds.items()]
        return series.canvas.finish(series.x_title, titles, series.keys(keys))


def _draw_mse(
    series: Series, axes: Axes, panel: xr.Dataset, is_relative: bool, kinds: Sequence[str]
) -> bool:
    """Gives whether exact values are joined by lines."""
    needed, wanted, count = [], [], len(series.estimators)
    for number, style in enumerate(series.styles):
        curve = panel.sel(style)
        scale = divisor(curve.truth, is_relative) ** 2
        exact = [curve.mse_exact.sel(estimator=name) for name in series.estimators]
        columns = [*exact, *(curve[BOUNDS[kind].variable] for kind in kinds)]
        # A bound has no mismatch axis, so it is one number along such an axis.
        stored = np.stack(np.broadcast_arrays(*(each / scale for each in columns)), axis=-1)
        names = [
            name if y.notnull().any() else None
            for name, y in zip(series.estimators, exact, strict=True)
        ]
        evaluate = functools.partial(_exact_mse, series.theory, names, kinds, is_relative)
        x, y = series.exact(curve, stored, evaluate, log_y=True)
        for i, name in enumerate(series.estimators):
            cells = curve.sel(estimator=name)
            mse, margin = cells.mse / scale, Z_95 * cells.mse_se / scale
            ends = (np.maximum(mse - margin, mse / 10), mse + margin)
            series.draw_points(axes, cells, mse, ends, number)
            series.draw_exact(axes, name, x, y[:, i], number)
            needed += [mse.fillna(stored[:, i]), *ends]
        for kind, values in zip(kinds, y[:, count:].T, strict=True):
            look = _bound_look(kind, x is not None)
            axes.plot(series.labels if x is None else x, marks.finite(values), zorder=3, **look)
        wanted += [y[:, :count], stored[:, count:]]
    has_data = marks.scale_log_y(axes, needed, wanted)
    notes = _missing_bounds(panel, kinds) if has_data else []
    series.finish_panel(axes, panel, [*notes, *left_out(panel, is_relative)])
    if not has_data:
        marks.say_empty(axes, "no finite MSE")
    return x is not None


def _exact_mse(
    theory: Theory,
    estimators: Sequence[str | None],
    kinds: Sequence[str],
    is_relative: bool,
    point: Point,
    S: Ints,
) -> Floats:
    errors = [
        theory.errors(point, x, S)[:, 1] if x else np.full(S.size, np.nan) for x in estimators
    ]
    columns = np.stack([*errors, *(theory.bound(point, kind, S) for kind in kinds)], axis=-1)
    return columns / (theory.truth(point) or np.nan) ** 2 if is_relative else columns


def _bounds_to_draw(cube: xr.Dataset, bound: str) -> dict[str, list[str]]:
    """Each kind of bound, with the estimators that it is drawn for."""
    if bound in BOUNDS and BOUNDS[bound].variable not in cube:
        raise InputError(f"This store has no {BOUNDS[bound].variable} yet. Run its sweep again.")
    if bound != "fitting":
        return {} if bound == "none" else {bound: []}
    unsteady, found = bool(is_unsteady(cube).any()), dict[str, list[str]]()
    for name in cube.estimator.values.tolist():
        kind = fitting_kind(cube, name, unsteady)
        if kind == "ml" and not unsteady and np.allclose(cube.crlb_ml, cube.crlb_joint, 1e-3, 0):
            kind = "joint"
        if kind:
            found.setdefault(kind, []).append(labels.estimator_title(name))
    return found


def _missing_bounds(panel: xr.Dataset, kinds: Sequence[str]) -> list[str]:
    infinite = (kind for kind in kinds if np.isinf(panel[BOUNDS[kind].variable]).all())
    return [f"CRLB ({BOUNDS[kind].assumes}): infinite" for kind in infinite]


def _bound_look(kind: str, is_joined: bool) -> marks.Look:
    look = _BOUND_LOOKS[kind]
    if is_joined:
        return look | {"linewidth": 0.9 * marks.width()}
    return marks.dash_style(look["color"]) | {
        "marker": "2" if kind == "ml" else "+",
        "markersize": marks.size(1),
        "markeredgewidth": marks.width() / 2,
    }


def _bound_key(kind: str, estimators: Sequence[str], is_joined: bool) -> Line2D:
    whose = f" for {', '.join(estimators)}" if estimators else ""
    return key(f"CRLB{whose} ({BOUNDS[kind].assumes})", **_bound_look(kind, is_joined))

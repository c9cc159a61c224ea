"""The fewest observations for one estimator to beat another."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from molsweep.figures import curves, facets, marks
from molsweep.figures.facets import COLOURS, GREY, Canvas, Target, key
from molsweep.support.arrays import Floats
from molsweep.tables import labels
from molsweep.tables.crossing import Contest
from molsweep.tables.minimum import flagged_minimum
from molsweep.tables.selection import Selection, Source
from molsweep.tables.theory import Theory


def plot_min_s(
    cube: Source,
    estimator: str | None = None,
    versus: str | None = None,
    *,
    sel: Selection = None,
    x: str | None = None,
    ax: Target = None,
) -> Figure:
    """The minimum S against ξ, or the axis `x`, with its interval and the exact value."""
    data = flagged_minimum(cube, estimator, versus, sel)
    x = facets.horizontal(data, x, "xi")
    data, theory = data.sortby(x), Theory(data)
    others = (dim for dim in labels.numeric_axes(data) if dim != x)
    lines, rest = facets.split(data, others, len(COLOURS))
    styles, flags = labels.points(data, lines), marks.Flags()
    with facets.styled(ax):
        canvas = Canvas(data, ["unknown", *rest], ax)
        points = curves.budget(len(canvas.panels) * len(styles)) * _can_trace(theory, data, x)
        for axes, panel in canvas.panels:
            for number, style in enumerate(styles):
                # Whole numbers often tie, so a mark is larger than those that are drawn over it.
                grown = (len(styles) - 1 - number) / 3
                curve, look = panel.sel(style), marks.look(number)
                _simulated(axes, curve, x, look | {"markersize": marks.size(grown)}, flags)
                if points:
                    steps = _exact_steps(theory, curve, x, points)
                    axes.plot(*steps, color=look["color"], linewidth=marks.width(grown))
                else:
                    marks.on_grid_only(axes, curve[x], curve.min_S_exact, look["color"], grown)
            _scale(axes, panel, x)
        ours, theirs = (labels.estimator_title(data[x].item()) for x in ("estimator", "versus"))
        keys = [*_keys(data, styles, is_traced=bool(points)), *flags.keys()]
        return canvas.finish(
            labels.axis_title(data, x), f"Fewest S for {ours} to beat {theirs}", keys
        )


def _can_trace(theory: Theory, data: xr.Dataset, x: str) -> bool:
    """Each place on the curve tries many S, which is too slow where each needs a new response."""
    has_exact = theory.is_known and data.sizes[x] > 1 and data.min_S_exact.notnull().any()
    return bool(has_exact) and (x == "xi" or theory.is_steady)


def _keys(data: xr.Dataset, styles: list[labels.Point], *, is_traced: bool) -> list[Line2D]:
    is_simulated = bool(data.n_seeds.any())
    keys = [
        key(labels.caption(data, style), linestyle="none", **marks.look(i))
        if is_simulated
        else key(labels.caption(data, style), color=marks.look(i)["color"])
        for i, style in enumerate(styles)
        if style
    ]
    if is_simulated:
        look = marks.look(0) | ({"color": GREY} if styles[0] else {})
        keys.append(key("simulated, S of the grid only", linestyle="none", **look))
    if is_traced:
        keys.append(key("exact, any whole S"))
    elif data.min_S_exact.notnull().any():
        keys.append(key("exact, on the grid", **marks.dash_style(GREY)))
    return [*keys, *[marks.interval_key()] * is_simulated]


def _simulated(axes: Axes, curve: xr.Dataset, x: str, look: marks.Look, flags: marks.Flags) -> None:
    open_ended = curve.min_S_high.fillna(curve.attrs["largest_S"])
    marks.simulated(axes, curve[x], curve.min_S, (curve.min_S_low, open_ended), look)
    shown = curve.min_S.fillna(curve.min_S_exact)
    flags.draw(axes, curve[x], shown, curve.flag_lost, "s", "the win does not last")
    flags.draw(axes, curve[x], shown, curve.n_failed > 0, "x", "failed on some seeds")
    flags.draw(axes, curve[x], shown, curve.flag_troubled, "o", marks.TROUBLED)


def _exact_steps(theory: Theory, curve: xr.Dataset, x: str, points: int) -> tuple[Floats, Floats]:
    point = labels.point_of(curve)

    def first_win(place: float) -> Floats:
        contest = Contest(theory, point | {x: place}, point["estimator"], point["versus"])
        return np.array([contest.first_win(curve.attrs["largest_S"])])

    places, fewest = curves.traced(first_win, curve[x].values, points, log_y=True)
    return _staircase(places, fewest[:, 0])


def _staircase(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """A step midway where S changes by 1. A larger change hides several, so it stays a slope."""
    before = np.flatnonzero(abs(np.diff(y)) == 1)
    at, middles = np.repeat(before + 1, 2), np.repeat((x[before] + x[before + 1]) / 2, 2)
    return np.insert(x, at, middles), np.insert(y, at, np.ravel([y[before], y[before + 1]], "F"))


def _scale(axes: Axes, panel: xr.Dataset, x: str) -> None:
    marks.scale_x(axes, panel[x].values)
    is_missing = panel.min_S.isnull() & panel.min_S_exact.isnull()
    reasons = {
        f"no win up to S = {panel.attrs['largest_S']}": is_missing & panel.flag_compared,
        "an MSE is missing": ~panel.flag_compared,
    }
    notes = [why + marks.extent(where) for why, where in reasons.items() if where.any()]
    if (is_missing & panel.min_S_low.isnull()).all():
        marks.say_empty(axes, "\n".join(notes))
    else:
        axes.set(ylim=(0.85, 1.1 * max(3, axes.get_ylim()[1])), yscale="log")
        marks.plain_log_ticks(axes.yaxis, *axes.get_ylim())
        marks.annotate(axes, notes)

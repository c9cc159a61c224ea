"""The fewest windows for one estimator to beat another."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from molsweep.figures import curves, facets, looks, marks, ticks
from molsweep.figures.canvas import Canvas
from molsweep.figures.facets import Target, key
from molsweep.figures.looks import Look
from molsweep.support.arrays import Floats
from molsweep.tables import caveats, labels
from molsweep.tables.crossing import EstimatorPair
from molsweep.tables.minimum import flagged_minimum
from molsweep.tables.selection import Selection, Source, as_cube
from molsweep.tables.theory import Theory

_MOST_LINES = 4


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
    cube = as_cube(cube)
    data, theory = flagged_minimum(cube, estimator, versus, sel), Theory(cube)
    x = facets.horizontal(data, x, "xi")
    data, others = facets.ascending(data, x), [z for z in labels.swept_axes(data) if z != x]
    lines, rest = facets.split(data, others, _MOST_LINES if ax is None else len(facets.COLOURS))
    styles, flags = labels.points(data, lines), marks.Flags()
    ours, theirs = (data[role].item() for role in ("estimator", "versus"))
    shades = [looks.ordered_look(i, len(styles)) for i in range(len(styles))]
    shades = shades if lines else [looks.looks_in(data)[ours]]
    with facets.styled(ax):
        canvas = Canvas(data, ["unknown", *rest], ax)
        points = curves.budget(len(canvas.panels) * len(styles)) * _can_trace(theory, data, x)
        spacing = 72 * canvas.room.width / data.sizes[x]
        step = min(0.7 * marks.size(), 0.8 * spacing / len(styles))  # whole numbers often tie
        for axes, panel in canvas.panels:
            for number, (style, look) in enumerate(zip(styles, shades, strict=True)):
                curve, nudge = panel.sel(style), step * (number - (len(styles) - 1) / 2)
                size = {"markersize": float(np.clip(1.6 * step, marks.size() / 2, marks.size()))}
                _simulated(axes, curve, x, look | size, flags, nudge)
                if points:
                    axes.plot(*_exact_steps(theory, curve, x, points), color=look["color"])
                else:
                    dash = marks.level_dash(look["color"]) | marks.nudged(axes, nudge)
                    axes.plot(ticks.places_of(curve[x].values), curve.min_S_exact, **dash)
            canvas.remark(axes, _scale(axes, panel, x))
        is_simulated = bool(data.n_seeds.any())
        keys = [
            key(labels.caption(data, style), **(look if is_simulated else {"color": look["color"]}))
            for style, look in zip(styles, shades, strict=True)
            if style
        ]
        notes = [f"{marks.SIMULATED[:-1]}, at the grid's values of S."] * is_simulated
        if (data.min_S_low.notnull() & data.min_S_high.isnull()).any():
            notes.append(f"A bar that reaches S = {data.largest_S} may have no end.")
        if data.min_S_exact.notnull().any():
            notes.append("Lines are exact, for any S." if points else "Level dashes are exact.")
        return canvas.finish(
            labels.axis_title(data, x),
            f"Fewest S for {labels.estimator_title(ours)} to beat {labels.estimator_title(theirs)}",
            [*keys, *flags.keys()],
            " ".join([*notes, *caveats.theory_notes(cube)]),
            shares_y=True,
        )


def _can_trace(theory: Theory, data: xr.Dataset, x: str) -> bool:
    """Each place on the curve tries many S, which is too slow where each needs a new response."""
    has_line = x in labels.numeric_axes(data) and data.sizes[x] > 1
    has_exact = has_line and data.min_S_exact.notnull().any() and theory.is_known
    return bool(has_exact) and (x == "xi" or (theory.is_steady and theory.is_cheap_along(x)))


def _simulated(
    axes: Axes, curve: xr.Dataset, x: str, look: Look, flags: marks.Flags, nudge: float
) -> None:
    places, open_ended = ticks.places_of(curve[x].values), curve.min_S_high.fillna(curve.largest_S)
    marks.simulated(axes, places, curve.min_S, (curve.min_S_low, open_ended), look, nudge)
    shown = curve.min_S.fillna(curve.min_S_exact)
    for where, marker, meaning in (
        (curve.flag_on_range, "o", f"an MSE up to this S {marks.ON_RANGE}"),
        (curve.flag_troubled & ~curve.flag_on_range, "s", marks.TROUBLED),
        (curve.flag_lost, looks.DIAMOND, "the win does not last"),
        (curve.n_failed > 0, "x", "failed on some seeds"),
    ):
        flags.draw(axes, places, shown, where, marker, meaning, nudge)


def _exact_steps(theory: Theory, curve: xr.Dataset, x: str, points: int) -> tuple[Floats, Floats]:
    point = labels.point_of(curve)

    def first_win(place: float) -> Floats:
        estimators = EstimatorPair(theory, point | {x: place}, point["estimator"], point["versus"])
        return np.array([estimators.first_win(curve.attrs["largest_S"])])

    places, fewest = curves.traced(first_win, curve[x].values, points, log_y=True)
    return _staircase(places, fewest[:, 0])


def _staircase(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """A step midway where S changes by 1. A larger change hides several, so it stays a slope."""
    before = np.flatnonzero(abs(np.diff(y)) == 1)
    at, middles = np.repeat(before + 1, 2), np.repeat((x[before] + x[before + 1]) / 2, 2)
    return np.insert(x, at, middles), np.insert(y, at, np.ravel([y[before], y[before + 1]], "F"))


def _scale(axes: Axes, panel: xr.Dataset, x: str) -> list[str]:
    """Gives the small print."""
    ticks.scale_x(axes, panel[x].values)
    is_missing = panel.min_S.isnull() & panel.min_S_exact.isnull()
    has_no_win = is_missing & panel.flag_compared
    reasons = {
        f"no win up to S = {panel.largest_S}": has_no_win & ~panel.flag_on_range,
        "the search range decides": has_no_win & panel.flag_on_range,
        "an MSE is missing": ~panel.flag_compared,
    }
    if (is_missing & panel.min_S_low.isnull()).all():
        marks.say_empty(axes, "no minimum")
    else:
        axes.set(ylim=(0.85, 1.15 * max(4, axes.get_ylim()[1])), yscale="log")
        ticks.log_ticks(axes.yaxis, *axes.get_ylim())
    return [why + marks.extent(where) for why, where in reasons.items() if where.any()]

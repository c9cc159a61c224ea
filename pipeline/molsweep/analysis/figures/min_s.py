"""The fewest observations for one estimator to beat another."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from molsweep.analysis import facets, labels
from molsweep.analysis.crossing import Contest
from molsweep.analysis.facets import COLOURS, GREY, Canvas, Target, key
from molsweep.analysis.figures import curves, marks
from molsweep.analysis.minimum import flagged_minimum
from molsweep.analysis.selection import Selection, Source, as_cube
from molsweep.analysis.theory import Theory
from molsweep.support.arrays import Floats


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
    data = data.sortby(x)
    others = (dim for dim in labels.numeric_axes(data) if dim != x)
    lines, rest = facets.split(data, others, len(COLOURS))
    styles, flags = labels.points(data, lines), marks.Flags()
    is_fine = theory.is_known and data.sizes[x] > 1 and bool(cube.mse_exact.notnull().any())
    with facets.styled(ax):
        canvas, has_exact = Canvas(data, ["unknown", *rest], ax), False
        points = curves.budget(len(canvas.panels) * len(styles))
        for axes, panel in canvas.panels:
            for number, style in enumerate(styles):
                # Whole numbers often tie, so a marker is larger than those that are drawn over it.
                size = marks.size((len(styles) - 1 - number) / 3)
                curve, look = panel.sel(style), marks.look(number)
                _simulated(axes, curve, x, look | {"markersize": size}, flags)
                if is_fine:
                    places, fewest = _exact_steps(theory, curve, x, points)
                    axes.plot(places, fewest, color=look["color"], drawstyle="steps-mid")
                else:
                    fewest = curve.min_S_exact.values
                    marks.on_grid_only(axes, curve[x], fewest, look["color"])
                has_exact |= bool(np.isfinite(fewest).any())
            _scale(axes, panel, x)
        keys = [
            key(labels.caption(data, style) or "simulated", linestyle="none", **marks.look(i))
            for i, style in enumerate(styles)
        ]
        exact = (
            key("exact, any whole S")
            if is_fine
            else key("exact, on the grid", **marks.dash_style(GREY))
        )
        keys += [*[exact] * has_exact, marks.interval_key(), *flags.keys()]
        ours, theirs = (labels.estimator_title(data[x].item()) for x in ("estimator", "versus"))
        title = f"Fewest S for {ours} to beat {theirs}"
        return canvas.finish(labels.axis_title(data, x), title, keys)


def _simulated(axes: Axes, curve: xr.Dataset, x: str, look: marks.Look, flags: marks.Flags) -> None:
    open_ended = curve.min_S_high.fillna(curve.attrs["largest_S"])
    marks.simulated(axes, curve[x], curve.min_S, (curve.min_S_low, open_ended), look)
    shown = curve.min_S.fillna(curve.min_S_exact)
    flags.draw(axes, curve[x], shown, curve.flag_lost, "v", "the win does not last")
    flags.draw(axes, curve[x], shown, curve.n_failed > 0, "x", "failed on some seeds")
    flags.draw(axes, curve[x], shown, curve.flag_troubled, "o", marks.TROUBLED)


def _exact_steps(theory: Theory, curve: xr.Dataset, x: str, points: int) -> tuple[Floats, Floats]:
    point = labels.point_of(curve)

    def first_win(place: float) -> Floats:
        contest = Contest(theory, point | {x: place}, point["estimator"], point["versus"])
        return np.array([contest.first_win(curve.attrs["largest_S"])])

    places, fewest = curves.traced(first_win, curve[x].values, points, log_y=True)
    return places, fewest[:, 0]


def _scale(axes: Axes, panel: xr.Dataset, x: str) -> None:
    marks.scale_x(axes, panel[x].values)
    largest = panel.attrs["largest_S"]
    if not any(np.isfinite(np.asarray(line.get_ydata(), float)).any() for line in axes.lines):
        marks.say_empty(axes, f"no win up to S = {largest}")
        return
    axes.set(ylim=(0.85, 1.1 * max(3, axes.get_ylim()[1])), yscale="log")
    marks.plain_log_ticks(axes.yaxis, *axes.get_ylim())
    if none := int((panel.min_S.isnull() & panel.min_S_exact.isnull()).sum()):
        marks.annotate(axes, [f"no win up to S = {largest} at {none} of {panel.min_S.size} points"])

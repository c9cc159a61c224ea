"""The mean counts against time."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from molsweep.figures import facets, looks, marks
from molsweep.figures.canvas import MAX_PANELS, Canvas
from molsweep.figures.cautions import DEPARTS
from molsweep.figures.facets import DASHES, GREY, Target, key
from molsweep.figures.looks import Look
from molsweep.tables import caveats, labels
from molsweep.tables.query import noise_means, signal_cells
from molsweep.tables.selection import Selection, Source, select
from molsweep.tables.theory import Theory

_TIMES = (120, 600)  # the fewest and the most places on an exact line
_MOST_TOGETHER = 8  # more receivers get a panel each
_MOST_RECEIVERS = 64


class Curve(NamedTuple):
    """The receivers' counts at one channel point and one noise."""

    cells: xr.Dataset
    theory: Theory


def plot_signal(
    cube: Source | Sequence[Source],
    *,
    sel: Selection = None,
    overlay: str | None = None,
    ax: Target = None,
) -> Figure:
    """Mean counts against time, over their expected values and any steady level.

    Every other axis gets panels, but the labels of `overlay` share one, as several cubes do.
    """
    sources: Any = cube if isinstance(cube, list | tuple) else [cube]
    cubes = [select(source, sel) for source in sources]
    wholes = [Curve(_cells(each), Theory(each)) for each in cubes]
    first, is_alone = wholes[0].cells, len(cubes) == 1
    dims = labels.swept_axes(first) if is_alone else []
    lines = facets.overlaid(first, dims, overlay, ax, len(DASHES))
    is_apart = (
        is_alone and ax is None and first.sizes["rx"] > (len(DASHES) if lines else _MOST_TOGETHER)
    )
    rest = [dim for dim in dims if dim not in lines] + ["rx"] * is_apart
    with facets.styled(ax):
        most = max(MAX_PANELS, min(first.sizes["rx"], _MOST_RECEIVERS) * is_apart)
        canvas, flags = Canvas(first, rest, ax, most=most), marks.Flags()
        for axes, panel in canvas.panels:
            curves = [
                Curve(cells.sel(point), theory)
                for cells, theory in ([Curve(panel, wholes[0].theory)] if is_alone else wholes)
                for point in labels.points(cells, lines if is_alone else labels.swept_axes(cells))
            ]
            for number, curve in enumerate(curves):
                _draw(axes, curve, _looks(curve.cells, number, len(curves)), canvas.room.width)
            axes.set_ylim(0, max(axes.get_ylim()[1], 1.04 * axes.dataLim.y1))
            axes.locator_params(nbins=3 if is_apart else 5)
            is_awaited = np.array([curve.cells.window_end.isnull().any() for curve in curves])
            canvas.remark(axes, [f"not run yet{marks.extent(is_awaited)}"] * int(is_awaited.any()))
            departs = any(curve.cells.departs.any() for curve in curves)
            canvas.remark(axes, [DEPARTS] * departs)
        is_simulated = any(each.cells.counts_mean.notnull().any() for each in wholes)
        is_passive = labels.is_passive(cubes[0])
        exact = "are" if all(each.theory.is_known for each in wholes) else "join"
        notes = [marks.SIMULATED] * is_simulated + [f"Lines {exact} exact means, with noise."]
        return canvas.finish(
            "Time t (s)",
            "Molecules inside the receiver" if is_passive else "Molecules in the window",
            [*_keys(curves, is_apart=is_apart), *flags.keys()],
            " ".join([*notes, *caveats.theory_notes(cubes[0], of_means=True)]),
            shares_y=True,
        )


def _cells(cube: xr.Dataset) -> xr.Dataset:
    departs = caveats.record_notes(cube) != ""
    return signal_cells(cube).assign(noise=noise_means(cube), departs=departs)


def _looks(cells: xr.Dataset, number: int, count: int) -> dict[int, Look]:
    """Colours tell the receivers apart, or the curves if there are several."""
    found = {}
    for place, rx in enumerate(np.ravel(cells.rx).tolist()):
        found[rx] = looks.receiver_look(rx) | {"linestyle": "-"}
        if count > 1:
            colour = looks.ordered_look(number, count)["color"]
            found[rx] |= {"color": colour, "linestyle": DASHES[place % len(DASHES)]}
    return found


def _draw(axes: Axes, curve: Curve, receivers: dict[int, Look], inches: float) -> None:
    data, theory = curve
    if data.window_end.isnull().any():
        return
    ends = data.window_end.values
    size = float(np.clip(60 * inches / ends.size, marks.size() / 3, marks.size()))
    if theory.is_known:
        count = int(np.clip(6 * ends.size, *_TIMES))
        times = np.linspace(ends.min() - float(data.delta), ends.max(), count)
        times = np.union1d(times, ends[: _TIMES[1]])
        signals = theory.window_signals(labels.point_of(data), times)
    for rx, look in receivers.items():
        cells = data.sel(rx=rx) if data.rx.ndim else data
        line: Look = look | {"marker": "none"}
        if theory.is_known:
            axes.plot(times, signals[rx - 1] + float(cells.noise), **line)
        else:
            axes.plot(
                ends, cells.expected, **(line if ends[1:].size else marks.level_dash(look["color"]))
            )
        if cells.steady.notnull():
            dotted = {"color": look["color"], "linestyle": ":", "linewidth": 0.8 * marks.width()}
            axes.axhline(float(cells.steady), gid=marks.GUIDE, **dotted)
        mean, margin = cells.counts_mean, marks.Z_95 * cells.counts_se
        point = {"color": look["color"], "marker": look["marker"], "markersize": size}
        marks.simulated(axes, ends, mean, (mean - margin, mean + margin), point)


def _keys(curves: Sequence[Curve], *, is_apart: bool) -> list[Line2D]:
    points = [labels.point_of(curve.cells) for curve in curves]
    names = dict.fromkeys(name for point in points for name in point)
    differing = [name for name in names if len({point.get(name) for point in points}) > 1]
    is_by_case = "case" in differing and isinstance(points[0].get("case"), str)
    differing = [name for name in differing if not is_by_case or name in ("case", "xi")]
    keys = []
    for number, ((cells, _), point) in enumerate(zip(curves, points, strict=True)):
        caption = labels.caption(cells, {k: point[k] for k in differing if k in point})
        colour = looks.ordered_look(number, len(curves))["color"]
        keys += [key(caption or f"cube {number + 1}", color=colour)] * (len(curves) > 1)
    cells = max((curve.cells for curve in curves), key=lambda each: each.rx.size)
    plain = {} if cells.counts_mean.notnull().any() else {"marker": "none"}
    plain |= {"color": GREY} if curves[1:] else {}
    for rx, look in {} if is_apart else _looks(cells, 0, len(curves)).items():
        keys.append(key(labels.receiver_names(cells)[rx], **look | plain))
    if any(curve.cells.steady.notnull().any() for curve in curves):
        keys.append(key("steady level", linestyle=":"))
    return keys

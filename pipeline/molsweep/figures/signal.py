"""The mean counts against time."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from molsweep.figures import facets, marks
from molsweep.figures.facets import COLOURS, GREY, MARKERS, Canvas, Target, key
from molsweep.tables import labels
from molsweep.tables.query import noise_means, signal_cells
from molsweep.tables.selection import Selection, Source, seeds_of, select
from molsweep.tables.theory import Theory

_TIMES = 120


def plot_signal(
    cube: Source | Sequence[Source], *, sel: Selection = None, ax: Target = None
) -> Figure:
    """Mean counts against time, over ΔN_j(t) + ξ and its asymptote. Several cubes share a panel."""
    sources: Any = cube if isinstance(cube, list | tuple) else [cube]
    cubes = [signal_cells(select(source, sel)) for source in sources]
    first, is_alone = cubes[0], len(cubes) == 1
    most_lines = 4 if seeds_of(first) else 1  # with no markers, colours must tell the receivers
    dims = labels.numeric_axes(first) if is_alone else []
    lines, rest = facets.split(first, dims, most_lines)
    with facets.styled(ax):
        canvas = Canvas(first, rest, ax)
        for axes, panel in canvas.panels:
            curves = [
                data.sel(point)
                for data in ([panel] if is_alone else cubes)
                for point in labels.points(data, lines if is_alone else labels.numeric_axes(data))
            ]
            for number, curve in enumerate(curves):
                colours = [COLOURS[number % len(COLOURS)]] * 2 if curves[1:] else COLOURS
                _draw(axes, curve, colours)
            axes.set_ylim(0, max(axes.get_ylim()[1], 1.04 * axes.dataLim.y1))
            is_awaited = np.array([curve.window_end.isnull().any() for curve in curves])
            marks.annotate(axes, [f"not run yet{marks.extent(is_awaited)}"] * int(is_awaited.any()))
        return canvas.finish("Time t (s)", "Molecules in the window", _keys(curves))


def _draw(axes: Axes, curve: xr.Dataset, colours: Sequence[str]) -> None:
    if curve.window_end.isnull().any():
        return
    ends, theory = curve.window_end.values, Theory(curve)
    if theory.is_known:
        channel = theory.channel(labels.point_of(curve))
        times = np.union1d(
            ends[:_TIMES], np.linspace(ends.min() - channel.delta, ends.max(), _TIMES)
        )
        signals = channel.ending_at(times).T
    for rx in curve.rx.values.tolist():
        cells, colour = curve.sel(rx=rx), colours[rx - 1]
        if theory.is_known:
            noise = float(noise_means(cells))
            axes.plot(times, signals[rx - 1] + noise, color=colour)
        else:
            marks.on_grid_only(axes, ends, cells.expected, colour)
        if cells.steady.notnull():
            axes.axhline(
                float(cells.steady), color=colour, linestyle=":", linewidth=0.8 * marks.width()
            )
        mean, margin = cells.counts_mean, marks.Z_95 * cells.counts_se
        look = {"color": colour, "marker": MARKERS[rx - 1]}
        marks.simulated(axes, ends, mean, (mean - margin, mean + margin), look)


def _keys(curves: Sequence[xr.Dataset]) -> list[Any]:
    points = [labels.point_of(curve) for curve in curves]
    names = dict.fromkeys(name for point in points for name in point)
    differing = [name for name in names if len({point.get(name) for point in points}) > 1]
    keys = [
        key(labels.caption(curve, {k: point[k] for k in differing if k in point}), color=colour)
        for curve, point, colour in zip(curves, points, itertools.cycle(COLOURS))
        if differing
    ]
    is_simulated = any(curve.counts_mean.notnull().any() for curve in curves)
    for rx in curves[0].rx.values.tolist():
        look = marks.look(rx - 1) | ({"color": GREY} if curves[1:] else {})
        if is_simulated:
            keys.append(key(f"RX{rx}, simulated", linestyle="none", **look))
        elif not curves[1:]:
            keys.append(key(f"RX{rx}", color=look["color"]))
    keys.append(key("ΔN(t) + ξ", **({} if Theory(curves[0]).is_known else marks.dash_style(GREY))))
    if any(curve.steady.notnull().any() for curve in curves):
        keys.append(key("asymptote", linestyle=":"))
    return [*keys, *[marks.interval_key()] * is_simulated]

"""Figures of any sweep. Markers and bands are simulated; lines are exact."""

from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from molsweep.analysis import facets
from molsweep.analysis.facets import COLOURS, DASHES, GREY, MARKERS, STYLE, caption, key
from molsweep.analysis.minimum import min_observations, require_estimates
from molsweep.analysis.selection import Selection, Source, select
from molsweep.channel.interface import Channel
from molsweep.channel.line.steady import FIELDS
from molsweep.channel.parameters import PARAMETERS

Z_95 = 1.96
_BAND: dict[str, Any] = {"alpha": 0.18, "linewidth": 0}
_BAND_KEY: dict[str, Any] = {"linewidth": 5, "alpha": 0.2, "solid_capstyle": "butt"}
_BOUND: dict[str, Any] = {"color": "black", "linestyle": ":", "linewidth": 0.8, "zorder": 3}


@matplotlib.rc_context(STYLE)
def plot_mse(cube: Source, *, sel: Selection = None, x: str | None = None) -> Figure:
    """Normalised MSE against S, or the axis `x`, with exact curves and DE's bound.

    Where a true value is 0 at every point of a panel, the panel shows the MSE itself.
    """
    cube = select(cube, sel)
    require_estimates(cube)
    names = ["truth", "mse", "mse_se", "mse_exact", "crlb"]
    x = facets.horizontal(cube[names], x, "S")
    data = cube[names].sortby(x)
    lines, rest = facets.split(data, (d for d in ("xi", "S", *PARAMETERS) if d != x), 3)
    figure, panels = facets.panels(data, ["unknown", *rest])
    estimators, styles = data.estimator.values.tolist(), facets.points(data, lines)
    looks = [_look(i) for i in range(len(estimators))]
    for axes, panel in panels:
        is_zero = bool((panel.truth == 0).all())
        scale = xr.ones_like(panel.truth) if is_zero else panel.truth.where(panel.truth != 0) ** 2
        if is_zero:
            axes.set_ylabel(
                f"MSE in ({PARAMETERS[panel.unknown.item()].unit})², as ε = 0", size=6.5
            )
        for number, style in enumerate(styles):
            curves = (panel[names[1:]] / scale).sel(style)
            for estimator, look in zip(estimators, looks, strict=True):
                curve = curves.sel(estimator=estimator)
                mse, margin = curve.mse, Z_95 * curve.mse_se
                _simulated(
                    axes,
                    curve[x],
                    mse,
                    (np.maximum(mse - margin, mse / 10), mse + margin),
                    look,
                    number,
                )
                _line(
                    axes, curve[x], curve.mse_exact, color=look["color"], linestyle=DASHES[number]
                )
            _line(axes, curves[x], curves.crlb, **_BOUND)
        _scale_x(axes, panel[x])
        if _say_if_empty(axes, "no finite MSE"):
            continue
        axes.set_yscale("log")
        if 3 < (span := np.divide(*axes.get_ylim()[::-1])) < 100:
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axes.yaxis.set_major_formatter("{x:g}")
        if span > 3:
            axes.yaxis.set_minor_formatter(NullFormatter())
    keys = [
        key(facets.estimator_title(name), **look)
        for name, look in zip(estimators, looks, strict=True)
    ]
    keys += [
        key(caption(style), linestyle=DASHES[i], marker="o", markerfacecolor=_face(GREY, i))
        for i, style in enumerate(styles)
        if style
    ]
    keys += [key("exact"), key("CRLB (DE)", **_BOUND), key("95% band", **_BAND_KEY)]
    return facets.finish(figure, facets.axis_title(x), "Normalised MSE", keys)


@matplotlib.rc_context(STYLE)
def plot_min_s(
    cube: Source,
    estimator: str | None = None,
    versus: str | None = None,
    *,
    sel: Selection = None,
    x: str | None = None,
) -> Figure:
    """The minimum S against ξ, or the axis `x`, with its interval and the exact value."""
    data = min_observations(cube, estimator, versus, sel=sel)
    x = facets.horizontal(data, x, "xi")
    data = data.sortby(x)
    lines, rest = facets.split(data, (d for d in (*PARAMETERS, "xi") if d != x), len(COLOURS))
    figure, panels = facets.panels(data, ["unknown", *rest])
    styles = facets.points(data, lines)
    for axes, panel in panels:
        for number, style in enumerate(styles):
            # Whole numbers often tie, so a marker is larger than those that are drawn over it.
            size = 2.4 + 0.6 * (len(styles) - 1 - number)
            curve, look = panel.sel(style), _look(number) | {"markersize": size}
            open_ended = curve.min_S_high.fillna(data.attrs["largest_S"])
            _simulated(axes, curve[x], curve.min_S, (curve.min_S_low, open_ended), look, 0)
            _line(axes, curve[x], curve.min_S_exact, color=look["color"])
        _scale_x(axes, panel[x])
        if not _say_if_empty(axes, "no S on the grid\ngives a win"):
            top = 1.1 * max(3, axes.get_ylim()[1])
            axes.set(yscale="log", ylim=(0.85, top))
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if top < 300 else (1,)))
            axes.yaxis.set_major_formatter("{x:g}")
            axes.yaxis.set_minor_formatter(NullFormatter())
    keys = [key(caption(style) or "simulated", **_look(i)) for i, style in enumerate(styles)]
    keys += [key("exact"), key("95% interval", **_BAND_KEY)]
    ours, theirs = (facets.estimator_title(data[role].item()) for role in ("estimator", "versus"))
    return facets.finish(
        figure, facets.axis_title(x), f"Fewest S for {ours} to beat {theirs}", keys
    )


@matplotlib.rc_context(STYLE)
def plot_signal(cube: Source | Sequence[Source], *, sel: Selection = None) -> Figure:
    """Mean counts against time, over ΔN_j(t) + ξ and its asymptote. Several cubes share a panel."""
    names = ["counts_mean", "counts_se", "signal_expected", "signal_steady", "window_end"]
    sources: Any = cube if isinstance(cube, list | tuple) else [cube]
    cubes = [select(source, sel)[names] for source in sources]
    dims = (*PARAMETERS, "xi")
    lines, rest = facets.split(cubes[0], dims, 4) if len(cubes) == 1 else (list(dims), [])
    figure, panels = facets.panels(cubes[0], rest)
    for axes, panel in panels:
        curves = [
            data.sel(point)
            for data in ([panel] if len(cubes) == 1 else cubes)
            for point in facets.points(data, [dim for dim in lines if dim in data.dims])
        ]
        for number, curve in enumerate(curves):
            for rx in curve.rx.values.tolist():
                colour = COLOURS[(number if len(curves) > 1 else rx - 1) % len(COLOURS)]
                _signal(axes, curve.sel(rx=rx), {"color": colour, "marker": MARKERS[rx - 1]})
        axes.set_ylim(bottom=0)
    differing = [dim for dim in lines if len({float(curve.get(dim, 0)) for curve in curves}) > 1]
    keys = [
        key(
            caption({dim: float(curve[dim]) for dim in differing if dim in curve.coords}),
            color=COLOURS[i % len(COLOURS)],
        )
        for i, curve in enumerate(curves)
        if differing
    ]
    keys += [
        key(f"RX{rx}, simulated", **_look(rx - 1) | ({"color": GREY} if differing else {}))
        for rx in cubes[0].rx.values.tolist()
    ]
    keys += [key("ΔN(t) + ξ"), key("asymptote", linestyle=":"), key("95% band", **_BAND_KEY)]
    return facets.finish(figure, "Time t (s)", "Molecules in the window", keys)


def _signal(axes: Axes, curve: xr.Dataset, look: dict[str, Any]) -> None:
    ends, xi, margin = curve.window_end, float(curve.xi), Z_95 * curve.counts_se
    if not ends.notnull().all():
        return
    channel = Channel(**{name: float(curve[name]) for name in FIELDS})
    times = np.linspace(float(ends.min()) - channel.delta, float(ends.max()), 300)
    axes.plot(times, channel.window_signal(times)[int(curve.rx) - 1] + xi, color=look["color"])
    axes.axhline(float(curve.signal_steady) + xi, color=look["color"], linestyle=":", linewidth=0.7)
    _simulated(
        axes,
        ends,
        curve.counts_mean,
        (curve.counts_mean - margin, curve.counts_mean + margin),
        look,
        0,
    )


def _look(number: int) -> dict[str, Any]:
    marker = MARKERS[(number + number // len(MARKERS)) % len(MARKERS)]
    return {"color": COLOURS[number % len(COLOURS)], "marker": marker, "linestyle": "none"}


def _face(colour: str, style: int) -> str:
    return (colour, "white", "#BBBBBB")[style]


def _simulated(
    axes: Axes, x: Any, y: Any, band: tuple[Any, Any], look: dict[str, Any], style: int
) -> None:
    if x.size > 1:
        axes.fill_between(x, *band, color=look["color"], **_BAND)
    else:
        axes.vlines(x, *band, color=look["color"], linewidth=5, alpha=0.2)
    look = look | {"linestyle": "none", "markerfacecolor": _face(look["color"], style)}
    axes.plot(x, y, markevery=max(1, x.size // 25), zorder=2.5, **look)


def _line(axes: Axes, x: Any, y: Any, **style: Any) -> None:
    """One point has no line, so it gets a short level one."""
    values = np.where(np.isfinite(y), y, np.nan)
    if x.size == 1:
        x, values = (
            x.item() + np.array([-0.3, 0.3]) * (abs(x.item()) or 1) / 5,
            np.repeat(values, 2),
        )
    axes.plot(x, values, **style)


def _scale_x(axes: Axes, x: xr.DataArray) -> None:
    axes.update_datalim([(float(x.min()), 1), (float(x.max()), 1)], updatey=False)
    if x.size == 1:
        reach = (abs(x.item()) or 1) / 5
        axes.set(xticks=[x.item()], xlim=(x.item() - reach, x.item() + reach))
    elif float(x.min()) > 0 and float(x.max()) >= 100 * float(x.min()):
        axes.set_xscale("log")
    else:
        is_whole = bool((x == x.round()).all())
        axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=is_whole))


def _say_if_empty(axes: Axes, text: str) -> bool:
    if any((np.asarray(line.get_ydata(), dtype=float) > 0).any() for line in axes.lines):
        return False
    axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", va="center", color=GREY)
    axes.set_yticks([])
    return True

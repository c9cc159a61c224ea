"""The markers, lines and scales that all figures share."""

import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter
from matplotlib.transforms import ScaledTranslation
from numpy.typing import ArrayLike

from molsweep.figures.facets import COLOURS, GREY, MARKERS, key, literal
from molsweep.support.arrays import Floats
from molsweep.tables.caveats import TROUBLED_FROM

Z_95 = 1.96
TROUBLED: str = f"{TROUBLED_FROM:.0%} or more clipped or ambiguous"
Look = dict[str, Any]
_USUAL_ORDER = ("de", "rx1", "rx2", "joint", "ml")


def look(number: int) -> Look:
    marker = MARKERS[(number + number // len(MARKERS)) % len(MARKERS)]
    return {"color": COLOURS[number % len(COLOURS)], "marker": marker}


def estimator_looks(names: Sequence[str]) -> dict[str, Look]:
    """A built-in estimator looks the same in every figure. Users' take the looks left over."""
    numbers = {name: _USUAL_ORDER.index(name) for name in names if name in _USUAL_ORDER}
    spare = (n for n in (3, 4, 1, 2, 5, 0, *range(6, len(names))) if n not in numbers.values())
    return {name: look(numbers[name] if name in numbers else next(spare)) for name in names}


def size(grown: float = 0) -> float:
    """Of a marker that must show from under `grown` others."""
    return float(matplotlib.rcParams["lines.markersize"] * (1 + 0.7 * grown))


def width(grown: float = 0) -> float:
    return float(matplotlib.rcParams["lines.linewidth"] * (1 + 1.3 * grown))


def nudged(axes: Axes, points: float) -> Look:
    """Draws a little to the right of the data's place, so that equal values stay apart."""
    shift = ScaledTranslation(points / 72, 0, axes.figure.dpi_scale_trans)
    return {"transform": axes.transData + shift} if points else {}


def simulated(axes: Axes, x: Any, y: Any, ends: Any, style: Look, nudge: float = 0) -> None:
    """Points with their intervals. Nothing joins them, as nothing is known between them."""
    place = nudged(axes, nudge)
    axes.vlines(x, *ends, color=style["color"], linewidth=size(), alpha=0.3, **place)
    axes.plot(x, y, linestyle="none", zorder=2.5, **style, **place)
    axes.update_datalim(np.column_stack([np.tile(x, 3), np.concatenate([y, *ends])]))


def on_grid_only(axes: Axes, x: ArrayLike, y: ArrayLike, colour: str, grown: float = 0) -> None:
    """Exact values, as level dashes."""
    axes.plot(x, finite(y), **dash_style(colour, grown))


def dash_style(colour: str, grown: float = 0) -> Look:
    return {
        "color": colour,
        "linestyle": "none",
        "marker": "_",
        "markersize": 3 * size(),
        "markeredgewidth": width(grown),
    }


def finite(values: ArrayLike) -> Floats:
    return np.where(np.isfinite(values), values, np.nan)


class Flags:
    """Signs around the points that cannot be trusted, and a key for each kind that was drawn."""

    def __init__(self) -> None:
        self._drawn: dict[str, str] = {}

    def draw(
        self, axes: Axes, x: Any, y: Any, where: Any, marker: str, meaning: str, nudge: float = 0
    ) -> None:
        if (shown := np.asarray(where) & np.isfinite(np.asarray(y))).any():
            style = self._style(marker) | nudged(axes, nudge)
            axes.plot(np.asarray(x)[shown], np.asarray(y)[shown], zorder=3, **style)
            self._drawn[meaning] = marker

    def keys(self) -> list[Line2D]:
        return [key(meaning, **self._style(marker)) for meaning, marker in self._drawn.items()]

    @staticmethod
    def _style(marker: str) -> Look:
        return {
            "color": "black",
            "linestyle": "none",
            "marker": marker,
            "markersize": size(2),
            "markerfacecolor": "none",
            "markeredgewidth": 0.6 * width(),
        }


def interval_key() -> Line2D:
    bar = {"marker": "|", "markersize": 3 * size(), "markeredgewidth": size(), "alpha": 0.3}
    return key("95% interval", linestyle="none", **bar)


def is_log_spaced(labels: ArrayLike) -> bool:
    """Whether the labels span about a decade or more, and lie more evenly on a log axis."""
    values = np.sort(np.ravel(labels)).astype(float)
    if values.size < 2 or values[0] <= 0 or values[-1] < 8 * values[0]:
        return False
    widest_step = (np.diff(x).max() / np.ptp(x) for x in (np.log(values), values))
    return bool(next(widest_step) < next(widest_step) - 1e-9 or values[-1] >= 1e3 * values[0])


def scale_x(axes: Axes, labels: Floats) -> None:
    """A label of 0 among log-spaced ones gets a linear stretch of its own."""
    axes.update_datalim([(labels.min(), 1), (labels.max(), 1)], updatey=False)
    positive = labels[labels > 0]
    if labels.size == 1:
        reach = (abs(labels.item()) or 1) / 5
        axes.set(xticks=labels, xlim=(labels.item() - reach, labels.item() + reach))
    elif is_log_spaced(labels):
        axes.set_xscale("log")
        plain_log_ticks(axes.xaxis, labels.min(), labels.max())
    elif has_log_tail(labels):
        axes.set_xscale("symlog", linthresh=positive.min(), linscale=0.5)
    else:
        is_whole = bool((labels == labels.round()).all())
        axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=is_whole))
    axes.autoscale_view()


def has_log_tail(labels: Floats) -> bool:
    positive = labels[labels > 0]
    is_wide = positive.size > 2 and positive.max() >= 100 * positive.min()
    return bool(labels.min() == 0 and is_wide and is_log_spaced(positive))


def plain_log_ticks(axis: Any, low: float, high: float) -> None:
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high / low <= 100 else (1,), numticks=6))
    if high / low <= 100 or (low >= 0.5 and high <= 2000):
        axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def scale_log_y(axes: Axes, needed: Iterable[ArrayLike], wanted: Iterable[ArrayLike]) -> bool:
    """Show all that is `needed`, and what is `wanted` unless a pole would flatten the rest.

    Gives whether there is anything to show.
    """
    needs, wants = (np.concatenate([[], *map(np.ravel, each)]) for each in (needed, wanted))
    needs, wants = (each[np.isfinite(each) & (each > 0)] for each in (needs, wants))
    needs = needs if needs.size else wants
    if not needs.size:
        return False
    shown = np.append(needs, wants.clip(needs.min() / 1e3, needs.max() * 1e4))
    spread = shown.max() / shown.min()
    room = max(spread**0.06, (3 / spread) ** 0.5)  # enough for two ticks
    axes.set_ylim(shown.min() / room, shown.max() * room)
    axes.set_yscale("log")
    plain_log_ticks(axes.yaxis, *axes.get_ylim())
    return True


def say_empty(axes: Axes, text: str) -> None:
    axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", va="center", color=GREY)
    axes.set_yticks([])


def extent(where: Any) -> str:
    return "" if where.all() else f" in {int(where.sum())} of {where.size}"


def annotate(axes: Axes, lines: Iterable[str]) -> None:
    """Small print about what a panel does not show, in room that is made above its data."""
    if not (wrapped := [part for line in dict.fromkeys(lines) for part in textwrap.wrap(line, 36)]):
        return
    scale = axes.yaxis.get_transform()
    low, high = scale.transform(np.array(axes.get_ylim()))
    top = high + (high - low) * 0.09 * len(wrapped)
    axes.set_ylim(top=scale.inverted().transform(np.array([top]))[0])
    corner: Look = {"transform": axes.transAxes, "ha": "right", "va": "top", "in_layout": False}
    corner["bbox"] = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 0.5}  # over a pole
    axes.text(1, 1, literal("\n".join(wrapped)), size="x-small", color=GREY, **corner)

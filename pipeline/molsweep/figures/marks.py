"""The markers, bars and signs of caution that all figures share."""

from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from matplotlib.transforms import ScaledTranslation
from numpy.typing import ArrayLike

from molsweep.figures.facets import GREY, key
from molsweep.figures.looks import Look
from molsweep.support.arrays import Floats
from molsweep.tables.caveats import TROUBLED_FROM

Z_95 = 1.96
TROUBLED: str = f"{TROUBLED_FROM:.0%} or more clipped or ambiguous"
ON_RANGE = "depends on the search range"
SIMULATED = "Markers are simulated, with 95% intervals."
GUIDE = "guide"
"""The `gid` of a line that is no series of its own, such as a sign of caution or an asymptote."""


def size() -> float:
    return float(matplotlib.rcParams["lines.markersize"])


def width() -> float:
    return float(matplotlib.rcParams["lines.linewidth"])


def nudged(axes: Axes, points: float) -> Look:
    """Draws a little to the right of the data's place, so that equal values stay apart."""
    shift = ScaledTranslation(points / 72, 0, axes.figure.dpi_scale_trans)
    return {"transform": axes.transData + shift} if points else {}


def simulated(axes: Axes, x: Any, y: Any, ends: Any, style: Look, nudge: float = 0) -> None:
    """Points with their intervals. Nothing joins them, as nothing is known between them."""
    place = nudged(axes, nudge)
    axes.vlines(x, *ends, color=style["color"], linewidth=0.8 * width(), **place)
    axes.plot(x, y, linestyle="none", zorder=2.5, **style, **place)
    axes.update_datalim(np.column_stack([np.tile(x, 3), np.concatenate([y, *ends])]))


def level_dash(colour: str) -> Look:
    """For an exact value that no line can join to another."""
    return {
        "color": colour,
        "linestyle": "none",
        "marker": "_",
        "markersize": 3 * size(),
        "markeredgewidth": width(),
    }


def finite(values: ArrayLike) -> Floats:
    return np.where(np.isfinite(values), values, np.nan)


class Flags:
    """Signs around the points that cannot be trusted, and a key for each kind that was drawn."""

    def __init__(self) -> None:
        self._drawn: dict[str, Look] = {}

    def draw(
        self,
        axes: Axes,
        x: Any,
        y: Any,
        where: Any,
        marker: str,
        meaning: str,
        nudge: float = 0,
        *,
        halo: bool = False,
    ) -> None:
        """A `halo` keeps a sign visible on a dark ground."""
        if (shown := np.asarray(where) & np.isfinite(np.asarray(y))).any():
            style: Look = {
                "color": "black",
                "linestyle": "none",
                "marker": marker,
                "markersize": 2.1 * size(),
                "markerfacecolor": "none",
                "markeredgewidth": 0.55 * width(),
            }
            self._drawn[meaning] = style
            place: Look = nudged(axes, nudge) | {"zorder": 3, "gid": GUIDE}
            if halo:
                place["path_effects"] = [withStroke(linewidth=1.6 * width(), foreground="white")]
            axes.plot(np.asarray(x)[shown], np.asarray(y)[shown], **style, **place)

    def highlight(self, axes: Axes, x: Floats, y: Floats, where: Any, meaning: str) -> None:
        """A pale band under those stretches of a line."""
        shown = np.where(where, finite(y), np.nan)
        if np.isfinite(shown[1:] + shown[:-1]).any():
            style: Look = {"color": "#D9D9D9", "linewidth": 5 * width()}
            self._drawn[meaning] = style
            axes.plot(x, shown, zorder=1.8, gid=GUIDE, solid_capstyle="round", **style)

    def keys(self) -> list[Line2D]:
        return [key(meaning, **style) for meaning, style in self._drawn.items()]


def say_empty(axes: Axes, text: str) -> None:
    axes.text(0.5, 0.3, text, transform=axes.transAxes, ha="center", va="center", color=GREY)
    axes.set_yticks([])


def extent(where: Any) -> str:
    return "" if where.all() else f" in {int(where.sum())} of {where.size}"

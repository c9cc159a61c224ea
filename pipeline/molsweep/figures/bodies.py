"""Draws a channel's receivers and transmitter, as seen along one axis."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.patches import Circle, Patch

from molsweep.channel.sketch import Body, Place, Sketch, sketch_of
from molsweep.figures import lettering, looks, marks
from molsweep.figures.facets import GREY, STYLE, key, literal
from molsweep.figures.looks import Look
from molsweep.tables import labels

View = tuple[int, int]
"""The coordinates that run across and up a panel."""
_EDGES = {"absorbing": "-", "partly absorbing": (0, (3, 1.2)), "passive": (0, (1, 1.2))}
_TRANSMITTER: Look = {"color": "black", "linestyle": "none", "marker": "*", "markersize": 6}
_NAME_POINTS = STYLE["legend.fontsize"]


def sketch_at(cube: xr.Dataset, point: Mapping[str, Any]) -> Sketch:
    """From the labels alone, so that it holds for cubes that were joined."""
    return sketch_of(point, labels.scene_receivers(cube), is_passive=labels.is_passive(cube))


def names_in(cube: xr.Dataset) -> Sequence[str]:
    return labels.scene_receivers(cube) or ("RX1", "RX2")


def draw_receivers(axes: Axes, bodies: Mapping[int, Body], view: View, opacity: float) -> None:
    """`bodies` are under their numbers. Those nearer the reader are drawn over the others."""
    depth = 3 - sum(view)
    for number, body in sorted(bodies.items(), key=lambda item: item[1].centre[depth]):
        colour, centre = looks.receiver_look(number)["color"], _seen(body.centre, view)
        if not body.size:
            axes.plot([centre[0]] * 2, [-1, 1], color=colour, linewidth=3 * marks.width())
            continue
        pale = 1 - 0.35 * (body.kind != "passive") * (1 - np.array(to_rgba(colour)))
        style = {"edgecolor": colour, "linewidth": marks.width(), "linestyle": _EDGES[body.kind]}
        axes.add_patch(Circle(centre, body.size, facecolor=(*pale[:3], opacity), **style))


def draw_transmitter(axes: Axes, places: Iterable[Place], view: View) -> None:
    seen = np.unique([_seen(place, view) for place in places], axis=0)
    look: Look = _TRANSMITTER | ({"markersize": 2.5} if len(seen) > 12 else {})
    axes.plot(*seen.T, zorder=4, gid=marks.GUIDE, **look)


def name_receivers(axes: Axes, named: Mapping[str, Body], view: View, inches: float) -> None:
    """A unit of length takes `inches`. Names that would collide are written together."""
    (left, right), (low, high) = axes.get_xlim(), axes.get_ylim()
    groups = [
        ([labels.shortened(name, 12)], np.array([x, y if body.size else 1.3]))
        for name, body in named.items()
        for x, y in [_seen(body.centre, view)]
        if left < x < right and low < y < high
    ]
    while pair := _colliding(groups, inches):
        names, _ = groups.pop(pair[1])
        groups[pair[0]][0].extend(names)
    for names, place in groups:
        style: Any = {"ha": "center", "va": "center", "size": _NAME_POINTS, "in_layout": False}
        axes.text(place[0], place[1], literal(_text(names)), zorder=5, **style)


def keys_for(bodies: Iterable[Body], transmitter: str | None) -> list[Artist]:
    kinds = dict.fromkeys(body.kind for body in bodies if body.size)
    keys: list[Artist] = [key(transmitter, **_TRANSMITTER)] if transmitter else []
    for kind in kinds:
        face = "white" if kind == "passive" else "#CCCCCC"
        look: Any = {"facecolor": face, "edgecolor": GREY, "linestyle": _EDGES[kind]}
        keys.append(Patch(label=kind, linewidth=marks.width(), **look))
    return keys


def _seen(place: Place, view: View) -> tuple[float, float]:
    return place[view[0]], place[view[1]]


def _text(names: Sequence[str]) -> str:
    text = ", ".join(names)
    return text if len(text) <= 12 else f"{names[0]} +{len(names) - 1}"


def _colliding(groups: Sequence[tuple[list[str], Any]], inches: float) -> tuple[int, int] | None:
    texts = [_text(names) for names, _ in groups]
    sizes = np.array([[lettering.inches(x, _NAME_POINTS) + 0.03, 0.13] for x in texts])
    for j, (_, place) in enumerate(groups):
        for i in range(j):
            if (inches * abs(place - groups[i][1]) < (sizes[i] + sizes[j]) / 2).all():
                return i, j
    return None

"""The colour and marker that each estimator and receiver has in every figure and report."""

import colorsys
import re
import zlib
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.colors import to_hex, to_rgb

from molsweep.cube.axes import definition_of

Look = dict[str, Any]
MARKERS = "osv^DPXh*p"
DOWN, DIAMOND = MARKERS[2], MARKERS[4]
# Okabe and Ito's colours, and then Tol's muted ones. Both sets suit colour-blind readers.
_BUILT_IN = {
    "de": ("#0072B2", "o"),
    "rx1": ("#D55E00", "s"),
    "rx2": ("#009E73", "^"),
    "joint": ("#CC79A7", DIAMOND),
    "ml": ("#332288", DOWN),
    "ls": ("#56B4E9", "P"),
    "peak-time": ("#882255", "*"),
    "peak-height": ("#999933", "p"),
    "rx3": ("#E69F00", "h"),
    "rx4": ("#AA4499", "*"),
    "rx5": ("#8C6D31", "o"),
    "rx6": ("#17BECF", DIAMOND),
    "rx7": ("#EE6677", DOWN),
    "rx8": ("#666666", "P"),
}
_USERS = ("#222222", "#7B3294", "#A6611A", "#018571", "#C51B7D", "#4D9221")
_USERS_MARKERS = "*hXpDs"
_GOLDEN = 0.618034  # a step round the colour wheel that never returns near its last few places


def estimator_looks(names: Sequence[str], users: Sequence[str] | None = None) -> dict[str, Look]:
    """`users` lists all of a store's own estimators, so that a selection changes no look."""
    if users is None:
        users = [name for name in names if _built_in(name) is None]
    return {
        name: _users_look([*users].index(name))
        if name in users
        else _built_in(name) or _made_up(zlib.crc32(name.encode()) % 1000)
        for name in names
    }


def looks_in(cube: xr.Dataset) -> dict[str, Look]:
    users = [*definition_of(cube).get("estimators", ())]
    return estimator_looks(np.ravel(cube.estimator).tolist(), users)


def receiver_look(number: int) -> Look:
    """That of the estimator on this receiver's total. Receivers count from 1."""
    return estimator_looks([f"rx{number}"])[f"rx{number}"]


def ordered_look(place: int, count: int) -> Look:
    """For the labels of any other axis: from dark to light, unlike any estimator."""
    colour = matplotlib.colormaps["viridis"](0.8 * place / max(count - 1, 1))
    return {"color": to_hex(colour), "marker": MARKERS[place % len(MARKERS)]}


def darker(colour: str) -> str:
    red, green, blue = (0.7 * part for part in to_rgb(colour))
    return to_hex((red, green, blue))


def _built_in(name: str) -> Look | None:
    name = re.sub(r"^(peak-\w+) rx1$", r"\1", name)
    if name in _BUILT_IN:
        return dict(zip(("color", "marker"), _BUILT_IN[name], strict=True))
    if not (found := re.fullmatch(r"(?:(peak-time|peak-height) )?rx(\d+)", name)):
        return None
    if not found[1]:
        return _made_up(int(found[2]))
    number = int(found[2]) + (100 if found[1] == "peak-time" else 203)
    return _made_up(number) | {"marker": _BUILT_IN[found[1]][1]}


def _users_look(place: int) -> Look:
    if place < len(_USERS):
        return {"color": _USERS[place], "marker": _USERS_MARKERS[place]}
    return _made_up(300 + place)


def _made_up(number: int) -> Look:
    colour = colorsys.hls_to_rgb(number * _GOLDEN % 1, 0.3 + 0.11 * (number % 3), 0.65)
    return {"color": to_hex(colour), "marker": MARKERS[number % len(MARKERS)]}

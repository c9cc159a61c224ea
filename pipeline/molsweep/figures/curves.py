"""Exact curves on a fine grid of their own, which is finest where they bend."""

from collections.abc import Callable

import numpy as np

from molsweep.figures import marks, ticks
from molsweep.support.arrays import Floats, Ints

_POINTS_A_FIGURE = 1200
_FEWEST, _MOST = 24, 120
_SMOOTH = 0.003  # how far a point may lie off its neighbours' chord, as a share of the curve's span
_EVERY_S_UP_TO = 64


def budget(curves: int) -> int:
    """The points that each of a figure's curves may add to its labels."""
    return int(np.clip(_POINTS_A_FIGURE // curves, _FEWEST, _MOST))


def fine_s(labels: Ints) -> Ints:
    low, high = int(labels.min()), int(labels.max())
    if high - low < _EVERY_S_UP_TO:
        return np.arange(low, high + 1)
    spreads = (space(low, high, _EVERY_S_UP_TO // 2) for space in (np.geomspace, np.linspace))
    return np.unique(np.concatenate([labels, *spreads]).round().astype(np.int64))


def has_every_s(labels: Ints) -> bool:
    return bool(np.ptp(labels) + 1 == labels.size)


def traced(
    evaluate: Callable[[float], Floats], labels: Floats, points: int, *, log_y: bool
) -> tuple[Floats, Floats]:
    """Places, and over (place, curve) the values of some curves that are evaluated together."""
    x = _first_places(labels, points // 3)
    y = np.array([evaluate(place) for place in x.tolist()])
    left = points - points // 3
    while left > 0:
        roughness = _roughness(np.log(x) if ticks.is_log_spaced(labels) else x, y, log_y)
        worst = np.argsort(-roughness)[: min(left, max(4, points // 8))]
        if not (rough := worst[roughness[worst] > _SMOOTH]).size:
            break
        middles = (x[rough] + x[rough + 1]) / 2
        y = np.insert(y, rough + 1, [evaluate(place) for place in middles.tolist()], axis=0)
        x, left = np.insert(x, rough + 1, middles), left - rough.size
    return x, y


def _first_places(labels: Floats, count: int) -> Floats:
    is_log = ticks.is_log_spaced(labels) or ticks.has_log_tail(labels)
    low = labels[labels > 0].min() if is_log else labels.min()
    spread = (np.geomspace if is_log else np.linspace)(low, labels.max(), count)
    is_new = ~np.isclose(spread[:, None], labels, rtol=1e-9, atol=0).any(axis=1)
    return np.union1d(labels[:: max(1, labels.size // _MOST)], [*spread[is_new], labels.max()])


def _roughness(x: Floats, y: Floats, log_y: bool) -> Floats:
    """For each step between places: how far its ends lie off their neighbours' chords."""
    with np.errstate(all="ignore"):
        y = marks.finite(np.log(y) if log_y else y)
        span = np.fmax(np.fmax.reduce(y) - np.fmin.reduce(y), 1.0 if log_y else 1e-300)
        share = ((x[1:-1] - x[:-2]) / (x[2:] - x[:-2]))[:, None]
        off_chord = abs(y[1:-1] - y[:-2] - share * (y[2:] - y[:-2])) / span
    at_places = np.pad(np.nan_to_num(off_chord).max(axis=1), 1)
    ends_here = (np.isnan(y[1:]) != np.isnan(y[:-1])).any(axis=1)
    steps = np.diff(x) / np.ptp(x)
    roughness = np.maximum(np.maximum(at_places[1:], at_places[:-1]), 0.1 * ends_here)
    return np.asarray(roughness * (steps > 1 / 2000) * np.minimum(1, 100 * steps) ** 0.5)

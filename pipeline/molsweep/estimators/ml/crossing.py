"""Walks out along a profile to where it is first rejected.

The root of twice the misfit's rise is nearly a straight line, so the secant method is used on it.
"""

import numpy as np

from molsweep.estimators.ml.likelihood import Likelihood, Maxima
from molsweep.support.arrays import Floats, Ints

_CLOSE = 5e-4  # of the distance sought; one more secant step is taken from there
_MOST_TRIES = 60


def crossings(
    likelihood: Likelihood,
    anchors: Maxima,
    fisher: Floats,
    levels: tuple[Floats, Floats],
    axis: Ints,
    side: Ints,
) -> Floats:
    """The coordinate at which each anchor's misfit passes its limit, or the range's end.

    Each anchor has an `axis`, and a `side` of −1 or 1. `levels` are the least misfit and the cut
    above it, and `fisher` is from `information`.
    """
    base, cut = levels
    origin = anchors.point[np.arange(axis.size), axis]
    end = likelihood.space.box[axis, (side + 1) // 2]
    room, goal = np.abs(end - origin), _root(cut)
    drift, deviation = local_shape(likelihood, anchors, fisher, axis)
    stride = _stride(likelihood, anchors, axis)
    inner, outer, start = np.zeros_like(room), np.full_like(room, np.inf), anchors.point.copy()
    last, last_root = inner.copy(), _root(anchors.misfit - base)
    distance = np.minimum(np.clip((goal - last_root) * deviation, 1e-9 * stride, stride), room)
    rows = np.flatnonzero(room > 0)  # `inner` is the farthest distance accepted, `outer` rejected
    for attempt in range(_MOST_TRIES):
        if not rows.size:
            break
        here, seed = distance[rows], anchors.seed[rows]
        way = side[rows]
        onward = way * (here - inner[rows])
        guess = _carried(likelihood, start[rows], drift[rows] * onward[:, None])
        at = np.where(here < room[rows], origin[rows] + way * here, end[rows])
        found = likelihood.pinned(seed, guess, axis[rows], at)
        root = _root(found.misfit - base[rows])
        is_in = root <= goal[rows]
        inner[rows[is_in]], outer[rows[~is_in]] = here[is_in], here[~is_in]
        start[rows[is_in]] = found.point[is_in]
        drift[rows[is_in]] = (found.point - anchors.point[rows])[is_in] / (way * here)[is_in, None]
        if attempt in (15, 30):  # a rejection this stubborn may come from a poor start: look again
            outer[rows[inner[rows] > 0]] = np.inf
        with np.errstate(all="ignore"):
            secant = here + (goal[rows] - root) * (here - last[rows]) / (root - last_root[rows])
        is_close = np.abs(root - goal[rows]) < _CLOSE * goal[rows]
        following = _next(secant, inner[rows], outer[rows], attempt > 5 and attempt % 2 == 0)
        is_near = np.abs(secant - here) < 0.02 * here
        following = np.where(is_close, np.where(is_near, secant, here), following)
        distance[rows], last[rows], last_root[rows] = np.minimum(following, room[rows]), here, root
        rows = rows[~is_close & (inner[rows] < room[rows])]
    return np.asarray(np.where(distance < room, origin + side * distance, end))


def _root(rise: Floats) -> Floats:
    return np.asarray(np.sqrt(2 * np.maximum(rise, 0)))


def _next(secant: Floats, inner: Floats, outer: Floats, must_halve: bool) -> Floats:
    """The secant's guess, kept within the bracket, or before there is one within a tripling."""
    is_open = np.isinf(outer)
    limit = np.where(is_open, 3 * inner, outer)
    is_sound = (inner < secant) & (secant < limit) & (is_open | (not must_halve))
    return np.where(is_sound, secant, np.where(is_open, limit, (inner + outer) / 2))


def _stride(likelihood: Likelihood, anchors: Maxima, axis: Ints) -> Floats:
    """The longest first step."""
    strides = np.tile(np.ptp(likelihood.space.box, axis=1) / 8, (axis.size, 1))
    strides[:, :-2] = 2 * likelihood.surface.grid.spacing(anchors.point)
    return np.asarray(strides[np.arange(axis.size), axis])


def _carried(likelihood: Likelihood, start: Floats, move: Floats) -> Floats:
    """The shaping coordinates, moved by a spacing at most."""
    spacing = likelihood.surface.grid.spacing(start)
    length = (np.abs(move[:, :-2]) / spacing).max(axis=1, initial=1.0)
    return np.asarray(start[:, :-2] + move[:, :-2] / length[:, None])


def information(likelihood: Likelihood, anchors: Maxima) -> Floats:
    """Fisher's matrix at each anchor, over the coordinates and then the noise."""
    parts = []
    for rows in likelihood.chunks(len(anchors.seed)):
        tangent = likelihood.tangent(anchors.point[rows], anchors.xi[rows])
        weights = likelihood.weights(tangent, anchors.seed[rows], anchors.misfit[rows])
        scores = np.nan_to_num(tangent.scores(weights))
        parts.append(np.einsum("pin,pjn->pij", scores, scores))
    return np.concatenate(parts)


def local_shape(
    likelihood: Likelihood, anchors: Maxima, fisher: Floats, axis: Ints
) -> tuple[Floats, Floats]:
    """How the other coordinates follow each anchor's `axis`, and that one's standard deviation."""
    box, is_free = likelihood.space.box, np.ones(fisher.shape[:2], bool)
    is_free[:, : len(box)] = (box[:, 0] < anchors.point) & (anchors.point < box[:, 1])
    is_free[:, len(box) :] = (anchors.xi[:, None] > 0) | likelihood.space.has_offsets
    own = np.arange(axis.size), axis
    is_free[own] = True
    fisher = fisher * is_free[:, None] * is_free[..., None]
    sizes = np.sqrt(np.diagonal(fisher, axis1=1, axis2=2)) + 1e-60
    scaled = fisher / sizes[:, :, None] / sizes[:, None] + 1e-10 * np.eye(fisher.shape[1])
    column = np.linalg.inv(scaled)[own] / sizes / sizes[own][:, None]
    return column[:, : len(box)] / column[own][:, None], np.sqrt(column[own])

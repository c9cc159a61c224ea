"""The derivatives of a record's means, and which unknowns they tell apart."""

from functools import lru_cache

import numpy as np

from molsweep.channel.background import RATIO
from molsweep.channel.derivatives import derivative
from molsweep.channel.interface import Model
from molsweep.estimators.ml.space import signals
from molsweep.support.arrays import Floats
from molsweep.support.errors import InputError

_FEWEST_SHARED = 8
_FAINTEST = 1e-100  # stands for a mean of 0, whose count fixes the noise exactly


def horizon(channel: Model, start: float | None, S: int) -> int:
    """The windows to compute for a record of S, so that records of like length share the work.

    A user's model is never asked about a time beyond the record, where it may not hold.
    """
    if start is None or channel.is_users:
        return S
    windows = max(_FEWEST_SHARED, 1 << (S - 1).bit_length())
    return windows if windows > S and _holds(channel, start, windows) else S


@lru_cache(maxsize=1024)
def _holds(channel: Model, start: float, windows: int) -> bool:
    try:
        channel.check_until(start + windows * channel.delta)
        _signal(channel, start, windows)
    except InputError:
        return False
    return True


def scores(
    channel: Model, unknowns: tuple[str, ...], start: float | None, S: int, noise: Floats
) -> Floats:
    """J/√m over (count, unknown), with ξ last: the root of the Fisher matrix.

    `noise` is ξ and the noise ratio. Steady windows are pooled into one.
    """
    windows = 1 if start is None else horizon(channel, start, S)
    slopes = [None if x == RATIO else _slope(channel, x, start, windows)[:S] for x in unknowns]
    return weighed(_signal(channel, start, windows)[:S], slopes, noise, S if start is None else 1)


def weighed(
    signal: Floats, slopes: list[Floats | None], noise: Floats, repeats: Floats | int
) -> Floats:
    """`scores`, where each window stands for `repeats`. None is the noise ratio's slope."""
    xi, ratio = noise
    weights = np.sqrt(repeats / np.maximum(signal + xi * np.array([1, ratio]), _FAINTEST))
    columns = [*([0, xi] if slope is None else slope for slope in slopes), [1, ratio]]
    return np.stack([np.ravel(weights * column) for column in columns], axis=-1)


def coordinate_scores(shapes: Floats, points: Floats, xi: Floats) -> Floats:
    """J/√m over (point, coordinate and then ξ, count), from a surface's `shapes`."""
    scale, noise = points[:, -2, None, None], np.ones_like(shapes[:, 0])
    noise[:, 1] = points[:, -1:]
    by_ratio = np.zeros_like(noise)
    by_ratio[:, 1] = xi[:, None]
    linear = np.stack([shapes[:, 0], by_ratio, noise], axis=1)
    slopes = np.concatenate([scale[:, None] * shapes[:, 1:], linear], axis=1)
    means = scale * shapes[:, 0] + xi[:, None, None] * noise
    roots = slopes / np.sqrt(np.maximum(means, 1e-12))[:, None]
    return np.asarray(roots.reshape(*roots.shape[:2], 2 * shapes.shape[-1]))


def variances(scores: Floats, channel: Model) -> Floats:
    """The diagonal of the inverse Fisher matrix, or inf for an unknown that others can mimic.

    Each is one over the squared part of its column that lies outside the other columns' span.
    """
    # The share of a numerical derivative that may be error.
    finest = max(1e-6, 300 * channel.accuracy)
    scores = _resolved(scores)
    sizes = np.linalg.norm(scores, axis=0)
    columns = np.asarray(np.linalg.qr(scores / np.where(sizes > 0, sizes, 1), mode="r"))
    result = np.full(sizes.size, np.inf)
    for j in np.flatnonzero(sizes):
        others = np.delete(columns, j, axis=1)
        mimic = others @ np.linalg.lstsq(others, columns[:, j], rcond=finest / 10)[0]
        if (own := np.linalg.norm(columns[:, j] - mimic)) > finest:
            result[j] = (own * sizes[j]) ** -2.0
    return result


def _resolved(scores: Floats) -> Floats:
    """Columns too faint to square count as none."""
    return np.where(np.abs(scores).max(axis=0) > 1e-140, scores, 0.0)


@lru_cache(maxsize=256)
def _signal(channel: Model, start: float | None, windows: int) -> Floats:
    return np.asarray(signals(channel, start, windows, {})[0])


@lru_cache(maxsize=1024)
def _slope(channel: Model, name: str, start: float | None, windows: int) -> Floats:
    if start is None:
        return np.array([channel.slopes(name, None)])
    return derivative(channel, name, lambda varied: signals(channel, start, windows, varied))

"""Derivatives of a model's counts by one parameter, for models that have no formula for them."""

from collections.abc import Callable

import numpy as np

from molsweep.channel.interface import Channel, Varied
from molsweep.support.arrays import Floats
from molsweep.support.errors import InputError

# Sixth-order differences, as steps and weights.
_CENTRAL = np.array([-3.0, -2, -1, 1, 2, 3]), np.array([-1, 9, -45, 45, -9, 1]) / 60
_FORWARD = np.arange(7.0), np.array([-147, 360, -450, 400, -225, 72, -10]) / 60
_SHRINK = 4.0
_MOST_TRIES = 14


def derivative(channel: Channel, name: str, counts: Callable[[Varied], Floats]) -> Floats:
    """The derivative of `counts`, whose first axis is the trial, at the channel's own value.

    The step shrinks until two results agree, or until round-off makes them agree less.
    """
    value, (low, high) = channel.value(name), channel.limits(name)
    step = _scale(channel, name) / 64
    results: list[Floats] = []
    gaps: list[float] = []
    for _ in range(_MOST_TRIES):
        # A user's model may be undefined on the other side of 0.
        floor = max(low, 0) if value >= 0 and channel.geometry is None else low
        is_clear = floor < value - 3 * step and value + 3 * step < high
        offsets, weights = _CENTRAL if is_clear else _FORWARD
        signed = step if is_clear or high - value > 6 * step else -step
        samples = counts({name: value + signed * offsets})
        results.append((weights * (samples - samples[0]).T).sum(axis=-1).T / signed)
        if results[1:]:
            size = np.abs(results[-1]).max()
            gaps.append(float(np.abs(results[-1] - results[-2]).max() / size) if size else 0.0)
            if gaps[-1] < 1e-7 or (gaps[1:] and gaps[-1] > gaps[-2] and min(gaps) < 1e-3):
                break
        step /= _SHRINK
    best = int(np.argmin(gaps))
    return np.asarray(results[best + (gaps[best] < 1e-7)], dtype=float)


def _scale(channel: Channel, name: str) -> float:
    """A change in the parameter that surely matters."""
    try:
        low, high = channel.default_bounds(name)
    except InputError:
        return abs(channel.value(name)) or 1.0
    return max(abs(channel.value(name)), (high - low) / 200)

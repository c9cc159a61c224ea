"""Derivatives of a model's counts by one parameter, for models that have no formula for them."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import NamedTuple, Protocol

import numpy as np

from molsweep.channel.parameters import Bounds
from molsweep.support.arrays import Floats
from molsweep.support.errors import InputError

_SHRINK = 4.0
_MOST_TRIES = 14
_LEAP = 16.0  # by which a first step changes until it suits the counts,
_MOST_LEAPS = 25
_SUITABLE = 1e-7, 0.5  # which it then changes by between these shares

Varied = Mapping[str, Floats]


class Stencil(NamedTuple):
    """A finite difference: where its samples lie, in steps, and their weights."""

    offsets: Floats
    weights: Floats

    def slope(self, samples: Floats, step: float) -> Floats:
        """From samples over the offsets first."""
        return np.asarray((self.weights * (samples - samples[0]).T).sum(axis=-1).T / step)


# Both are of the sixth order.
CENTRAL = Stencil(np.array([-3.0, -2, -1, 1, 2, 3]), np.array([-1, 9, -45, 45, -9, 1]) / 60)
_FORWARD = Stencil(np.arange(7.0), np.array([-147, 360, -450, 400, -225, 72, -10]) / 60)


class Ranged(Protocol):
    """What a derivative needs to know of a model."""

    def value(self, name: str) -> float: ...

    def limits(self, unknown: str) -> Bounds: ...

    def default_bounds(self, unknown: str) -> Bounds: ...


def derivative(channel: Ranged, name: str, counts: Callable[[Varied], Floats]) -> Floats:
    """The derivative of `counts`, whose first axis is the trial, at the channel's own value.

    The step shrinks until two results agree, or until round-off makes them agree less.
    """
    step = _first_step(channel, name, counts)
    results: list[Floats] = []
    gaps: list[float] = []
    for _ in range(_MOST_TRIES):
        results.append(_difference(channel, name, counts, step))
        if results[1:]:
            size = np.abs(results[-1]).max()
            gaps.append(float(np.abs(results[-1] - results[-2]).max() / size) if size else 0.0)
            # One rise may be a kink that the steps have only just cleared.
            is_rising = len(gaps) > 2 and gaps[-1] > gaps[-2] > gaps[-3]
            if gaps[-1] < 1e-7 or (is_rising and min(gaps) < 1e-3):
                break
        step /= _SHRINK
    best = int(np.argmin(gaps))
    return np.asarray(results[best + (gaps[best] < 1e-7)], dtype=float)


def _difference(
    channel: Ranged, name: str, counts: Callable[[Varied], Floats], step: float
) -> Floats:
    """Central if it can be. A user's model may refuse values on one side, as a share past 1."""
    value, (low, high) = channel.value(name), channel.limits(name)
    refusal = InputError(f"The counts have no derivative by {name} at {value:g}. Move it.")
    for size in step, step / 64, step / 4096:
        for stencil, signed in (CENTRAL, size), (_FORWARD, size), (_FORWARD, -size):
            trials = value + signed * stencil.offsets
            if ((low < trials) & (trials < high) | (trials == value)).all():
                try:
                    samples = counts({name: trials})
                except InputError as error:
                    refusal = error
                    continue
                return stencil.slope(samples, signed)
    raise refusal


def _first_step(channel: Ranged, name: str, counts: Callable[[Varied], Floats]) -> float:
    """One that the counts follow, whatever the parameter's unit.

    Across too long a step a pulse vanishes on both sides, which would pass for a slope of 0.
    """
    value, (low, high) = channel.value(name), channel.limits(name)
    here, scale = counts({name: np.array([value])}), _scale(channel, name)
    usual = (scale or abs(value) or 1.0) / 64
    if not (size := np.abs(here).max()):
        return usual

    def change(step: float) -> float:
        """It is inf where the model holds on neither side."""
        for trial in value + step, value - step:
            with suppress(InputError):
                if low < trial < high:
                    return float(np.abs(counts({name: np.array([trial])}) - here).max() / size)
        return math.inf

    (least, most), step, found = _SUITABLE, usual, change(usual)
    if found <= most and (scale or found >= least):
        return usual
    is_long = found > most
    for _ in range(_MOST_LEAPS):
        step *= 1 / _LEAP if is_long else _LEAP
        if step < 1e-9 * abs(value):  # the counts jump
            break
        found = change(step)
        if is_long and found <= most:
            return step
        if not is_long and found > 1e3 * least:
            return step if found <= most else step / _LEAP
    return usual


def _scale(channel: Ranged, name: str) -> float | None:
    """A change in the parameter that surely matters, if the model knows of one."""
    try:
        low, high = channel.default_bounds(name)
    except InputError:
        return None
    return max(abs(channel.value(name)), (high - low) / 200)

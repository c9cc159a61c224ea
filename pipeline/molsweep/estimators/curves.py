"""A model's mean counts across one unknown's range, tabulated once for compiled code."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from molsweep.channel.interface import Model
from molsweep.channel.parameters import Bounds
from molsweep.channel.windows import Windows
from molsweep.numerics.response import Response, readings
from molsweep.numerics.roots import Curve, turning_point
from molsweep.numerics.tabulation import Tabulation
from molsweep.support.arrays import Floats, Ints
from molsweep.support.errors import InputError

# Shares of the range at which curves are tabulated: even steps, and ever finer ones near an end.
_EVEN = np.arange(257) / 256
_FINE = np.array([math.ldexp(4 + i % 4, -43 + i // 4) for i in range(144)])
_ROUND_OFF = 1e-13


class Key(NamedTuple):
    """Tables are cached by value and not on a `Known`, which a user's estimator may change."""

    maker: Callable[..., Model]
    parameters: tuple[tuple[str, float], ...]
    unknown: str
    bounds: Bounds
    windows: Windows | None
    mixtures: tuple[tuple[float, ...], ...] = ()
    """The receivers' weights in each of two functions. With none, every receiver is a function."""
    noise: tuple[float, float] = (0.0, 0.0)
    """What is added to those two."""

    @property
    def plain(self) -> "Key":
        return self._replace(mixtures=(), noise=(0.0, 0.0)) if self.mixtures else self

    def channel(self) -> Model:
        return self.maker(**dict(self.parameters) | {self.unknown: sum(self.bounds) / 2})


@lru_cache(maxsize=1024)
def receivers_of(key: Key) -> int:
    return len(key.channel().receivers)


@lru_cache(maxsize=1024)
def response_of(key: Key) -> Response:
    if not key.mixtures:
        return key.channel().response(key.unknown, key.bounds, key.windows)
    table = mixed(_tabulation(key.plain), *map(np.array, key.mixtures))
    table.series[:, 0] += key.noise
    return table


@lru_cache(maxsize=256)
def _tabulation(key: Key) -> Tabulation:
    if isinstance(response := response_of(key), Tabulation):
        return response
    return key.channel().tabulated(key.unknown, key.bounds, key.windows)


def mixed(table: Tabulation, first: Floats, second: Floats) -> Tabulation:
    sums = [(table.series[..., x != 0] * x[x != 0]).sum(axis=-1) for x in (first, second)]
    return table._replace(series=np.stack(sums, axis=-1))


@lru_cache(maxsize=4096)
def check_table(key: Key, value: float) -> None:
    trial = np.array([value])
    true = key.channel().average(key.windows, {key.unknown: trial})[0]
    table = _tabulation(key)
    tabulated = [readings(mixed(table, x, x), trial)[0, 0] for x in np.eye(true.size)]
    if not np.allclose(tabulated, true, 1e-5, 1e-9 * true.max() + 1e-6):
        raise too_abrupt(key.unknown, value, key.bounds)


def too_abrupt(unknown: str, value: float, bounds: Bounds) -> InputError:
    return InputError(
        f"The model's counts change too abruptly near {unknown} = {value:g} to be followed "
        f"across [{bounds[0]:g}, {bounds[1]:g}]. Narrow [bounds] {unknown}."
    )


@lru_cache(maxsize=1024)
def table_of(key: Key) -> tuple[Floats, Floats]:
    model, (low, high) = response_of(key), key.bounds
    fine = (high - low) * _FINE
    near_zero = [-fine, [0.0], fine] if low < 0 < high else []
    values = np.concatenate([low + (high - low) * _EVEN, low + fine, high - fine[::4], *near_zero])
    if isinstance(model, Tabulation):  # its panels are narrow where the functions bend
        values = np.append(values, np.linspace(model.edges[:-1], model.edges[1:], 7))
    values = np.unique(np.append(np.clip(values, low, high), high))
    apart = np.diff(values) > 1e-14 * np.abs(values[1:])
    values = np.concatenate([[low], values[1:-1][apart[:-1] & apart[1:]], [high]])
    return values, readings(model, values)


@lru_cache(maxsize=2048)
def curve_of(key: Key, weight1: float, weight2: float) -> Curve:
    model, (values, rows) = response_of(key), table_of(key)
    noise, floor = (30 * model.error, 30 * model.floor) if isinstance(model, Tabulation) else (0, 0)
    weights = np.array([[weight1], [weight2]])
    parts = (weights * rows[:2] * np.nan_to_num(rows[2:], posinf=0, neginf=0))[:, 1:-1]
    slope = parts.sum(axis=0)
    clear = np.flatnonzero(np.abs(slope) > 1e3 * _ROUND_OFF * np.abs(parts).sum(axis=0))
    turns = [
        turning_point(model, weight1, weight2, *values[clear[i : i + 2] + 1])
        for i in np.flatnonzero(np.diff(np.sign(slope[clear])))
    ]
    values = np.union1d(values, turns)
    signals = readings(model, values)[:2]
    terms = weights * signals
    means = terms.sum(axis=0)
    knots = np.searchsorted(values, [values[0], *turns, values[-1]])
    if noise:
        knots = _real_turns(knots, means, noise * np.abs(terms).sum(axis=0) + floor)
    is_flat = np.ptp(means) <= max(_ROUND_OFF, noise) * np.abs(terms).max()
    return Curve(model, weight1, weight2, values, signals, means, knots[:0] if is_flat else knots)


def _real_turns(knots: Ints, means: Floats, noise: Floats) -> Ints:
    """The knots, less the turns that are only a tabulation's ripple on a plateau."""
    kept = [knots[0]]
    for knot in knots[1:]:
        rise = means[knot] - means[kept[-1]]
        if kept[1:] and rise * (means[kept[-1]] - means[kept[-2]]) > 0:
            kept[-1] = knot  # the piece goes on in the same direction
        elif abs(rise) > max(noise[knot], noise[kept[-1]]):
            kept.append(knot)
    return np.array([knots[0], *kept[1:-1], knots[-1]])

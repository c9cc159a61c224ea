"""Everything that an estimator may know, which is all but the unknown's value and the noise."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from molsweep.channel.diffusive import built_in
from molsweep.channel.interface import Model
from molsweep.channel.parameters import Bounds as Bounds
from molsweep.channel.value import Channel, as_model
from molsweep.channel.windows import Windows
from molsweep.estimators.problem import search_range
from molsweep.numerics.response import Response, readings
from molsweep.numerics.roots import Curve, solve_means, turning_point
from molsweep.numerics.status import Fit, Status
from molsweep.numerics.tabulation import Tabulation
from molsweep.support.arrays import Floats, Ints
from molsweep.support.errors import InputError

Weights = tuple[float, float]
DIFFERENCE: Weights = (-1.0, 1.0)

# Shares of the range at which curves are tabulated: even steps, and ever finer ones near an end.
_EVEN = np.arange(257) / 256
_FINE = np.array([math.ldexp(4 + i % 4, -43 + i // 4) for i in range(144)])
_ROUND_OFF = 1e-13


@dataclass(frozen=True)
class Known:
    """An estimation problem: the known parameters, the unknown's name and its search range."""

    unknown: str
    parameters: dict[str, float]
    """The other parameters. When d2 is the unknown, `separation` stands in for d1."""
    bounds: Bounds
    maker: Callable[..., Model] = field(default=built_in, repr=False)
    """Makes the model's channel from its parameters."""
    windows: tuple[float, int] | None = None
    """When the first window opens and how many there are, if the signal has no steady state."""
    noise_ratio: float = 1.0
    """RX2's noise mean over RX1's, as the estimator takes it."""

    @classmethod
    def of(
        cls,
        channel: Channel | Model,
        unknown: str,
        bounds: Bounds | None = None,
        *,
        start: float = 0.0,
        S: int = 1,
        noise_ratio: float = 1.0,
    ) -> "Known":
        """`start` and `S` matter only to a channel with no steady state."""
        unknown = as_model(channel).unknown_name(unknown)
        channel = as_model(channel).freeing([unknown])
        windows = None if channel.settles else (float(start), int(S))
        ends = search_range(channel, unknown, bounds)
        known = cls(unknown, channel.without(unknown), ends, channel.maker, windows, noise_ratio)
        known.check_at(channel.value(unknown))
        return known

    def check_at(self, value: float) -> None:
        """Refuse a tabulation that has missed a feature of the model at this value."""
        if isinstance(self.model, Tabulation) and self.bounds[0] < value < self.bounds[1]:
            _check_table(self._key, value)

    def at(self, S: int) -> "Known":
        """The same problem for the first S windows."""
        return self if self.windows is None else replace(self, windows=(self.windows[0], int(S)))

    def by_windows(self, S: Ints) -> list[tuple["Known", Ints | slice]]:
        """The problem for each group of rows that share one, where a row has S[row] windows."""
        if self.windows is None:
            return [(self, slice(None))]
        return [(self.at(count), np.flatnonzero(count == S)) for count in np.unique(S)]

    @property
    def channel(self) -> Channel:
        """With the middle of the search range in the unknown's place."""
        return Channel.of(self._key.channel())

    @property
    def times(self) -> Windows | None:
        """The windows' starts and lengths, if the signal has no steady state."""
        if self.windows is None:
            return None
        return Windows(self.windows[0], self.parameters["delta"], self.windows[1])

    def copy(self) -> "Known":
        return replace(self, parameters=dict(self.parameters))

    def signal(self, value: ArrayLike) -> tuple[Floats, Floats]:
        """(Ñ1, Ñ2) if the unknown had each `value`; with no steady state, the windows' mean."""
        values = np.array(value, dtype=float)
        flat, (low, high) = values.ravel(), self.bounds
        rows = readings(self.model, flat)
        if isinstance(self.model, Tabulation) and (beyond := (flat < low) | (flat > high)).any():
            rows[:2, beyond] = self.channel.average(self.times, {self.unknown: flat[beyond]}).T
        return rows[0].reshape(values.shape), rows[1].reshape(values.shape)

    def invert(self, mean: ArrayLike, weights: Weights = DIFFERENCE) -> Fit:
        """The unknown at which weights·(Ñ1, Ñ2) equals each `mean`, and its status."""
        means: Floats = np.ma.filled(np.ma.array(mean, dtype=float), np.nan)
        estimate, status = solve_means(self.curve(weights), np.nan_to_num(means.ravel()))
        is_missing = np.isnan(means.ravel())
        estimate[is_missing], status[is_missing] = np.nan, Status.UNIDENTIFIABLE
        return Fit(estimate.reshape(means.shape), status.reshape(means.shape))

    @property
    def model(self) -> Response:
        return _response(self._key)

    @property
    def table(self) -> tuple[Floats, Floats]:
        """Values across the range, and the channel's response at each."""
        return _table(self._key)

    def curve(self, weights: Weights) -> Curve:
        return _curve(self._key, *map(float, weights))

    @property
    def _key(self) -> "_Key":
        low, high = map(float, self.bounds)
        known = tuple(self.parameters.items())
        return _Key(self.maker, known, self.unknown, (low, high), self.times)


class _Key(NamedTuple):
    """Tables are cached by value and not on a `Known`, which a user's estimator may change."""

    maker: Callable[..., Model]
    parameters: tuple[tuple[str, float], ...]
    unknown: str
    bounds: Bounds
    windows: Windows | None

    def channel(self) -> Model:
        return self.maker(**dict(self.parameters) | {self.unknown: sum(self.bounds) / 2})


@lru_cache(maxsize=1024)
def _response(key: _Key) -> Response:
    return key.channel().response(key.unknown, key.bounds, key.windows)


@lru_cache(maxsize=4096)
def _check_table(key: _Key, value: float) -> None:
    trial = np.array([value])
    true = key.channel().average(key.windows, {key.unknown: trial})[0]
    tabulated = readings(_response(key), trial)[:2, 0]
    if not np.allclose(tabulated, true, 1e-5, 1e-9 * true.max() + 1e-6):
        raise InputError(
            f"The model's counts change too abruptly near {key.unknown} = {value:g} to be followed "
            f"across [{key.bounds[0]:g}, {key.bounds[1]:g}]. Narrow [bounds] {key.unknown}."
        )


@lru_cache(maxsize=1024)
def _table(key: _Key) -> tuple[Floats, Floats]:
    model, (low, high) = _response(key), key.bounds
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
def _curve(key: _Key, weight1: float, weight2: float) -> Curve:
    model, (values, rows) = _response(key), _table(key)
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

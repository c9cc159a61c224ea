"""Everything that an estimator may know, which is all but the unknown's value and the noise."""

import math
from dataclasses import astuple, dataclass, replace
from functools import lru_cache
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from molsweep.channel.model import Channel, as_channel
from molsweep.channel.parameters import PARAMETERS, unknown_name
from molsweep.channel.steady import FIELDS, Model, responses
from molsweep.estimators.roots import Curve, solve_means, turning_point
from molsweep.estimators.status import Fit
from molsweep.support.arrays import Floats
from molsweep.support.errors import InputError, brief
from molsweep.support.quantities import to_nonnegative, to_number

Bounds = tuple[float, float]
Weights = tuple[float, float]
DIFFERENCE: Weights = (-1.0, 1.0)

# Shares of the range at which curves are tabulated: even steps, and ever finer ones near an end.
_EVEN = np.arange(257) / 256
_FINE = np.array([math.ldexp(4 + i % 4, -43 + i // 4) for i in range(144)])
_ROUND_OFF = 1e-13


def default_bounds(channel: Channel, unknown: str) -> Bounds:
    d, D = channel.separation, channel.D
    speed = 10 * max(abs(channel.v), D / d)
    return {
        "d2": (0.0, d),
        "v": (-speed, speed),
        "mu": (0.0, 10 * channel.mu),
        "k": (0.0, 10 * max(channel.k, D / d**2)),
        "D": (D / 10, 10 * D),
    }[unknown]


def checked_bounds(unknown: str, bounds: Any) -> Bounds:
    key, unit = f"bounds.{unknown}", PARAMETERS[unknown].unit
    if not isinstance(bounds, list | tuple | np.ndarray) or len(bounds) != 2:
        raise InputError(f"{key} = {brief(bounds)} is not a range. Write [low, high].")
    if unknown == "v":
        low, high = (to_number(key, end, unit) for end in bounds)
    else:
        low, high = (to_nonnegative(key, end, unit, zero=unknown != "D") for end in bounds)
    if low >= high:
        raise InputError(f"{key} = {brief(bounds)} is empty. Write [low, high] with low < high.")
    return low, high


@dataclass(frozen=True)
class Known:
    """An estimation problem: the known parameters, the unknown's name and its search range."""

    unknown: str
    parameters: dict[str, float]
    """The other parameters. When d2 is the unknown, `separation` stands in for d1."""
    bounds: Bounds

    @classmethod
    def of(cls, channel: Channel, unknown: str, bounds: Bounds | None = None) -> "Known":
        unknown, channel = unknown_name(unknown), as_channel(channel)
        parameters = dict(zip(FIELDS, astuple(channel), strict=True))
        del parameters[unknown]
        if bounds is None:
            bounds = default_bounds(channel, unknown)
        low, high = checked_bounds(unknown, bounds)
        if unknown == "d2":
            del parameters["d1"]
            parameters["separation"] = channel.separation
            if low >= channel.separation:
                raise InputError(
                    f"bounds.d2 = [{low:g}, {high:g}] lies beyond the separation of "
                    f"{channel.separation:g} µm. Give a range between the receivers."
                )
            high = min(high, channel.separation)
        return cls(unknown, parameters, (low, high))

    def copy(self) -> "Known":
        return replace(self, parameters=dict(self.parameters))

    def signal(self, value: ArrayLike) -> tuple[Floats, Floats]:
        """(Ñ1, Ñ2) if the unknown had each `value`."""
        values = np.array(value, dtype=float)
        rows = responses(self.model, values.ravel())
        return rows[0].reshape(values.shape), rows[1].reshape(values.shape)

    def invert(self, mean: ArrayLike, weights: Weights = DIFFERENCE) -> Fit:
        """The unknown at which weights·(Ñ1, Ñ2) equals each `mean`, and its status."""
        means: Floats = np.ma.filled(np.ma.array(mean, dtype=float), np.nan)
        estimate, status = solve_means(self.curve(weights), np.nan_to_num(means.ravel()))
        estimate[np.isnan(means.ravel())] = np.nan
        return Fit(estimate.reshape(means.shape), status.reshape(means.shape))

    @property
    def model(self) -> Model:
        known = {"d1": self.parameters.get("separation", 0)} | self.parameters
        values = (math.nan if name == self.unknown else float(known[name]) for name in FIELDS)
        return cast(Model, (*values, FIELDS.index(self.unknown)))

    @property
    def table(self) -> tuple[Floats, Floats]:
        """Values across the range, and the channel's response at each."""
        return _table(self.model, *map(float, self.bounds))

    def curve(self, weights: Weights) -> Curve:
        return _curve(self.model, *map(float, self.bounds), *map(float, weights))


# Cached by value and not on a `Known`, which a user's estimator may copy and change.
@lru_cache(maxsize=64)
def _table(model: Model, low: float, high: float) -> tuple[Floats, Floats]:
    fine = (high - low) * _FINE
    near_zero = [-fine, [0.0], fine] if low < 0 < high else []
    values = np.concatenate([low + (high - low) * _EVEN, low + fine, high - fine[::4], *near_zero])
    values = np.unique(np.append(np.clip(values, low, high), high))
    apart = np.diff(values) > 1e-14 * np.abs(values[1:])
    values = np.concatenate([[low], values[1:-1][apart[:-1] & apart[1:]], [high]])
    return values, responses(model, values)


@lru_cache(maxsize=256)
def _curve(model: Model, low: float, high: float, weight1: float, weight2: float) -> Curve:
    values, rows = _table(model, low, high)
    weights = np.array([[weight1], [weight2]])
    parts = (weights * rows[:2] * np.nan_to_num(rows[2:], posinf=0, neginf=0))[:, 1:-1]
    slope = parts.sum(axis=0)
    clear = np.flatnonzero(np.abs(slope) > 1e3 * _ROUND_OFF * np.abs(parts).sum(axis=0))
    turns = [
        turning_point(model, weight1, weight2, *values[clear[i : i + 2] + 1])
        for i in np.flatnonzero(np.diff(np.sign(slope[clear])))
    ]
    values = np.union1d(values, turns)
    signals = responses(model, values)[:2]
    terms = weights * signals
    means = terms.sum(axis=0)
    knots = np.searchsorted(values, [values[0], *turns, values[-1]])
    is_flat = np.ptp(means) <= _ROUND_OFF * np.abs(terms).max()
    return Curve(model, weight1, weight2, values, signals, means, knots[:0] if is_flat else knots)

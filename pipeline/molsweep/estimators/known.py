"""Everything that an estimator may know, which is all but the unknown's value and, as a rule, ξ."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from molsweep.channel.background import Background
from molsweep.channel.diffusive import built_in
from molsweep.channel.interface import Model
from molsweep.channel.parameters import Bounds as Bounds
from molsweep.channel.value import Channel, as_model
from molsweep.channel.windows import Windows
from molsweep.estimators.curves import (
    Key,
    check_table,
    curve_of,
    mixed,
    receivers_of,
    response_of,
    table_of,
)
from molsweep.estimators.problem import Problem, search_range
from molsweep.numerics.response import Response, readings
from molsweep.numerics.roots import Curve, solve_means
from molsweep.numerics.status import Fit, Status
from molsweep.numerics.tabulation import Tabulation
from molsweep.support.arrays import Floats, Ints
from molsweep.support.errors import InputError

Weights = tuple[float, float]
DIFFERENCE: Weights = (-1.0, 1.0)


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
    xi: float | None = None
    """The noise mean in a window of length delta, if it is known."""
    pair: tuple[int, int] = (0, 1)
    """The receivers that `de` and `joint` use, counted from 0."""
    uneven: Windows | None = field(default=None, repr=False)
    """The windows, if they are not all of length delta and one after another."""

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
        channel = as_model(channel).with_unknowns([unknown])
        windows = None if channel.settles else (float(start), int(S))
        ends = search_range(channel, unknown, bounds)
        known = cls(unknown, channel.without(unknown), ends, channel.maker, windows, noise_ratio)
        known = replace(known, pair=(0, min(1, len(channel.receivers) - 1)))
        known.check_at(channel.value(unknown))
        return known

    def check_at(self, value: float) -> None:
        """Refuse a tabulation that has missed a feature of the model at this value."""
        key = self._key.plain
        if self.bounds[0] < value < self.bounds[1] and isinstance(response_of(key), Tabulation):
            check_table(key, value)

    def at(self, S: int) -> "Known":
        """The same problem for the first S windows."""
        return self if self.windows is None else replace(self, windows=(self.windows[0], int(S)))

    def by_windows(self, S: Ints, check: float = math.nan) -> list[tuple["Known", Ints | slice]]:
        """The problem for each group of rows that share one, where a row has S[row] windows.

        Each is checked at the value `check`.
        """
        groups: list[tuple[Known, Ints | slice]] = [(self, slice(None))]
        if self.windows is not None:
            groups = [(self.at(count), np.flatnonzero(count == S)) for count in np.unique(S)]
        for known, _ in groups:
            known.check_at(check)
        return groups

    @property
    def channel(self) -> Channel:
        """With the middle of the search range in the unknown's place."""
        return Channel.of(self._key.channel())

    @property
    def times(self) -> Windows | None:
        """The windows' starts and lengths, if the signal has no steady state."""
        if self.windows is None:
            return None
        if self.uneven is not None:
            return self.uneven.first(self.windows[1])
        return Windows(self.windows[0], self.parameters["delta"], self.windows[1])

    def copy(self) -> "Known":
        return replace(self, parameters=dict(self.parameters))

    def signal(self, value: ArrayLike) -> tuple[Floats, ...]:
        """Each receiver's signal if the unknown had each `value`.

        With no steady state it is the mean of the windows.
        """
        values, key = np.array(value, dtype=float), self._key.plain
        flat, (low, high) = values.ravel(), self.bounds
        if not isinstance(table := response_of(key), Tabulation):
            return tuple(row.reshape(values.shape) for row in readings(table, flat)[:2])
        alone = np.eye(table.series.shape[-1])
        rows = np.array([readings(mixed(table, each, each), flat)[0] for each in alone])
        if (beyond := (flat < low) | (flat > high)).any():
            rows[:, beyond] = key.channel().average(self.times, {self.unknown: flat[beyond]}).T
        return tuple(row.reshape(values.shape) for row in rows)

    def invert(self, mean: ArrayLike, weights: Sequence[float] | None = None) -> Fit:
        """The unknown at which weights·(Ñ1, Ñ2, …) equals each `mean`, and its status.

        By default the weights give the second of `pair` less the first, or the only receiver.
        """
        key, count = self._key.plain, receivers_of(self._key.plain)
        if weights is None:
            weights = np.diff(np.eye(count)[list(self.pair)], axis=0)[0] if count > 1 else (1.0,)
        if len(weights) != count:
            raise InputError(
                f"weights has {len(weights)} numbers. Give one for each of {count} receivers."
            )
        if count == 2:
            return self.solve(mean, curve_of(key, *map(float, weights)))
        parts = (tuple(np.maximum(np.multiply(sign, weights), 0).tolist()) for sign in (-1, 1))
        return self.solve(mean, curve_of(key._replace(mixtures=tuple(parts)), *DIFFERENCE))

    def solve(self, mean: ArrayLike, curve: Curve) -> Fit:
        means: Floats = np.ma.filled(np.ma.array(mean, dtype=float), np.nan)
        estimate, status = solve_means(curve, np.nan_to_num(means.ravel()))
        is_missing = np.isnan(means.ravel())
        estimate[is_missing], status[is_missing] = np.nan, Status.UNIDENTIFIABLE
        return Fit(estimate.reshape(means.shape), status.reshape(means.shape))

    # The estimators on totals see the pair's means alone, with the noise in them if it is known.

    @property
    def pair_ratio(self) -> float:
        return self.noise_ratio if self.pair[1] == 1 else 1.0

    def pair_means(self, values: Floats) -> Floats:
        """With the pair along a new first axis, for values within the range."""
        return readings(self.model, np.ravel(values).astype(float))[:2].reshape(2, *values.shape)

    @property
    def model(self) -> Response:
        return response_of(self._key)

    @property
    def table(self) -> tuple[Floats, Floats]:
        """Values across the range, and the channel's response at each."""
        return table_of(self._key)

    def curve(self, weights: Weights) -> Curve:
        return curve_of(self._key, *map(float, weights))

    @property
    def _key(self) -> "Key":
        low, high = map(float, self.bounds)
        known, times = tuple(self.parameters.items()), self.times
        key = Key(self.maker, known, self.unknown, (low, high), times)
        if self.pair == (0, 1) and not self.xi:
            return key
        count = receivers_of(key)
        noise = Background(self.xi or 0.0, self.noise_ratio).means(count)[list(self.pair)]
        first, second = (noise * (times.mean_size if times else 1)).tolist()
        mixtures = tuple(map(tuple, np.eye(count)[list(self.pair)].tolist()))
        return key._replace(mixtures=mixtures, noise=(first, second))


@lru_cache(maxsize=1024)
def known_of(problem: Problem, pair: tuple[int, int], *, uses_xi: bool = True) -> Known:
    """The view of a problem of one parameter. A signal that settles is taken to be steady."""
    model, windows, background = problem.model, problem.windows, problem.background
    ((unknown, bounds),) = problem.ranges.items()
    known = Known(
        unknown,
        model.without(unknown),
        bounds,
        model.maker,
        None if model.settles and windows.is_even else (float(windows.start), windows.count),
        background.ratio,
        background.xi if background.is_known and uses_xi else None,
        pair if problem.receivers > 1 else (0, 0),
        None if windows.is_even else windows,
    )
    known.check_at(model.value(unknown))
    return known

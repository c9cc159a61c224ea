"""What an estimator is asked, in a sweep and of measured data alike."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from molsweep.channel.background import RATIO, Background
from molsweep.channel.interface import Model, Varied
from molsweep.channel.parameters import (
    NOISE_RATIO,
    Bounds,
    Parameter,
    checked_bounds,
    parameter_name,
)
from molsweep.channel.windows import Windows
from molsweep.support.arrays import Floats
from molsweep.support.errors import InputError, brief, choose
from molsweep.support.text import split_names

_RATIO_RANGE = 0.0, 10.0


@dataclass(frozen=True)
class Problem:
    """A model, the unknowns to be found in it, and the record from which to find them."""

    model: Model
    """It lets the unknowns vary. Its values of them set default ranges and nothing else."""
    unknowns: tuple[str, ...]
    windows: Windows
    is_steady: bool = False
    """Whether every window has the steady mean, so that only their number matters."""
    bounds: Mapping[str, Bounds] = field(default_factory=dict)
    """The search ranges that were given."""
    background: Background = field(default_factory=Background)
    repeats: int = 1
    """Each count is the sum of this many realizations of its window."""
    pair: tuple[int, int] = (0, 1)
    """The receivers that `de` and `joint` use, as `pair_of` gives them."""
    is_drawn_independent: bool = False
    """Whether the counts are independent and Poisson even if the model's would not be."""
    has_counts: bool = True
    """False for other readings, which have an offset for each receiver in place of noise."""

    def __hash__(self) -> int:
        return hash(
            (self.model, self.unknowns, self.windows, self.background, *self.bounds.values())
        )

    @property
    def receivers(self) -> int:
        return len(self.model.receivers)

    @property
    def is_independent(self) -> bool:
        return self.is_drawn_independent or self.model.is_independent

    @property
    def has_one_parameter(self) -> bool:
        """Whether the only unknown is one of the model's, which any estimator can seek."""
        return len(self.unknowns) == 1 and RATIO not in self.unknowns

    @cached_property
    def ranges(self) -> dict[str, Bounds]:
        """Where each unknown is sought."""
        return {x: search_range(self.model, x, self.bounds.get(x)) for x in self.unknowns}

    @property
    def limits(self) -> dict[str, Bounds]:
        """Each unknown's physical values."""
        return {x: (0.0, np.inf) if x == RATIO else self.model.limits(x) for x in self.unknowns}

    @property
    def range_ends(self) -> Floats:
        """`ranges` over (unknown, end)."""
        return np.array(list(self.ranges.values()), float)

    @property
    def limit_ends(self) -> Floats:
        """`limits` over (unknown, end)."""
        return np.array(list(self.limits.values()), float)

    @property
    def open_ends(self) -> Bounds:
        """The ends of the only unknown's range, with NaN for one that is a physical limit."""
        ends = self.range_ends[0]
        low, high = np.where(ends == self.limit_ends[0], np.nan, ends).tolist()
        return low, high

    def first(self, S: int) -> "Problem":
        """The same problem for the first S windows."""
        return self if self.windows.count == S else replace(self, windows=self.windows.first(S))

    def within(self, ranges: Floats) -> "Problem":
        """With these search ranges, over (unknown, end)."""
        bounds = zip(self.unknowns, ranges.tolist(), strict=True)
        return replace(self, bounds={name: (low, high) for name, (low, high) in bounds})

    def signals(self, varied: Varied) -> Floats:
        """One realization's, over (trial, window, rx). One window stands for all steady ones."""
        if self.is_steady:
            return self.model.steady(varied)[:, None]
        return self.model.expected(*self.windows.edges, varied)

    def means(self, values: Floats, xi: float) -> Floats:
        """The expected counts over (window, rx), were the unknowns `values`."""
        varied = dict(zip(self.unknowns, values[:, None], strict=True))
        ratio = float(varied.pop(RATIO, [self.background.ratio])[0])
        noise = np.outer(self.windows.sizes, Background(xi, ratio).means(self.receivers))
        return np.asarray(self.repeats * (self.signals(varied)[0] + noise))


def unknown_names(model: Model, written: object, key: str = "unknown") -> tuple[str, ...]:
    """One name or several, each checked and in its standard spelling."""
    several = isinstance(written, Iterable) and not isinstance(written, str)
    given = list(written) if several else [written]  # type: ignore[call-overload]
    names = tuple(parameter_name(key, name, (*model.unknowns, RATIO)) for name in given)
    if not names:
        raise InputError(f"{key} is empty. Name one or more of {', '.join(model.unknowns)}.")
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"{key} names {repeated[0]} twice in one set. Remove one.")
    return names


def pair_of(receivers: Sequence[str], written: Any, key: str = "pair") -> tuple[int, int]:
    """Two receivers, given by name or by number from 1, as places counted from 0.

    Their order changes no estimate. The second receiver comes last, since its noise may differ.
    """
    if written is None:
        return 0, 1
    if len(receivers) < 2:
        raise InputError(f"{key} needs two receivers, and this channel has one. Leave it out.")
    given = split_names(written)
    places = {_place(receivers, each, key) for each in given}
    if len(given) != 2 or len(places) != 2:
        raise InputError(
            f"{key} = {brief(written)} is not two different receivers. Give two, such as "
            f'["{receivers[0]}", "{receivers[1]}"].'
        )
    first, second = sorted(places, key=lambda place: (place == 1, place))
    return first, second


def _place(receivers: Sequence[str], written: object, key: str) -> int:
    number = str(written).casefold().removeprefix("rx")
    if written not in receivers and number.isdecimal() and 1 <= int(number) <= len(receivers):
        return int(number) - 1
    return receivers.index(choose(key, written, receivers))


def parameter_of(model: Model, name: str) -> Parameter:
    return NOISE_RATIO if name == RATIO else model.parameter(name)


def search_range(model: Model, unknown: str, bounds: Bounds | None) -> Bounds:
    """The given or default range, less what is not physical."""
    if unknown == RATIO:
        return _RATIO_RANGE if bounds is None else checked_bounds(RATIO, NOISE_RATIO, bounds)
    model = model.with_unknowns([unknown])
    if bounds is None:
        return model.default_bounds(unknown)
    parameter, (lowest, highest) = model.parameter(unknown), model.limits(unknown)
    low, high = checked_bounds(unknown, parameter, bounds)
    if low >= highest or high <= lowest:
        raise InputError(
            f"bounds.{unknown} = [{low:g}, {high:g}] lies beyond what is possible, from {lowest:g} "
            f"to {highest:g} {parameter.unit}. Give a range within that."
        )
    return max(low, lowest), min(high, highest)

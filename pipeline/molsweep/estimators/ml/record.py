"""What `ml` is asked, and what it answers."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from molsweep.channel.interface import Channel
from molsweep.channel.parameters import (
    NOISE_RATIO,
    Bounds,
    Parameter,
    checked_bounds,
    parameter_name,
)
from molsweep.estimators.known import search_range
from molsweep.support.arrays import Flags, Floats
from molsweep.support.errors import InputError

RATIO = "noise_ratio"
_RATIO_RANGE = 0.0, 10.0


@dataclass(frozen=True)
class Record:
    """An estimation problem. The channel's values of the unknowns set default ranges alone."""

    channel: Channel
    unknowns: tuple[str, ...]
    bounds: Mapping[str, Bounds] = field(default_factory=dict)
    start: float | None = None
    """When the first window opens, or None if the windows are steady."""
    noise_ratio: float = 1.0
    """RX2's noise mean over RX1's, unless that is an unknown."""
    tabulated: bool = True
    """Whether to build tables of the model, which pay only when there are many records."""

    @property
    def ranges(self) -> dict[str, Bounds]:
        return {x: unknown_range(self.channel, x, self.bounds.get(x)) for x in self.unknowns}


class RecordFit(NamedTuple):
    """Its arrays are over (unknown, seed), but for `xi` and `log_likelihood`, over seed."""

    estimate: Floats
    status: Flags
    xi: Floats
    log_likelihood: Floats
    """The greatest Σ (g·ln m − m)."""
    rival: Floats
    """The second maximum that made a seed ambiguous, or NaN."""
    maximum: Floats
    """The estimates, with one of the values that fit best in an unidentifiable one's place."""


def unknown_names(channel: Channel, written: object, key: str = "unknown") -> tuple[str, ...]:
    """One name or several, each checked and in its standard spelling."""
    several = isinstance(written, Iterable) and not isinstance(written, str)
    given = list(written) if several else [written]  # type: ignore[call-overload]
    names = tuple(parameter_name(key, name, (*channel.unknowns, RATIO)) for name in given)
    if not names:
        raise InputError(f"{key} is empty. Name one or more of {', '.join(channel.unknowns)}.")
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"{key} names {repeated[0]} twice in one set. Remove one.")
    return names


def parameter_of(channel: Channel, name: str) -> Parameter:
    return NOISE_RATIO if name == RATIO else channel.parameter(name)


def unknown_range(channel: Channel, name: str, bounds: Bounds | None) -> Bounds:
    """The given or default search range."""
    if name != RATIO:
        return search_range(channel.freeing([name]), name, bounds)
    return _RATIO_RANGE if bounds is None else checked_bounds(name, NOISE_RATIO, bounds)

"""What `ml` is asked, and what it answers."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from molsweep.channel.interface import Model
from molsweep.channel.parameters import (
    Bounds,
)
from molsweep.estimators.problem import search_range
from molsweep.support.arrays import Flags, Floats


@dataclass(frozen=True)
class Record:
    """An estimation problem. The channel's values of the unknowns set default ranges alone."""

    channel: Model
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
        return {x: search_range(self.channel, x, self.bounds.get(x)) for x in self.unknowns}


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

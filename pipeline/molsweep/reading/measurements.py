"""Counts in windows, and what their source says of those windows."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from molsweep.support.arrays import Floats, Ints

MAX_COUNT = 10**13


class Timing(NamedTuple):
    column: str = "the time stamps"
    """Where the times come from, as a message describes it."""
    are_lengths_exact: bool = False
    """Whether the lengths are the windows' own. A step between stamps may span a lost row."""
    first_stamps: tuple[float, ...] = ()
    """Of each realization, or NaN."""
    marks_starts: bool = False
    """Whether those are known to be when the first window opens, and not when it closes."""
    is_doubtful: bool = False
    """Whether the column is likelier to label the rows than to time them."""


@dataclass(frozen=True)
class Measurements:
    realizations: list[Ints]
    """Window counts over (window, rx)."""
    lengths: Floats = field(default_factory=lambda: np.empty(0))
    """The windows' lengths in seconds, where time stamps tell them."""
    was_cumulative: bool = False
    timing: Timing = field(default_factory=Timing)
    notes: tuple[str, ...] = ()
    """How the file was understood, where that was a choice."""

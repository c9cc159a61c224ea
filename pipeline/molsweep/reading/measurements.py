"""Readings in windows, and what their source says of those windows."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from molsweep.reading.options import Options
from molsweep.support.arrays import Floats
from molsweep.support.errors import InputError

MAX_COUNT = 10**13
_STRAYS = 0.1  # of the values that are not 0; so few are likelier to be mistakes than readings

Readings = NDArray[Any]
"""Integers if they are counts, and otherwise floats."""


class Timing(NamedTuple):
    column: str = "the time stamps"
    """Where the times come from, as a message describes it."""
    are_lengths_exact: bool = False
    """Whether the lengths are the windows' own. A step between stamps may span a lost row."""
    stamps: tuple[Floats, ...] = ()
    """Of each realization's windows, in seconds. They are NaN where the source has none."""
    marks: str | None = None
    """Whether the source says that a stamp is its window's "start" or its "end"."""
    ends: tuple[Floats, ...] = ()
    """Of each realization's windows, where the source gives them beside their starts."""
    is_doubtful: bool = False
    """Whether the column is likelier to label the rows than to time them."""
    is_time_of_day: bool = False

    @property
    def first_stamps(self) -> list[float]:
        return [float(run[0]) for run in self.stamps if np.isfinite(run[:1]).any()]


class Receivers(NamedTuple):
    """Whose readings the columns are."""

    numbers: tuple[int, ...] = ()
    """From 1, as each column's title or label tells it. One that does not has 0."""
    are_in_order: bool = True
    """Whether their order tells it, should there be one for every receiver."""


@dataclass(frozen=True)
class Measurements:
    realizations: list[Readings]
    """Each is over (window, rx)."""
    lengths: Floats = field(default_factory=lambda: np.empty(0))
    """The windows' lengths in seconds, where time stamps tell them."""
    was_cumulative: bool = False
    timing: Timing = field(default_factory=Timing)
    notes: tuple[str, ...] = ()
    """How the file was understood, where that was a choice."""
    receivers: Receivers = field(default_factory=Receivers)
    not_counts: str = ""
    """Why the values are no counts, if they are not."""
    otherwise: "Measurements | None" = None
    """Values that never fall could be running totals or not. This is the other way to take them."""
    is_guess: bool = False
    """Whether nothing but the values themselves says that they are running totals."""


def why_not_counts(values: Floats, place: Callable[[int], str], options: Options) -> str:
    """Nothing if they are counts. `place` finds a value for the user by its flat index."""
    if options.readings:
        return "--readings says so"
    is_odd = (values < 0) | (values != values.round())
    if not is_odd.any():
        if values.max(initial=0) > MAX_COUNT:
            raise InputError(
                f"{place(int(values.argmax()))}: {values.max():g} is over the limit of "
                f"{MAX_COUNT:.0e}. Check the column, or give --readings if these are no counts."
            )
        return ""
    value = values.flat[first := int(is_odd.argmax())]
    finding = f"{place(first)}: {value:.12g} is {'negative' if value < 0 else 'fractional'}"
    if is_odd.sum() <= max(1, _STRAYS * np.count_nonzero(values)) and not options.is_lenient:
        raise InputError(
            f"{finding}. Give whole molecules, with no background taken off. If these are a "
            "sensor's readings, give --readings, and ls will fit them."
        )
    return finding

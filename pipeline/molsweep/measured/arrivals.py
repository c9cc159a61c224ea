"""Each molecule's arrival time, and the counts in windows that follow from them."""

import math
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from molsweep.measured.formats.sheet import MAX_ROWS
from molsweep.measured.measurements import Measurements, Timing
from molsweep.support.arrays import Floats, Ints
from molsweep.support.errors import InputError, warn

_NEARBY = 30  # arrivals that show the rate at an end of the record
_LONGEST_WAIT = 9.0  # mean waits; a longer one has a chance of about 1 in 2,000
_ROUND_OFF = 1e-9


@dataclass(frozen=True)
class Arrivals:
    """What `read_counts` gives for a row for each molecule, until it is told `delta`."""

    name: str
    times: list[tuple[Floats, Floats]]
    """RX1's and RX2's, for each realization."""
    start: float | None = None
    """When the first window opens on the file's clock, if the user said."""

    @property
    def realizations(self) -> NoReturn:
        raise InputError(
            f"{self.name} has a row for each molecule. Give read_counts a delta to bin them by."
        )

    def binned(self, delta: float, default_start: float | None = None) -> Measurements:
        """With no start, windows lie on multiples of `delta`. One that is cut short is left out."""
        everyone = [np.sort(np.concatenate(pair)) for pair in self.times]
        tick = self._tick(np.concatenate(everyone), delta)
        start = default_start if self.start is None else self.start
        if start is None:
            start = delta * math.floor(min(x[0] for x in everyone) / delta + _ROUND_OFF)
            start += delta * any(self._is_cut(x, start, delta, tick, "first") for x in everyone)
        runs = [
            self._counts(pair, merged, start, delta, tick)
            for pair, merged in zip(self.times, everyone, strict=True)
        ]
        note = (
            f"The arrivals are counted in windows of {delta:g} s, the first of which starts at "
            f"{start:.12g} s; --start moves it."
        )
        timing = Timing(self.name, True, (start,), marks_starts=True)
        return Measurements(runs, np.full(sum(map(len, runs)), delta), False, timing, (note,))

    def _counts(
        self, pair: tuple[Floats, Floats], merged: Floats, start: float, delta: float, tick: float
    ) -> Ints:
        windows = math.floor((merged[-1] - start) / delta + _ROUND_OFF) + 1
        if windows > 0:
            windows -= self._is_cut(-merged[::-1], -(start + windows * delta), delta, tick, "last")
        if not 0 < windows * len(self.times) <= MAX_ROWS:
            raise InputError(
                f"The arrivals in {self.name}, from {merged[0]:g} to {merged[-1]:g} s, fill "
                f"{max(windows, 0):.3g} windows of {delta:g} s after {start:g} s. Check delta, "
                "--start and --time-unit."
            )
        places = (np.floor((times - start) / delta + _ROUND_OFF) for times in pair)
        inside = (x[(x >= 0) & (x < windows)].astype(np.int64) for x in places)
        return np.column_stack([np.bincount(x, minlength=windows) for x in inside])

    def _is_cut(self, times: Floats, edge: float, delta: float, tick: float, which: str) -> bool:
        """Whether the wait from a window's edge to the first of `times` is too long for chance."""
        nearby = max(_NEARBY, int(np.searchsorted(times, times[0] + delta / 2)))
        near = times[:nearby]
        mean_wait = (near[-1] - near[0] + tick) / near.size
        is_cut = (
            near.size > 5 and times[0] - edge - tick * (which == "last") > _LONGEST_WAIT * mean_wait
        )
        if is_cut:
            warn(f"{self.name} covers only part of its {which} window, which is left out.")
        return bool(is_cut)

    def _tick(self, times: Floats, delta: float) -> float:
        """The clock's resolution, where it is so coarse that many molecules share a time."""
        distinct = np.unique(times)
        if distinct.size > 0.8 * times.size or distinct.size < 2:
            return 0.0
        tick = float(np.diff(distinct).min())
        if tick > delta / 20 and not math.isclose(delta / tick, round(delta / tick), rel_tol=1e-3):
            raise InputError(
                f"The times in {self.name} come in steps of {tick:g} s, which do not divide "
                f"delta = {delta:g} s. Choose a multiple, as with "
                f"--set delta={tick * math.ceil(delta / tick):g}."
            )
        return tick

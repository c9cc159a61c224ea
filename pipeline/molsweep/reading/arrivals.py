"""Each molecule's arrival time, and the counts in windows that follow from them."""

import math
from dataclasses import dataclass, field
from typing import NoReturn

import numpy as np

from molsweep.reading.formats.sheet import MAX_ROWS
from molsweep.reading.measurements import Measurements, Receivers, Timing
from molsweep.support.arrays import Floats, Ints
from molsweep.support.errors import InputError, warn

_NEARBY = 30  # arrivals that show the rate at an end of the record
_LONGEST_WAIT = 9.0  # mean waits; a longer one has a chance of about 1 in 2,000
_ROUND_OFF = 1e-9


@dataclass(frozen=True)
class Arrivals:
    """What `read_counts` gives for a row for each molecule, until it is told `delta`."""

    name: str
    times: list[list[Floats]]
    """Each receiver's, for each realization."""
    start: float | None = None
    """When the first window opens on the file's clock, if the user said."""
    receivers: Receivers = field(default_factory=Receivers)

    @property
    def realizations(self) -> NoReturn:
        raise InputError(
            f"{self.name} has a row for each molecule. Give read_counts a delta to bin them by."
        )

    def binned(self, delta: float, default_start: float | None = None) -> Measurements:
        """With no start, windows lie on multiples of `delta`. One that is cut short is left out."""
        everyone = [np.sort(np.concatenate(run)) for run in self.times]
        tick = self._tick(np.concatenate(everyone), delta)
        start = default_start if self.start is None else self.start
        starts = self._starts(everyone, delta, tick) if start is None else [start] * len(everyone)
        ends = self._ends(everyone, starts, delta, tick)
        runs = [
            self._counts(run, first, round((end - first) / delta), delta)
            for run, first, end in zip(self.times, starts, ends, strict=True)
        ]
        later = f", or up to {max(starts):.12g} s in other realizations" * (len(set(starts)) > 1)
        note = (
            f"The arrivals are counted in windows of {delta:g} s, the first of which starts at "
            f"{min(starts):.12g} s{later}; --start moves it."
        )
        stamps = (x + delta * np.arange(len(run)) for x, run in zip(starts, runs, strict=True))
        timing = Timing(self.name, True, tuple(stamps), "start")
        lengths = np.full(sum(map(len, runs)), delta)
        return Measurements(runs, lengths, False, timing, (note,), self.receivers)

    def _starts(self, everyone: list[Floats], delta: float, tick: float) -> list[float]:
        """The earliest serves each realization whose first windows could be empty by chance."""
        own = [delta * math.floor(times[0] / delta + _ROUND_OFF) for times in everyone]
        pairs = list(zip(everyone, own, strict=True))
        own = [x + delta * self._is_cut(times, x, delta, tick, "first") for times, x in pairs]
        first = min(own)
        return [
            x if _is_long_wait(times, first, delta, tick) else first
            for times, x in zip(everyone, own, strict=True)
        ]

    def _ends(
        self, everyone: list[Floats], starts: list[float], delta: float, tick: float
    ) -> list[float]:
        """Likewise the latest. Time is turned round, so that an end looks like a start."""
        turned = [-times[::-1] for times in everyone]
        own = []
        for times, start in zip(turned, starts, strict=True):
            end = start + delta * (math.floor((-times[0] - start) / delta + _ROUND_OFF) + 1)
            is_cut = end > start and self._is_cut(times, tick - end, delta, tick, "last")
            own.append(end - delta * is_cut)
        last = max(own)
        return [
            x if _is_long_wait(times, tick - last, delta, tick) else last
            for times, x in zip(turned, own, strict=True)
        ]

    def _counts(self, run: list[Floats], start: float, windows: int, delta: float) -> Ints:
        if not 0 < windows * len(self.times) <= MAX_ROWS:
            merged = np.concatenate(run)
            raise InputError(
                f"The arrivals in {self.name}, from {merged.min():g} to {merged.max():g} s, fill "
                f"{max(windows, 0):.3g} windows of {delta:g} s after {start:g} s. Check delta, "
                "--start and --time-unit."
            )
        places = (np.floor((times - start) / delta + _ROUND_OFF) for times in run)
        inside = (x[(x >= 0) & (x < windows)].astype(np.int64) for x in places)
        return np.column_stack([np.bincount(x, minlength=windows) for x in inside])

    def _is_cut(self, times: Floats, edge: float, delta: float, tick: float, which: str) -> bool:
        if is_cut := _is_long_wait(times, edge, delta, tick):
            warn(f"{self.name} covers only part of its {which} window, which is left out.")
        return is_cut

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


def _is_long_wait(times: Floats, edge: float, delta: float, tick: float) -> bool:
    """Whether the wait from a window's edge to the first of `times` is too long for chance."""
    near = times[: max(_NEARBY, int(np.searchsorted(times, times[0] + delta / 2)))]
    mean_wait = (near[-1] - near[0] + tick) / near.size
    return bool(near.size > 5 and times[0] - edge > _LONGEST_WAIT * mean_wait)

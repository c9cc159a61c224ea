"""When each reading was taken: from `delta` and the warm-up, or from the time stamps alone."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from molsweep.channel.windows import Windows
from molsweep.measured.record.stamps import JITTER, check_baseline, check_delta
from molsweep.reading.measurements import Measurements, Readings
from molsweep.support.arrays import Floats
from molsweep.support.errors import InputError, warn

STAMPS = ("start", "end")
STAMPS_AS_STARTS = "stamps are taken as windows' starts: for samples give --stamps end"
STAMPS_UNUSED = "the stamps do not begin with the first window: see --stamps and --warmup"
_ROUND_OFF = 1e-9
_FAR_OFF = 1000  # lengths of the record; a clock that far on did not start with the emission
_GIVE_DELTA = "give the windows' length as delta"


class Clock(NamedTuple):
    """What the user and the model say of time."""

    delta: float | None
    warmup: float | None
    stamps: str | None
    is_steady: bool
    is_additive: bool


class Run(NamedTuple):
    """One realization."""

    values: Readings
    windows: Windows

    def part(self, first: int, end: int | None = None) -> "Run":
        values, (start, delta) = self.values[first:end], (self.windows.start, self.windows.delta)
        if self.windows.is_even or not len(values):
            return Run(values, Windows(start + first * delta, delta, len(values)))
        starts, lengths = self.windows.edges
        return Run(values, Windows.uneven(starts[first:end], lengths[first:end], delta))


@dataclass(frozen=True)
class Timed:
    runs: list[Run]
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    """For every row's note."""


def timed(data: Measurements, clock: Clock) -> Timed:
    timing = data.timing
    if np.isnan(timing.stamps[0][0] if timing.stamps else 0):
        timing = timing._replace(stamps=_with_first(data, clock.delta))
        data = replace(data, timing=timing)
    if clock.stamps and not timing.first_stamps:
        raise InputError(
            "--stamps says what a time stamp marks, but the readings have none. Leave it out, or "
            "name the time column with --time."
        )
    if clock.stamps and not timing.ends:
        data = replace(data, timing=timing._replace(marks=clock.stamps))
    return _by_stamps(data, clock) if clock.delta is None else _by_delta(data, clock, clock.delta)


def _with_first(data: Measurements, delta: float | None) -> tuple[Floats, ...]:
    """The stamps, with the first worked out from the next that is given."""
    first, *others = data.timing.stamps
    if not (given := np.flatnonzero(np.isfinite(first))).size:
        return data.timing.stamps
    if delta is None:
        raise _no_time(data, 0)
    return np.append(first[given[0]] - given[0] * delta, first[1:]), *others


def _by_delta(data: Measurements, clock: Clock, delta: float) -> Timed:
    check_delta(data, delta, needs_every_window=not clock.is_steady)
    timing, opening = data.timing, clock.warmup or 0.0
    runs = [Run(x, Windows(opening, delta, len(x))) for x in data.realizations]
    if not timing.first_stamps:
        return Timed(runs)
    if clock.warmup is not None:
        check_baseline(data, delta, opening)
    if clock.stamps or (timing.marks == "end" and not clock.is_steady):
        runs, stamps, notes = _after_emission(runs, data, delta)
        if clock.stamps and clock.warmup is None and not clock.is_steady:
            _check_origin(data, stamps[0], len(runs[0].values) * delta)
            runs = [
                Run(run.values, replace(run.windows, start=x if x > JITTER * delta else 0.0))
                for run, x in zip(runs, stamps, strict=True)
            ]
            return Timed(runs, notes)
        return Timed(runs, notes, _late_start(data, clock, stamps, [0.0]))
    offsets = [0.0] if timing.marks == "start" else [0.0, delta]
    doubts = _late_start(data, clock, timing.first_stamps, offsets)
    is_start = timing.marks is None and abs(timing.first_stamps[0] - opening) <= JITTER * delta
    may_be_samples = is_start and not (clock.is_steady or clock.is_additive)
    return Timed(runs, (), doubts + (STAMPS_AS_STARTS,) * may_be_samples)


def _after_emission(
    runs: list[Run], data: Measurements, delta: float
) -> tuple[list[Run], list[float], tuple[str, ...]]:
    """Without the windows that open before t = 0, and with the opening of each run's first."""
    kept, openings, dropped = [], [], 0
    for run, stamps in zip(runs, data.timing.stamps, strict=True):
        starts = stamps - delta * (data.timing.marks == "end")
        dropped += (early := int((starts < -JITTER * delta).sum()))
        if early < len(starts):
            kept.append(Run(run.values[early:], replace(run.windows, count=len(starts) - early)))
            openings.append(float(starts[early]))
    if not kept:
        raise _nothing_left(data)
    return kept, openings, _early_note(dropped)


def _late_start(
    data: Measurements, clock: Clock, stamps: list[float], offsets: list[float]
) -> tuple[str, ...]:
    """For a signal that changes, whose first window is taken to open as emission starts."""
    slack = JITTER * (clock.delta or 0)
    late = [x for x in stamps if min(abs(x - each) for each in offsets) > slack]
    if clock.is_steady or clock.warmup is not None or not late:
        return ()
    opening = late[0] - offsets[-1]
    remedy = f"--warmup {opening:g}" if opening > 0 else f"--stamps {data.timing.marks or 'end'}"
    warn(
        f"The first window is taken to open as emission starts, but {data.timing.column} begins "
        f"at {data.timing.first_stamps[0]:g} s. If that is the time since then, give {remedy}; if "
        "not, confirm with --warmup 0."
    )
    return (STAMPS_UNUSED,)


def _by_stamps(data: Measurements, clock: Clock) -> Timed:
    timing = data.timing
    if not timing.first_stamps or timing.is_doubtful:
        raise InputError(
            "The channel has no delta, and the readings have no time stamps. Give the windows' "
            "length as delta, as with --set delta=0.5, or name the time column with --time."
        )
    runs, notes = [], []
    for number, values in enumerate(data.realizations):
        starts, ends, note = _edges(data, number, clock)
        if not clock.is_steady:
            starts, ends = _on_emission_clock(data, starts, ends, clock.warmup)
        is_early = (starts < 0) & (not clock.is_steady)
        is_kept = (ends > starts) & ~is_early
        notes += [note, *_early_note(int((is_early | (ends == starts)).sum()))]
        if ends[0] == starts[0] and clock.is_additive and values[0].any() and not data.not_counts:
            warn(
                f"The row at {ends[0]:g} s has counts, though no window ends then, and is left "
                f"out. If {timing.column} gives the windows' starts, give --stamps start."
            )
        if is_kept.any():
            runs.append(Run(values[is_kept], _windows(starts[is_kept], ends[is_kept])))
    if not runs:
        raise _nothing_left(data)
    (start, *_), (length, *_) = runs[0].windows.edges
    rule = "to the next" if timing.marks == "start" else "from the previous stamp to its own"
    rule = (
        "as the file gives it" if timing.ends else rule.replace("to the", "from its stamp to the")
    )
    since = "" if clock.is_steady else " after emission starts"
    how = f"Each window runs {rule}, and the first from {start:g} to {start + length:g} s{since}."
    return Timed(runs, (how, *dict.fromkeys(filter(None, notes))))


def _edges(data: Measurements, number: int, clock: Clock) -> tuple[Floats, Floats, str]:
    """On the file's clock. A window whose other edge no stamp gives may be NaN."""
    timing, stamps = data.timing, data.timing.stamps[number]
    ends = timing.ends[number] if timing.ends else stamps
    for at in np.flatnonzero(np.isnan(stamps + ends))[:1]:
        raise _no_time(data, at)
    steps = ends - stamps if timing.ends else np.diff(stamps)
    overlaps = (ends[:-1] - stamps[1:] > _ROUND_OFF * np.abs(ends[:-1])).nonzero()[0]
    for at in [*np.flatnonzero(steps <= 0), *overlaps][:1]:
        raise InputError(
            f"By {timing.column}, the windows at {stamps[at]:g} s overlap or have no length. Give "
            f"each row its own time, or if the stamps are only rounded, {_GIVE_DELTA}."
        )
    if timing.ends:
        return stamps, ends, ""
    if not steps.size:
        raise InputError(f"One time stamp does not show a window's length. Please {_GIVE_DELTA}.")
    # A count in a window of a guessed length is a wrong count, unless all windows are alike.
    may_guess = bool(data.not_counts) or np.ptp(steps) <= JITTER * steps.min()
    lost = "" if may_guess else "The {} row is left out, since no stamp says when its window {}."
    if timing.marks == "start":
        last = stamps[-1] + steps[-1] if may_guess else np.nan
        return stamps, np.append(stamps[1:], last), lost.format("last", "ends")
    opening = clock.warmup or 0.0
    longest = steps.max() * (1 + _ROUND_OFF) if may_guess or not clock.is_steady else 0
    if 0 <= stamps[0] - opening <= longest:
        return np.append(opening, stamps[:-1]), stamps, ""
    first = stamps[0] - steps[0] if may_guess else np.nan
    first = max(first, 0.0) if stamps[0] > 0 and may_guess else first
    return np.append(first, stamps[:-1]), stamps, lost.format("first", "opens")


def _on_emission_clock(
    data: Measurements, starts: Floats, ends: Floats, warmup: float | None
) -> tuple[Floats, Floats]:
    opening = float(np.nanmin(starts))
    if warmup is None:
        _check_origin(data, opening, float(np.nanmax(ends)) - opening)
    if warmup is None or (opening < 0 and (ends > 0).any()):
        is_cut = (starts < 0) & (ends > 0) & bool(data.not_counts)
        return np.where(is_cut, 0.0, starts), ends
    return starts - opening + warmup, ends - opening + warmup


def _check_origin(data: Measurements, opening: float, duration: float) -> None:
    if data.timing.is_time_of_day or opening > _FAR_OFF * duration:
        raise InputError(
            f"The times in {data.timing.column} do not seem to count from the start of emission. "
            "Give --warmup, the time from then to the first window, such as --warmup 0."
        )


def _windows(starts: Floats, ends: Floats) -> Windows:
    lengths = ends - starts
    even = Windows(float(starts[0]), float(f"{lengths.mean():.12g}"), starts.size)
    slack = _ROUND_OFF * even.delta + 1e-11 * np.abs(ends).max()
    if max(np.abs(even.ends - ends).max(), np.abs(lengths - even.delta).max()) <= slack:
        return even
    return Windows.uneven(starts, lengths, even.delta)


def _early_note(rows: int) -> tuple[str, ...]:
    these = "One row is" if rows == 1 else f"{rows:,} rows are"
    return (f"{these} left out, for lying before the start of emission or at it.",) * (rows > 0)


def _no_time(data: Measurements, row: int) -> InputError:
    return InputError(
        f"Reading number {row + 1} has no time in {data.timing.column}. Fill it in, or delete the "
        "row."
    )


def _nothing_left(data: Measurements) -> InputError:
    return InputError(
        f"By {data.timing.column}, no window follows the start of emission. Count the times from "
        "then, and check --stamps."
    )

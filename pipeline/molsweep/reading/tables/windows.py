"""Joins two receivers' series into counts in windows."""

import numpy as np

from molsweep.reading.formats.arrays import UNNAMED
from molsweep.reading.measurements import Measurements, Timing
from molsweep.reading.tables.cumulative import RisingCountsError, looks_cumulative
from molsweep.reading.tables.mistakes import warn_of_lookalikes
from molsweep.reading.tables.series import Series
from molsweep.support.arrays import Floats, Ints
from molsweep.support.errors import InputError, brief, choose, warn


def joined(
    pair: list[Series], name: str, cumulative: bool | None, realization: str | int | None
) -> Measurements:
    _check_alike(*pair)
    timed = next((each for each in pair if each.clock.column), pair[0])
    labels = (
        [*timed.runs] if realization is None else [choose("realization", realization, timed.runs)]
    )
    runs = [np.column_stack([each.counts[each.runs[x]] for each in pair]) for x in labels]
    rows = [timed.runs[label] for label in labels]
    stamps = [timed.clock.stamps[each] for each in rows]
    from_zero = not timed.clock.marks_starts and all(map(_begins_at_zero, stamps, runs))
    if cumulative is None:
        cumulative = _is_cumulative(pair, runs, from_zero, name)
    if cumulative:
        runs = [_differenced(pair, label, run) for label, run in zip(labels, runs, strict=True)]
    else:
        _check_window_counts(timed, rows, np.concatenate(runs), from_zero)
    if not (runs := [run for run in runs if len(run)]):
        raise InputError(f"{name} has one row of cumulative counts, and so no window. Count more.")
    warn_of_lookalikes(np.concatenate(runs).astype(float), name)
    stated = timed.clock.lengths[np.concatenate(rows)]
    is_stated = not cumulative and bool(np.isfinite(stated).any())
    lengths = stated if is_stated else np.concatenate([np.diff(each) for each in stamps])
    timing = Timing(
        column=f"{timed.clock.column} of {timed.table.name}",
        are_lengths_exact=cumulative or is_stated,
        first_stamps=tuple(float(each[0]) for each in stamps),
        marks_starts=cumulative or timed.clock.marks_starts,
        is_doubtful=timed.clock.is_doubtful,
    )
    notes = ("The counts are cumulative, so their differences are used.",) * cumulative
    if (sheet := timed.table.sheet).is_pair and sheet.title != UNNAMED:
        notes += (f"The counts are taken from the matrix {brief(sheet.title)}.",)
    return Measurements(runs, lengths[np.isfinite(lengths)], cumulative, timing, notes)


def _check_alike(first: Series, second: Series) -> None:
    """Both must have been counted in the same windows."""
    remedy = "Give both receivers the same windows, with 0 where none arrived."
    if set(first.runs) != set(second.runs):
        raise InputError(
            f"RX1 has {len(first.runs)} realizations in {first.table.name} and RX2 has "
            f"{len(second.runs)} in {second.table.name}, not under the same labels. {remedy}"
        )
    for label in first.runs:
        stamps = [each.clock.stamps[each.runs[label]] for each in (first, second)]
        shared = min(map(len, stamps))
        steps = np.diff(stamps[0])
        slack = 0.01 * np.median(steps[steps > 0]) if (steps > 0).any() else 0.0
        apart = np.flatnonzero(np.abs(stamps[0][:shared] - stamps[1][:shared]) > slack)
        if apart.size or len(stamps[0]) != len(stamps[1]):
            at = apart[0] if apart.size else shared
            is_first = stamps[0][at] < stamps[1][at] if apart.size else len(stamps[0]) > shared
            lone, other = (first, "RX2") if is_first else (second, "RX1")
            place = lone.place(lone.runs[label][at])
            raise InputError(f"{place} is a window for which {other} has no count. {remedy}")


def _begins_at_zero(stamps: Floats, counts: Ints) -> bool:
    """No molecules at time 0 cannot be the count of a window that ends then."""
    return bool(abs(stamps[0]) < 1e-8 and not counts[0].any())


def _is_cumulative(pair: list[Series], runs: list[Ints], from_zero: bool, name: str) -> bool:
    said = {each.says_cumulative for each in pair} - {None}
    if len(said) > 1:
        raise InputError(f"Only one receiver's counts in {name} are cumulative. Give both alike.")
    if said:
        return bool(said.pop())
    if from_zero and all((np.diff(run, axis=0) >= 0).all() for run in runs):
        return True
    if looks_cumulative(runs):
        raise RisingCountsError(
            f"The counts in {name} keep rising, as cumulative totals do. Say which they are: "
            "--cumulative to difference them, or --no-cumulative for counts in each window."
        )
    return False


def _differenced(pair: list[Series], label: str, totals: Ints) -> Ints:
    windows = np.diff(totals, axis=0)
    for window, rx in np.argwhere(windows < 0)[:1]:
        raise InputError(
            f"{pair[rx].place(pair[rx].runs[label][window + 1])}: a cumulative count falls. If a "
            "new run begins there, add a column `realization`. If these are counts in each "
            "window, use --no-cumulative."
        )
    return windows


def _check_window_counts(series: Series, rows: list[Ints], counts: Ints, from_zero: bool) -> None:
    if len(counts) > 2 and counts[-1].sum() > 30 and (counts[-1] == counts[:-1].sum(axis=0)).all():
        raise InputError(
            f"{series.place(rows[-1][-1])} is the sum of the rows above it. Delete it."
        )
    if from_zero and counts.mean() > 3:
        warn(
            f"{series.place(rows[0][0])} has no molecules at time 0, and is taken as a window. If "
            "it only marks the start, delete it."
        )

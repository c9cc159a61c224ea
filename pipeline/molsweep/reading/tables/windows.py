"""Joins the receivers' series into readings in windows."""

from dataclasses import replace

import numpy as np

from molsweep.reading.formats.arrays import UNNAMED
from molsweep.reading.measurements import Measurements, Readings, Timing, why_not_counts
from molsweep.reading.options import Options
from molsweep.reading.tables.cumulative import RisingCountsError, looks_cumulative, never_fall
from molsweep.reading.tables.mistakes import warn_of_lookalikes
from molsweep.reading.tables.series import Series
from molsweep.support.arrays import Floats
from molsweep.support.errors import InputError, brief, choose

Runs = dict[str, Readings]
"""Over (window, rx), by the realization's label."""


def joined(series: list[Series], name: str, options: Options) -> Measurements:
    for each in series[1:]:
        _check_alike(series[0], each)
    timed = next((each for each in series if each.clock.column), series[0])
    chosen = options.realization
    labels = [*timed.runs] if chosen is None else [choose("realization", chosen, timed.runs)]
    values = np.column_stack([each.values[_rows(each, labels)] for each in series])

    def place(at: int) -> str:
        row, rx = divmod(at, len(series))
        return f"{series[rx].place(_rows(series[rx], labels)[row])}, {series[rx].rx.upper()}"

    why_not = why_not_counts(values, place, options)
    splits = np.cumsum([timed.runs[label].size for label in labels])[:-1]
    parts: list[Readings] = np.split(values if why_not else values.astype(np.int64), splits)
    runs: Runs = dict(zip(labels, parts, strict=True))
    said = _said_cumulative(series, name) if options.cumulative is None else options.cumulative
    cumulative = (not why_not and _seem_cumulative(timed, runs, name)) if said is None else said
    if cumulative and not why_not:
        _check_totals(series, runs)
    taken = _measurements(timed, runs, cumulative, why_not)
    if not taken.realizations:
        raise InputError(f"{name} has one row of cumulative counts, and so no window. Count more.")
    if not why_not:
        counts = np.concatenate(taken.realizations)
        if not cumulative:
            _check_last_row(timed, labels[-1], counts)
        warn_of_lookalikes(counts, [each.rx for each in series], name)
    if min(map(len, parts)) < 2 or not never_fall(parts):
        return taken
    other = _measurements(timed, runs, not cumulative, why_not)
    return replace(taken, otherwise=other, is_guess=cumulative and said is None)


def _rows(series: Series, labels: list[str]) -> Readings:
    return np.concatenate([series.runs[label] for label in labels])


def _measurements(timed: Series, runs: Runs, cumulative: bool, why_not: str) -> Measurements:
    clock, sheet = timed.clock, timed.table.sheet
    labels = [label for label, run in runs.items() if len(run) > cumulative]
    stamps = [timed.stamps(label) for label in labels]
    timing = Timing(
        column=f"{clock.column} of {timed.table.name}",
        stamps=tuple(stamps),
        marks=clock.marks,
        is_doubtful=clock.is_doubtful,
        is_time_of_day=clock.is_time_of_day,
    )
    lengths = [np.diff(each) for each in stamps]
    if cumulative:
        starts, ends = tuple(x[:-1] for x in stamps), tuple(x[1:] for x in stamps)
        timing = timing._replace(are_lengths_exact=True, stamps=starts, marks="start", ends=ends)
    elif np.isfinite(clock.lengths).any():
        lengths = [timed.lengths(label) for label in labels]
        starts = tuple(
            x - length * (clock.marks != "start") for x, length in zip(stamps, lengths, strict=True)
        )
        ends = tuple(map(np.add, starts, lengths))
        timing = timing._replace(are_lengths_exact=True, stamps=starts, marks="start", ends=ends)
    steps = np.concatenate([np.empty(0), *lengths])
    notes = ("The counts are cumulative, so their differences are used.",) * cumulative
    if sheet.array_width and sheet.title != UNNAMED:
        notes += (f"The counts are taken from the matrix {brief(sheet.title)}.",)
    values = [np.diff(runs[label], axis=0) if cumulative else runs[label] for label in labels]
    known = steps[np.isfinite(steps)]
    return Measurements(values, known, cumulative, timing, notes, not_counts=why_not)


def _check_alike(first: Series, second: Series) -> None:
    """Both must have been counted in the same windows."""
    if first.table is second.table:
        return
    remedy = "Give all receivers the same windows, with 0 where none arrived."
    if set(first.runs) != set(second.runs):
        raise InputError(
            f"{first.rx.upper()} has {len(first.runs)} realizations in {first.table.name} and "
            f"{second.rx.upper()} has {len(second.runs)} in {second.table.name}, not under the "
            f"same labels. {remedy}"
        )
    for label in first.runs:
        stamps = first.stamps(label), second.stamps(label)
        shared = min(map(len, stamps))
        steps = np.diff(stamps[0])
        slack = 0.01 * np.median(steps[steps > 0]) if (steps > 0).any() else 0.0
        apart = np.flatnonzero(np.abs(stamps[0][:shared] - stamps[1][:shared]) > slack)
        if apart.size or len(stamps[0]) != len(stamps[1]):
            at = apart[0] if apart.size else shared
            is_first = stamps[0][at] < stamps[1][at] if apart.size else len(stamps[0]) > shared
            lone, other = (first, second) if is_first else (second, first)
            raise InputError(
                f"{lone.place(lone.runs[label][at])} is a window for which {other.rx.upper()} has "
                f"no count. {remedy}"
            )


def _said_cumulative(series: list[Series], name: str) -> bool | None:
    said = {each.says_cumulative for each in series} - {None}
    if len(said) > 1:
        raise InputError(f"Only some receivers' counts in {name} are cumulative. Give all alike.")
    return said.pop() if said else None


def begins_at_zero(stamps: Floats, counts: Readings) -> bool:
    """No molecules at time 0 cannot be the count of a window that ends then."""
    return bool(abs(stamps[0]) < 1e-8 and not counts[0].any())


def _seem_cumulative(timed: Series, runs: Runs, name: str) -> bool:
    from_zero = all(begins_at_zero(timed.stamps(label), run) for label, run in runs.items())
    if from_zero and timed.clock.marks != "start" and never_fall(list(runs.values())):
        return True
    if looks_cumulative(list(runs.values())):
        raise RisingCountsError(
            f"The counts in {name} keep rising, as cumulative totals do. Say which they are: "
            "--cumulative to difference them, or --no-cumulative for counts in each window."
        )
    return False


def _check_totals(series: list[Series], runs: Runs) -> None:
    for label, totals in runs.items():
        for window, rx in np.argwhere(np.diff(totals, axis=0) < 0)[:1]:
            raise InputError(
                f"{series[rx].place(series[rx].runs[label][window + 1])}: a cumulative count "
                "falls. If a new run begins there, add a column `realization`. If these are counts "
                "in each window, use --no-cumulative."
            )


def _check_last_row(series: Series, label: str, counts: Readings) -> None:
    if len(counts) > 2 and counts[-1].sum() > 30 and (counts[-1] == counts[:-1].sum(axis=0)).all():
        raise InputError(
            f"{series.place(series.runs[label][-1])} is the sum of the rows above it. Delete it."
        )

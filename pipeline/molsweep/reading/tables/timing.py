"""Reads a table's times, and sorts its rows into realizations."""

import re
from typing import NamedTuple

import numpy as np

from molsweep.reading.tables.clocks import is_clock
from molsweep.reading.tables.names import TIMES
from molsweep.reading.tables.table import Table
from molsweep.reading.tables.time_column import may_be_row_labels
from molsweep.support.arrays import Floats, Ints
from molsweep.support.errors import brief, warn


class Clock(NamedTuple):
    """Each row's time in seconds, which is NaN where the table gives none."""

    stamps: Floats
    lengths: Floats
    """Where it gives both a start and an end."""
    marks: str | None
    """Whether the title says that a stamp is its window's "start" or its "end"."""
    column: str
    """As a message describes it."""
    is_doubtful: bool = False
    is_time_of_day: bool = False


def read_clock(table: Table) -> Clock:
    times = {role: table.seconds(table.columns[role]) for role in TIMES if role in table.columns}
    unknown = np.full(len(table.rows), np.nan)
    lengths = times["end"] - times["start"] if {"start", "end"} <= set(times) else unknown
    for role, stamps in times.items():
        column = table.columns[role]
        if np.isfinite(stamps).any():
            is_doubtful = table.options.time is None and may_be_row_labels(table, column)
            marks = role if role in ("start", "end") else None
            if role == "time" and np.isfinite(lengths).any():  # such as the windows' middles
                stamps, marks = times["end"], "end"
            of_day = is_clock(table.rows[0].cell(column))
            return Clock(stamps, lengths, marks, table.described(column), is_doubtful, of_day)
        if example := max(table.cells(column)):
            warn(
                f"The times in {table.name}, such as {brief(example)}, cannot be read, so delta "
                "is not checked against them. Write them in seconds, as 14:03:00.5 or as ISO dates."
            )
    return Clock(unknown, unknown, None, "")


def labelled_rows(table: Table) -> dict[str, Ints]:
    """The rows under each label of the realization's column."""
    if "realization" not in table.columns:
        return {"0": np.arange(len(table.rows))}
    groups: dict[str, list[int]] = {}
    label = "0"
    for index, cell in enumerate(table.cells(table.columns["realization"])):
        label = re.sub(r"[.,]0+$", "", cell[:200]) or label  # a blank repeats the one above
        groups.setdefault(label, []).append(index)
    return {label: np.array(rows) for label, rows in groups.items()}


def realizations(table: Table, stamps: Floats) -> dict[str, Ints]:
    """The rows of each, in time order. Time that starts again starts a new one."""
    if np.isnan(stamps).all() and "window" in table.columns:
        stamps = table.seconds(table.columns["window"])
    groups = labelled_rows(table)
    runs = [run for rows in groups.values() for run in np.split(rows, _restarts(stamps[rows]))]
    labels = groups if len(runs) == len(groups) else map(str, range(len(runs)))
    return {
        label: run if np.isnan(stamps[run]).any() else run[np.argsort(stamps[run], kind="stable")]
        for label, run in zip(labels, runs, strict=True)
    }


def _restarts(stamps: Floats) -> Ints:
    """Rows that are merely out of order repeat no time, and cover no stretch of it twice."""
    steps = np.diff(stamps)
    if (steps == 0).all():  # one window of each realization
        return np.arange(1, stamps.size)
    steps *= -1 if (steps < 0).sum() > (steps > 0).sum() else 1
    backs = np.flatnonzero(steps < 0)
    is_repeated = np.unique(stamps, equal_nan=False).size < stamps.size
    overlaps = backs.size < steps.size / 4 and np.median(steps) * steps.size > 1.2 * np.ptp(stamps)
    return backs + 1 if is_repeated or overlaps else np.zeros(0, np.int64)

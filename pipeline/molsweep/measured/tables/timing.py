"""Finds a table's time column, and sorts its rows into realizations."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from molsweep.measured.tables.names import TIMES, Role, is_index, key, role_of
from molsweep.measured.tables.rising import counts_rows, even_step
from molsweep.measured.tables.table import Table
from molsweep.support.arrays import Floats, Ints
from molsweep.support.errors import InputError, brief, warn


class Clock(NamedTuple):
    """Each row's time in seconds, which is NaN where the table gives none."""

    stamps: Floats
    lengths: Floats
    """Where it gives both a start and an end."""
    marks_starts: bool
    column: str
    """As a message describes it."""


def with_time_column(table: Table, chosen: list[int]) -> Table:
    """The one that the user chose, or that has such a title, or else that rises evenly."""
    others = {role: n for role, n in table.columns.items() if role not in TIMES}
    if table.options.time is None:
        is_named = any(any(table.cells(n)) for role, n in table.columns.items() if role in TIMES)
        chosen = [] if is_named else _rising_columns(table)
        if not chosen:
            return table
    elif key(str(table.options.time)) == "none":
        return replace(table, columns=others)
    elif len(chosen) != 1:
        raise InputError(
            f"--time {table.options.time} is not one column of {table.name}, which has "
            f"{brief(table.titles or table.width)}. Give its name, its number from 1, or none."
        )
    role: Role = "start" if role_of(table.title(chosen[0])) == "start" else "time"
    return replace(table, columns=others | {role: chosen[0]})


def read_clock(table: Table) -> Clock:
    times = {role: table.seconds(table.columns[role]) for role in TIMES if role in table.columns}
    unknown = np.full(len(table.rows), np.nan)
    lengths = times["end"] - times["start"] if {"start", "end"} <= set(times) else unknown
    for role, stamps in times.items():
        column = table.columns[role]
        if np.isfinite(stamps).any():
            return Clock(stamps, lengths, role == "start", table.described(column))
        if example := max(table.cells(column)):
            warn(
                f"The times in {table.name}, such as {brief(example)}, cannot be read, so delta "
                "is not checked against them. Write them in seconds, as 14:03:00.5 or as ISO dates."
            )
    return Clock(unknown, unknown, False, "")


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
    """Rows that are merely out of order repeat no time."""
    steps = np.diff(stamps)
    if np.unique(stamps, equal_nan=False).size == stamps.size:
        return np.zeros(0, np.int64)
    is_reversed = (steps < 0).sum() > (steps > 0).sum()
    return np.flatnonzero(steps > 0 if is_reversed else steps < 0) + 1


def _rising_columns(table: Table) -> list[int]:
    """None, or one that stands for all. Row numbers do not count where a header shows them."""
    steps = {}
    taken = {column for role, column in table.columns.items() if role != "window"}
    for column in sorted(set(range(table.width)) - taken):
        values = table.sample(column)
        if (step := even_step(values)) and not (step == 1 and _is_index(table, column, values)):
            steps[column] = step
    timelike = [n for n in steps if not counts_rows(table.sample(n))] or list(steps)
    if not all(np.isclose(steps[n], steps[timelike[0]]) for n in timelike):
        raise InputError(
            f"Columns {' and '.join(str(n + 1) for n in timelike)} of {table.name} rise evenly, so "
            f"each could be time. Say which, as in --time {timelike[0] + 1}, or give --time none."
        )
    return timelike[:1]


def _is_index(table: Table, column: int, values: Floats) -> bool:
    title = key(table.title(column))
    if is_index(title):
        return True
    is_untitled = re.fullmatch(r"|x|1|unnamed0|level0", title)  # as pandas and R leave it
    return bool(table.titles and is_untitled and counts_rows(values))

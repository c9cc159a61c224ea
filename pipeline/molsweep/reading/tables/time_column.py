"""Finds a table's time column."""

import re
from dataclasses import replace

import numpy as np

from molsweep.reading.tables.clocks import is_clock
from molsweep.reading.tables.names import TIMES, Role, is_index, key, role_of
from molsweep.reading.tables.numbers import is_number, parse_either
from molsweep.reading.tables.rising import counts_rows, even_step
from molsweep.reading.tables.table import SAMPLE, Table
from molsweep.support.errors import InputError, brief

_JITTER = 0.3  # of a step


def with_time_column(table: Table, chosen: list[int]) -> Table:
    """The one that the user chose, or that has such a title, or else that rises evenly."""
    others = {role: n for role, n in table.columns.items() if role not in TIMES}
    if table.options.time is None:
        table = replace(table, columns=others | _titled_times(table))
        if not (chosen := _better_than_titled(table)):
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


def may_be_row_labels(table: Table, column: int) -> bool:
    """Whole numbers with no title of their own, as pandas and R save the rows that were kept."""
    is_untitled = re.fullmatch(r"|X|\.\.\.1|row|Unnamed: 0|level_0", table.title(column))
    return bool(table.titles and is_untitled and _is_whole(table, column))


def _titled_times(table: Table) -> dict[Role, int]:
    """Of several with one kind of title, the first that rises evenly."""
    found: dict[Role, int] = {}
    for column in sorted(range(len(table.titles)), key=lambda n: not _is_timelike(table, n)):
        if (role := role_of(table.title(column))) in TIMES and not _is_no_time(table, column):
            found.setdefault(role, column)
    return found


def _is_timelike(table: Table, column: int) -> bool:
    return role_of(table.title(column)) in TIMES and _step(table, column) is not None


def _is_no_time(table: Table, column: int) -> bool:
    """An empty column, the receivers' labels, the date of the whole record, or a temperature."""
    cells = set(table.cells(column))
    if "receiver" in table.columns or len(table.rows) < 3:
        return cells == {""} or column == table.columns.get("receiver")
    is_rising = len(table.rows) > 7 and (np.diff(table.sample(column)) > 0).all()
    is_temperature = table.title(column) == "T" and _step(table, column) is None and not is_rising
    return is_temperature or (len(cells) == 1 and not is_number(cells.pop()))


def _better_than_titled(table: Table) -> list[int]:
    """A column to use where no title names the time, or the one so named tells none."""
    titled = [table.columns[role] for role in TIMES if role in table.columns]
    samples = (table.sample(column) for column in titled)
    if any(np.unique(x[np.isfinite(x)]).size > (len(table.rows) > 2) for x in samples):
        return []
    if {"start", "end"} <= set(table.columns):
        return []
    return _rising_columns(table) or ([] if titled else _unread_clocks(table))


def _rising_columns(table: Table) -> list[int]:
    """None, or one that stands for all. Row numbers do not count where a header shows them."""
    steps = {}
    taken = {column for role, column in table.columns.items() if role != "window"}
    for column in sorted(set(range(table.width)) - taken):
        if (step := _step(table, column)) and not (step == 1 and _is_index(table, column)):
            steps[column] = step
    unlike_rows = (
        n for n in steps if not (counts_rows(table.sample(n)) or may_be_row_labels(table, n))
    )
    timelike = list(unlike_rows) or list(steps)
    if not all(np.isclose(steps[n], steps[timelike[0]], rtol=0.03) for n in timelike):
        raise InputError(
            f"Columns {' and '.join(str(n + 1) for n in timelike)} of {table.name} rise evenly, so "
            f"each could be time. Say which, as in --time {timelike[0] + 1}, or give --time none."
        )
    return timelike[:1]


def _step(table: Table, column: int) -> float | None:
    """A real clock jitters. So do running totals, but they are whole."""
    values = table.sample(column)
    may_jitter = values.size > 7 and not _is_whole(table, column)
    return even_step(values) or (even_step(values, _JITTER) if may_jitter else None)


def _unread_clocks(table: Table) -> list[int]:
    """Times of day in a form that is not understood, which should not pass without a word."""
    for column in range(table.width):
        cells = {row.cell(column) for row in table.rows[:SAMPLE]}
        if len(cells) > 1 and all(map(is_clock, cells)) and np.isnan(table.sample(column)).all():
            return [column]
    return []


def _is_index(table: Table, column: int) -> bool:
    if may_be_row_labels(table, column):
        return counts_rows(table.sample(column))
    return is_index(table.title(column)) and _is_whole(table, column)


def _is_whole(table: Table, column: int) -> bool:
    is_plain = parse_either(table.rows[0].cell(column), None) is not None
    return is_plain and not (table.sample(column) % 1 > 0).any()

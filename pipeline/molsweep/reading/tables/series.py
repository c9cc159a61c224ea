"""One receiver's counts, from a column of its own or from its rows of a long table."""

import shlex
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from molsweep.reading.tables.mistakes import (
    SIDEWAYS,
    check_counts_column,
    count_columns,
    lies_sideways,
)
from molsweep.reading.tables.names import RECEIVERS, TIMES, Role, key, receiver_of, role_of
from molsweep.reading.tables.names import says_cumulative as title_says_cumulative
from molsweep.reading.tables.table import Table
from molsweep.reading.tables.timing import Clock, read_clock, realizations
from molsweep.support.arrays import Ints
from molsweep.support.errors import InputError, brief


@dataclass(frozen=True)
class Series:
    table: Table
    counts: Ints
    clock: Clock
    runs: dict[str, Ints]
    """The rows of each realization, in time order."""
    says_cumulative: bool | None

    def place(self, row: int) -> str:
        return f"{self.table.name}, {self.table.rows[row].place}"


def series_in(table: Table) -> list[Series]:
    """One for each receiver that has a column."""
    columns = {rx: table.columns[rx] for rx in RECEIVERS if rx in table.columns}
    for rx, column in columns.items():
        check_counts_column(table, column, rx)
    clock = read_clock(table)
    runs = realizations(table, clock.stamps)
    said = {rx: title_says_cumulative(table.title(column)) for rx, column in columns.items()}
    return [
        Series(table, table.counts(column, rx), clock, runs, table.sheet.is_cumulative or said[rx])
        for rx, column in columns.items()
    ]


def rows_by_receiver(table: Table) -> list[Table]:
    """RX1's rows of a long table, and RX2's."""
    cells, options = table.cells(table.columns["receiver"]), table.options
    owners = {label: _owner(label, table) for label in dict.fromkeys(cells)}
    is_chosen = options.rx1 is not None and options.rx2 is not None
    if "" in owners:
        raise InputError(
            f"{table.name}, {table.rows[cells.index('')].place} names no receiver. Fill it in."
        )
    if not set(RECEIVERS) <= set(owners.values()) or (None in owners.values() and not is_chosen):
        labels = sorted(owners, key=lambda label: (key(label).startswith("down"), label))
        remedy = "Rows of both receivers are needed"
        if labels[1:]:
            remedy = (
                f"Say which are RX1 and RX2, as in --rx1 {shlex.quote(labels[0])} --rx2 "
                f"{shlex.quote(labels[1])} if a positive v flows towards the second"
            )
        raise InputError(f"The receivers in {table.name} are {brief(labels)}. {remedy}.")
    return [
        replace(table, rows=[r for r, x in zip(table.rows, cells, strict=True) if owners[x] == rx])
        for rx in RECEIVERS
    ]


def long_counts_column(table: Table, parts: list[Table]) -> int | None:
    """None if the table has a row for each molecule, and not for each window."""
    titled = [n for n, title in enumerate(table.titles) if role_of(title) == "count"]
    if _lists_molecules(parts, titled):
        return None
    found = titled or [n for n in count_columns(table) if n not in table.columns.values()]
    if len(found) != 1 and lies_sideways(table):
        raise InputError(f"Cannot tell where {table.name} has its counts. {SIDEWAYS}")
    if len(found) != 1:
        problem = "several columns could hold" if found else "no column holds"
        raise InputError(
            f"{table.name} has a row for each window and receiver, but {problem} the counts among "
            f"{brief(table.titles)}. Give it one column headed `count`."
        )
    return found[0]


def _lists_molecules(parts: list[Table], titled: list[int]) -> bool:
    """`titled` are the columns that are headed as counts, though one may number the molecules."""
    has_arrivals = "arrival" in parts[0].columns
    if not titled:
        if has_arrivals:  # unless the title is left over from binning them
            first, second = (sorted(part.cells(part.columns["arrival"])) for part in parts)
            return first != second
        return not _share_windows(parts) or _has_only_fractions(parts[0])
    columns = [part.cells(titled[0]) for part in parts]
    are_ones = all(set(cells) == {"1"} for cells in columns)
    are_names = has_arrivals and all(len(set(cells)) == len(cells) for cells in columns)
    return (are_ones or are_names) and not _share_windows(parts)


def _has_only_fractions(table: Table) -> bool:
    """With no time column, those are likelier to be times than counts."""
    columns = [n for n in count_columns(table) if n not in table.columns.values()]
    is_untimed = table.columns.keys().isdisjoint((*TIMES, "window"))
    return is_untimed and bool(columns) and all((table.sample(n) % 1 > 0).any() for n in columns)


def _owner(label: str, table: Table) -> Role | None:
    for rx in RECEIVERS:
        choice = table.options.choice(rx)
        if choice is not None and key(str(choice)) == key(label.removesuffix(".0")):
            return rx
    named = receiver_of(label)
    return named if named and table.options.choice(named) is None else None


def _share_windows(parts: list[Table]) -> bool:
    """Whether the receivers have the same times, equally often. Arrivals come at random."""
    stamps = [read_clock(part).stamps for part in parts]
    if np.isnan(stamps[0]).all():
        return True
    first, second = (Counter(each.tolist()) for each in stamps)
    shared = [first[stamp] == second[stamp] for stamp in first.keys() & second.keys()]
    return sum(shared) >= 0.6 * min(len(first), len(second))

"""One receiver's counts, from a column of its own or from its rows of a long table."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from molsweep.measured.tables.mistakes import check_counts_column, count_columns
from molsweep.measured.tables.names import RECEIVERS, Role, key, receiver_of, role_of
from molsweep.measured.tables.names import says_cumulative as title_says_cumulative
from molsweep.measured.tables.table import Table
from molsweep.measured.tables.timing import Clock, read_clock, realizations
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
        labels = sorted(owners)
        remedy = "Rows of both receivers are needed"
        if labels[1:]:
            remedy = f"Say which are RX1 and RX2, as in --rx1 {labels[0]} --rx2 {labels[1]}"
        raise InputError(f"The receivers in {table.name} are {brief(labels)}. {remedy}.")
    return [
        replace(table, rows=[r for r, x in zip(table.rows, cells, strict=True) if owners[x] == rx])
        for rx in RECEIVERS
    ]


def long_counts_column(table: Table, parts: list[Table]) -> int | None:
    """None if the table has a row for each molecule, and not for each window."""
    titled = [n for n, title in enumerate(table.titles) if role_of(title) == "count"]
    if "arrival" in table.columns or not (titled or _share_windows(parts)):
        return None
    found = titled or [n for n in count_columns(table) if n not in table.columns.values()]
    if len(found) != 1:
        problem = "several columns could hold" if found else "no column holds"
        raise InputError(
            f"{table.name} has a row for each window and receiver, but {problem} the counts among "
            f"{brief(table.titles)}. Give it one column headed `count`."
        )
    return found[0]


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

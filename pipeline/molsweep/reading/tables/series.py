"""One receiver's readings, from a column of its own or from its rows of a long table."""

from dataclasses import dataclass

import numpy as np

from molsweep.reading.tables.mistakes import check_counts_column
from molsweep.reading.tables.names import Role, says_cumulative
from molsweep.reading.tables.table import Table
from molsweep.reading.tables.timing import Clock, read_clock, realizations
from molsweep.support.arrays import Floats, Ints
from molsweep.support.errors import InputError


@dataclass(frozen=True)
class Series:
    table: Table
    rx: Role
    values: Floats
    """Row by row. An array's further realizations follow the table's rows, and share its clock."""
    clock: Clock
    runs: dict[str, Ints]
    """The rows of each realization, in time order."""

    @property
    def says_cumulative(self) -> bool | None:
        title = self.table.title(self.table.columns[self.rx])
        return self.table.sheet.is_cumulative or says_cumulative(title)

    def stamps(self, label: str) -> Floats:
        return self.clock.stamps.take(self.runs[label], mode="wrap")

    def lengths(self, label: str) -> Floats:
        return self.clock.lengths.take(self.runs[label], mode="wrap")

    def place(self, row: int) -> str:
        layer, row = divmod(row, len(self.table.rows))
        among = "" if self.table.sheet.layers is None else f"realization {layer}, "
        return f"{self.table.name}, {among}{self.table.rows[row].place}"


def series_in(table: Table) -> list[Series]:
    """One for each receiver that has a column."""
    for rx, column in table.receivers.items():
        check_counts_column(table, column, rx)
    clock = read_clock(table)
    runs = realizations(table, clock.stamps)
    if (layers := table.sheet.layers) is None:
        return [
            Series(table, rx, table.readings(column, rx), clock, runs)
            for rx, column in table.receivers.items()
        ]
    all_rows = (rows + n * len(table.rows) for n in range(len(layers)) for rows in runs.values())
    runs = {str(number): rows for number, rows in enumerate(all_rows)}
    return [_from_layers(table, rx, clock, runs) for rx in table.receivers]


def _from_layers(table: Table, rx: Role, clock: Clock, runs: dict[str, Ints]) -> Series:
    layers, column = table.sheet.layers, table.columns[rx]
    if layers is None or column >= layers.shape[2]:
        raise InputError(
            f"{table.described(column).capitalize()} of {table.name} is no part of the array "
            f"{table.sheet.title}. Choose among the array's own columns."
        )
    series = Series(table, rx, layers[..., column].ravel().astype(float), clock, runs)
    for row in np.flatnonzero(~np.isfinite(series.values))[:1]:
        raise InputError(f"{series.place(row)}, {rx.upper()}: the value is missing. Fill it in.")
    return series

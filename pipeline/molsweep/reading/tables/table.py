"""A table whose header and columns are found, and its cells as numbers."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from molsweep.reading.formats.sheet import Row, Sheet
from molsweep.reading.measurements import MAX_COUNT
from molsweep.reading.tables import numbers
from molsweep.reading.tables.clocks import across_midnight, is_clock, seconds_in
from molsweep.reading.tables.names import Role, seconds_per_unit
from molsweep.reading.tables.rising import finite, rough_values
from molsweep.support.arrays import Floats, Ints
from molsweep.support.errors import InputError, brief

Choice = str | int | None
"""A column's title or its number from 1, if the user gave one."""
SAMPLE = 200
"""The rows in which a header is sought, and by which a column is judged."""


class Options(NamedTuple):
    """What a user said of a file."""

    rx1: Choice = None
    rx2: Choice = None
    time: Choice = None
    seconds_per_unit: float | None = None
    decimal: str | None = None

    def choice(self, rx: Role) -> Choice:
        return self.rx1 if rx == "rx1" else self.rx2


@dataclass(frozen=True)
class Table:
    name: str
    sheet: Sheet
    titles: list[str]
    """Empty if the file has no header."""
    columns: dict[Role, int]
    rows: list[Row]
    options: Options

    @property
    def width(self) -> int:
        return len(self.titles or self.rows[0].cells)

    def title(self, column: int) -> str:
        return self.titles[column] if column < len(self.titles) else ""

    def described(self, column: int) -> str:
        return f"column {brief(self.title(column)) if self.title(column) else column + 1}"

    def cells(self, column: int) -> list[str]:
        return [row.cell(column) for row in self.rows]

    def sample(self, column: int) -> Floats:
        return rough_values(row.cell(column) for row in self.rows[:SAMPLE])

    def counts(self, column: int, rx: Role) -> Ints:
        return np.array([self._count(row, column, rx) for row in self.rows], dtype=np.int64)

    def seconds(self, column: int) -> Floats:
        """NaN where a cell holds no time."""
        unit = self.options.seconds_per_unit or seconds_per_unit(self.title(column))
        cells = self.cells(column)
        times = {cell: seconds_in(cell, self._mark, unit) for cell in set(cells)}
        stamps = finite(np.array([times[cell] for cell in cells], dtype=float))
        return across_midnight(stamps) if any(map(is_clock, cells[:1])) else stamps

    @cached_property
    def _mark(self) -> str | None:
        numeric = (x for role, x in self.columns.items() if role not in ("realization", "receiver"))
        shown = self.options.decimal or numbers.decimal_mark(self._all_cells(numeric))
        return shown or ("." if self.sheet.delimiter == "," else None)

    def _all_cells(self, columns: Iterable[int]) -> Iterable[str]:
        return (row.cell(column) for column in columns for row in self.rows)

    def _count(self, row: Row, column: int, rx: Role) -> int:
        cell = row.cell(column)
        if self._mark is None and numbers.is_ambiguous(cell):
            problem = f"{cell} could be a fractional count or thousands. Say which with --decimal"
        elif (number := numbers.parse_either(cell, self._mark)) is None:
            problem = f"the count is missing ({brief(cell)}). Fill it in, or delete the row"
        elif number < 0:
            problem = (
                f"{cell} is negative. Give the molecules counted, with no background taken off"
            )
        elif number != number.to_integral_value():
            problem = (
                f"{cell.removesuffix('e0')} is fractional. Give whole molecules, not rates or means"
            )
        elif number > MAX_COUNT:
            problem = f"{cell} is over the limit of {MAX_COUNT:.0e}. Check the column"
        else:
            return int(number)
        raise InputError(f"{self.name}, {row.place}, {rx.upper()}: {problem}.")

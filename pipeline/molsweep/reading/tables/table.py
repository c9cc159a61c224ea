"""A table whose header and columns are found, and its cells as numbers."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from molsweep.reading.formats.sheet import Row, Sheet
from molsweep.reading.options import Options
from molsweep.reading.tables import numbers
from molsweep.reading.tables.clocks import across_midnight, is_clock, seconds_in
from molsweep.reading.tables.names import RECEIVERS, Role, seconds_per_unit
from molsweep.reading.tables.rising import finite, rough_values
from molsweep.support.arrays import Floats
from molsweep.support.errors import InputError, brief

SAMPLE = 200
"""The rows in which a header is sought, and by which a column is judged."""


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

    @property
    def receivers(self) -> dict[Role, int]:
        """The columns of those that have one, in the receivers' order."""
        return {rx: self.columns[rx] for rx in RECEIVERS if rx in self.columns}

    def title(self, column: int) -> str:
        return self.titles[column] if column < len(self.titles) else ""

    def described(self, column: int) -> str:
        return f"column {brief(self.title(column)) if self.title(column) else column + 1}"

    def cells(self, column: int) -> list[str]:
        return [row.cell(column) for row in self.rows]

    def sample(self, column: int) -> Floats:
        return rough_values(row.cell(column) for row in self.rows[:SAMPLE])

    def readings(self, column: int, rx: Role) -> Floats:
        cells = self.cells(column)
        values = {cell: self._reading(cell) for cell in set(cells)}
        found = finite(np.array([values[cell] for cell in cells]))
        for row in np.flatnonzero(np.isnan(found))[:1]:
            problem = f"the value is missing ({brief(cells[row])}). Fill it in, or delete the row"
            if numbers.is_ambiguous(cells[row]):
                problem = f"{cells[row]} could be a fraction or thousands. Say which with --decimal"
            raise InputError(f"{self.name}, {self.rows[row].place}, {rx.upper()}: {problem}.")
        return found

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

    def _reading(self, cell: str) -> float:
        is_unclear = self._mark is None and numbers.is_ambiguous(cell)
        number = None if is_unclear else numbers.parse_either(cell, self._mark)
        return np.nan if number is None else float(number)

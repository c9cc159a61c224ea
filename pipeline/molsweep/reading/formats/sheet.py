"""A table as rows of text, and the limits on its size."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any, NamedTuple

from numpy.typing import NDArray

from molsweep.support.errors import InputError

MAX_FILE_BYTES = 256 << 20
MAX_ROWS = 5_000_000
MAX_COLUMNS = 20_000
MAX_CELLS = 30_000_000


class Row(NamedTuple):
    place: str
    """How a message finds it for the user, such as "row 12"."""
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Sheet:
    rows: Iterator[Row]
    """Without the empty ones."""
    delimiter: str = ""
    """Of a text file, with " " for any white space."""
    title: str = ""
    """Of a worksheet or a matrix, where a file may hold several."""
    is_cumulative: bool = False
    array_width: int = 0
    """How many of its first columns are one array's, which may be the receivers as in Python."""
    layers: NDArray[Any] | None = None
    """An array over (realization, window, column), whose first realization the rows show."""
    prefers_exact_names: bool = False
    """Whether rx1 and rx2 are the receivers even beside a column such as R1."""
    numbered: Mapping[str, str] = field(default_factory=dict)
    """Numbers that name a column, as AcCoRD's actors have, and that column's title."""


def filled_rows(rows: Iterable[tuple[int, list[str]]], name: str) -> Iterator[Row]:
    total = 0
    for number, cells in rows:
        total += len(cells)
        check_size(name, number, len(cells), total)
        if any(cells := [cell.strip() for cell in cells]):
            yield Row(f"row {number}", cells)


def check_size(name: str, rows: int = 0, columns: int = 0, cells: int = 0) -> None:
    if rows > MAX_ROWS or columns > MAX_COLUMNS or cells > MAX_CELLS:
        raise InputError(
            f"{name} is over the limit of {MAX_ROWS:,} rows, {MAX_COLUMNS:,} columns or "
            f"{MAX_CELLS:,} values. Check that it is the right file, or shorten it."
        )


def as_text(value: object) -> str:
    """A cell that was stored as a number, a time or nothing."""
    if isinstance(value, timedelta):
        return f"{value.total_seconds()!r}e0 s"
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    text = text.replace("\xa0", " ").replace("\u202f", " ")
    # With an exponent, the number 1.234 cannot be mistaken for a grouped 1234.
    return f"{text}e0" if isinstance(value, float) and re.fullmatch(r"-?\d+\.\d{3}", text) else text

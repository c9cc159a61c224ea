"""Reads two receivers' window counts from a user's file."""

import os
import re
import sys
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from molsweep.measured import numbers
from molsweep.measured.columns import Choice, Table, find_table
from molsweep.measured.cumulative import looks_cumulative
from molsweep.measured.sheet import MAX_FILE_BYTES, Row, readings
from molsweep.support.arrays import Floats, Ints
from molsweep.support.errors import InputError, brief, choose, warn
from molsweep.support.text import read_bytes, read_stream

MAX_COUNT = 10**13
_SUMMARY = re.compile(r"(grand )?(totals?|sum|mean|average)\W*", re.IGNORECASE)


@dataclass(frozen=True)
class Measurements:
    realizations: list[Ints]
    """Window counts over (window, rx)."""
    lengths: Floats = field(default_factory=lambda: np.empty(0))
    """The windows' lengths in seconds, where time stamps tell them."""
    was_cumulative: bool = False


def read_counts(
    file: str | os.PathLike[str],
    *,
    rx1: Choice = None,
    rx2: Choice = None,
    cumulative: bool | None = None,
    realization: str | int | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
) -> Measurements:
    """Read CSV, TSV, a white-space table, xlsx, or Smoldyn's or AcCoRD's output. "-" is stdin.

    `rx1` and `rx2` are column names, or numbers from 1. `cumulative` says whether the counts are
    running totals; it is needed only where the file does not show it.
    """
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal = {brief(decimal)} is not a decimal mark. Give '.' or ','.")
    if file == "-":
        name = "standard input"
        data = read_stream(sys.stdin.buffer, name, MAX_FILE_BYTES)
    else:
        name, data = str(file), read_bytes(Path(file).expanduser(), MAX_FILE_BYTES)
    table = find_table(readings(data, name, sheet), name, rx1, rx2)
    cells = _Cells(table, name, decimal)
    counts = np.array([[cells.count(row, rx) for rx in ("rx1", "rx2")] for row in cells.rows])
    start, end, time = (cells.times(role) for role in ("start", "end", "time"))
    stamps = next((each for each in (time, end, start) if each is not None), None)
    runs = cells.runs(stamps, realization)

    if cumulative is None:
        from_zero = (
            stamps is not start and stamps is not None and _begin_at_zero(runs, stamps, counts)
        )
        cumulative = table.says_cumulative or _is_cumulative(
            [counts[run] for run in runs], from_zero, name
        )
    if start is not None and end is not None and not cumulative:
        lengths = (end - start)[np.concatenate(runs)]
    else:
        lengths = np.concatenate([[] if stamps is None else np.diff(stamps[run]) for run in runs])
    windows = [cells.differenced(counts, run) if cumulative else counts[run] for run in runs]
    return Measurements([each for each in windows if len(each)], lengths, cumulative)


def _begin_at_zero(runs: list[Ints], stamps: Floats, counts: Ints) -> bool:
    """Whether each run starts with no molecules at time 0, which cannot be a window's count."""
    return all(abs(stamps[run[0]]) < 1e-8 and not counts[run[0]].any() for run in runs)


def _is_cumulative(runs: list[Ints], from_zero: bool, name: str) -> bool:
    if from_zero and all((np.diff(run, axis=0) >= 0).all() for run in runs):
        return True
    if looks_cumulative(runs):
        raise InputError(
            f"The counts in {name} keep rising, as cumulative totals do. Say which they are: "
            "--cumulative to difference them, or --no-cumulative for counts in each window."
        )
    return False


class _Cells:
    """A table's data rows, read as numbers. Every error names its row."""

    def __init__(self, table: Table, name: str, decimal: str | None) -> None:
        self._table, self._name = table, name
        self.rows = [row for row in table.rows if self._is_data(row)]
        while (
            self.rows
            and re.fullmatch(r"[^\W\d]{3,}.*[ :].*", " ".join(self.rows[-1].cells))
            and not any(cell[:1].isdigit() for cell in self.rows[-1].cells[1:])
        ):
            warn(f"{name}, {self.rows.pop().place} is text below the table, and is left out.")
        if not self.rows:
            raise InputError(f"{name} has no counts below its header. Check the file.")
        self._check_widths()
        roles = [role for role in table.columns if role != "realization"]
        shown = numbers.decimal_mark(self._cell(row, role) for row in self.rows for role in roles)
        self._mark = decimal or shown or ("." if table.sheet.kind == "," else None)

    def count(self, row: Row, rx: str) -> int:
        cell = self._cell(row, rx)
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
        raise InputError(f"{self._name}, {row.place}, {rx.upper()}: {problem}.")

    def times(self, role: str) -> Floats | None:
        """In seconds. A column of dates or of blanks is none, and a stray blank is NaN."""
        if role not in self._table.columns:
            return None
        cells = (self._cell(row, role) for row in self.rows)
        parsed = [
            numbers.parse_either(cell, self._mark or ("," if "," in cell else "."))
            for cell in cells
        ]
        times = np.array([np.nan if number is None else float(number) for number in parsed])
        return None if np.isnan(times).all() else times * self._table.seconds_per_unit(role)

    def runs(self, stamps: Floats | None, wanted: str | int | None) -> list[Ints]:
        """The rows of each realization, in time order. Time that starts again starts a new one."""
        groups: dict[str, list[int]] = {}
        if "realization" in self._table.columns:
            label = "0"
            for index, row in enumerate(self.rows):
                cell = self._cell(row, "realization")
                label = re.sub(r"[.,]0+$", "", cell) or label  # a blank repeats the one above
                groups.setdefault(label, []).append(index)
        else:
            restarts = np.flatnonzero([] if stamps is None else stamps[1:] == stamps[0]) + 1
            parts = np.split(np.arange(len(self.rows)), restarts)
            groups = {str(number): part.tolist() for number, part in enumerate(parts)}
        labels = list(groups) if wanted is None else [choose("realization", wanted, groups)]
        runs = [np.array(groups[label]) for label in labels]
        if stamps is None or np.isnan(stamps).any():
            return runs
        return [run[np.argsort(stamps[run], kind="stable")] for run in runs]

    def differenced(self, counts: Ints, run: Ints) -> Ints:
        windows = np.diff(counts[run], axis=0)
        if (falls := np.flatnonzero((windows < 0).any(axis=1))).size:
            raise InputError(
                f"{self._name}, {self.rows[run[falls[0] + 1]].place}: a cumulative count falls, "
                "which makes a negative count. Correct it, or use --no-cumulative."
            )
        return windows

    def _cell(self, row: Row, role: str) -> str:
        column = self._table.columns[role]
        return row.cells[column] if column < len(row.cells) else ""

    def _is_data(self, row: Row) -> bool:
        if any(map(_SUMMARY.fullmatch, row.cells[:2])):
            warn(f"{self._name}, {row.place} sums up the others, and is left out.")
            return False
        is_rule = all(re.fullmatch(r"([-=:+|`]{3,})?", cell) for cell in row.cells)
        is_comment = re.match(r"#(?![A-Z/0]+[!?]?$|\d+$)", row.cells[0])  # but not Excel's #N/A
        return not (is_rule or is_comment or row.cells == self._table.header)

    def _check_widths(self) -> None:
        """A row with cells to spare, or with too few between spaces, has shifted its columns."""
        width = len(self._table.header or self.rows[0].cells)
        for row in self.rows:
            if any(row.cells[width:]) or (self._table.sheet.kind == " " and len(row.cells) < width):
                raise InputError(
                    f"{self._name}, {row.place} has {len(row.cells)} values for {width} columns. "
                    "Look for a missing count or column name, or a stray separator."
                )

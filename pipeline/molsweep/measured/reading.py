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
from molsweep.measured.rows import data_rows
from molsweep.measured.sheet import MAX_FILE_BYTES, Row, readings
from molsweep.support.arrays import Floats, Ints
from molsweep.support.errors import InputError, brief, choose, warn
from molsweep.support.text import read_bytes, read_stream

MAX_COUNT = 10**13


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

    from_zero = stamps is not start and stamps is not None and _begin_at_zero(runs, stamps, counts)
    if cumulative is None:
        cumulative = table.says_cumulative or _is_cumulative(
            [counts[run] for run in runs], from_zero, name
        )
    if not cumulative:
        _check_window_counts(counts, cells.rows, from_zero, name)
    if start is not None and end is not None and not cumulative:
        lengths = (end - start)[np.concatenate(runs)]
    else:
        lengths = np.concatenate([[] if stamps is None else np.diff(stamps[run]) for run in runs])
    windows = [cells.differenced(counts, run) if cumulative else counts[run] for run in runs]
    return Measurements([each for each in windows if len(each)], lengths, cumulative)


def _check_window_counts(counts: Ints, rows: list[Row], from_zero: bool, name: str) -> None:
    if len(counts) > 2 and counts[-1].sum() > 30 and (counts[-1] == counts[:-1].sum(axis=0)).all():
        raise InputError(f"{name}, {rows[-1].place} is the sum of the rows above it. Delete it.")
    if from_zero and counts.mean() > 3:
        warn(
            f"{name}, {rows[0].place} has no molecules at time 0, and is taken as a window. If it "
            "only marks the start, drop it with --skip 1."
        )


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
        self.rows = data_rows(table, name)
        roles = [role for role in table.columns if role != "realization"]
        shown = numbers.decimal_mark(
            self._table.cell(row, role) for row in self.rows for role in roles
        )
        self._mark = decimal or shown or ("." if table.sheet.kind == "," else None)

    def count(self, row: Row, rx: str) -> int:
        cell = self._table.cell(row, rx)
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
        """In seconds. A stray blank is NaN."""
        if role not in self._table.columns:
            return None
        cells = [self._table.cell(row, role) for row in self.rows]
        parsed = [numbers.parse_either(c, self._mark or ("," if "," in c else ".")) for c in cells]
        times: Floats = np.array(parsed, dtype=float) * self._table.seconds_per_unit(role)
        if np.isnan(times).all():
            times = np.array([numbers.clock_seconds(cell) for cell in cells], dtype=float)
        if not np.isnan(times).all():
            return times
        if any(cells):
            warn(
                f"The times in {self._name}, such as {brief(max(cells))}, cannot be read, so delta "
                "is not checked against them. Write them in seconds, as 14:03:00.5 or as ISO dates."
            )
        return None

    def runs(self, stamps: Floats | None, wanted: str | int | None) -> list[Ints]:
        """The rows of each realization, in time order. Time that starts again starts a new one."""
        groups: dict[str, list[int]] = {}
        if "realization" in self._table.columns:
            label = "0"
            for index, row in enumerate(self.rows):
                cell = self._table.cell(row, "realization")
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

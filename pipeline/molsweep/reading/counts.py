"""Reads two receivers' window counts from a user's files or data frame."""

import re
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from molsweep.reading.arrivals import Arrivals
from molsweep.reading.formats.detect import file_sheets
from molsweep.reading.formats.frames import frame_sheet, is_frame
from molsweep.reading.formats.sheet import MAX_FILE_BYTES, Sheet
from molsweep.reading.measurements import Measurements
from molsweep.reading.tables.columns import both_receivers, one_receiver
from molsweep.reading.tables.mistakes import check_first_row
from molsweep.reading.tables.molecules import arrival_times
from molsweep.reading.tables.names import RECEIVERS, SECONDS, role_of
from molsweep.reading.tables.series import (
    Series,
    long_counts_column,
    rows_by_receiver,
    series_in,
)
from molsweep.reading.tables.table import Choice, Options, Table
from molsweep.reading.tables.windows import joined
from molsweep.support.errors import InputError, as_path, brief, choose
from molsweep.support.quantities import to_nonnegative, to_number
from molsweep.support.text import read_bytes, read_stream


def read_counts(
    file: Any,
    rx2_file: Any = None,
    *,
    rx1: Choice = None,
    rx2: Choice = None,
    time: Choice = None,
    time_unit: str | None = None,
    cumulative: bool | None = None,
    realization: str | int | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    delta: float | str | None = None,
    start: float | str | None = None,
) -> Measurements | Arrivals:
    """Read a file or a data frame of counts, or one for each receiver. "-" is standard input.

    `rx1`, `rx2` and `time` are column names, or numbers from 1; `time="none"` ignores all times.
    `cumulative` says whether the counts are running totals. None of these is needed where the file
    shows it. A row for each molecule is binned from `start` by `delta`, or else by `estimate`.
    """
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal = {brief(decimal)} is not a decimal mark. Give '.' or ','.")
    unit = None if time_unit is None else SECONDS[choose("time-unit", time_unit, sorted(SECONDS))]
    options = Options(rx1, rx2, time, unit, decimal)
    sources = [*file] if isinstance(file, list | tuple) else [file]
    sources += [] if rx2_file is None else [rx2_file]
    name = " and ".join(map(_name, sources))
    if len(sources) != 1:
        pair = _one_file_each(sources, options, sheet)
    elif "rx1" in (table := both_receivers(_sheets(sources[0], sheet), name, options)).columns:
        check_first_row(table)
        pair = series_in(table)
    elif (column := long_counts_column(table, parts := rows_by_receiver(table))) is not None:
        pair = _from_long(parts, column)
    else:
        opening = None if start is None else to_number("start", start, "s")
        arrivals = Arrivals(name, arrival_times(parts, realization), opening)
        if delta is None:
            return arrivals
        return arrivals.binned(to_nonnegative("delta", delta, "s", zero=False))
    if start is not None:
        raise InputError(f"{name} has windows already, so --start cannot place them. Use --skip.")
    return joined(pair, name, cumulative, realization)


def _name(source: Any) -> str:
    if is_frame(source):
        return "the data frame"
    path = as_path("a file of counts", source)
    return "standard input" if path == "-" else path


def _sheets(source: Any, sheet: str | None) -> Iterator[Sheet]:
    name = _name(source)
    if is_frame(source):
        return iter([frame_sheet(source, name)])
    if source == "-":
        return file_sheets(read_stream(sys.stdin.buffer, name, MAX_FILE_BYTES), name, sheet)
    return file_sheets(read_bytes(Path(source).expanduser(), MAX_FILE_BYTES), name, sheet)


def _from_long(parts: list[Table], column: int) -> list[Series]:
    pairs = zip(RECEIVERS, parts, strict=True)
    return [series_in(replace(x, columns=x.columns | {rx: column}))[0] for rx, x in pairs]


def _one_file_each(sources: list[Any], options: Options, sheet: str | None) -> list[Series]:
    if len(sources) != 2:
        raise InputError(f"{len(sources)} files of counts are given. Give one, or one a receiver.")
    tables = [
        one_receiver(_sheets(source, sheet), _name(source), options, rx)
        for rx, source in zip(RECEIVERS, sources, strict=True)
    ]
    first, second = tables
    if options.rx1 is None and options.rx2 is None:
        if any(map(_has_both, tables)):
            raise InputError(
                f"{first.name} and {second.name} are taken as one receiver each, but a file has "
                "both. To pool runs, join the files end to end; otherwise give --rx1 and --rx2."
            )
        if _mentions(first) == {"2"} and _mentions(second) == {"1"}:
            raise InputError(
                f"{first.name} seems to be RX2's file, and {second.name} RX1's. Give RX1's first."
            )
    return [series_in(table)[0] for table in tables]


def _has_both(table: Table) -> bool:
    roles = list(map(role_of, table.titles))
    labels = table.cells(roles.index("receiver")) if "receiver" in roles else []
    return set(RECEIVERS) <= set(roles) or len(set(labels)) > 1


def _mentions(table: Table) -> set[str]:
    text = " ".join([Path(table.name).name, *table.titles])
    return set(re.findall(r"(?:rx|receiver)[-_ ]?([12])(?!\d)", text, re.IGNORECASE))

"""Reads any number of receivers' readings from a user's files or data frame."""

import re
import sys
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from molsweep.reading.arrivals import Arrivals
from molsweep.reading.formats.detect import file_sheets
from molsweep.reading.formats.frames import frame_sheet, is_frame
from molsweep.reading.formats.sheet import MAX_FILE_BYTES, Sheet
from molsweep.reading.measurements import Measurements, Receivers
from molsweep.reading.options import Choice, Options, checked_options
from molsweep.reading.tables.columns import all_receivers, one_receiver
from molsweep.reading.tables.long import long_counts_column, rows_by_receiver
from molsweep.reading.tables.mistakes import check_first_row, check_one_receiver
from molsweep.reading.tables.molecules import arrival_times
from molsweep.reading.tables.names import RECEIVERS, role_of
from molsweep.reading.tables.series import Series, series_in
from molsweep.reading.tables.table import Table
from molsweep.reading.tables.windows import joined
from molsweep.support.errors import InputError, as_path
from molsweep.support.quantities import to_nonnegative, to_number
from molsweep.support.text import read_bytes, read_stream


def read_counts(
    file: Any,
    rx2_file: Any = None,
    *,
    rx: Choice | Iterable[Choice] = None,
    rx1: Choice = None,
    rx2: Choice = None,
    time: Choice = None,
    time_unit: str | None = None,
    cumulative: bool | None = None,
    readings: bool = False,
    realization: str | int | None = None,
    sheet: str | None = None,
    axes: str | Iterable[str] | None = None,
    decimal: str | None = None,
    delta: float | str | None = None,
    start: float | str | None = None,
) -> Measurements | Arrivals:
    """Read a file or a data frame, or a list with one for each receiver. "-" is standard input.

    `rx` lists the receivers' columns, or `rx1` and `rx2` give two. These and `time` are names, or
    numbers from 1; `time="none"` ignores all times. `cumulative` says whether the values are
    running totals, `readings` that they are no counts though they look it, and `axes` in which
    order an array has "realization", "window" and "rx". None is needed where the file shows it.
    A row for each molecule is binned from `start` by `delta`, or else by `estimate`.
    """
    options = checked_options(
        rx=rx,
        rx1=rx1,
        rx2=rx2,
        time=time,
        time_unit=time_unit,
        cumulative=cumulative,
        readings=readings,
        realization=realization,
        sheet=sheet,
        axes=axes,
        decimal=decimal,
        start=start,
    )
    sources = [*file] if isinstance(file, list | tuple) else [file]
    data = read_sources(sources + ([] if rx2_file is None else [rx2_file]), options)
    if isinstance(data, Arrivals) and delta is not None:
        return data.binned(to_nonnegative("delta", delta, "s", zero=False))
    return data


def read_sources(sources: list[Any], options: Options) -> Measurements | Arrivals:
    name = " and ".join(map(_name, sources))
    if len(sources) != 1:
        series, receivers = _one_file_each(sources, options)
    elif (table := all_receivers(_sheets(sources[0], options), name, options)).receivers:
        check_first_row(table)
        check_one_receiver(table)
        series = series_in(table)
        receivers = _whose({rx: table.title(n) for rx, n in table.receivers.items()}, table)
    else:
        parts = rows_by_receiver(table)
        receivers = _whose({rx: str(options.choices.get(rx, "")) for rx in parts}, table)
        if (column := long_counts_column(table, list(parts.values()))) is None:
            start = None if options.start is None else to_number("start", options.start, "s")
            return Arrivals(name, arrival_times(list(parts.values())), start, receivers)
        tables = (replace(x, columns=x.columns | {rx: column}) for rx, x in parts.items())
        series = [series_in(each)[0] for each in tables]
    if options.start is not None:
        raise InputError(f"{name} has windows already, so --start cannot place them. Use --skip.")
    return replace(joined(series, name, options), receivers=receivers)


def _whose(labels: dict[str, str], table: Table) -> Receivers:
    """`labels` has the title or label under which each receiver was found."""
    options = table.options
    is_lone = list(labels) == ["rx1"] and not options.choices
    if options.is_list or (is_lone and "receiver" not in table.columns):
        return Receivers(tuple(map(options.number_of, labels.values())))
    return Receivers(tuple(RECEIVERS.index(rx) + 1 for rx in labels), are_in_order=False)


def _name(source: Any) -> str:
    if is_frame(source):
        return "the data frame"
    path = as_path("a file of counts", source)
    return "standard input" if path == "-" else path


def _sheets(source: Any, options: Options) -> Iterator[Sheet]:
    name = _name(source)
    if is_frame(source):
        return iter([frame_sheet(source, name)])
    if source == "-":
        return file_sheets(read_stream(sys.stdin.buffer, name, MAX_FILE_BYTES), name, options)
    return file_sheets(read_bytes(Path(name), MAX_FILE_BYTES), name, options)


def _one_file_each(sources: list[Any], options: Options) -> tuple[list[Series], Receivers]:
    if not 0 < len(sources) <= len(RECEIVERS):
        raise InputError(f"{len(sources)} files of counts are given. Give one, or one a receiver.")
    if options.is_list and len(options.choices) == 1:
        options = replace(options, choices=dict.fromkeys(RECEIVERS, options.choices["rx1"]))
    elif options.is_list and len(options.choices) != len(sources):
        raise InputError(
            f"There are {len(sources)} files, but --rx is given {len(options.choices)} times. "
            "Give it once for all of them, or once for each."
        )
    tables = [
        one_receiver(_sheets(source, options), _name(source), options, rx)
        for rx, source in zip(RECEIVERS, sources, strict=False)
    ]
    numbers = tuple(map(_mentioned, tables))
    if not options.choices:
        if any(map(_has_several, tables)):
            raise InputError(
                f"{' and '.join(x.name for x in tables)} are taken as one receiver each, but a "
                "file has both or more. To pool runs, join the files end to end; otherwise give "
                "--rx once for each file."
            )
        if all(numbers) and list(numbers) != sorted(numbers):
            first = tables[numbers.index(min(numbers))]
            raise InputError(
                f"{tables[0].name} seems to be RX{numbers[0]}'s file, and {first.name} "
                f"RX{min(numbers)}'s. Give RX{min(numbers)}'s first, and the others in order."
            )
    return [series_in(table)[0] for table in tables], Receivers(numbers)


def _has_several(table: Table) -> bool:
    roles = list(map(role_of, table.titles))
    labels = table.cells(roles.index("receiver")) if "receiver" in roles else []
    return {"rx1", "rx2"} <= set(roles) or len(set(labels)) > 1


def _mentioned(table: Table) -> int:
    """The one receiver that a file's name and titles speak of, or 0."""
    text = " ".join([Path(table.name).name, *table.titles])
    found = set(map(int, re.findall(r"(?i)(?:rx|receiver)[-_ ]?(\d\d?)(?!\d)", text)))
    return found.pop() if len(found) == 1 else 0

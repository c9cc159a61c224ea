"""Data frames, dicts of columns and structured arrays, as tables."""

from collections.abc import Iterator, Mapping
from itertools import zip_longest
from typing import Any

import numpy as np

from molsweep.reading.formats.sheet import Row, Sheet, as_text, check_size
from molsweep.reading.tables.names import RECEIVERS
from molsweep.support.errors import InputError

Column = tuple[list[str], list[Any]]
"""Its title on each row of the header, and its values."""


def is_frame(value: object) -> bool:
    has_fields = isinstance(value, np.ndarray) and value.dtype.names is not None
    return has_fields or isinstance(value, Mapping) or hasattr(value, "keys")


def frame_sheet(frame: Any, name: str) -> Sheet:
    try:
        columns = list(_pandas_columns(frame) if hasattr(frame, "iloc") else _columns(frame))
    except (TypeError, AttributeError):
        raise InputError(f"{name} is no table. Give each receiver a column of numbers.") from None
    return Sheet(_rows(_past_comment_mark(columns), name), prefers_exact_names=True)


def _columns(frame: Any) -> Iterator[Column]:
    """A dict may hold other lists beside the counts, such as the windows' edges."""
    keys = frame.dtype.names if isinstance(frame, np.ndarray) else frame
    arrays: dict[str, Any] = {str(key): np.ma.array(frame[key], dtype=object) for key in keys}
    sizes = {x.size for key, x in arrays.items() if key.casefold() in RECEIVERS}
    for key, values in arrays.items():
        if values.ndim == 1 and (not sizes or values.size in sizes):
            yield [key], values.tolist()
        elif values.ndim == 1 and values.size - 1 in sizes:
            yield [key], values[1:].tolist()


def _past_comment_mark(columns: list[Column]) -> list[Column]:
    """pandas takes the # before a header for a title, which moves each title one column on."""
    empty = [n for n, (_, values) in enumerate(columns) if all(x is None for x in values)]
    if not empty or columns[0][0] not in (["#"], ["%"]):
        return columns
    moved = [(columns[n + 1][0], columns[n][1]) for n in range(empty[-1])]
    return [*moved, *columns[empty[-1] + 1 :]]


def _pandas_columns(frame: Any) -> Iterator[Column]:
    """The index comes last, so that the columns keep their numbers."""
    import pandas as pd

    frame = frame.to_frame() if frame.ndim == 1 else frame
    levels = frame.columns.names
    for key, column in frame.items():
        parts = zip(levels, key if len(levels) > 1 else [key], strict=True)
        yield [_title(level, part) for level, part in parts], _values(column)
    if frame.index.name is not None or not isinstance(frame.index, pd.RangeIndex):
        for level, title in enumerate(frame.index.names):
            values = frame.index.get_level_values(level).to_series()
            yield [str(title or "Unnamed: 0")] * len(levels), _values(values)


def _title(level: object, label: object) -> str:
    """A pivot's labels 1 and 2 take the name of their level, as in "receiver 1"."""
    text = str(label)
    if text.startswith("Unnamed: "):
        return ""
    return f"{level or 'label'} {text}" if text.isdecimal() else text


def _values(column: Any) -> list[Any]:
    return list(column.astype(object).where(column.notna(), None))


def _rows(columns: list[Column], name: str) -> Iterator[Row]:
    for titles in zip(*(titles for titles, _ in columns), strict=True):
        yield Row("the header", list(titles))
    rows = [list(map(as_text, row)) for row in zip_longest(*(values for _, values in columns))]
    check_size(name, columns=len(columns))
    while rows and not any(rows[-1]):
        rows.pop()
    for number, cells in enumerate(rows):
        yield Row(
            f"row {number}", [x.strip() for x in cells] if any(cells) else ["NaN"] * len(cells)
        )

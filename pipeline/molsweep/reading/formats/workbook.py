"""Excel's .xlsx."""

import io
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

from molsweep.reading.formats.sheet import (
    MAX_FILE_BYTES,
    Row,
    Sheet,
    as_text,
    check_size,
    filled_rows,
)
from molsweep.reading.formats.unpacking import check_unpacked, read_as
from molsweep.support.errors import InputError, brief, choose

_MARKUP = 4  # a cell's XML is about this many times its text


def worksheets(
    data: bytes, inside: Mapping[str, int], name: str, wanted: str | None
) -> Iterator[Sheet]:
    import openpyxl

    if "content.xml" in inside:
        raise InputError(f"{name} is an OpenDocument file. Save it as .xlsx or CSV.")
    if "[Content_Types].xml" not in inside:
        raise InputError(f"{name} holds several files: {brief(list(inside))}. Unpack it first.")
    check_unpacked(sum(inside.values()), name, _MARKUP * MAX_FILE_BYTES)
    with read_as(".xlsx", name), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        titles = [page.title for page in book.worksheets]
        titles = titles if wanted is None else [choose("sheet", wanted, titles)]
        pages = {title: _rows(book[title], name) for title in titles}
    return (Sheet(iter(rows), title=title) for title, rows in pages.items())


def _rows(page: Any, name: str) -> list[Row]:
    page.reset_dimensions()  # the size that a file declares may be wrong
    cells = ([as_text(value) for value in row] for row in page.iter_rows(values_only=True))
    rows = list(filled_rows(enumerate(cells, 1), name))
    width = max((len(row.cells) for row in rows), default=0)
    check_size(name, cells=width * len(rows))
    return [Row(place, cells + [""] * (width - len(cells))) for place, cells in rows]

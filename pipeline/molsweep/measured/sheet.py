"""A file of counts as rows of text, whatever its format."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from molsweep.measured.accord import accord_rows, is_accord
from molsweep.support.errors import InputError, choose
from molsweep.support.text import decode

MAX_FILE_BYTES = 256 << 20
_DELIMITERS = ("\t", ";", ",", "|")
_WORD = re.compile(
    r'"([^"]*)"|((?:rx|r|receiver) [12](?!\S)|\S+)(?: ([(\[]\S+[)\]]))?', re.IGNORECASE
)


class Row(NamedTuple):
    place: str
    """How a message finds it for the user, such as "row 12"."""
    cells: list[str]


@dataclass(frozen=True)
class Sheet:
    rows: Iterator[Row]
    """Without the empty ones."""
    kind: str
    """A delimiter, " " for white space, "accord", or "sheet" and a worksheet's name."""


def readings(data: bytes, name: str, sheet: str | None) -> Iterator[Sheet]:
    """Each way of seeing the file as a table, the likeliest first."""
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name} is an old or encrypted Excel file. Save it as .xlsx or CSV.")
    if data.startswith(b"PK\x03\x04"):
        yield from _worksheets(data, name, sheet)
        return
    text = decode(data, name)
    if is_accord(text):
        yield Sheet((Row(*row) for row in accord_rows(text, name)), "accord")
        return
    for delimiter in _DELIMITERS:
        if delimiter in text:
            yield Sheet(_delimited(text, delimiter, name), delimiter)
    words = (
        [" ".join(filter(None, parts)) for parts in _WORD.findall(line)]
        for line in text.split("\n")
    )
    yield Sheet(_numbered(enumerate(words, 1)), " ")


def _numbered(rows: Iterator[tuple[int, list[str]]]) -> Iterator[Row]:
    for number, cells in rows:
        if any(cells := [cell.strip() for cell in cells]):
            yield Row(f"row {number}", cells)


def _delimited(text: str, delimiter: str, name: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)

    def rows() -> Iterator[tuple[int, list[str]]]:
        previous = 0
        for cells in reader:
            lines = (line for cell in cells for line in cell.split("\n")[1:])
            if any(re.search(rf"\d\s*{re.escape(delimiter)}\s*\d", line) for line in lines):
                raise csv.Error("a quotation mark is never closed, and hides the rows after it")
            yield previous + 1, cells
            previous = reader.line_num

    try:
        yield from _numbered(rows())
    except csv.Error as error:
        raise InputError(f"{name} is not a table: {error}. Check its quotation marks.") from None


def _worksheets(data: bytes, name: str, wanted: str | None) -> Iterator[Sheet]:
    import openpyxl

    try:
        if (
            sum(item.file_size for item in zipfile.ZipFile(io.BytesIO(data)).infolist())
            > 4 * MAX_FILE_BYTES
        ):
            raise ValueError("it is too large when unpacked")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
            book = openpyxl.load_workbook(io.BytesIO(data), data_only=True)
    except Exception as error:  # zip, XML and openpyxl each have their own
        raise InputError(
            f"{name} cannot be read as .xlsx: {error}. Save it again, or as CSV."
        ) from None
    titles = [page.title for page in book.worksheets]
    for title in titles if wanted is None else [choose("sheet", wanted, titles)]:
        rows = ([_text(value) for value in row] for row in book[title].iter_rows(values_only=True))
        yield Sheet(_numbered(enumerate(rows, 1)), f"sheet {title}")


def _text(value: object) -> str:
    # With an exponent, the number 1.234 cannot be mistaken for a grouped 1234.
    return (
        ""
        if value is None
        else f"{value!r}e0"
        if re.fullmatch(r"\d+\.\d{3}", repr(value))
        else str(value)
    )

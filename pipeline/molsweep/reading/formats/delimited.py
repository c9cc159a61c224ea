"""Text with delimiters or white space between its cells."""

import csv
import io
import re
from collections.abc import Iterator

from molsweep.reading.formats.sheet import MAX_COLUMNS, Sheet, check_size, filled_rows
from molsweep.reading.tables.names import is_index
from molsweep.support.errors import InputError

DELIMITERS = ("\t", ";", ",", "|")
_WORD = re.compile(
    r'"([^"]*)"|((?:rx|r|receiver) [1-9]\d?(?!\S)|\S+)(?: ([(\[]\S+[)\]]))?', re.IGNORECASE
)
_R_TABLE = re.compile(r'(".*")\n"(?:\d+|[(\[]\d[^"\n]*)"([ \t;,])(.*)')
_LONGEST_LINE = 50 * MAX_COLUMNS


def text_sheets(text: str, name: str) -> Iterator[Sheet]:
    check_size(name, rows=text.count("\n"))
    if max(map(len, io.StringIO(text)), default=0) > _LONGEST_LINE:
        raise InputError(
            f"{name} has a line of over {_LONGEST_LINE:,} characters. Give each window a row."
        )
    text = _with_title_for_row_names(text)
    for delimiter in DELIMITERS:
        if delimiter in text:
            yield Sheet(filled_rows(_delimited(text, delimiter, name), name), delimiter)
    yield Sheet(filled_rows(enumerate(map(words, io.StringIO(text)), 1), name), " ")


def words(line: str) -> list[str]:
    """Split at white space, but not in quotes, in "RX 1" or before a unit in brackets."""
    return [" ".join(filter(None, parts)) for parts in _WORD.findall(line)]


def _with_title_for_row_names(text: str) -> str:
    """R's write.table quotes each row's name, and leaves it out of the header."""
    if not (start := _R_TABLE.match(text)):
        return text
    header, delimiter, cells = start.groups()
    values = re.sub(r'"[^"]*"', "x", cells).split(delimiter)
    is_one_short = header.count('"') == 2 * len(values) and any(x[:1].isdigit() for x in values)
    is_titled = is_index(header.split('"')[1])  # then it may be the last title that is missing
    return f'"row"{delimiter}{text}' if is_one_short and not is_titled else text


def _delimited(text: str, delimiter: str, name: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    hidden_row = re.compile(rf'\d[ "]*{re.escape(delimiter)}[ "]*\d')
    previous = 0
    try:
        for cells in reader:
            spans_lines = reader.line_num > previous + 1
            if spans_lines and any(hidden_row.search(x.partition("\n")[2]) for x in cells):
                raise csv.Error("a quotation mark is never closed, and hides the rows after it")
            yield previous + 1, cells
            previous = reader.line_num
    except csv.Error as error:
        raise InputError(f"{name} is not a table: {error}. Check its quotation marks.") from None

"""Sorts a table's rows: data, what is left out with a word, and what could be misread."""

import re

from molsweep.measured.columns import Table, is_number
from molsweep.measured.sheet import Row
from molsweep.support.errors import InputError, brief, warn

_SUMMARY = re.compile(
    r"((grand )?totals?( \w+)?|sum|mean|average|avg|median|max|min|std|stdev|sd)\W*", re.IGNORECASE
)


def data_rows(table: Table, name: str) -> list[Row]:
    rows = [row for row in table.rows if _is_data(table, row, name)]
    while rows and _is_prose(rows[-1]):
        warn(f"{name}, {rows.pop().place} is text below the table, and is left out.")
    if not rows:
        raise InputError(f"{name} has no counts below its header. Check the file.")
    _check_widths(table, rows, name)
    _check_labels(table, rows, name)
    return rows


def _is_prose(row: Row) -> bool:
    has_words = re.fullmatch(r"[^\W\d]{3,}.*[ :].*", " ".join(row.cells))
    return bool(has_words) and not any(cell[:1].isdigit() for cell in row.cells[1:])


def _is_data(table: Table, row: Row, name: str) -> bool:
    if any(map(_SUMMARY.fullmatch, row.cells[:2])):
        warn(f"{name}, {row.place} sums up the others, and is left out.")
        return False
    if re.match(r"#(?![A-Z/0]+[!?]?$|\d+$)", row.cells[0]):  # but not Excel's #N/A
        if is_number(table.cell(row, "rx1").lstrip("# ")) and is_number(table.cell(row, "rx2")):
            warn(f"{name}, {row.place} is commented out with #, and is left out.")
        return False
    is_rule = all(re.fullmatch(r"([-=:+|`]{3,})?", cell) for cell in row.cells)
    return not (is_rule or row.cells == table.header)


def _check_widths(table: Table, rows: list[Row], name: str) -> None:
    """A row with cells to spare or too few has shifted its columns, unless it lacks only a note."""
    header = table.header or rows[0].cells
    width, widest = len(header), max(len(row.cells) for row in rows)
    numeric = (i + 1 for row in rows for i, cell in enumerate(row.cells[:width]) if is_number(cell))
    has_gap = widest < width and {"", "#"} & {*header[1:widest], header[0] or "index"}
    needed = width if table.sheet.kind == " " or has_gap else max(numeric, default=0)
    for row in rows:
        if any(row.cells[width:]) or len(row.cells) < needed:
            raise InputError(
                f"{name}, {row.place} has {len(row.cells)} values for {width} columns. "
                "Look for a missing count or column name, or a stray separator."
            )


def _check_labels(table: Table, rows: list[Row], name: str) -> None:
    """Words below a first column of numbers begin a summary, in whatever language."""
    if 0 in (table.columns["rx1"], table.columns["rx2"]) or not is_number(rows[0].cells[0]):
        return
    if rows[-1].cells[0][:1].isalpha():
        raise InputError(
            f"{name}, {rows[-1].place} begins with {brief(rows[-1].cells[0])} where others have a "
            "number, so it may not be a window. Delete the row, or give it a number."
        )

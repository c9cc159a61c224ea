"""Sorts a table's rows: data, what is left out with a word, and what could be misread."""

import re

from molsweep.reading.formats.sheet import Row
from molsweep.reading.tables.header import is_rule
from molsweep.reading.tables.names import RECEIVERS, key
from molsweep.reading.tables.numbers import is_number
from molsweep.reading.tables.table import SAMPLE, Table
from molsweep.support.errors import InputError, brief, warn

_SUMMARY = re.compile(
    r"((grand )?totals?( \w+)?|sum|all|mean|average|avg|median|max|min|std|stdev|sd)\W*",
    re.IGNORECASE,
)


def data_rows(table: Table) -> list[Row]:
    firsts = [set(row.cells[:2]) for row in table.rows[:SAMPLE]]
    shared = set.intersection(*firsts) if firsts[1:] else set()  # such as the species "all"
    sums = {n for n, row in enumerate(table.rows) if _is_summary(row, shared)}
    if sums:
        more = f", as are {len(sums) - 1} more like it" * (len(sums) > 1)
        place = table.rows[min(sums)].place
        warn(f"{table.name}, {place} sums up the others, and is left out{more}.")
    rows = [row for n, row in enumerate(table.rows) if n not in sums and _is_data(table, row)]
    while rows and _is_prose(rows[-1]):
        warn(f"{table.name}, {rows.pop().place} is text below the table, and is left out.")
    if not rows:
        raise InputError(f"{table.name} has no counts below its header. Check the file.")
    _check_widths(table, rows)
    _check_labels(table, rows)
    return rows


def _is_prose(row: Row) -> bool:
    has_words = re.match(r"[^\W\d]{3}.*[ :]", " ".join(row.cells))
    return bool(has_words) and not any(cell[:1].isdigit() for cell in row.cells[1:])


def _is_summary(row: Row, shared: set[str]) -> bool:
    return any(_SUMMARY.fullmatch(cell) and cell not in shared for cell in row.cells[:2])


def _is_data(table: Table, row: Row) -> bool:
    if row.cells[0][:1].isdigit():
        return True
    if re.match(r"#(?![A-Z/0]+[!?]?$|\d+$)", row.cells[0]):  # but not Excel's #N/A
        if all(is_number(x) for cell in row.cells if (x := cell.lstrip("# "))) and row.cells[1:]:
            warn(f"{table.name}, {row.place} is commented out with #, and is left out.")
        return False
    return not (is_rule(row) or _repeats_header(table, row))


def _repeats_header(table: Table, row: Row) -> bool:
    """As where files are joined. R's header has no title for the row names."""
    keys, titles = [key(cell) for cell in row.cells], [key(title) for title in table.titles]
    return keys in (titles, titles[1:])


def _check_widths(table: Table, rows: list[Row]) -> None:
    """A row with cells to spare or too few has shifted its columns, unless it lacks only a note."""
    header = table.titles or rows[0].cells
    width, widest = len(header), max(len(row.cells) for row in rows)
    has_gap = widest < width and {"", "#"} & {*header[1:widest], header[0] or "index"}
    needed = width
    if not (table.sheet.delimiter == " " or has_gap):
        while needed and not any(is_number(row.cell(needed - 1)) for row in rows):
            needed = min(needed - 1, widest)
    for row in rows:
        if any(row.cells[width:]) or len(row.cells) < needed:
            raise InputError(
                f"{table.name}, {row.place} has {len(row.cells)} values for {width} columns. "
                "Look for a missing count or column name, or a stray separator."
            )


def _check_labels(table: Table, rows: list[Row]) -> None:
    """Words below a first column of numbers begin a summary, in whatever language."""
    if 0 in map(table.columns.get, RECEIVERS) or not is_number(rows[0].cells[0]):
        return
    if rows[-1].cells[0][:1].isalpha():
        raise InputError(
            f"{table.name}, {rows[-1].place} begins with {brief(rows[-1].cells[0])} where others "
            "have a number, so it may not be a window. Delete the row, or give it a number."
        )

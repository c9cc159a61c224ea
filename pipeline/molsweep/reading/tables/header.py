"""Finds the rows that could be a table's header, and gives each column one title."""

import re
from collections.abc import Iterator
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from molsweep.reading.formats.delimited import DELIMITERS, words
from molsweep.reading.formats.sheet import Row
from molsweep.reading.tables.names import (
    RECEIVERS,
    TIMES,
    is_index,
    is_unit,
    key,
    receiver_of,
    role_of,
)
from molsweep.reading.tables.numbers import is_number
from molsweep.reading.tables.rising import counts_rows, even_step, rough_values

_COMMENT = re.compile(r"(#|%|//)+\s*")


class Header(NamedTuple):
    titles: list[str]
    """Empty if the table has none."""
    end: int
    """The position of the first row below it."""


def named_headers(head: list[Row], delimiter: str) -> Iterator[Header]:
    """Nearest to the data first, since a title may mention the receivers too."""
    first = _first_data(head)
    for position in (*range(first - 1, -1, -1), *range(first, len(head))):
        cells, below = head[position].cells, head[position + 1 :]
        is_split = not (delimiter and below) or any(len(row.cells) > 1 for row in below)
        if is_split and not all(map(is_number, filter(None, cells))):
            yield _header(head, position, delimiter)


def plain_header(head: list[Row], delimiter: str, needed: list[int] | None = None) -> Header | None:
    """Whatever stands above the first row of numbers, or with one in a `needed` column."""
    first = _first_data(head, needed)
    if first == len(head) or (delimiter.strip() and len(head[first].cells) < 2):
        return None
    width, position = len(head[first].cells), first - 1
    while position > 0 and _only_continues(head[position], head[position - 1].cells):
        position -= 1
    titles = _header(head, position, delimiter).titles if first else []
    is_title = len(titles) != width if delimiter == " " else len(titles) < width
    is_title |= len(titles) > 2 and not any(titles[1:])
    return Header([] if is_title else titles, first)


def is_rule(row: Row) -> bool:
    """A line drawn under or between rows."""
    return all(re.fullmatch(r"[-–—=_:+|`~ ]*|```\w+", cell) for cell in row.cells)


def _first_data(head: list[Row], needed: list[int] | None = None) -> int:
    for position, row in enumerate(head):
        numbers = [is_number(cell) for cell in row.cells]
        if _COMMENT.match(row.cells[0]) or _numbers_receivers(row.cells):
            continue
        if needed is not None:
            if max(needed) < len(numbers) and any(numbers[i] for i in (0, *needed)):
                return position
        elif sum(numbers) >= max(min(2, len(numbers)), sum(map(bool, row.cells)) / 2) or (
            position and any(numbers) and _is_flawed_data(row, head[position - 1])
        ):
            return position
    return len(head)


def _is_flawed_data(row: Row, above: Row) -> bool:
    """Under a header that names the time, a row with one number has lost another."""
    is_header = len(above.cells) == len(row.cells) and all(above.cells)
    is_timed = any(role_of(cell) in TIMES for cell in above.cells)
    return is_header and is_timed and not any(map(is_unit, row.cells))


def _header(head: list[Row], position: int, delimiter: str) -> Header:
    titles, end = head[position].cells, position + 1
    data = [row for row in head[end:] if _has_data(row)]
    if _numbers_receivers(titles):
        titles = [
            (receiver_of(x) or f"receiver {x}") if is_number(x) else x * (role_of(x) != "receiver")
            for x in titles
        ]
    titles = _fitted(titles, data, delimiter)
    while end < len(head) and _continues_header(head[end], titles):
        if _names_index(head[end], titles):
            titles = [x * (role_of(x) != "receiver") for x in titles]
        below = head[end].cells
        below = _fitted(below, data, delimiter) if _COMMENT.match(below[0]) else below
        titles = [_with_remark(*pair) for pair in zip_longest(titles, below, fillvalue="")]
        end += 1
    if position and len(above := head[position - 1].cells) == len(titles):
        pairs = zip(titles, above, strict=True)
        titles = [x or (over if role_of(over) in TIMES else "") for x, over in pairs]
    return Header(titles, end)


def _with_remark(title: str, below: str) -> str:
    return f"{title} ({below.strip('()[]')})" if title and key(below) else title or below.strip("-")


def _has_data(row: Row) -> bool:
    return any(map(is_number, row.cells)) and not _COMMENT.match(row.cells[0])


def _numbers_receivers(cells: list[str]) -> bool:
    """As a pivot table heads them: "receiver, 1, 2" or "time, 1, 2"."""
    labels = [receiver_of(cell) for cell in cells if is_number(cell)]
    names = {role_of(cell) for cell in cells if cell and not is_number(cell)}
    if "receiver" in names:
        return len(labels) > 1
    return not names.isdisjoint(TIMES) and bool(labels[1:]) and _are_the_first(labels)


def _are_the_first(labels: list[str | None]) -> bool:
    return set(labels) == set(RECEIVERS[: len(labels)])


def _continues_header(row: Row, titles: list[str]) -> bool:
    """A rule, a row of units, or the row in which pandas names the index."""
    keys = [key(cell) for cell in row.cells]
    if any(each[:1].isdigit() for each in keys):
        return False
    is_ruled = is_rule(row) or sum(set(cell) == {"-"} for cell in row.cells) > 2
    return is_ruled or _names_index(row, titles) or any(map(is_unit, row.cells))


def _only_continues(row: Row, above: list[str]) -> bool:
    """The row "time, counts" is a header of its own, though counts are a unit too."""
    has_names = any(role_of(cell) and not is_unit(cell) for cell in row.cells)
    return _continues_header(row, above) and (_names_index(row, above) or not has_names)


def _names_index(row: Row, titles: list[str]) -> bool:
    pairs = [pair for pair in zip_longest(row.cells, titles, fillvalue="") if pair[0]]
    names = [cell for cell, title in pairs if not title or role_of(title) == "receiver"]
    is_index_row = len(names) == len(pairs) or any(role_of(name) in TIMES for name in names)
    is_index_row |= all(role_of(cell) in (*TIMES, "realization") for cell, _ in pairs)
    return is_index_row and row.cells.count("") > 1


def _fitted(titles: list[str], data: list[Row], delimiter: str) -> list[str]:
    """Lined up with the data, past a comment's mark, another delimiter or R's row names."""
    width = len(data[0].cells) if data else len(titles)
    mark = _COMMENT.match(titles[0])
    is_column = mark and mark.end() == len(titles[0]) and delimiter != " "
    if delimiter and (mark or len(titles) == 1) and not is_column:
        line = delimiter.join(f'"{x}"' if delimiter == " " and " " in x else x for x in titles)
        line = line[mark.end() if mark and line[0] != '"' else 0 :]
        own = words(line) if delimiter == " " else line.split(delimiter)
        splits = (own, *(line.split(each) for each in DELIMITERS), words(line))
        titles = [x.strip() for x in next((x for x in splits if len(x) == width), own)] or [""]
    if not delimiter and not titles[-1] and data and all(row.cells[-1] for row in data):
        return _in_worksheet(titles, data)
    has_row_names = len(titles) + 1 == width and _begin_with_row_names(data, titles)
    return ["row", *titles] if has_row_names else titles


def _in_worksheet(titles: list[str], data: list[Row]) -> list[str]:
    """A last column with no title. Where row names could be the cause, it is left one too many."""
    if _begin_with_row_names(data, titles):
        return ["row", *titles[:-1]]
    is_explained = not titles[0] or is_index(titles[0])
    is_numbered = counts_rows(rough_values(row.cells[0] for row in data))
    return titles[:-1] if is_numbered and not is_explained else titles


def _begin_with_row_names(data: list[Row], titles: list[str]) -> bool:
    """Or else the name that is missing is the last column's."""
    first_title = titles[0]
    names, second = (rough_values(row.cell(n) for row in data) for n in (0, 1))
    if not (first_title and all(row.cells[-1] for row in data) and (np.diff(names) == 1).all()):
        return False
    if is_index(first_title):
        return counts_rows(second)
    if role_of(first_title) == "realization":
        return bool(second.size > 2 and second[0] == second[1] == second[2])
    if role_of(first_title) in (*RECEIVERS, "receiver", "count"):
        return bool(names[0] == 1 or names.size > 3)
    at = next((n for n, title in enumerate(titles) if role_of(title) in TIMES), 0)
    times = rough_values(row.cell(at + 1) for row in data)
    is_sorted = (np.diff(times) >= 0).all() and times[0] % 1 > 0
    return bool(is_sorted or even_step(times, 1e-3))

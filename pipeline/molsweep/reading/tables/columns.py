"""Finds the table in a file, and the columns that matter."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

from molsweep.reading.formats.sheet import Row, Sheet
from molsweep.reading.tables.header import Header, named_headers, plain_header
from molsweep.reading.tables.mistakes import count_columns, no_receivers
from molsweep.reading.tables.names import RECEIVERS, TIMES, Role, key, role_of, spellings
from molsweep.reading.tables.rows import data_rows
from molsweep.reading.tables.table import SAMPLE, Choice, Options, Table
from molsweep.reading.tables.time_column import with_time_column
from molsweep.support.errors import InputError

Columns = dict[Role, int]
_Search = Callable[[Table], Iterator[tuple[Header, Columns]]]
"""From a sheet's first rows, as a table with no header, to the ways in which it holds counts."""


def both_receivers(sheets: Iterable[Sheet], name: str, options: Options) -> Table:
    """A table with the columns rx1 and rx2, or with one that names each row's receiver."""
    return _found(sheets, name, options, _ways_for_both)


def one_receiver(sheets: Iterable[Sheet], name: str, options: Options, rx: Role) -> Table:
    return _found(sheets, name, options, lambda head: _ways_for_one(head, rx), rx)


def matching(titles: list[str], choice: Choice, width: int) -> list[int]:
    if (number := _number(choice)) is not None:
        return [number - 1] if 1 <= number <= width else []
    for spelled in (lambda title: [key(title)], spellings):
        if found := [n for n, title in enumerate(titles) if key(str(choice)) in spelled(title)]:
            break
    return found


def _found(
    sheets: Iterable[Sheet], name: str, options: Options, search: _Search, rx: Role | None = None
) -> Table:
    tables, heads = [], []
    for sheet in sheets:
        head = Table(name, sheet, [], {}, list(itertools.islice(sheet.rows, SAMPLE)), options)
        heads.append(head)
        if way := next(search(head), None):
            (titles, end), columns = way
            rows = [*head.rows[end:], *sheet.rows]
            tables.append(replace(head, titles=titles, columns=columns, rows=rows))
            if not sheet.title:
                break
    if not tables:
        raise no_receivers([_as_it_stands(head) for head in heads], name, options, rx)
    if len(tables) > 1:
        listed = ", ".join(table.sheet.title for table in tables)
        raise InputError(
            f"{name} has counts on several sheets ({listed}). Choose one with --sheet."
        )
    table = replace(tables[0], columns=_other_columns(tables[0]) | tables[0].columns)
    table = replace(table, rows=data_rows(table))
    return with_time_column(table, matching(table.titles, options.time, table.width))


def _as_it_stands(head: Table, needed: list[int] | None = None) -> Table:
    """Under whatever header it has. With no rows of numbers, that is the first row."""
    header = plain_header(head.rows, head.sheet.delimiter, needed)
    if header is None:
        return replace(head, titles=head.rows[0].cells if head.rows else [], rows=[])
    return replace(head, titles=header.titles, rows=head.rows[header.end :])


def _ways_for_both(head: Table) -> Iterator[tuple[Header, Columns]]:
    choices = _actors(head)
    positions = [number - 1 for x in choices if (number := _number(x)) is not None]
    headers = list(named_headers(head.rows, head.sheet.delimiter))
    for header in headers:
        is_named = positions[1:] == [] or set(RECEIVERS) <= set(map(role_of, header.titles))
        if is_named and (columns := _receivers(head, header.titles, choices, len(header.titles))):
            yield header, columns
    for header in headers:
        if (column := _labels_column(header.titles, head.rows[header.end :], choices)) is not None:
            yield header, {"receiver": column}
    if head.sheet.is_pair and choices == (None, None):
        choices, positions = (1, 2), [0, 1]
    if positions[1:] and (table := _as_it_stands(head, positions)).rows:
        header = Header(table.titles, len(head.rows) - len(table.rows))
        if columns := _receivers(head, table.titles, choices, table.width):
            yield header, columns


def _ways_for_one(head: Table, rx: Role) -> Iterator[tuple[Header, Columns]]:
    table, choice = _as_it_stands(head), head.options.choice(rx)
    if not table.rows:
        return
    if choice is not None:
        choice = head.sheet.numbered.get(str(choice), choice)
        found = matching(table.titles, choice, table.width)
    else:
        found = _titled(table.titles, rx) or _titled(table.titles, "count") or count_columns(table)
    if len(found) == 1:
        yield Header(table.titles, len(head.rows) - len(table.rows)), {rx: found[0]}


def _actors(head: Table) -> tuple[Choice, Choice]:
    """Numbers mean AcCoRD's actors, unless they could as well be the columns of other actors."""
    choices = head.options.rx1, head.options.rx2
    first, second = (head.sheet.numbered.get(str(choice)) for choice in choices)
    if not (first and second):
        return choices
    titles = head.rows[0].cells
    placed = [titles[n] for x in choices for n in matching(titles, x, len(titles)) if n > 1]
    if placed[1:] and placed != [first, second]:
        raise InputError(
            f"{choices[0]} and {choices[1]} could be actors of {head.name}, or the columns that "
            f"follow its realization and time. For the actors give --rx1 {first} --rx2 {second}, "
            f"and for the columns --rx1 {placed[0]} --rx2 {placed[1]}."
        )
    return first, second


def _receivers(
    head: Table, titles: list[str], choices: tuple[Choice, Choice], width: int
) -> Columns | None:
    found = {
        rx: _headed(head, titles, rx) if choice is None else matching(titles, choice, width)
        for rx, choice in zip(RECEIVERS, choices, strict=True)
    }
    if not all(found.values()):
        return None
    for rx, places in found.items():
        if places[1:]:
            raise InputError(
                f"Columns {' and '.join(str(n + 1) for n in places)} of {head.name} could each be "
                f"{rx.upper()}. Give the right one's number with --{rx}."
            )
    if found["rx1"] == found["rx2"]:
        raise InputError(
            f"RX1 and RX2 are the same column of {head.name}. Give both --rx1 and --rx2."
        )
    return {rx: places[0] for rx, places in found.items()}


def _headed(head: Table, titles: list[str], rx: Role) -> list[int]:
    exact = [column for column, title in enumerate(titles) if title.casefold() == rx]
    return exact if exact and head.sheet.prefers_exact_names else _titled(titles, rx)


def _labels_column(
    titles: list[str], rows: list[Row], choices: tuple[Choice, Choice]
) -> int | None:
    """The column that says which receiver each row is of, by its title or by what it holds."""
    roles, wanted = set(map(role_of, titles)), {key(str(x)) for x in choices if x is not None}
    for column in _titled(titles, "receiver"):
        labels = {key(row.cell(column).removesuffix(".0")) for row in rows}
        if titles[1:] and (wanted & labels or not wanted):
            return column
    if roles.isdisjoint((*TIMES, "count", "window")):
        return None
    for column in range(len(titles)):
        words = {row.cell(column) for row in rows[:3] if not row.cell(column)[:1].isdigit()}
        if any(key(word) in wanted if wanted else role_of(word) in RECEIVERS for word in words):
            return column
    return None


def _other_columns(table: Table) -> Columns:
    roles: tuple[Role, ...] = (*TIMES, "realization", "window")
    places = {role: _titled(table.titles, role) for role in roles}
    return {role: found[0] for role, found in places.items() if found}


def _titled(titles: list[str], role: Role) -> list[int]:
    return [column for column, title in enumerate(titles) if role_of(title) == role]


def _number(choice: Choice) -> int | None:
    return int(str(choice)) if str(choice).isdecimal() and len(str(choice)) < 10 else None

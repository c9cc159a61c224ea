"""Finds the table in a file, and the columns that matter."""

import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace

from molsweep.reading.formats.sheet import Sheet
from molsweep.reading.options import Choice, Options
from molsweep.reading.tables.header import Header, named_headers, plain_header
from molsweep.reading.tables.mistakes import count_columns, no_receivers, value_columns
from molsweep.reading.tables.names import RECEIVERS, TIMES, Role, key, role_of, spellings
from molsweep.reading.tables.rows import data_rows
from molsweep.reading.tables.table import SAMPLE, Table
from molsweep.reading.tables.time_column import with_time_column
from molsweep.support.errors import InputError

Columns = dict[Role, int]
Choices = Mapping[Role, str | int]
_Search = Callable[[Table], Iterator[tuple[Header, Columns]]]
"""From a sheet's first rows, as a table with no header, to the ways in which it holds counts."""


def all_receivers(sheets: Iterable[Sheet], name: str, options: Options) -> Table:
    """A table with a column for each receiver, or one whose rows each belong to a receiver."""
    return _found(sheets, name, options, _ways_for_several, fallback=_ways_for_the_only_one)


def one_receiver(sheets: Iterable[Sheet], name: str, options: Options, rx: Role) -> Table:
    return _found(sheets, name, options, lambda head: _ways_for_one(head, rx), rx=rx)


def matching(titles: list[str], choice: Choice, width: int) -> list[int]:
    if (number := _number(choice)) is not None:
        return [number - 1] if 1 <= number <= width else []
    for spelled in (lambda title: [key(title)], spellings):
        if found := [n for n, title in enumerate(titles) if key(str(choice)) in spelled(title)]:
            break
    return found


def _found(
    sheets: Iterable[Sheet],
    name: str,
    options: Options,
    search: _Search,
    *,
    fallback: _Search | None = None,
    rx: Role | None = None,
) -> Table:
    tables, heads = [], []
    for sheet in sheets:
        head = Table(name, sheet, [], {}, list(itertools.islice(sheet.rows, SAMPLE)), options)
        heads.append(head)
        tables += _tables(head, search)
        if tables and not sheet.title:
            break
    if fallback and not tables:
        # Split at the wrong delimiter, the row "1,25" would pass for one number.
        filled = [head for head in heads if _could_be_split_so(head)]
        likely = [x for x in filled if x is filled[0] or not x.sheet.delimiter]
        tables = [table for head in likely for table in _tables(head, fallback)]
    if not tables:
        raise no_receivers([_as_it_stands(head) for head in heads], name, options, rx)
    if len(tables) > 1:
        listed = ", ".join(x.sheet.title or ", ".join(x.titles) for x in tables)
        raise InputError(
            f"{name} has counts on several sheets ({listed}). Choose one with --sheet."
        )
    table = replace(tables[0], columns=_other_columns(tables[0]) | tables[0].columns)
    table = replace(table, rows=data_rows(table))
    return with_time_column(table, matching(table.titles, options.time, table.width))


def _tables(head: Table, search: _Search) -> list[Table]:
    """The likeliest, if there is one."""
    for (titles, end), columns in search(head):
        rows = [*head.rows[end:], *head.sheet.rows]
        return [replace(head, titles=titles, columns=columns, rows=rows)]
    return []


def _could_be_split_so(head: Table) -> bool:
    return head.sheet.delimiter != head.options.decimal and bool(_as_it_stands(head).rows)


def _as_it_stands(head: Table, needed: list[int] | None = None) -> Table:
    """Under whatever header it has. With no rows of numbers, that is the first row."""
    header = plain_header(head.rows, head.sheet.delimiter, needed)
    if header is None:
        return replace(head, titles=head.rows[0].cells if head.rows else [], rows=[])
    return replace(head, titles=header.titles, rows=head.rows[header.end :])


def _ways_for_several(head: Table) -> Iterator[tuple[Header, Columns]]:
    """Or for those that the user listed, however few."""
    choices, options = _actors(head), head.options
    positions = [number - 1 for x in choices.values() if (number := _number(x)) is not None]
    is_by_number = len(positions) == (len(choices) if options.is_list else 2)
    headers = list(named_headers(head.rows, head.sheet.delimiter))
    for header in headers:
        if not is_by_number or {"rx1", "rx2"} <= set(map(role_of, header.titles)):
            columns = _receivers(head, header.titles, choices, len(header.titles))
            if len(columns) > 1 or (columns and options.is_list):
                yield header, columns
    for header in headers:
        if (column := _labels_column(head, header, choices)) is not None:
            yield header, {"receiver": column}
    width = head.sheet.array_width
    is_all_receivers = width in (2, len(options.names)) or "rx" in options.axes
    if width > 1 and not choices and (is_all_receivers or head.sheet.layers is not None):
        choices = {rx: number for number, rx in enumerate(RECEIVERS[:width], 1)}
        positions, is_by_number = list(range(width)), True
    if is_by_number and (table := _as_it_stands(head, positions)).rows:
        header = Header(table.titles, len(head.rows) - len(table.rows))
        if columns := _receivers(head, table.titles, choices, table.width):
            yield header, columns


def _ways_for_the_only_one(head: Table) -> Iterator[tuple[Header, Columns]]:
    """By its title, or as the one column of values. Among several, none is preferred."""
    table, options = _as_it_stands(head), head.options
    header = Header(table.titles, len(head.rows) - len(table.rows))
    if columns := _receivers(head, table.titles, _actors(head), table.width):
        yield header, columns
    elif not options.choices:
        # Too few cells are a caption if there is one, and otherwise may head other columns.
        above = head.rows[header.end - 1].cells if table.rows and header.end else []
        is_short = bool(above and table.rows[0].cell(len(above)))
        if is_short and above[1:]:
            return
        times = matching(table.titles, options.time, table.width)
        found = ([] if is_short else _titled(table.titles, "count")) or value_columns(table)
        found = [0] if head.sheet.array_width == 1 else [n for n in found if n not in times]
        if len(found) == 1:
            yield header, {"rx1": found[0]}
        elif not found and _titled(table.titles, "arrival"):
            yield header, {}


def _ways_for_one(head: Table, rx: Role) -> Iterator[tuple[Header, Columns]]:
    table, choice = _as_it_stands(head), head.options.choices.get(rx)
    if not table.rows:
        return
    if choice is not None:
        choice = head.sheet.numbered.get(str(choice), choice)
        found = matching(table.titles, choice, table.width)
    else:
        found = _headed(head, table.titles, rx) or _titled(table.titles, "count")
        found = found or ([0] if head.sheet.array_width == 1 else count_columns(table))
    if len(found) == 1:
        yield Header(table.titles, len(head.rows) - len(table.rows)), {rx: found[0]}


def _actors(head: Table) -> Choices:
    """Numbers mean AcCoRD's actors, unless they could as well be the columns of other actors."""
    choices = head.options.choices
    actors = {rx: head.sheet.numbered.get(str(x), "") for rx, x in choices.items()}
    if not (actors and all(actors.values())):
        return choices
    titles = head.rows[0].cells
    placed = [
        titles[n] for x in choices.values() for n in matching(titles, x, len(titles)) if n > 1
    ]
    if len(placed) == len(actors) and placed != list(actors.values()):
        as_actors, as_columns = (
            " ".join(f"{head.options.flag(rx)} {x}" for rx, x in zip(actors, names, strict=True))
            for names in (actors.values(), placed)
        )
        raise InputError(
            f"{' and '.join(map(str, choices.values()))} could be actors of {head.name}, or the "
            f"columns that follow its realization and time. For the actors give {as_actors}, "
            f"and for the columns {as_columns}."
        )
    return actors


def _receivers(head: Table, titles: list[str], choices: Choices, width: int) -> Columns:
    """Those that were chosen, and unless that is a full list, those that a title names."""
    options = head.options
    found = {rx: matching(titles, choice, width) for rx, choice in choices.items()}
    if not all(found.values()):
        return {}
    if not (options.is_list or len(choices) > 1):
        sought = RECEIVERS[: max(2, len(options.names))] if options.names else RECEIVERS
        found = {rx: x for rx in sought if (x := found.get(rx) or _headed(head, titles, rx))}
        if not (options.names or choices):  # R3 beside rx1 and rx2 is no third receiver
            styles = {rx: re.sub(r"\d", "", key(titles[x[0]])) for rx, x in found.items()}
            first = next(iter(styles.values()), "")
            found = {rx: x for rx, x in found.items() if rx in sought[:2] or styles[rx] == first}
    taken: dict[int, Role] = {}
    for rx, places in found.items():
        if places[1:]:
            raise InputError(
                f"Columns {' and '.join(str(n + 1) for n in places)} of {head.name} could each be "
                f"{rx.upper()}. Give the right one's number with {options.flag(rx)}."
            )
        if (twin := taken.setdefault(places[0], rx)) != rx:
            raise InputError(
                f"{twin.upper()} and {rx.upper()} are the same column of {head.name}. Give each "
                "its own, with --rx1 and --rx2, or with --rx once for each receiver."
            )
    return {rx: column for column, rx in taken.items()}


def _headed(head: Table, titles: list[str], rx: Role) -> list[int]:
    """The receiver's own name comes before its number."""
    options = head.options
    exact = [column for column, title in enumerate(titles) if title.casefold() == rx]
    if exact and head.sheet.prefers_exact_names:
        return exact
    owners = [options.named(title) for title in titles]
    named = [n for n, x in enumerate(owners) if x == rx and role_of(titles[n]) != rx]
    return named or [n for n in _titled(titles, rx) if owners[n] in (None, rx)]


def _labels_column(head: Table, header: Header, choices: Choices) -> int | None:
    """The column that says which receiver each row is of, by its title or by what it holds."""
    titles, rows = header.titles, head.rows[header.end :]
    roles, wanted = set(map(role_of, titles)), {key(str(x)) for x in choices.values()}
    for column in _titled(titles, "receiver"):
        cells = {row.cell(column).removesuffix(".0") for row in rows}
        are_readings = len(cells) > min(len(RECEIVERS), max(2, len(rows) / 2))  # of a "sensor"
        if titles[1:] and (wanted & set(map(key, cells)) if wanted else not are_readings):
            return column
    if roles.isdisjoint((*TIMES, "count", "window")):
        return None
    for column in range(len(titles)):
        words = {row.cell(column) for row in rows[:3] if not row.cell(column)[:1].isdigit()}
        if any(key(x) in wanted if wanted else head.options.number_of(x) for x in words):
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

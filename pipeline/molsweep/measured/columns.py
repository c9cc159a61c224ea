"""Finds a table's header and the columns that matter."""

import itertools
import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from molsweep.measured.sheet import Row, Sheet
from molsweep.support.errors import InputError, brief

_HEADER_WITHIN = 200
_COUNT = "(?:counts?|molecules|cum|cumulative|total|absorbed)*"
_TIME_UNIT = "(?:in)?(s|sec|secs|seconds|ms|us|μs|min|h)?"
_PATTERNS = {
    "rx1": f"{_COUNT}(?:rx|r|receiver)0?1{_COUNT}",
    "rx2": f"{_COUNT}(?:rx|r|receiver)0?2{_COUNT}",
    "start": f"(?:tstart|start|starttime|timestart|t0){_TIME_UNIT}",
    "end": f"(?:tend|end|endtime|timeend|tstop|t1){_TIME_UNIT}",
    "time": f"(?:time|t|timestamp|elapsed|elapsedtime|clock){_TIME_UNIT}",
    "realization": "reali[sz]ation|run|trial|rep|repeat|repetition|replicate|seed",
}
_NO_COUNT = re.compile(
    r"(/|per )\s*(m?s|sec|second|min)\b|\bs\^?[-−]1|\bk?hz\b|\brate\b|(\bx|×)\s*10|%", re.IGNORECASE
)
_SECONDS = {"us": 1e-6, "μs": 1e-6, "ms": 1e-3, "min": 60.0, "h": 3600.0}
Choice = str | int | None


@dataclass(frozen=True)
class Table:
    sheet: Sheet
    header: list[str]
    """Empty if the file has none."""
    columns: dict[str, int]
    rows: list[Row]

    def cell(self, row: Row, role: str) -> str:
        column = self.columns[role]
        return row.cells[column] if column < len(row.cells) else ""

    def seconds_per_unit(self, role: str) -> float:
        match = re.fullmatch(_PATTERNS[role], _key(self.header[self.columns[role]]))
        return _SECONDS.get(match[1] if match else "", 1.0)

    @property
    def says_cumulative(self) -> bool:
        names = [self.header[self.columns[rx]] for rx in ("rx1", "rx2") if self.header]
        return self.sheet.kind == "accord" or any("cum" in name.casefold() for name in names)


def is_number(cell: str) -> bool:
    return bool(re.fullmatch(r"[-+\d.,eE]*\d[.,]?", cell))


def find_table(sheets: Iterable[Sheet], name: str, rx1: Choice, rx2: Choice) -> Table:
    chosen, tables, seen = {"rx1": rx1, "rx2": rx2}, [], list[str]()
    for sheet in sheets:
        head = list(itertools.islice(sheet.rows, _HEADER_WITHIN))
        if table := _table(sheet, head, chosen, name):
            tables.append(table)
            if not sheet.kind.startswith("sheet"):
                break
        seen = max([seen, *(row.cells for row in head[: _first_data(head) + 1][-2:][:1])], key=len)
    if len(tables) > 1:
        titles = ", ".join(table.sheet.kind for table in tables)
        raise InputError(
            f"{name} has counts on several sheets ({titles}). Choose one with --sheet."
        )
    if not tables:
        raise InputError(
            f"Cannot tell which columns of {name} are RX1 and RX2"
            + (f" among {brief(seen)}" if seen else ": it is empty")
            + ". Head them rx1 and rx2, or give their names, or positions from 1, with --rx1 and "
            "--rx2."
        )
    if tables[0].columns["rx1"] == tables[0].columns["rx2"]:
        raise InputError(f"RX1 and RX2 are the same column of {name}. Give both --rx1 and --rx2.")
    return tables[0]


def _table(sheet: Sheet, head: list[Row], chosen: dict[str, Choice], name: str) -> Table | None:
    for position in _header_positions(head, chosen):
        header = head[position].cells if position >= 0 else []
        if sheet.kind == " " and header[:1] in (["#"], ["%"]):  # as NumPy writes a header
            header = header[1:]
        width = len(head[max(position, 0)].cells)
        found = {role: _matches(header, role, chosen.get(role), width) for role in _PATTERNS}
        if found["rx1"] and found["rx2"]:
            if repeated := [role for role in chosen if len(found[role]) > 1]:
                numbers = " and ".join(str(i + 1) for i in found[repeated[0]])
                raise InputError(
                    f"Columns {numbers} of {name} could each be {repeated[0].upper()}. "
                    f"Give the right one's number with --{repeated[0]}."
                )
            columns = {role: places[0] for role, places in found.items() if places}
            rows = [*head[position + 1 :], *sheet.rows]
            if header and rows and _is_units(rows[0]):
                pairs = itertools.zip_longest(header, rows.pop(0).cells, fillvalue="")
                header = [f"{title} {unit}" for title, unit in pairs]
            return _unmistakable(Table(sheet, header, columns, rows), name)
    return None


def _unmistakable(table: Table, name: str) -> Table:
    if not table.header:
        first = [cell for cell in table.rows[0].cells if is_number(cell)]
        if any(first == [str(i + start) for i in range(len(first))] for start in (0, 1)):
            raise InputError(
                f"{name}, {table.rows[0].place} could be the columns' numbers or counts. Give the "
                "file a header that names rx1 and rx2."
            )
    for title in (table.header[table.columns[rx]] for rx in ("rx1", "rx2") if table.header):
        if _NO_COUNT.search(unicodedata.normalize("NFKC", title)):
            raise InputError(
                f"The column {brief(title)} of {name} seems to hold rates or scaled values. Give "
                "the molecules counted in each window, under the plain name rx1 or rx2."
            )
    return table


def _is_units(row: Row) -> bool:
    keys = [key for key in map(_key, row.cells) if key]
    has_unit = any(re.fullmatch(f"{_TIME_UNIT}|{_COUNT}", key) for key in keys)
    return has_unit and not any(key[0].isdigit() for key in keys)


def _header_positions(head: list[Row], chosen: dict[str, Choice]) -> Iterator[int]:
    """Nearest to the data first, since a title may mention the receivers too. −1 is no header."""
    by_number = all(str(choice).isdigit() for choice in chosen.values())
    first = _first_data(
        head, [int(str(choice)) - 1 for choice in chosen.values()] if by_number else None
    )
    if not by_number:
        yield from range(first - 1, -1, -1)
        yield from range(first, len(head))
    elif first < len(head):
        if first and len(head[first - 1].cells) < len(head[first].cells):
            del head[:first]  # a title, with no header below it
            first = 0
        yield first - 1


def _first_data(head: list[Row], needed: list[int] | None = None) -> int:
    """The first row that is mostly numbers, or else has a number in a `needed` column."""
    for position, row in enumerate(head):
        numbers = [is_number(cell) for cell in row.cells]
        if needed is None:
            if sum(numbers) >= max(2, len(numbers) / 2):
                return position
        elif max(needed) < len(numbers) and any(numbers[i] for i in needed):
            return position
    return len(head)


def _matches(header: list[str], role: str, choice: Choice, width: int) -> list[int]:
    if str(choice).isdigit():
        return [int(str(choice)) - 1] if 1 <= int(str(choice)) <= width else []
    pattern = _PATTERNS[role] if choice is None else re.escape(_key(str(choice)))
    return [
        position
        for position, cell in enumerate(header)
        if any(re.fullmatch(pattern, _key(text)) for text in _spellings(cell, role))
    ]


def _spellings(cell: str, role: str) -> list[str]:
    """A count's column may have a remark in brackets, or the .1 that pandas gives a second one."""
    return (
        [cell, re.sub(r"[(\[].*[)\]]|(?<=\d)\.\d+$", "", cell)] if role.startswith("rx") else [cell]
    )


def _key(name: str) -> str:
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())

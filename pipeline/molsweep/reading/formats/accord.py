"""AcCoRD's text output, as a table with a column for each passive actor."""

import re
from collections.abc import Iterator
from itertools import zip_longest
from typing import NamedTuple

from molsweep.reading.formats.sheet import Row, Sheet, check_size
from molsweep.support.errors import InputError

_HEADING = re.compile(
    r"(Realization|ActiveActor|PassiveActor|MolID|Time|Count|Position) ?(\d*) ?:", re.IGNORECASE
)


class _Realization(NamedTuple):
    label: str
    times: list[list[str]]
    counts: dict[tuple[str, str], list[str]]
    """By actor and kind of molecule."""


def is_accord(text: str) -> bool:
    return bool(re.search(r"PassiveActor ?\d+ ?:[ \t]*$", text, re.MULTILINE | re.IGNORECASE))


def accord_sheet(text: str, name: str) -> Sheet:
    check_size(name, cells=sum(map(text.count, " \t\n:")))
    runs = list(_realizations(text))
    if not runs:
        raise InputError(f"{name} is AcCoRD's output, but has no counts. It may be cut short.")
    if len({run.label for run in runs}) < len(runs):  # each seed's file counts from 0
        runs = [run._replace(label=str(number)) for number, run in enumerate(runs)]
    actors = [actor for actor, _ in runs[0].counts]
    check_size(name, columns=len(actors))
    numbers = [x if actors.count(x) == 1 else f"{x}.{kind}" for x, kind in runs[0].counts]
    # Actors 1, 2... are taken for RX1, RX2... only where there is no other choice.
    are_receivers = numbers == [str(n + 1) for n in range(len(numbers))]
    titles = [f"{'rx' if are_receivers else 'actor'}{number}" for number in numbers]
    numbered = dict(zip(numbers, titles, strict=True))
    return Sheet(_rows(runs, titles, name), is_cumulative=True, numbered=numbered)


def _rows(runs: list[_Realization], titles: list[str], name: str) -> Iterator[Row]:
    yield Row("the header", ["realization", "time", *titles])
    for label, times, counts in runs:
        if list(counts) != list(runs[0].counts) or any(each != times[0] for each in times):
            raise InputError(
                f"{name}, realization {label}: the actors or their times are not all alike. The "
                "file may be cut short; otherwise give both receivers one observation schedule."
            )
        rows = zip_longest(times[0] if times else [], *counts.values(), fillvalue="")
        for number, row in enumerate(rows, 1):
            check_size(name, rows=number, cells=number * len(row))
            yield Row(f"realization {label}, observation {number}", [label, *row])


def _realizations(text: str) -> Iterator[_Realization]:
    parts = _HEADING.split(text)
    label, actor, kind = "0", "", ""
    times: list[list[str]] = []
    counts: dict[tuple[str, str], list[str]] = {}
    for heading, number, body in zip(parts[1::3], parts[2::3], parts[3::3], strict=True):
        match heading.casefold():
            case "realization":
                if counts:
                    yield _Realization(label, times, counts)
                label, times, counts = number, [], {}
            case "passiveactor":
                actor = number
            case "molid":
                kind = number
            case "time":
                times.append(body.split())
            case "count":
                counts[actor, kind] = body.split()
    if counts:
        yield _Realization(label, times, counts)

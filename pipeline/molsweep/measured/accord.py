"""AcCoRD's text output, as a table with a column for each passive actor."""

import re
from collections.abc import Iterator
from itertools import zip_longest

from molsweep.support.errors import InputError

_HEADING = re.compile(
    r"(Realization|ActiveActor|PassiveActor|MolID|Time|Count|Position)\s*(\d*)\s*:", re.IGNORECASE
)


def is_accord(text: str) -> bool:
    return bool(re.search(r"^\s*PassiveActor\s*\d+\s*:", text, re.MULTILINE | re.IGNORECASE))


def accord_rows(text: str, name: str) -> Iterator[tuple[str, list[str]]]:
    header: list[str] = []
    for label, times, counts in _realizations(text):
        actors = [actor for actor, _ in counts]
        # Actors 1 and 2 are taken for RX1 and RX2 only where there is no other choice.
        names = [
            f"{actor}" if actors.count(actor) == 1 else f"{actor}.{kind}" for actor, kind in counts
        ]
        names = ["rx1", "rx2"] if names == ["1", "2"] else [f"actor{each}" for each in names]
        if not header:
            header = ["realization", "time", *names]
            yield "the header", header
        if header[2:] != names or any(each != times[0] for each in times):
            raise InputError(
                f"{name}, realization {label}: the actors or their times are not all alike. The "
                "file may be cut short; otherwise give both receivers one observation schedule."
            )
        rows = zip_longest(*counts.values(), *times[:1], fillvalue="")
        for number, row in enumerate(rows, 1):
            time = row[-1] if times else ""
            yield f"realization {label}, observation {number}", [label, time, *row[: len(counts)]]


def _realizations(
    text: str,
) -> Iterator[tuple[str, list[list[str]], dict[tuple[str, str], list[str]]]]:
    parts = _HEADING.split(text)
    label, actor, kind = "0", "", ""
    times: list[list[str]] = []
    counts: dict[tuple[str, str], list[str]] = {}
    for heading, number, body in zip(parts[1::3], parts[2::3], parts[3::3], strict=True):
        match heading.casefold():
            case "realization":
                if counts:
                    yield label, times, counts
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
        yield label, times, counts

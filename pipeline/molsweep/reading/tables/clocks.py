"""Times as programs write them: numbers, with a unit or not, clock times and a bin's edges."""

import re
from contextlib import suppress
from datetime import datetime

import numpy as np

from molsweep.reading.tables.names import SECONDS
from molsweep.reading.tables.numbers import parse_either
from molsweep.support.arrays import Floats

_DAY = 86_400
_LONGEST = 80
_CLOCK = re.compile(r"(?:(\d{1,9}):|(?=.*\.))(\d\d?):(\d\d(?:\.\d+)?)")  # h:mm:ss, or mm:ss.0
_DATED = re.compile(
    r"(?:(?P<days>\d{1,9}) days?,? |\w+[-/.]\w+[-/.]\w+,? )?"
    r"(?P<clock>\d\d?:\d\d:[\d.]+) ?(?P<half>[AP]M)?",
    re.IGNORECASE,
)
_EDGE = r"(\d+(?:\.\d+)?(?:e[-+]?\d{1,2})?)"
_BIN = re.compile(rf"[(\[]-?{_EDGE}, ?{_EDGE}[)\]]|{_EDGE} ?[-–] ?{_EDGE}")


def seconds_in(cell: str, mark: str | None = None, unit: float = 1.0) -> float | None:
    """`unit` is that of a bare number. A bin such as (10, 10.5] stands for its end."""
    if len(cell) > _LONGEST:
        return None
    suffix = re.search(r"(?<=\d) ?([^\W\d]+)$", cell)
    if suffix and (word := suffix[1].casefold()) in SECONDS:
        cell, unit = cell[: suffix.start()], SECONDS[word]
    if (number := parse_either(cell, mark or ("," if "," in cell else "."))) is not None:
        return float(number) * unit
    if edges := _BIN.fullmatch(cell):
        low, high = map(float, filter(None, edges.groups()))
        return high * unit if low < high or cell[0] in "([" else None
    return _clock_seconds(cell)


def is_clock(cell: str) -> bool:
    """Whether it is meant as a time of day, even one that cannot be read."""
    return bool(re.search(r"\d:\d\d", cell))


def across_midnight(times: Floats) -> Floats:
    """Times of day, counted on from the first one's day."""
    if not (times < _DAY).all():
        return times
    steps = np.diff(times, prepend=times[:1])
    days: Floats = np.cumsum(-np.sign(steps) * (np.abs(steps) > 0.95 * _DAY))
    return times + _DAY * days


def _clock_seconds(cell: str) -> float | None:
    """A date that is not ISO's could be read in two orders, so only its time of day is used."""
    cell = re.sub(r"(?<=\d),(?=\d)", ".", cell)
    if clock := _CLOCK.fullmatch(cell):
        return 3600 * int(clock[1] or 0) + 60 * int(clock[2]) + float(clock[3])
    with suppress(ValueError, OverflowError, OSError):
        return datetime.fromisoformat(cell).timestamp() if ":" in cell else None
    dated = _DATED.fullmatch(cell)
    if not dated or not _CLOCK.fullmatch(dated["clock"]):
        return None
    seconds = _clock_seconds(dated["clock"]) or 0.0
    if dated["half"]:
        seconds = seconds % (_DAY / 2) + _DAY / 2 * (dated["half"].upper() == "PM")
    return seconds + _DAY * int(dated["days"] or 0)

"""What a user says of a file."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from molsweep.reading.tables.names import RECEIVERS, SECONDS, key, receiver_of
from molsweep.support.errors import InputError, brief, choose
from molsweep.support.text import split_names

AXES = ("realization", "window", "rx")
Choice = str | int | None
"""A column's title or its number from 1, if the user gave one."""


@dataclass(frozen=True)
class Options:
    choices: Mapping[str, str | int] = field(default_factory=dict)
    """The columns that were chosen, for "rx1", "rx2" and so on."""
    is_list: bool = False
    """Whether they were listed with --rx, and so are all that is wanted."""
    time: Choice = None
    seconds_per_unit: float | None = None
    decimal: str | None = None
    cumulative: bool | None = None
    readings: bool = False
    realization: str | int | None = None
    sheet: str | None = None
    axes: tuple[str, ...] = ()
    start: float | str | None = None
    names: Sequence[str] = ()
    """Of the receivers that are expected, if that is known."""
    is_lenient: bool = False
    """Whether a few values that are no counts may stand among counts."""

    def named(self, label: str) -> str | None:
        """The receiver, as "rx1" or "rx2", that has this name."""
        pairs = zip(RECEIVERS, self.names, strict=False)
        return next((rx for rx, name in pairs if key(name) == key(label) != ""), None)

    def number_of(self, label: str) -> int:
        """From 1, or 0 if the title or label names no receiver."""
        rx = self.named(label) or receiver_of(label)
        return RECEIVERS.index(rx) + 1 if rx else 0

    def flag(self, rx: str) -> str:
        """The option that chooses this receiver's column."""
        return f"--{rx}" if rx in RECEIVERS[:2] and not self.is_list else "--rx"


def checked_options(
    *,
    rx: Choice | Iterable[Choice] = None,
    rx1: Choice = None,
    rx2: Choice = None,
    time_unit: str | None = None,
    decimal: str | None = None,
    axes: str | Iterable[str] | None = None,
    **others: Any,
) -> Options:
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal = {brief(decimal)} is not a decimal mark. Give '.' or ','.")
    unit = None if time_unit is None else SECONDS[choose("time-unit", time_unit, sorted(SECONDS))]
    listed = list(rx) if isinstance(rx, Iterable) and not isinstance(rx, str) else [rx]
    is_list = any(x is not None for x in listed)
    if is_list and (rx1, rx2) != (None, None):
        raise InputError("--rx is given with --rx1 or --rx2. Give --rx once for each receiver.")
    if len(listed) > len(RECEIVERS):
        raise InputError(f"--rx is given {len(listed)} times. Give at most {len(RECEIVERS)}.")
    pairs = zip(RECEIVERS, listed if is_list else [rx1, rx2], strict=False)
    choices = {name: choice for name, choice in pairs if choice is not None}
    order = tuple(choose("axes", x, AXES) for x in ([] if axes is None else split_names(axes)))
    if order and ("window" not in order or len(set(order)) < len(order)):
        raise InputError(
            f"axes = {brief(axes)} cannot be used. Name each of the array's axes once, window "
            "among them, as in --axes realization,window,rx."
        )
    return Options(choices, is_list, seconds_per_unit=unit, decimal=decimal, axes=order, **others)

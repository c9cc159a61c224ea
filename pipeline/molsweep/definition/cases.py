"""The [cases] table: chosen combinations of the channel's values, each with a name."""

import unicodedata
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from molsweep.channel.keywords import KEYWORDS
from molsweep.channel.parameters import DEFAULTS
from molsweep.channel.scene.table import RECEIVERS
from molsweep.definition.axes import MAX_AXIS, is_axis, known_keys
from molsweep.definition.channel_table import ChannelTable, model_and_values
from molsweep.support.errors import InputError, brief, choose, printable
from molsweep.support.quantities import is_same

CASE = "case"
Cases = dict[str, dict[str, Any]]


def completed(channel: Any, cases: Any) -> Any:
    """[channel] may leave out what every case gives. It then gets the first case's value."""
    if not (isinstance(channel, Mapping) and isinstance(cases, Mapping) and cases):
        return channel
    with suppress(InputError):  # the tables' own checks say what is wrong
        model, given = model_and_values(channel, None)
        first, *others = (_numbers(case, is_users=bool(model)) for case in cases.values())
        shared = (x for x in first if given.get(x) is None and all(x in case for case in others))
        needed = (x for x in shared if model or x not in DEFAULTS)
        return {**channel, **{name: first[name] for name in needed}}
    return channel


def _numbers(case: Any, *, is_users: bool) -> dict[str, Any]:
    """Those of a case's keys that [channel] could have, in their standard spelling."""
    named: dict[str, Any] = {}
    for key, value in case.items() if isinstance(case, Mapping) else ():
        with suppress(InputError):
            if not is_axis(value):
                named |= {key: value} if is_users else known_keys(CASE, {key: value}, KEYWORDS)
    return named


def checked_cases(table: Any, channel: ChannelTable) -> Cases | None:
    if table is None:
        return None
    if not isinstance(table, Mapping) or len(table) > MAX_AXIS:
        raise InputError(
            f"cases = {brief(table)} is not a table of cases. Write [cases.NAME] for each, then "
            "the values of [channel] that it replaces."
        )
    if table and CASE in channel.given:
        raise InputError(
            f"[cases] adds the dimension {CASE!r}, but your model has a parameter of that name. "
            "Rename the parameter, or use axes in place of cases."
        )
    cases: Cases = {}
    for written, case in table.items():
        name = unicodedata.normalize("NFC", printable("The name of a case", written))
        if name in cases:
            raise InputError(f"cases.{name} is given twice. Remove one, or rename it.")
        if case is not None:
            cases[name] = _checked_case(f"cases.{name}", case, channel)
    return cases or None


def _checked_case(where: str, table: Any, channel: ChannelTable) -> dict[str, Any]:
    held = channel.defaults | channel.given
    allowed = list(held if channel.model else dict.fromkeys([*held, *KEYWORDS]))
    case = {}
    for name, value in known_keys(where, _flat(table, channel), allowed).items():
        key = f"{where}.{name}"
        if name in channel.axes:
            raise InputError(
                f"{key} is set by a case, but channel.{name} is an axis. Give channel.{name} one "
                "value, or take it out of the cases."
            )
        if not channel.can_vary(name):
            raise InputError(f"{key} cannot differ between cases. Set it in [channel], for all.")
        if name not in held:
            raise InputError(
                f"{key} replaces nothing, as [channel] has no {name}. Give it there too. A case "
                "changes the channel's values, and another kind of channel needs its own sweep."
            )
        if is_axis(value):
            raise InputError(
                f"{key} = {brief(value)} is not one value. Give each value a case of its own, or "
                f"make channel.{name} an axis."
            )
        case[name] = channel.label(name, value, key)
    try:
        channel.check_with(case)
    except InputError as error:
        raise InputError(f"In {where}, {error}") from None
    return case


def _flat(table: Any, channel: ChannelTable) -> Any:
    """A scene's case may have `receivers = { a = { x = 5 } }` for `a_x = 5`."""
    spheres = table.get(RECEIVERS) if isinstance(table, Mapping) and not channel.model else None
    if not isinstance(spheres, Mapping) or not all(
        isinstance(x, Mapping) for x in spheres.values()
    ):
        return table
    numbers = {f"{name}_{key}": x for name, each in spheres.items() for key, x in each.items()}
    return {key: x for key, x in table.items() if key != RECEIVERS} | numbers


def chosen_case(cases: Cases, name: object) -> dict[str, Any]:
    return cases[name if isinstance(name, str) and name in cases else choose(CASE, name, cases)]


def varied_by(cases: Cases | None) -> list[str]:
    """The keys of [channel] that any case sets."""
    return list(dict.fromkeys(name for case in (cases or {}).values() for name in case))


def values_in(channel: ChannelTable, case: Mapping[str, Any], names: list[str]) -> dict[str, Any]:
    """What a case has for these keys, whether it sets them or not."""
    values = channel.defaults | channel.given | dict(case)
    return {name: values.get(name) for name in names}


class CaseMerger:
    """Joins a store's cases with an edited sweep's. A sweep with none is one case with no name."""

    def __init__(self, *sides: tuple[ChannelTable, Cases | None]) -> None:
        (self._channel, self._stored), (self._edited, self._wanted) = sides
        self.names = list(dict.fromkeys(x for _, cases in sides for x in varied_by(cases)))
        self._before, self._after = (
            {k: values_in(channel, case, self.names) for k, case in (cases or {"": {}}).items()}
            for channel, cases in sides
        )

    def differences(self) -> Iterator[tuple[str, Any, Any]]:
        """Each key whose stored cells the edit would relabel, with its two values."""
        before, after = self._before, self._after
        if (self._channel.axes | self._edited.axes).keys() & self.names:
            pairs = [("channel", _listed(before), _listed(after))]
        elif self._stored and self._wanted:
            pairs = [(f"cases.{x}", before[x], after[x]) for x in before if x in after]
        elif any(_agree(old, new) for old in before.values() for new in after.values()):
            pairs = []
        else:
            pairs = [("channel", _listed(before), _listed(after))]
        for table, old, new in pairs:
            changed = (name for name in self.names if not _is_same(old[name], new[name]))
            yield from ((f"{table}.{name}", old[name], new[name]) for name in changed)

    def unnamed_case(self) -> str | None:
        """The case that the cells of a store with no cases belong to."""
        old = self._before.get("")
        return next((k for k, new in self._after.items() if old and _agree(old, new)), None)

    def merged(self) -> Cases | None:
        """As changes to the stored [channel]. A case that the store holds keeps its numbers."""
        if not self._wanted:
            return self._stored
        held = self._before if self._stored else {self.unnamed_case(): self._before[""]}
        base, cases = values_in(self._channel, {}, self.names), dict(self._stored or {})
        for name, written in self._wanted.items():
            values = (held.get(name) or self._after[name]).items()
            cases.setdefault(name, {k: x for k, x in values if k in written or x != base[k]})
        return {name: cases[name] for name in (*self._wanted, *cases)}


def _listed(cases: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    if "" in cases:
        return dict(cases[""])
    return {name: {k: x[name] for k, x in cases.items()} for name in next(iter(cases.values()))}


def _agree(first: Mapping[str, Any], second: Mapping[str, Any]) -> bool:
    return all(_is_same(first[name], second[name]) for name in first)


def _is_same(first: Any, second: Any) -> bool:
    are_numbers = isinstance(first, float) and isinstance(second, float)
    return is_same(first, second) if are_numbers else bool(first == second)

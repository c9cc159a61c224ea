"""A built-in channel's values where some are unknown, or overridden."""

from collections.abc import Collection, Mapping
from typing import Any

from molsweep.channel.interface import Model
from molsweep.channel.keywords import displaced_by
from molsweep.channel.parameters import DEFAULTS, LENGTHS, PLACE, parameter_value
from molsweep.support.errors import InputError
from molsweep.support.quantities import is_axis


def overridden(
    values: Mapping[str, Any], settings: Mapping[str, Any], unknowns: Collection[str]
) -> dict[str, Any]:
    """`N` replaces `mu`, and the reverse. A separation replaces the distance that it fixes."""
    replaced = displaced_by(settings, values)
    if "separation" in settings and ("d2" in unknowns or settings.keys() & {"d1", "d2"}):
        replaced |= {"d1", "d2"}
    return {name: x for name, x in values.items() if name not in replaced} | dict(settings)


def with_nominal_distance(values: dict[str, Any], unknowns: Collection[str]) -> dict[str, Any]:
    """An unknown d2 needs no guess, since the separation gives its range."""
    if "d2" not in unknowns or "distance" in values or sum(name in values for name in LENGTHS) > 1:
        return values
    if "separation" not in values or is_axis(values["separation"]):
        raise InputError("Estimating d2 needs the receivers' separation. Add separation = ...")
    return values | {"d2": parameter_value("separation", values["separation"]) / 2}


def unimportant(names: Collection[str], unknowns: Collection[str]) -> set[str]:
    """The parameters whose given value is no more than a guess."""
    placed = {"d1", "d2"} if "d2" in unknowns and "separation" in names else set()
    return (set(unknowns) - {"d2"}) | placed


def separation_note(channel: Model, unknowns: Collection[str]) -> str | None:
    if "d2" not in unknowns or channel.is_users:
        return None
    return f"The separation d1 + d2 = {channel.separation:g} µm is taken as known."


def needing_guesses(missing: Collection[str]) -> list[str]:
    """Of the unknowns that have no value, those for which nothing else gives one."""
    return [name for name in missing if name != "d2" and name not in (*DEFAULTS, *PLACE)]

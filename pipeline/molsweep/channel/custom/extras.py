"""The tables [channel.fixed] and [channel.units] of a user's model."""

import json
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from molsweep.channel.custom.names import check_identifier
from molsweep.channel.parameters import PARAMETERS, Parameter, parameter_name
from molsweep.support.errors import InputError, brief, printable, warn
from molsweep.support.quantities import DIMENSIONLESS, to_number

TABLES = ("fixed", "units")


@dataclass(frozen=True)
class Extras:
    fixed_json: str = "{}"
    """As text, so that it can be hashed and no call can change it for the next."""
    units: tuple[tuple[str, str], ...] = ()

    @property
    def fixed(self) -> dict[str, Any]:
        return {} if self.fixed_json == "{}" else json.loads(self.fixed_json)

    @property
    def tables(self) -> dict[str, dict[str, Any]]:
        """Those that were given."""
        return {k: x for k, x in zip(TABLES, (self.fixed, dict(self.units)), strict=True) if x}

    def parameter(self, name: str) -> Parameter:
        if name == "delta":
            return PARAMETERS[name]
        unit = dict(self.units).get(name, DIMENSIONLESS)
        return Parameter(unit, name, f"the model's {name}", "any")

    def taking(self, keys: Mapping[str, Any]) -> tuple[Self, dict[str, Any]]:
        """With the tables among these keys in place of its own; and the other keys."""
        tables = {name: keys[name] for name in TABLES if _is_table(keys.get(name))}
        extras, values = self, {name: x for name, x in keys.items() if name not in tables}
        if "fixed" in tables:
            fixed = {
                name: plain_value(f"fixed.{name}", name, tables["fixed"][name])
                for name in sorted(tables["fixed"])
            }
            extras = replace(extras, fixed_json=json.dumps(fixed))
        if "units" in tables:
            units = ((name, printable(f"units.{name}", x)) for name, x in tables["units"].items())
            extras = replace(extras, units=tuple(sorted(units)))
        return extras, values

    def overridden(self, settings: Mapping[str, Any]) -> tuple[Self, dict[str, Any]]:
        """With the settings that name fixed values; and the others.

        On a command line all is text. So it is read as TOML, unless the fixed value is text too.
        """
        fixed, others = self.fixed, dict[str, Any]()
        for name, value in settings.items():
            is_meant = isinstance(fixed.get(name), str) or not isinstance(value, str)
            (fixed if name in fixed else others)[name] = value if is_meant else _parsed(value)
        return self.taking({"fixed": fixed})[0], others

    def check(self, values: Mapping[str, Any]) -> None:
        """Against the values as they were written."""
        if twice := values.keys() & self.fixed.keys():
            raise InputError(
                f"{min(twice)} is given both in [channel] and in [channel.fixed]. Remove one. A "
                "fixed value cannot be an axis or the unknown."
            )
        for name, value in values.items():
            for each in value if isinstance(value, list | tuple) else [value]:
                if name != "delta" and isinstance(each, str):
                    self._check_text(name, each.strip())

    def check_units(self, names: list[str]) -> None:
        for name, unit in self.units:
            if name == "delta" and unit != "s":
                raise InputError('delta is always in s. Give it a unit in place, as in "50 ms".')
            if (meant := parameter_name("The name in units", name, names)) != name:
                raise InputError(f"units.{name} names no parameter. Write {meant}.")

    def _check_text(self, name: str, text: str) -> None:
        as_it_is = "To pass it as it is, put it under [channel.fixed], or in fixed= in Python"
        if text.isdecimal() and text[1:] and text[0] == "0":
            raise InputError(f"{name} = {text!r} is text, and would lose its first 0. {as_it_is}.")
        if text.isdecimal():
            warn(f"{name} = {text!r} is text, but is taken as the number {text}. {as_it_is}.")
        elif name not in dict(self.units):
            try:
                to_number(name, text)
            except InputError:
                raise InputError(
                    f"{name} = {brief(text)} is not a plain number. If it has a unit, name the "
                    "one that the model wants under [channel.units], or in units= in Python. "
                    f"{as_it_is}."
                ) from None


def _parsed(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text


def _is_table(value: object) -> bool:
    """A range of values is none, since a parameter may be called fixed or units."""
    return isinstance(value, Mapping) and not {"start", "stop"} <= value.keys()


def plain_value(key: str, name: str, value: Any) -> Any:
    """An argument that is passed as it is, in the form that a store records."""
    check_identifier(name)
    if name == "delta":
        raise InputError(f"{key} is the window length. Give it in [channel].")

    def item(each: Any) -> Any:
        if isinstance(each, np.generic):
            return each.item()
        raise TypeError

    try:
        plain = json.loads(json.dumps(value, default=item, allow_nan=False))
        if not _has_text_keys(value):
            raise TypeError
    except (TypeError, ValueError):
        raise InputError(
            f"{key} = {brief(value)} cannot be recorded in a store. Give text, finite "
            "numbers, true or false, or lists or tables of them. Bind any other object to the "
            "function with functools.partial."
        ) from None
    return plain


def _has_text_keys(value: Any) -> bool:
    if isinstance(value, dict):
        return all(isinstance(key, str) and _has_text_keys(x) for key, x in value.items())
    return not isinstance(value, list | tuple) or all(map(_has_text_keys, value))

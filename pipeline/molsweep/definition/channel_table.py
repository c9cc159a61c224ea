"""The [channel] table: a model, and a value or an axis for each of its parameters."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, model_serializer, model_validator

from molsweep.channel import distances
from molsweep.channel.background import RATIO
from molsweep.channel.custom.model import ModelSource, UserModel
from molsweep.channel.custom.names import checked_names, in_order
from molsweep.channel.diffusive import built_in
from molsweep.channel.interface import Model
from molsweep.channel.keywords import (
    BITS,
    EXACT,
    KEYWORDS,
    SETTINGS,
    check_together,
    defaults_for,
    displaced_by,
    is_default,
    keys_for,
    keyword_value,
)
from molsweep.channel.parameters import (
    PARAMETERS,
    UNKNOWNS,
    Parameter,
    checked_value,
    described,
    spelled_out,
)
from molsweep.channel.scene.table import RECEIVERS, completed, flattened, is_passive, scene_keys
from molsweep.channel.value import Channel, as_model
from molsweep.definition.axes import IS_STORED, KEY_HOMES, axis, is_axis, known_keys
from molsweep.definition.tables import validated
from molsweep.support.errors import InputError

Values = Any
"""One label, or a tuple of them for an axis. Most are numbers."""
KEY_HOMES.update(dict.fromkeys(map(str.casefold, [*keys_for({}), "model"]), "channel"))


class ChannelTable(BaseModel):
    """Its other fields are the parameters that were given."""

    model_config = ConfigDict(frozen=True, extra="allow")
    model: Any = None
    """A `ModelSource`, or None for a built-in model."""

    @model_validator(mode="before")
    @classmethod
    def _checked(cls, table: Any) -> dict[str, Any]:
        model, given = model_and_values(table, None if IS_STORED.get() else Path.cwd())
        given = {name: value for name, value in given.items() if value is not None}
        given = given if model else completed(given)
        keys = checked_names(given) if model else keys_for(given)
        order = in_order(keys) if model else filter(given.__contains__, keys)
        if model:
            model.extras.check(given)
        values = {name: _values(name, given[name], model, f"channel.{name}") for name in order}
        if model is None:
            check_together({name: _labels(x) for name, x in values.items()}, "channel.")
            values = {name: x for name, x in values.items() if not is_default(name, x)}
        return {"model": model} | values

    @model_serializer
    def _as_written(self) -> dict[str, Any]:
        return self.as_keys | ({"model": self.model.reference} if self.model else {})

    @property
    def as_keys(self) -> dict[str, Any]:
        """All that makes this table again."""
        if self.model is None:
            return self.given
        return {"model": self.model, **self.given, **self.model.extras.tables}

    @property
    def given(self) -> dict[str, Values]:
        return dict(self.model_extra or {})

    @property
    def axes(self) -> dict[str, tuple[Any, ...]]:
        return {name: value for name, value in self.given.items() if isinstance(value, tuple)}

    @property
    def defaults(self) -> dict[str, float]:
        """The values of the parameters that may be left out."""
        return {} if self.model else defaults_for(self.given)

    @property
    def derivation(self) -> tuple[str, str, str] | None:
        return None if self.model else distances.derivation(self.given)

    @property
    def names(self) -> list[str]:
        """The numbers of the channel at any point, in the order of the cube's dimensions."""
        derived, _, replaced = self.derivation or (None, None, None)
        names = {*self.given, *self.defaults, derived} - {replaced}
        order = self.given if self.model else [*scene_keys(self.given), *PARAMETERS]
        return [name for name in order if name in names]

    @property
    def unknowns(self) -> list[str]:
        if self.model:
            return [name for name in self.given if name != "delta"]
        return [name for name in (*UNKNOWNS, *scene_keys(self.given)) if name in self.names]

    def left_out(self, mentioned: Collection[str]) -> list[str]:
        """The arguments of a user's model that keep their defaults, if any may be mentioned."""
        others = [name for name in mentioned if name not in (*self.given, RATIO)]
        if self.model is None or not others:
            return []
        if fixed := self.model.extras.fixed.keys() & others:
            raise InputError(
                f"{min(fixed)} is under [channel.fixed], so it cannot be estimated or misjudged. "
                "Move it to [channel]."
            )
        if IS_STORED.get():  # they were checked against the code, which a store does not hold
            return others
        return [name for name in self.model.loaded.defaults if name not in self.given]

    @property
    def is_passive(self) -> bool:
        return not self.model and is_passive(self.given.get(RECEIVERS))

    def kept_beside(self, changes: Any) -> dict[str, Values]:
        """What is left of `as_keys` when these are merged in. A table replaces all receivers."""
        is_replaced = isinstance(changes, Mapping) and isinstance(changes.get(RECEIVERS), Mapping)
        dropped = displaced_by([RECEIVERS], self.given) if is_replaced and not self.model else ()
        return {name: x for name, x in self.as_keys.items() if name not in dropped}

    def parameter(self, name: str) -> Parameter:
        if self.model:
            parameter: Parameter = self.model.extras.parameter(name)
            return parameter
        return SETTINGS.get(name) or described(name, is_scene=RECEIVERS in self.given)

    def labels(self, name: str) -> tuple[float, ...]:
        return _labels((self.defaults | self.given)[name])

    def can_vary(self, name: str) -> bool:
        """Whether a key may have another value at each channel point."""
        return bool(self.model) or name not in (EXACT, RECEIVERS)

    def label(self, name: str, value: Any, key: str) -> Any:
        """One value of a key, checked. Messages call it `key`."""
        return _values(name, value, self.model, key)

    def check_with(self, changes: Mapping[str, Any]) -> None:
        """Refuse checked values that do not go with the others."""
        if self.model is None:
            check_together({name: _labels(x) for name, x in {**self.given, **changes}.items()})

    def at(self, point: Mapping[str, Any]) -> Model:
        """The channel at which each axis has the value that `point` gives."""
        channel: Model = (self.model.loaded if self.model else built_in)(**{**self.given, **point})
        return channel

    def __getattr__(self, name: str) -> Any:
        """A built-in parameter that was not given is None."""
        if name in KEYWORDS:
            return self.given.get(name)
        return super().__getattr__(name)  # type: ignore[misc]


def channel_table(table: Any, folder: Path) -> ChannelTable:
    """A user's model is looked for in `folder`, and is not loaded until a channel is made."""
    model, values = model_and_values(table, folder)
    return validated(ChannelTable, values | {"model": model})


def model_and_values(table: Any, folder: Path | None) -> tuple[ModelSource | None, dict[str, Any]]:
    """From a table, a `ChannelTable` or a `Channel`. Built-in names get their standard spelling."""
    if isinstance(table, ChannelTable):
        return table.model, dict(table.given)
    if isinstance(table, Channel | Model):
        table = as_model(table)
        if isinstance(maker := table.maker, UserModel):
            return ModelSource(maker, folder, maker.extras), table.values
        return None, table.values | table.settings
    keys = [key for key in table if str(key).casefold() == "model"] if is_axis(table) else []
    if not isinstance(table, Mapping) or not keys or table[keys[0]] is None:
        flat = flattened(table) if isinstance(table, Mapping) else {}
        values = known_keys("channel", flat or table, [*keys_for(flat), "model"])
        return None, {name: value for name, value in values.items() if name != "model"}
    source = table[keys[0]]
    source = source if isinstance(source, ModelSource) else ModelSource(source, folder)
    extras, values = source.extras.taking({k: x for k, x in table.items() if k != keys[0]})
    if any(spelled_out(key).casefold() == "delta" for key in values):
        values = dict(zip(checked_names(values), values.values(), strict=True))
    return source if extras == source.extras else replace(source, extras=extras), values


def _values(name: str, value: Any, model: ModelSource | None, key: str) -> Values:
    if model:
        parameter = model.extras.parameter(name)
        labels = axis(key, value, partial(checked_value, parameter, key=key), unit=parameter.unit)
    elif name in (EXACT, RECEIVERS):
        return keyword_value(name, value, key)
    else:
        unit = None if name == BITS else described(name).unit
        labels = axis(key, value, partial(keyword_value, name, key=key), unit=unit)
    return labels if is_axis(value) else labels[0]


def _labels(value: Values) -> tuple[float, ...]:
    return value if isinstance(value, tuple) else (value,)

"""The tables of a sweep definition, each checked and brought to one canonical form."""

from collections.abc import Mapping
from typing import Any, ClassVar

from pydantic import BaseModel, ConfigDict, ValidationInfo, field_validator, model_validator

from molsweep.channel.interface import Channel
from molsweep.channel.parameters import LENGTHS, PARAMETERS, parameter_value, unknown_name
from molsweep.definition.axes import KEY_HOMES, axis, is_axis, known_keys
from molsweep.estimators.registry import DEFAULT_ESTIMATORS
from molsweep.simulation import engines
from molsweep.support.errors import InputError, brief
from molsweep.support.quantities import as_typed, to_nonnegative, to_whole

Values = float | tuple[float, ...]
MAX_BLOCK_SEEDS = 16_384


class Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")
    title: ClassVar[str]

    @classmethod
    def __pydantic_init_subclass__(cls, **_: Any) -> None:
        KEY_HOMES.update(dict.fromkeys(map(str.casefold, cls.model_fields), cls.title))

    @model_validator(mode="before")
    @classmethod
    def _standard_keys(cls, table: Any) -> Any:
        table = table.values if isinstance(table, Channel) else table
        table = known_keys(cls.title, table, cls.model_fields)
        return {key: value for key, value in table.items() if value is not None}


class ChannelTable(Table):
    """Fixed values and axes. Any two of d1, d2 and separation fix the third."""

    title = "channel"
    d1: Values | None = None
    d2: Values | None = None
    separation: Values | None = None
    v: Values
    D: Values
    k: Values
    mu: Values
    delta: Values

    @field_validator("*", mode="before")
    @classmethod
    def _values(cls, value: Any, info: ValidationInfo) -> Values:
        name, key = str(info.field_name), f"channel.{info.field_name}"
        labels = axis(
            key, value, lambda x: parameter_value(name, x, key), unit=PARAMETERS[name].unit
        )
        return labels if is_axis(value) else labels[0]

    @model_validator(mode="after")
    def _lengths_agree(self) -> "ChannelTable":
        given = [name for name in LENGTHS if name in self.given]
        if len(given) != 2:
            raise InputError(
                f"[channel] gives {' and '.join(given) or 'no distance'}. "
                "Give exactly two of d1, d2 and separation."
            )
        if "separation" in given and max(self.labels(given[0])) >= min(self.labels("separation")):
            raise InputError(
                f"channel.{given[0]} = {max(self.labels(given[0])):g} does not fit in separation = "
                f"{min(self.labels('separation')):g}. Keep the transmitter between the receivers."
            )
        return self

    @property
    def given(self) -> dict[str, Values]:
        return {name: value for name, value in self if value is not None}

    @property
    def axes(self) -> dict[str, tuple[float, ...]]:
        return {name: value for name, value in self if isinstance(value, tuple)}

    def labels(self, name: str) -> tuple[float, ...]:
        value = self.given[name]
        return value if isinstance(value, tuple) else (value,)

    def at(self, point: Mapping[str, float]) -> Channel:
        """The channel at which each axis has the value that `point` gives."""
        values: dict[str, Any] = {**self.given, **point}
        if (separation := values.pop("separation", None)) is not None:
            given, derived = ("d2", "d1") if "d2" in values else ("d1", "d2")
            values[derived] = remainder(separation, values[given])
        return Channel(**values)


def remainder(separation: float, length: float) -> float:
    return float(as_typed(separation) - as_typed(length))


class GridTable(Table):
    title = "grid"
    unknown: tuple[str, ...] = ()
    estimator: tuple[str, ...] = DEFAULT_ESTIMATORS
    xi: tuple[float, ...] = (0.0,)
    S: tuple[int, ...] = (1,)
    seeds: int = 1000

    @field_validator("*", mode="before")
    @classmethod
    def _values(cls, value: Any, info: ValidationInfo) -> Any:
        key = f"grid.{info.field_name}"
        match info.field_name:
            case "unknown" if is_axis(value) and not len(value):
                return ()
            case "unknown":
                return axis(key, value, lambda name: unknown_name(name, key), unit=None)
            case "estimator":
                return axis(key, value, str, unit=None)
            case "xi":
                return axis(key, value, lambda xi: engines.noise_level(xi, key))
            case "S":
                return axis(
                    key, value, lambda S: to_whole(key, S, 1, engines.MAX_WINDOWS), whole=True
                )
        if is_axis(value):
            raise InputError(f"{key} = {brief(value)} is a list. Give the number of seeds instead.")
        return to_whole(key, value, 1, engines.MAX_SEEDS)


class SimulationTable(Table):
    title = "simulation"
    dt: float | None = None
    warmup: float | None = None
    entropy: int = 0

    @field_validator("*", mode="before")
    @classmethod
    def _values(cls, value: Any, info: ValidationInfo) -> float:
        key = f"simulation.{info.field_name}"
        if info.field_name == "entropy":
            return to_whole(key, value, 0, engines.MAX_ENTROPY)
        return to_nonnegative(key, value, "s", zero=info.field_name == "warmup")


class StoreTable(Table):
    title = "store"
    keep_estimates: bool = True
    block_seeds: int | None = None

    @field_validator("block_seeds", mode="before")
    @classmethod
    def _power_of_two(cls, value: Any) -> int:
        seeds = to_whole("store.block_seeds", value, 1, MAX_BLOCK_SEEDS)
        if seeds.bit_count() != 1:
            raise InputError(
                f"store.block_seeds = {seeds} is not a power of two. "
                f"Use {1 << seeds.bit_length()}, or leave it out."
            )
        return seeds

"""The tables of a sweep definition, each checked and brought to one canonical form."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, ClassVar, TypeVar

import numpy as np
from pydantic import (
    BaseModel,
    ConfigDict,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from molsweep.channel.background import checked_xi_known
from molsweep.channel.parameters import LENGTHS
from molsweep.definition.axes import KEY_HOMES, axis, is_axis, known_keys, tidy_labels
from molsweep.estimators.registry import DEFAULT_ESTIMATORS
from molsweep.simulation import engines
from molsweep.simulation.own.options import named_options, option_value
from molsweep.support.errors import InputError, brief
from molsweep.support.quantities import to_nonnegative, to_number, to_probability, to_whole
from molsweep.support.text import split_names

MAX_BLOCK_SEEDS = 16_384


Checked = TypeVar("Checked", bound=BaseModel)


def validated(kind: type[Checked], table: Any) -> Checked:
    try:
        return kind.model_validate(table)
    except ValidationError as error:
        raise explained(error) from None


def explained(error: ValidationError, table: str = "") -> InputError:
    """The first of pydantic's findings, with a remedy."""
    found = error.errors()[0]
    if isinstance(cause := found.get("ctx", {}).get("error"), InputError):
        return cause
    key = ".".join(map(str, [table, *found["loc"]])).strip(".")
    return InputError(f"{key} = {brief(found['input'])} is wrong. {found['msg']}.")


class TomlTable(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")
    title: ClassVar[str]

    @classmethod
    def __pydantic_init_subclass__(cls, **_: Any) -> None:
        KEY_HOMES.update(dict.fromkeys(map(str.casefold, cls.model_fields), cls.title))

    @model_validator(mode="before")
    @classmethod
    def _standard_keys(cls, table: Any) -> Any:
        table = known_keys(cls.title, table, cls.model_fields)
        return {key: value for key, value in table.items() if value is not None}


class GridTable(TomlTable):
    title = "grid"
    unknown: tuple[str, ...] = ()
    estimator: tuple[str, ...] = DEFAULT_ESTIMATORS
    xi: tuple[float, ...] = (0.0,)
    S: tuple[int, ...] = (1,)
    seeds: int = 1000
    noise_ratio: tuple[float, ...] | None = None
    confidence: float | None = None
    exact: bool = True
    pair: tuple[str, ...] | None = None
    xi_known: bool = False

    @field_validator("*", mode="before")
    @classmethod
    def _values(cls, value: Any, info: ValidationInfo) -> Any:
        key = f"grid.{info.field_name}"
        match info.field_name:
            case "unknown" if is_axis(value) and not len(value):
                return ()
            case "unknown" | "estimator":
                return axis(key, value, str, unit=None)
            case "noise_ratio":
                return optional_axis(key, value, lambda x: engines.checked_ratio(x, 0, key))
            case "confidence":
                return to_probability(key, value)
            case "exact":
                return value
            case "xi_known":
                return checked_xi_known(value, key)
            case "pair":
                return tuple(map(str, split_names(value)))
            case "xi":
                return axis(key, value, lambda xi: engines.noise_level(xi, key))
            case "S":
                return axis(
                    key, value, lambda S: to_whole(key, S, 1, engines.MAX_WINDOWS), whole=True
                )
        if is_axis(value):
            raise InputError(f"{key} = {brief(value)} is a list. Give the number of seeds instead.")
        return to_whole(key, value, 0, engines.MAX_SEEDS)


def optional_axis(key: str, value: Any, label: Callable[[Any], float]) -> tuple[float, ...] | None:
    """A bare 1 is what leaving the key out means, and so makes no axis."""
    labels = axis(key, value, label)
    return labels if is_axis(value) or labels != (1,) else None


class SimulationTable(TomlTable):
    title = "simulation"
    dt: float | None = None
    warmup: float | None = None
    entropy: int = 0
    options: dict[str, Any] | None = None
    """For a user's simulator. A tuple is an axis."""

    @property
    def axes(self) -> dict[str, tuple[float, ...]]:
        options = (self.options or {}).items()
        return {name: tuple(map(float, x)) for name, x in options if isinstance(x, tuple)}

    def options_at(self, point: Mapping[str, Any]) -> dict[str, Any]:
        """A label is a whole number again if its axis was written in those."""
        return {
            name: type(x[0])(point[name]) if isinstance(x, tuple) else x
            for name, x in (self.options or {}).items()
        }

    @field_validator("*", mode="before")
    @classmethod
    def _values(cls, value: Any, info: ValidationInfo) -> Any:
        key = f"simulation.{info.field_name}"
        if info.field_name == "options":
            return {name: _option(name, x) for name, x in named_options(value).items()} or None
        if info.field_name == "entropy":
            return to_whole(key, value, 0, engines.MAX_ENTROPY)
        return tidy_labels((to_nonnegative(key, value, "s", zero=info.field_name == "warmup"),))[0]


def _option(name: str, value: Any) -> Any:
    """Numbers in a list or a range make an axis. Anything else is passed as it is."""
    key = f"simulation.options.{name}"
    if isinstance(value, Mapping) and {"start", "stop"} <= value.keys():
        written = [x for part, x in value.items() if part != "scale"]
    elif isinstance(value, np.ndarray | range) and np.ndim(value) == 1:
        written = value = np.asarray(value).tolist()
    else:
        written = value = option_value(name, value)
        if not (isinstance(value, list) and {*map(type, value)} in ({int}, {float}, {int, float})):
            return value
    labels = axis(key, value, partial(to_number, key))
    is_whole = all(isinstance(x, int) for x in written) and all(x.is_integer() for x in labels)
    return tuple(map(int, labels)) if is_whole else labels


class StoreTable(TomlTable):
    title = "store"
    keep_estimates: bool = True
    block_seeds: int | None = None
    distances: dict[str, float] | None = None
    """The distances of stored cells, where growth has restated them and rounding would move one."""

    @field_validator("distances", mode="before")
    @classmethod
    def _both_distances(cls, table: Any) -> Any:
        named = known_keys("store.distances", table, LENGTHS[:2])
        if len(named) != 2:
            raise InputError("store.distances is for molsweep to record. Leave it out.")
        return named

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

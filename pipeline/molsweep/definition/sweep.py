"""A sweep's definition."""

import itertools
import math
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field, ValidationError, field_validator, model_validator

from molsweep.channel.interface import Channel
from molsweep.channel.parameters import PARAMETERS, UNKNOWNS, checked_bounds
from molsweep.definition.axes import is_axis, known_keys
from molsweep.definition.files import read_toml, sweep_path
from molsweep.definition.tables import ChannelTable, GridTable, SimulationTable, StoreTable, Table
from molsweep.estimators.known import Bounds, Known
from molsweep.estimators.registry import DEFAULT_ESTIMATORS, ESTIMATORS
from molsweep.simulation.engine import DEFAULT_DT, Experiment
from molsweep.simulation.engines import DEFAULT_ENGINE, ENGINES, engine_named
from molsweep.support.errors import InputError, brief, choose

MAX_CELLS = 20_000_000
_SAMPLED_POINTS = 64


class Sweep(Table):
    """What to simulate and estimate. The arguments are the keys and tables of a sweep file.

    `channel` may be a `Channel`, and an estimator may be a function.
    """

    title = ""
    name: str = "sweep"
    engine: str = DEFAULT_ENGINE
    channel: ChannelTable
    grid: GridTable = GridTable()
    simulation: SimulationTable = SimulationTable()
    bounds: dict[str, Bounds] = Field(default_factory=dict)
    store: StoreTable = StoreTable()
    estimators: dict[str, Any] = Field(default_factory=dict)
    """Users' estimators by label: a function, or where to find one. Nothing is imported yet."""
    _folder: Path | None = None

    def __init__(self, /, **definition: Any) -> None:
        try:
            super().__init__(**_with_estimator_labels(definition))
        except ValidationError as error:
            raise explained(error) from None

    @classmethod
    def from_file(cls, path: str | os.PathLike[str]) -> "Sweep":
        """Read a TOML file, or the bundled sweep of that name."""
        file = sweep_path(path)
        document = read_toml(file)
        try:
            sweep = cls(**{"name": file.stem} | known_keys("", document, cls.model_fields))
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        sweep._folder = file.absolute().parent
        return sweep

    def replace(self, **changes: Any) -> "Sweep":
        """A copy with other values. The keys of a table that is given are merged into it."""
        definition = self.model_dump(exclude_none=True) | {"estimators": self.estimators}
        for key, change in changes.items():
            is_table = isinstance(change, Mapping) and key in definition
            definition[key] = {**definition[key], **change} if is_table else change
        sweep = Sweep(**definition)
        sweep._folder = self._folder
        return sweep

    def to_json(self) -> dict[str, Any]:
        """The canonical definition, which holds no code."""
        sources = {
            label: source if isinstance(source, str) else f"<python>:{_function_name(source)}"
            for label, source in self.estimators.items()
        }
        plain = self.model_dump(mode="json", exclude_none=True, exclude={"estimators"})
        return plain | {"estimators": sources}

    @property
    def folder(self) -> Path:
        """Where users' estimator files are looked for."""
        return self._folder or Path.cwd()

    @property
    def points(self) -> int:
        return math.prod(map(len, self.channel.axes.values()))

    @property
    def cells_per_point(self) -> int:
        grid = self.grid
        return len(grid.unknown) * len(grid.estimator) * len(grid.xi) * len(grid.S)

    @property
    def counts_per_seed(self) -> int:
        return 2 * max(self.grid.S) * len(self.grid.xi)

    @property
    def dt(self) -> float | None:
        return (self.simulation.dt or DEFAULT_DT) if ENGINES[self.engine].has_time_step else None

    def experiment(self, point: Mapping[str, float]) -> Experiment:
        settings = self.simulation
        channel = self.channel.at(point)
        return Experiment(channel, max(self.grid.S), settings.warmup, self.dt, settings.entropy)

    def known(self, channel: Channel, unknown: str) -> Known:
        return Known.of(channel, unknown, self.bounds.get(unknown))

    def sample_points(self) -> list[dict[str, float]]:
        """Every channel point or, if they are many, the corners and a fixed scatter of others."""
        axes = self.channel.axes
        if self.points <= _SAMPLED_POINTS:
            picks = list(itertools.product(*axes.values()))
        else:
            generator = np.random.default_rng(0)
            picks = list(itertools.product(*((min(x), max(x)) for x in axes.values())))
            scatter = (generator.choice(x, _SAMPLED_POINTS).tolist() for x in axes.values())
            picks += zip(*scatter, strict=True)
        return [dict(zip(axes, pick, strict=True)) for pick in dict.fromkeys(picks)]

    @field_validator("name", mode="before")
    @classmethod
    def _name(cls, name: Any) -> str:
        return _printable("name", name)

    @field_validator("engine", mode="before")
    @classmethod
    def _engine(cls, name: Any) -> str:
        return engine_named(name).name

    @field_validator("bounds", mode="before")
    @classmethod
    def _bounds(cls, table: Any) -> dict[str, Bounds]:
        ranges = known_keys("bounds", table, UNKNOWNS)
        return {
            name: checked_bounds(name, PARAMETERS[name], ranges[name])
            for name in UNKNOWNS
            if name in ranges
        }

    @model_validator(mode="after")
    def _within_limits(self) -> "Sweep":
        cells = self.points * (self.cells_per_point + self.counts_per_seed)
        if cells > MAX_CELLS:
            raise InputError(
                f"The axes span {cells:,} cells (channel points × labels of [grid], and windows), "
                f"over the limit of {MAX_CELLS:,}. Shorten an axis, or split the sweep."
            )
        return self


def explained(error: ValidationError, table: str = "") -> InputError:
    """The first of pydantic's findings, with a remedy."""
    found = error.errors()[0]
    if isinstance(cause := found.get("ctx", {}).get("error"), InputError):
        return cause
    key = ".".join(map(str, [table, *found["loc"]])).strip(".")
    if found["type"] != "missing":
        return InputError(f"{key} = {brief(found['input'])} is wrong. {found['msg']}.")
    if (parameter := PARAMETERS.get(str(found["loc"][-1]))) is None:
        return InputError(
            f"There is no [{key}] table. `molsweep init` writes a file to start from."
        )
    return InputError(f"{key} is missing. Give the {parameter.meaning}, in {parameter.unit}.")


def _with_estimator_labels(definition: Mapping[str, Any]) -> dict[str, Any]:
    """Leave only labels in grid.estimator, and each user's estimator in `estimators`."""
    result = known_keys("", definition, Sweep.model_fields)
    grid, named = result.get("grid") or {}, result.get("estimators") or {}
    grid = known_keys(
        "grid", dict(grid) if isinstance(grid, Table) else grid, GridTable.model_fields
    )
    if not isinstance(named, Mapping):
        raise InputError(f'estimators = {brief(named)} is not a table. Write label = "file.py:f".')
    sources = dict(custom_estimator(source, label) for label, source in named.items())
    entries, labels = grid.get("estimator", DEFAULT_ESTIMATORS), []
    for entry in entries if is_axis(entries) else [entries]:
        if callable(entry) or (isinstance(entry, str) and ":" in entry and entry not in sources):
            label, sources[label] = custom_estimator(entry)
        else:
            label = (
                entry
                if entry in [*sources]
                else choose("grid.estimator", entry, [*ESTIMATORS, *sources])
            )
        labels.append(label)
    grid["estimator"] = [*labels, *(label for label in sources if label not in labels)]
    return result | {"grid": grid, "estimators": sources}


def custom_estimator(source: Any, label: str | None = None) -> tuple[str, Any]:
    if not callable(source) and not (isinstance(source, str) and re.fullmatch(r".+:\S+", source)):
        raise InputError(
            f'The estimator {brief(source)} is not a function. Write "file.py:function" or '
            '"module:function".'
        )
    label = _printable("An estimator's label", _function_name(source) if label is None else label)
    if label.casefold() in ESTIMATORS:
        raise InputError(f"The label {label!r} is a built-in estimator's. Give yours another.")
    return label, source


def _function_name(source: Any) -> str:
    if isinstance(source, str):
        return source.rpartition(":")[2]
    return str(getattr(getattr(source, "func", source), "__name__", type(source).__name__))


def _printable(what: str, text: Any) -> str:
    if not isinstance(text, str) or not text.strip() or len(text) > 200 or not text.isprintable():
        raise InputError(f"{what} = {brief(text)} cannot be used. Give one short line of text.")
    return text.strip()


def as_sweep(sweep: Sweep | str | os.PathLike[str]) -> Sweep:
    return sweep if isinstance(sweep, Sweep) else Sweep.from_file(sweep)

"""A sweep's definition."""

import itertools
import json
import math
import os
import unicodedata
from collections.abc import Mapping
from dataclasses import replace
from operator import or_
from pathlib import Path
from typing import Any, cast

import numpy as np
from pydantic import Field, ValidationError, field_validator, model_validator

from molsweep.channel.custom.model import Custom
from molsweep.channel.interface import Model
from molsweep.channel.parameters import Bounds, spelled_out
from molsweep.channel.value import Channel
from molsweep.definition.axes import IS_STORED, as_stored, known_keys
from molsweep.definition.cases import CASE, Cases, completed
from molsweep.definition.channel_table import ChannelTable, channel_table, model_and_values
from molsweep.definition.estimator_labels import labels_of_code
from molsweep.definition.files import read_toml, sweep_path
from molsweep.definition.resolving import receivers_of, resolved
from molsweep.definition.tables import (
    GridTable,
    SimulationTable,
    StoreTable,
    TomlTable,
    explained,
)
from molsweep.estimators.problem import pair_of
from molsweep.simulation.engine import DEFAULT_DT, Engine, Experiment
from molsweep.simulation.engines import (
    DEFAULT_ENGINE,
    ENGINES,
    checked_ratio,
    engine_named,
    stream_versions,
)
from molsweep.simulation.own.engine import CODE, Simulator
from molsweep.simulation.own.options import check_use
from molsweep.simulation.poisson import POISSON
from molsweep.support.errors import InputError, choose, printable
from molsweep.support.quantities import is_same
from molsweep.support.user_code import is_source, reference_to
from molsweep.theory.setting import Setting

MAX_CELLS = 20_000_000
MISMATCH = "mismatch_"
_SAMPLED_POINTS = 64
_SAMPLED_NAMES = 16


class Sweep(TomlTable):
    """What to simulate and estimate. The arguments are the keys and tables of a sweep file.

    `channel` may be a `Channel`, and an estimator, a model or the engine may be a function.
    """

    title = ""
    name: str = "sweep"
    engine: str = DEFAULT_ENGINE
    channel: ChannelTable
    cases: Cases | None = None
    """By name, the values of `channel` that each case replaces."""
    grid: GridTable = GridTable()
    simulation: SimulationTable = SimulationTable()
    bounds: dict[str, Bounds] = Field(default_factory=dict)
    mismatch: dict[str, tuple[float, ...]] | None = None
    store: StoreTable = StoreTable()
    estimators: dict[str, Any] = Field(default_factory=dict)
    """Users' estimators by label: a function, or where to find one. Nothing is imported yet."""
    _folder: Path | None = None
    _is_stored: bool = False
    _simulator: Simulator | None = None

    def __init__(self, /, **definition: Any) -> None:
        definition = known_keys("", definition, Sweep.model_fields)
        engine = _located(definition.get("engine"), None if IS_STORED.get() else Path.cwd())
        simulator = engine if isinstance(engine, Simulator) else None
        if simulator:
            definition["engine"] = simulator.reference
        try:
            super().__init__(**resolved(known_keys("", definition, Sweep.model_fields)))
        except ValidationError as error:
            raise explained(error) from None
        self._is_stored, self._simulator = IS_STORED.get(), simulator
        has_options, has_dt = bool(self.simulation.options), self.simulation.dt is not None
        check_use(is_simulator=bool(simulator), has_options=has_options, has_dt=has_dt)
        if twice := (self.simulation.options or {}).keys() & {
            *self.channel.names,
            *[CASE] * bool(self.cases),
        }:
            raise InputError(f"{min(twice)} is both a parameter and an option. Rename one.")

    @classmethod
    def from_file(cls, path: str | os.PathLike[str]) -> "Sweep":
        """Read a TOML file, or the bundled sweep of that name."""
        file = sweep_path(path)
        document, folder = read_toml(file), file.absolute().parent
        try:
            document = {"name": file.stem} | known_keys("", document, cls.model_fields)
            if "channel" in document:
                document["channel"] = channel_table(
                    completed(document["channel"], document.get("cases")), folder
                )
            sweep = cls(**document | {"engine": _located(document.get("engine"), folder)})
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        sweep._folder = folder
        return sweep

    def replace(self, **changes: Any) -> "Sweep":
        """A copy with other values. The keys of a table that is given are merged into it."""
        definition = self.model_dump(exclude_none=True, exclude={"channel", "estimators"})
        definition["engine"] = self._simulator or self.engine
        changes = known_keys("", changes, type(self).model_fields)
        kept = self.channel.kept_beside(changes.get("channel"))
        definition["channel"] = kept | {"model": self.channel.model}
        grid = changes.get("grid")
        renewed = labels_of_code(grid.get("estimator")) if isinstance(grid, Mapping) else set()
        definition["estimators"] = {k: f for k, f in self.estimators.items() if k not in renewed}
        for key, change in changes.items():
            is_table = isinstance(change, Mapping) and key in definition
            update = or_ if key in ("estimators", "cases") else _updated
            definition[key] = update(definition[key], dict(change)) if is_table else change
        if isinstance(definition["channel"], Mapping):
            model, values = model_and_values(definition["channel"], self.folder)
            definition["channel"] = values | {"model": model}
        definition["engine"] = _located(definition["engine"], self.folder)
        with as_stored(self._is_stored or IS_STORED.get()):
            sweep = Sweep(**definition)
        sweep._folder = self._folder
        return sweep

    def to_json(self) -> dict[str, Any]:
        """The canonical definition, which holds no code, and no newer key at its default."""
        plain = self.model_dump(mode="json", exclude_none=True, exclude={"estimators"})
        for key in ("exact", "xi_known"):
            if plain["grid"][key] == GridTable.model_fields[key].default:
                del plain["grid"][key]
        return plain | {"estimators": {k: reference_to(f) for k, f in self.estimators.items()}}

    @property
    def folder(self) -> Path:
        """Where users' files are looked for."""
        return self._folder or Path.cwd()

    @property
    def model_fingerprint(self) -> str | None:
        if not self.channel.model:
            return None
        fingerprint: str = self.channel.model.loaded.fingerprint
        first = self.experiment(self.first_point)
        if first.start and cast(Custom, first.channel).needs_earlier(*first.times.edges):
            return f"{fingerprint} from 0"  # a store made without asking so holds wrong values
        return fingerprint

    @property
    def simulator(self) -> Simulator | None:
        """The engine, if it is a user's."""
        return self._simulator

    @property
    def chosen_engine(self) -> Engine:
        return self._simulator.engine if self._simulator else ENGINES[self.engine]

    @property
    def stream_versions(self) -> dict[str, int | str]:
        """What must be the same for two runs to give the same counts, as far as it is known."""
        versions: dict[str, int | str] = {**stream_versions(self.chosen_engine)}
        if self._simulator and self._simulator.has_code:
            versions[CODE] = self._simulator.packed.fingerprint
        return versions

    @property
    def assumptions(self) -> dict[str, tuple[float, ...]]:
        """The axes of wrong assumptions that it has, by the names of their dimensions."""
        ratios = {"noise_ratio": self.grid.noise_ratio} if self.grid.noise_ratio else {}
        return ratios | {MISMATCH + name: x for name, x in (self.mismatch or {}).items()}

    @property
    def receivers(self) -> tuple[str, ...]:
        """Their names. A user's model is loaded to learn them."""
        return receivers_of(self.channel)

    @property
    def axes(self) -> dict[str, tuple[Any, ...]]:
        """The labels of each dimension along which the signal changes. A point has one of each."""
        return (
            ({CASE: tuple(self.cases)} if self.cases else {})
            | self.channel.axes
            | self.simulation.axes
        )

    @property
    def first_point(self) -> dict[str, Any]:
        return {name: labels[0] for name, labels in self.axes.items()}

    @property
    def points(self) -> int:
        return math.prod(map(len, self.axes.values()))

    @property
    def cells_per_point(self) -> int:
        grid = self.grid
        axes = (grid.unknown, grid.estimator, *self.assumptions.values(), grid.xi, grid.S)
        return math.prod(map(len, axes))

    @property
    def counts_per_seed(self) -> int:
        return len(self.receivers) * self._windows_per_seed

    @property
    def _windows_per_seed(self) -> int:
        return max(self.grid.S) * len(self.grid.xi) * len(self.grid.noise_ratio or [1])

    @property
    def dt(self) -> float | None:
        takes_steps = self.chosen_engine.has_time_step and not self.channel.is_passive
        return (self.simulation.dt or DEFAULT_DT) if takes_steps else None

    def channel_at(self, point: Mapping[str, Any]) -> Channel:
        return Channel.of(self.model_at(point))

    def model_at(self, point: Mapping[str, Any]) -> Model:
        values = {k: x for k, x in point.items() if k not in (self.simulation.options or ())}
        if self.cases:
            values |= self._case(values.pop(CASE, None))
        channel = self.channel.at(values)
        stored = {} if self.channel.model else self.store.distances or {}
        scale = sum(stored.values())
        if stored and all(is_same(channel.value(k), x, scale) for k, x in stored.items()):
            return channel.replace(**stored)
        return channel

    def _case(self, name: object) -> dict[str, Any]:
        cases = self.cases or {}
        return cases[name if isinstance(name, str) and name in cases else choose(CASE, name, cases)]

    def experiment(self, point: Mapping[str, Any]) -> Experiment:
        settings, channel = self.simulation, self.model_at(point)
        options = json.dumps(settings.options_at(point)) if settings.options else ""
        windows = max(self.grid.S)
        return Experiment(channel, windows, settings.warmup, self.dt, settings.entropy, options)

    def setting(self, experiment: Experiment, unknowns: tuple[str, ...]) -> Setting:
        """With nothing misjudged. `poisson` draws counts that do not add up as independent."""
        model = experiment.channel
        return Setting(
            experiment,
            unknowns,
            self.bounds,
            xi_known=self.grid.xi_known,
            pair=pair_of(model.receivers, self.grid.pair, "grid.pair"),
            is_drawn_independent=self.engine == POISSON.name and not model.is_additive,
        )

    def sample_points(self) -> list[dict[str, Any]]:
        """Every channel point or, if they are many, the corners and a fixed scatter of others."""
        axes = self.axes
        if self.points <= _SAMPLED_POINTS:
            picks = list(itertools.product(*axes.values()))
        else:
            generator = np.random.default_rng(0)
            picks = list(itertools.product(*map(_extremes, axes.values())))
            scatter = (generator.choice(x, _SAMPLED_POINTS).tolist() for x in axes.values())
            picks += zip(*scatter, strict=True)
        return [dict(zip(axes, pick, strict=True)) for pick in dict.fromkeys(picks)]

    @field_validator("name", mode="before")
    @classmethod
    def _name(cls, name: Any) -> str:
        return unicodedata.normalize("NFC", printable("name", name))

    @field_validator("engine", mode="before")
    @classmethod
    def _engine(cls, name: Any) -> str:
        return name if is_source(name) else engine_named(name).name

    @model_validator(mode="after")
    def _within_limits(self) -> "Sweep":
        checked_ratio(max(self.grid.noise_ratio or [1]), max(self.grid.xi), "grid.noise_ratio")
        cells = self.points * (self.cells_per_point + 2 * self._windows_per_seed)
        if cells > MAX_CELLS:
            raise InputError(
                f"The axes span {cells:,} cells (channel points × labels of [grid], and windows), "
                f"over the limit of {MAX_CELLS:,}. Shorten an axis, or split the sweep."
            )
        return self


def _extremes(labels: tuple[Any, ...]) -> tuple[Any, ...]:
    """Names have no order, so several stand for them."""
    return labels[:_SAMPLED_NAMES] if isinstance(labels[0], str) else (min(labels), max(labels))


def as_sweep(sweep: Sweep | str | os.PathLike[str]) -> Sweep:
    """Users' code is to be loaded anew, since it may have been edited."""
    if not isinstance(sweep, Sweep):
        return Sweep.from_file(sweep)
    if sweep.simulator:
        sweep = sweep.replace(engine=replace(sweep.simulator))
    model = sweep.channel.model
    return sweep.replace(channel={"model": replace(model)}) if model else sweep


def _located(engine: Any, folder: Path | None) -> Any:
    """A user's simulator is looked for in `folder`."""
    return Simulator(engine, folder) if is_source(engine) else engine


def _updated(table: Mapping[str, Any], change: Mapping[str, Any]) -> dict[str, Any]:
    """A key that is spelled another way still replaces the old one."""
    changed = {spelled_out(key).casefold() for key in change if key not in table}
    kept = {key: x for key, x in table.items() if spelled_out(key).casefold() not in changed}
    return {**kept, **change}

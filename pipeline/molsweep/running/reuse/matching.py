"""Works out which of another store's cells are cells of a sweep, from labels and versions."""

import json
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from molsweep.channel.custom.model import ModelSource
from molsweep.cube.blocks import point_of
from molsweep.definition.growth import stored_sweep
from molsweep.definition.sweep import Sweep
from molsweep.definition.unknowns import Target
from molsweep.estimators.problem import pair_of
from molsweep.simulation.own.engine import CODE
from molsweep.support.arrays import Ints
from molsweep.support.errors import brief
from molsweep_store.geometry import Block, Shape
from molsweep_store.layout import Layout
from molsweep_store.store import Store

_NOT_IN_ESTIMATES = {"unknown", "estimator", "xi", "S", "seeds", "noise_ratio"}
_NOT_IN_ESTIMATES |= {"confidence", "exact"}
"""The keys of [grid] that are labels, or bear on summaries alone. Any other must agree."""
_ON_A_PAIR = ("de", "joint")
_UNLABELLED = (1.0,)  # where a cube lacks an axis of wrong assumptions


class Pairs(NamedTuple):
    """The positions along one dimension at which the two cubes have the same label."""

    ours: Ints
    theirs: Ints


@dataclass(frozen=True)
class Cube:
    """A store with its definition, whose users' code is that of the sweep being run."""

    sweep: Sweep
    store: Store

    @property
    def layout(self) -> Layout:
        return self.store.layout

    def labels(self, dim: str) -> Sequence[Any]:
        return self.layout.dims[dim].labels if dim in self.layout.dims else _UNLABELLED

    def experiment_at(self, point: Shape) -> Hashable:
        """Equal wherever the counts are. The stream's key stands for the warm-up and options."""
        experiment = self.sweep.experiment(point_of(self.layout, Block(point, 0)))
        return replace(experiment, windows=1, warmup=None, options=""), experiment.key().tobytes()


Points = dict[Hashable, list[Shape]]


class Match:
    """What `theirs` holds of `ours`. Its counts must be of the same kind: see `obstacles`."""

    def __init__(self, ours: Cube, store: Store, known_points: dict[str, Points]) -> None:
        """`known_points` is shared, since the parts of a sweep all have the same points."""
        sweep = stored_sweep(store)
        if sweep.channel.model:
            model = ModelSource(ours.sweep.channel.model.loaded, None, sweep.channel.model.extras)
            sweep = sweep.replace(channel={"model": model})
        self.ours, self.theirs = ours, Cube(sweep, store)
        axes = [self.theirs.labels(dim) for dim in store.layout.outer]
        if (key := json.dumps([store.attrs["definition"], axes])) not in known_points:
            known_points[key] = defaultdict(list)
            for point in np.ndindex(store.layout.geometry.grid[:-1]):
                known_points[key][self.theirs.experiment_at(point)].append(point)
        self.points = known_points[key]

    @cached_property
    def pairs(self) -> dict[str, Pairs]:
        """For each dimension inside a block, but the seed."""
        layouts = self.ours.layout, self.theirs.layout
        dims = {dim for each in layouts for dim in each.dims if dim not in each.outer} - {"seed"}
        keys = {"unknown": _unknown_key, "estimator": _estimator_key}
        return {dim: self._paired(dim, keys.get(dim, lambda _, label: label)) for dim in dims}

    @cached_property
    def has_same_blocks(self) -> bool:
        """Whether a finished block of theirs is one of ours as it stands, sums and all."""
        ours, theirs = self.ours.layout, self.theirs.layout
        return (
            (ours.geometry.extent.tables, list(ours.variables))
            == (theirs.geometry.extent.tables, list(theirs.variables))
            and all(ours.variables[x].dims == theirs.variables[x].dims for x in ours.variables)
            and ours.dims["seed"].chunk == theirs.dims["seed"].chunk
            and _settings(self.ours.sweep) == _settings(self.theirs.sweep)
            and all(self._is_same_along(dim) for dim in self.pairs)
        )

    def other_channels(self) -> str:
        """Why no channel point is shared."""
        ours, theirs = (_values(each.sweep) for each in (self.ours, self.theirs))
        apart = [x for x in ours | theirs if ours.get(x, {None}).isdisjoint(theirs.get(x, {None}))]
        differences = [_difference(x, _shown(theirs.get(x)), _shown(ours.get(x))) for x in apart]
        return "; ".join(differences) or "it has none of this sweep's channel points"

    def remarks(self) -> Iterator[str]:
        """Why values with the right labels are of no use."""
        ours, theirs = self.ours, self.theirs
        if (windows := theirs.layout.sizes["window"]) < ours.layout.sizes["window"]:
            yield f"its counts end at S = {windows}, so they are too short"
        if not theirs.sweep.store.keep_estimates:
            yield from () if self.has_same_blocks else ["it keeps no estimates"]
            return
        then, now = _settings(theirs.sweep), _settings(ours.sweep)
        changed = " and ".join(f"another {key}" for key in now if then[key] != now[key])
        makers = changed or "other code or another version"
        for dim, why in ("estimator", makers), ("unknown", "other bounds"):
            paired = {ours.labels(dim)[i] for i in self.pairs[dim].ours}
            if unfit := [x for x in ours.labels(dim) if x in {*theirs.labels(dim)} - paired]:
                yield f"its estimates for {', '.join(unfit)} were made with {why}"

    def _paired(self, dim: str, key: Callable[[Cube, Any], Hashable]) -> Pairs:
        held = {key(self.theirs, label): i for i, label in enumerate(self.theirs.labels(dim))}
        wanted = (key(self.ours, label) for label in self.ours.labels(dim))
        found = [(i, held[each]) for i, each in enumerate(wanted) if each in held]
        return Pairs(*np.array(found, np.int64).reshape(-1, 2).T)

    def _is_same_along(self, dim: str) -> bool:
        ours, theirs = (each.layout.dims.get(dim) for each in (self.ours, self.theirs))
        return bool(
            ours
            and theirs
            and (ours.chunk, len(ours.labels)) == (theirs.chunk, len(theirs.labels))
            and all(np.array_equal(each, range(len(ours.labels))) for each in self.pairs[dim])
        )


def obstacles(ours: Cube, store: Store) -> list[str]:
    """Why none of a store's counts can be the sweep's, whatever its channel points."""
    theirs = stored_sweep(store)
    makers = {
        (x.layout.fingerprint, x.attrs["stream_versions"].get(CODE), bool(sweep.channel.model))
        for sweep, x in ((theirs, store), (ours.sweep, ours.store))
    }
    if len(makers) > 1:
        return ["its counts come from another model or simulator, or from other code"]
    if theirs.chosen_engine.name != ours.sweep.chosen_engine.name:
        return [_difference("engine", theirs.engine, ours.sweep.engine)]
    settings = [
        {"dt": sweep.dt, "entropy": sweep.simulation.entropy}
        | {"the largest S": max(sweep.grid.S) if sweep.simulator else None}
        | {"version of the random streams": each.attrs["stream_versions"]}
        for sweep, each in ((theirs, store), (ours.sweep, ours.store))
    ]
    return [*_differences("", *settings)]


def _unknown_key(cube: Cube, label: str) -> Hashable:
    target = Target.of(label)
    return target.name, tuple((name, cube.sweep.bounds.get(name)) for name in target.together)


def _estimator_key(cube: Cube, label: str) -> Hashable:
    makers = cube.layout.dims["estimator"].fingerprints or {}
    model = cube.layout.tables["mse"].version  # with a simulator, the counts do not vouch for it
    settings = _settings(cube.sweep)
    if label not in (*_ON_A_PAIR, *cube.sweep.estimators):
        del settings["pair"]
    if label == "de":  # the noise cancels
        del settings["xi_known"]
    return label, makers.get(label) or object(), model, json.dumps(settings)


def _settings(sweep: Sweep) -> dict[str, Any]:
    pair = pair_of(sweep.receivers, sweep.grid.pair)
    return sweep.grid.model_dump(mode="json", exclude=_NOT_IN_ESTIMATES) | {"pair": pair}


def _values(sweep: Sweep) -> dict[str, set[Any]]:
    found: dict[str, set[Any]] = {"warmup": {sweep.simulation.warmup}}
    for point in sweep.sample_points():
        model = sweep.model_at(point)
        options = {k: json.dumps(x) for k, x in sweep.simulation.options_at(point).items()}
        for name, value in (model.values | model.settings | options).items():
            found.setdefault(name, set()).add(value)
    return found


def _shown(values: set[Any] | None) -> Any:
    return None if not values else next(iter(values)) if len(values) == 1 else sorted(values)


def _differences(table: str, theirs: dict[str, Any], ours: dict[str, Any]) -> Iterator[str]:
    return (_difference(table + k, theirs[k], ours[k]) for k in ours if theirs[k] != ours[k])


def _difference(name: str, theirs: Any, ours: Any) -> str:
    there, here = ("not given" if value is None else brief(value) for value in (theirs, ours))
    return f"{name} is {there} there and {here} here"

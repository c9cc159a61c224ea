"""Merges an edited sweep with the one that a store holds, or says why they cannot share it."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from molsweep.channel.distances import distances
from molsweep.channel.parameters import LENGTHS
from molsweep.definition.axes import as_stored, rounding_scale
from molsweep.definition.cases import CASE, CaseMerger, varied_by
from molsweep.definition.channel_table import ChannelTable
from molsweep.definition.sweep import Sweep
from molsweep.definition.unknowns import Target
from molsweep.estimators.problem import pair_of
from molsweep.simulation.engines import stream_versions
from molsweep.simulation.own.engine import CODE
from molsweep.support.errors import InputError, brief
from molsweep.support.quantities import is_same
from molsweep_store import DamageError
from molsweep_store.geometry import Block
from molsweep_store.store import Store


def defined_by(definition: dict[str, Any]) -> Sweep:
    """A store's definition. It names users' code, which is never loaded from here."""
    with as_stored():
        return Sweep(**definition)


def stored_sweep(store: Store) -> Sweep:
    return defined_by(store.attrs["definition"])


def merged(store: Store, wanted: Sweep) -> Sweep:
    """A sweep with all that either has. Labels follow `wanted`'s order where it has them all.

    A number that differs from a stored one by rounding alone becomes the stored one.
    """
    stored = stored_sweep(store)
    old, new = _in_like_terms(stored, wanted)
    cases = CaseMerger((old, stored.cases), (new, wanted.cases))
    differences = [*_differences(store, stored, wanted), *_replaced(old, new, cases.names)]
    if differences := differences + [_line(*each) for each in cases.differences()]:
        raise InputError(
            f"{store.files.name} holds results that must not be mixed with this sweep's:\n"
            + "".join(f"  {line}\n" for line in differences)
            + "Nothing was changed. Use a new store (--store), or undo the change. To add a "
            "channel value, list it beside the stored one."
            + " To try a case with other values, give it a new name."
            * bool(stored.cases)
        )
    channel = {
        name: _union(old.labels(name), new.labels(name))
        if name in old.axes | new.axes
        else old.labels(name)[0]
        for name in old.given | new.given
    }
    factors = [sweep.mismatch or {} for sweep in (stored, wanted)]
    with as_stored():
        return wanted.replace(
            channel=dict.fromkeys(wanted.channel.given) | channel,
            cases=cases.merged(),
            grid=_merged_grid(stored, wanted),
            simulation=stored.simulation.model_dump(include={"warmup"})
            | ({"dt": stored.dt} if stored.dt != wanted.dt else {})
            | {"options": _merged_options(stored, wanted)},
            bounds={name: ends for name, ends in stored.bounds.items() if name in _sought(stored)},
            mismatch={
                name: _union(*(each.get(name, (1.0,)) for each in factors))
                for name in factors[0] | factors[1]
            },
            store={
                "keep_estimates": stored.store.keep_estimates or wanted.store.keep_estimates,
                "distances": stored.store.distances or _moved_distances(stored, old),
            },
            estimators=stored.estimators | wanted.estimators,
        )


def held_labels(store: Store, sweep: Sweep) -> dict[str, Sequence[Any]]:
    """The labels that the store's cells have, on each axis that `sweep` may give it."""
    before = stored_sweep(store)
    old, new = _in_like_terms(before, sweep)
    fixed: dict[str, Any] = {name: old.labels(name) for name in old.defaults | old.given}
    options = (before.simulation.options or {}).items()
    fixed |= {name: tuple(map(float, _option_labels(x))) for name, x in options}
    if sweep.cases and not before.cases:
        fixed[CASE] = (CaseMerger((old, None), (new, sweep.cases)).unnamed_case(),)
    stored = {name: dim.labels for name, dim in store.layout.dims.items()}
    return {**dict.fromkeys(sweep.assumptions, (1.0,)), **fixed, **stored}


def _merged_grid(stored: Sweep, wanted: Sweep) -> dict[str, Any]:
    old, new = stored.grid, wanted.grid
    lists = ("unknown", "estimator", "xi", "S")
    grid: dict[str, Any] = {name: _union(getattr(old, name), getattr(new, name)) for name in lists}
    if old.noise_ratio or new.noise_ratio:
        grid["noise_ratio"] = _union(old.noise_ratio or (1.0,), new.noise_ratio or (1.0,))
    return grid | {
        "seeds": max(old.seeds, new.seeds),
        "confidence": new.confidence or old.confidence,
        "exact": new.exact or old.exact,
    }


def _in_like_terms(stored: Sweep, wanted: Sweep) -> tuple[ChannelTable, ChannelTable]:
    """Both tables with the same two distances, if either's are fixed."""
    old, new = stored.channel, wanted.channel
    if old.model or new.model or old.given.keys() & LENGTHS == new.given.keys() & LENGTHS:
        return old, new
    if {*varied_by(stored.cases), *varied_by(wanted.cases)}.intersection(LENGTHS):
        return old, new
    if not old.axes.keys() & LENGTHS:
        return _restated(stored, new), new
    return old, new if new.axes.keys() & LENGTHS else _restated(wanted, old)


def _restated(sweep: Sweep, like: ChannelTable) -> ChannelTable:
    channel = sweep.channel_at(_first_point(sweep))
    lengths = {name: getattr(channel, name) if name in like.given else None for name in LENGTHS}
    with as_stored():
        return ChannelTable(**sweep.channel.given | lengths)


def _moved_distances(stored: Sweep, restated: ChannelTable) -> dict[str, float] | None:
    """The stored distances, if their restatement would give others. They key the stored streams."""
    if restated is stored.channel:
        return None
    before, after = (distances(x.at(_first_point(x)).values) for x in (stored.channel, restated))
    return None if before == after else before


def _first_point(table: ChannelTable | Sweep) -> dict[str, Any]:
    return {name: labels[0] for name, labels in table.axes.items()}


def _sought(sweep: Sweep) -> set[str]:
    return {name for label in sweep.grid.unknown for name in Target.of(label).together}


def _differences(store: Store, stored: Sweep, wanted: Sweep) -> Iterator[str]:
    settings: list[tuple[str, Any, Any]] = [
        ("simulation.warmup", stored.simulation.warmup, wanted.simulation.warmup),
        ("simulation.entropy", stored.simulation.entropy, wanted.simulation.entropy),
    ]
    settings += [
        (f"bounds.{name}", stored.bounds.get(name), wanted.bounds.get(name))
        for name in sorted(_sought(stored))
        if name in _sought(wanted) or name in wanted.bounds
    ]
    models = [each.channel.model and each.channel.model.reference for each in (stored, wanted)]
    if not all(models):
        settings.append(("channel.model", models[0], models[1]))
    settings += [
        (f"estimator {label}", source, "built in")
        for label, source in stored.estimators.items()
        if label in wanted.grid.estimator and label not in wanted.estimators
    ]
    settings.append(("grid.xi_known", stored.grid.xi_known, wanted.grid.xi_known))
    if stored.grid.pair != wanted.grid.pair and not _is_one_pair(stored, wanted):
        settings.append(("grid.pair", stored.grid.pair, wanted.grid.pair))
    if stored.chosen_engine.name == wanted.chosen_engine.name:
        settings.append(("simulation.dt", stored.dt, wanted.dt))
        held = {name: x for name, x in store.attrs["stream_versions"].items() if name != CODE}
        settings.append(("random stream versions", held, stream_versions(wanted.chosen_engine)))
    else:
        settings.insert(0, ("engine", stored.engine, wanted.engine))
    yield from (_line(*setting) for setting in settings if not _agree(*setting[1:]))
    if all(models):
        yield from _changed(
            "channel.fixed", *(x.channel.model.extras.fixed for x in (stored, wanted))
        )
    if stored.simulator and wanted.simulator:
        yield from _changed(
            "simulation.options", *(x.simulation.options or {} for x in (stored, wanted))
        )
        if (then := max(stored.grid.S)) < (now := max(wanted.grid.S)):
            yield (
                f"{_line('the largest of grid.S', then, now)}, and your simulator need not give "
                "the same first windows again"
            )


def _changed(table: str, before: dict[str, Any], after: dict[str, Any]) -> Iterator[str]:
    """An option that is a number may gain others, as a channel's value may."""
    for name in before | after:
        old, new = (each.get(name, "not given") for each in (before, after))
        then, now = _option_labels(old), _option_labels(new)
        if table == "simulation.options" and then and now:
            is_kept = {*then} <= {*now} or {*now} <= {*then}
        else:
            is_kept = old == new and (name in before) == (name in after)
        if not is_kept:
            yield _line(f"{table}.{name}", old, new)


def _option_labels(value: Any) -> tuple[float, ...]:
    """Empty for a value that cannot lie on an axis."""
    return value if isinstance(value, tuple) else (value,) if type(value) in (int, float) else ()


def _merged_options(stored: Sweep, wanted: Sweep) -> dict[str, Any] | None:
    old, axes = stored.simulation.options or {}, stored.simulation.axes | wanted.simulation.axes
    return {
        name: _union(_option_labels(old[name]), _option_labels(x)) if name in axes else x
        for name, x in (wanted.simulation.options or {}).items()
    } or None


def require_same_simulator(store: Store, sweep: Sweep) -> None:
    """Its seeds may have taken days, so an edit discards none, and mixes with none."""
    held, code = store.attrs["stream_versions"].get(CODE), sweep.stream_versions.get(CODE)
    if code not in (None, held) and _has_seeds(store):
        raise InputError(
            f"The simulator {sweep.engine} has been edited since it made {store.files.name}. "
            "Nothing was changed. Use a new store (--store). Or, if the edit changes no count, go "
            "on with --keep-results, which is keep_results=True in Python."
        )


def _has_seeds(store: Store) -> bool:
    """A block may have been written and never booked, so each one is asked."""
    for *point, number in np.ndindex(store.layout.geometry.grid):
        with suppress(DamageError):
            io = store.block(Block(tuple(point), number))
            io.record()
            if (io.salvage()["signal"] >= 0).any():
                return True
    return False


def _is_one_pair(stored: Sweep, wanted: Sweep) -> bool:
    with suppress(InputError):
        return len({pair_of(wanted.receivers, each.grid.pair) for each in (stored, wanted)}) == 1
    return False


def _agree(stored: Any, wanted: Any) -> bool:
    if isinstance(stored, tuple) and isinstance(wanted, tuple):
        return all(map(_agree, stored, wanted))
    if isinstance(stored, float) and isinstance(wanted, float):
        return is_same(stored, wanted)
    return bool(stored == wanted)


def _replaced(old: ChannelTable, new: ChannelTable, in_cases: Sequence[str]) -> Iterator[str]:
    before, after = old.defaults | old.given, new.defaults | new.given
    for name in before | after if bool(old.model) == bool(new.model) else ():
        if name not in before or name not in after:
            yield _line(f"channel.{name}", *(x.get(name, "not given") for x in (before, after)))
            continue
        then, now = set(old.labels(name)), set(_aligned(old.labels(name), new.labels(name)))
        if then - now and now - then and name not in in_cases:
            yield _line(f"channel.{name}", before[name], after[name])


def _line(key: str, stored: Any, wanted: Any) -> str:
    def shown(value: Any) -> str:
        return (
            "the default" if value is None else brief([*value] if type(value) is tuple else value)
        )

    return f"{key}: {shown(stored)} in the store, {shown(wanted)} now"


def _union(stored: Sequence[Any], wanted: Sequence[Any]) -> list[Any]:
    wanted = _aligned(stored, wanted)
    return list(wanted if set(stored) <= set(wanted) else dict.fromkeys([*stored, *wanted]))


def _aligned(stored: Sequence[Any], wanted: Sequence[Any]) -> list[Any]:
    """`wanted`, with a stored label in place of each that differs from it by rounding alone."""
    if not stored or not isinstance(stored[0], float):
        return list(wanted)
    ranked = sorted(stored)
    scale = rounding_scale(ranked)
    aligned = []
    for label, at in zip(wanted, np.searchsorted(ranked, wanted).tolist(), strict=True):
        nearest = min((abs(x - label), x) for x in ranked[max(at - 1, 0) : at + 1])[1]
        aligned.append(nearest if is_same(nearest, label, scale) else label)
    return list(dict.fromkeys(aligned))

"""Merges an edited sweep with the one that a store holds, or says why they cannot share it."""

from collections.abc import Iterator, Sequence
from typing import Any

from molsweep.channel.parameters import LENGTHS
from molsweep.definition.sweep import Sweep
from molsweep.definition.tables import ChannelTable
from molsweep.simulation.engines import ENGINES, stream_versions
from molsweep.support.errors import InputError, brief
from molsweep_store.store import Store


def stored_sweep(store: Store) -> Sweep:
    """The store's definition. It names users' estimators, but they are never loaded from here."""
    return Sweep(**store.attrs["definition"])


def merged(store: Store, wanted: Sweep) -> Sweep:
    """A sweep with all that either has. Labels follow `wanted`'s order where it has them all."""
    stored = stored_sweep(store)
    old, new = in_like_terms(stored.channel, wanted.channel)
    if differences := [*_differences(store, stored, wanted), *_replaced(old, new)]:
        raise InputError(
            f"{store.files.name} holds results that must not be mixed with this sweep's:\n"
            + "".join(f"  {line}\n" for line in differences)
            + "Nothing was changed. Use a new store (--store), or undo the change. To add a "
            "channel value, list it beside the stored one."
        )
    channel = {
        name: _union(old.labels(name), new.labels(name)) if name in old.axes | new.axes else value
        for name, value in new.given.items()
    }
    lists = ("unknown", "estimator", "xi", "S")
    grid = {name: _union(getattr(stored.grid, name), getattr(wanted.grid, name)) for name in lists}
    kept_bounds = {
        name: ends for name, ends in stored.bounds.items() if name in stored.grid.unknown
    }
    return wanted.replace(
        channel=dict.fromkeys(LENGTHS) | channel,
        grid=grid | {"seeds": max(stored.grid.seeds, wanted.grid.seeds)},
        bounds=kept_bounds,
        store={"keep_estimates": stored.store.keep_estimates or wanted.store.keep_estimates},
        estimators=stored.estimators | wanted.estimators,
    )


def in_like_terms(old: ChannelTable, new: ChannelTable) -> tuple[ChannelTable, ChannelTable]:
    """Both tables with the same two of d1, d2 and separation, if either's distances are fixed."""

    def restated(table: ChannelTable, like: ChannelTable) -> ChannelTable:
        channel = table.at({name: labels[0] for name, labels in table.axes.items()})
        lengths = {name: getattr(channel, name) if name in like.given else None for name in LENGTHS}
        return table.model_copy(update=lengths)

    if old.given.keys() == new.given.keys():
        return old, new
    if not old.axes.keys() & LENGTHS:
        return restated(old, new), new
    return old, new if new.axes.keys() & LENGTHS else restated(new, old)


def _differences(store: Store, stored: Sweep, wanted: Sweep) -> Iterator[str]:
    settings: list[tuple[str, Any, Any]] = [
        ("engine", stored.engine, wanted.engine),
        ("simulation.warmup", stored.simulation.warmup, wanted.simulation.warmup),
        ("simulation.entropy", stored.simulation.entropy, wanted.simulation.entropy),
    ]
    settings += [
        (f"bounds.{name}", stored.bounds.get(name), wanted.bounds.get(name))
        for name in stored.grid.unknown
        if name in wanted.grid.unknown or name in wanted.bounds
    ]
    if stored.engine == wanted.engine:
        settings.append(("simulation.dt", stored.dt, wanted.dt))
        streams = stream_versions(ENGINES[wanted.engine])
        settings.append(("random stream versions", store.attrs["stream_versions"], streams))
    return (_line(*setting) for setting in settings if setting[1] != setting[2])


def _replaced(old: ChannelTable, new: ChannelTable) -> Iterator[str]:
    for name in {**old.given, **new.given}:
        if name not in old.given or name not in new.given:
            yield _line(
                f"channel.{name}", old.given.get(name, "derived"), new.given.get(name, "derived")
            )
            continue
        before, after = set(old.labels(name)), set(new.labels(name))
        if before - after and after - before:
            yield _line(f"channel.{name}", old.given[name], new.given[name])


def _line(key: str, stored: Any, wanted: Any) -> str:
    def shown(value: Any) -> str:
        return (
            "the default" if value is None else brief([*value] if type(value) is tuple else value)
        )

    return f"{key}: {shown(stored)} in the store, {shown(wanted)} now"


def _union(stored: Sequence[Any], wanted: Sequence[Any]) -> list[Any]:
    return list(wanted if set(stored) <= set(wanted) else dict.fromkeys([*stored, *wanted]))

"""Checks the parts of a definition that depend on each other, and fills in their defaults."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from molsweep.channel.custom.names import in_order
from molsweep.channel.mismatch import by_parameter, checked_factor
from molsweep.channel.parameters import NOISE_RATIO, UNKNOWNS, Bounds, checked_bounds
from molsweep.definition.axes import known_keys
from molsweep.definition.cases import checked_cases, completed
from molsweep.definition.channel_table import ChannelTable
from molsweep.definition.estimator_labels import labelled
from molsweep.definition.tables import (
    GridTable,
    TomlTable,
    optional_axis,
    validated,
)
from molsweep.definition.unknowns import Target, names_in, unknown_labels
from molsweep.estimators.registry import ML, default_estimators
from molsweep.simulation.engines import (
    default_engine,
)
from molsweep.support.errors import InputError


def resolved(given: dict[str, Any]) -> dict[str, Any]:
    """The definition with the names that depend on its model or its estimators checked."""
    if "channel" not in given:
        raise InputError(
            "There is no [channel] table. `molsweep init` writes a file to start from."
        )
    channel = completed(given["channel"], given.get("cases"))
    channel = channel if isinstance(channel, ChannelTable) else validated(ChannelTable, channel)
    grid = given.get("grid") or {}
    grid = dict(grid) if isinstance(grid, TomlTable) else grid
    grid = known_keys("grid", grid, GridTable.model_fields)
    entries, named = grid.get("estimator"), given.get("estimators") or {}
    tables = (given.get(name) for name in ("bounds", "mismatch"))
    keys = (str(key) for table in tables if isinstance(table, Mapping) for key in table)
    left_out = channel.left_out([*names_in(grid.get("unknown")), *keys])
    if grid.get("unknown") is not None:
        names = [*channel.unknowns, *left_out]
        grid["unknown"] = unknown_labels(grid["unknown"], names, "grid.unknown")
    if entries is None:
        entries = default_estimators(receivers_of(channel))
        if not all(Target.of(label).is_simple for label in grid.get("unknown") or ()):
            entries = dict.fromkeys([*entries, ML]).keys()
    grid["estimator"], sources = labelled(entries, named)
    usual = default_engine(is_users=bool(channel.model), is_passive=channel.is_passive)
    return given | {
        "engine": given.get("engine") or usual,
        "channel": channel,
        "cases": checked_cases(given.get("cases"), channel),
        "grid": grid,
        "estimators": sources,
        "bounds": _bounds(given.get("bounds"), channel, left_out),
        "mismatch": _mismatch(given.get("mismatch"), channel, left_out),
    }


def receivers_of(channel: ChannelTable) -> tuple[str, ...]:
    return channel.at({name: labels[0] for name, labels in channel.axes.items()}).receivers


def _bounds(table: Any, channel: ChannelTable, left_out: list[str]) -> dict[str, Bounds]:
    names = [*channel.unknowns, *left_out] if channel.model else [*UNKNOWNS, *channel.unknowns]
    parameters = {name: channel.parameter(name) for name in names} | {"noise_ratio": NOISE_RATIO}
    ranges = known_keys("bounds", {} if table is None else table, parameters)
    return {k: checked_bounds(k, p, ranges[k]) for k, p in parameters.items() if k in ranges}


def _mismatch(
    table: Any, channel: ChannelTable, left_out: list[str]
) -> dict[str, tuple[float, ...]] | None:
    names = in_order({*channel.names, *left_out}) if left_out else channel.names
    given = by_parameter({} if table is None else table, names)
    axes = {
        name: optional_axis(f"mismatch.{name}", given[name], partial(checked_factor, name))
        for name in names
        if given.get(name) is not None
    }
    return {name: labels for name, labels in axes.items() if labels} or None

"""The channel for an estimate or a design, from a TOML file or a `Channel`, with overrides."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from molsweep.channel import nominal
from molsweep.channel.background import RATIO
from molsweep.channel.interface import Model
from molsweep.channel.keywords import keys_for
from molsweep.channel.parameters import (
    NOISE_RATIO,
    UNKNOWNS,
    Bounds,
    checked_bounds,
    parameter_name,
    ranges_by_name,
    spelled_out,
)
from molsweep.channel.scene.table import scene_keys
from molsweep.channel.value import Channel
from molsweep.definition.axes import known_keys
from molsweep.definition.cases import CASE, checked_cases, chosen_case, completed
from molsweep.definition.channel_table import ChannelTable, channel_table, model_and_values
from molsweep.definition.files import read_toml, sweep_path
from molsweep.definition.sweep import Sweep
from molsweep.definition.tables import SimulationTable, validated
from molsweep.estimators.problem import unknown_names
from molsweep.simulation.engines import checked_ratio
from molsweep.support.errors import InputError, brief, warn
from molsweep.support.text import split_names


class Setup(NamedTuple):
    channel: Model
    """With a nominal value for each unknown."""
    unknowns: tuple[str, ...]
    bounds: dict[str, Bounds]
    """Those that the user gave."""
    noise_ratio: float | None
    warmup: float | None
    """The file's, for a model with no steady state."""
    has_delta: bool = True
    """If not, the channel's is a stand-in, and time stamps must give the windows' lengths."""


def read_setup(
    source: Channel | Model | Mapping[str, Any] | str | os.PathLike[str],
    unknown: str | Iterable[str],
    bounds: Any = None,
    settings: Mapping[str, Any] | None = None,
    *,
    noise_ratio: float | str | None = None,
    needs_truth: bool = False,
) -> Setup:
    """`bounds` is one unknown's range, or a table of ranges. It overrides the file's."""
    if not isinstance(settings or {}, Mapping):
        raise InputError(f"settings = {brief(settings)} is not a table. Give a dict of values.")
    settings = {**(settings or {}), **({} if noise_ratio is None else {RATIO: noise_ratio})}
    asked = _Asked(split_names(unknown), bounds, settings, needs_truth)
    if isinstance(source, Channel | Model | Mapping):
        return _setup({"channel": source}, Path.cwd(), asked)
    document = read_toml(path := sweep_path(source))
    try:
        return _setup(known_keys("", document, Sweep.model_fields), path.parent, asked)
    except InputError as error:
        lack = "" if document.get("channel") else " has no values under [channel]"
        raise InputError(f"{source}{lack}: {error}") from None


class _Asked(NamedTuple):
    unknowns: list[str]
    bounds: Any
    settings: Mapping[str, Any]
    needs_truth: bool


def _setup(document: dict[str, Any], folder: Path, asked: _Asked) -> Setup:
    table, ratios = _without_ratio(document.get("channel", {}))
    settings, set_ratios = _without_ratio(asked.settings)
    settings, is_dropped = _without_no_delta(settings)
    table, settings = _in_case(table, document.get("cases"), settings, folder)
    model, values = model_and_values(table, folder)
    values = {name: x for name, x in values.items() if not (is_dropped and name == "delta")}
    has_delta = asked.needs_truth or any(map(_is_delta, [*values, *settings]))
    if not (asked.needs_truth or any(map(_is_delta, values))):
        values["delta"] = 1.0  # until a setting or the time stamps replace it
    if model:
        extras, settings = model.extras.overridden(settings)
        model = replace(model, extras=extras)
    describer = ChannelTable.model_construct(model=model)
    names = [*values, *model.loaded.defaults, *asked.unknowns] if model else keys_for(values)
    choices = [*(names if model else [*UNKNOWNS, *scene_keys(values)]), RATIO]
    unknowns = [parameter_name("unknown", each, choices) for each in asked.unknowns]
    ranges = _ranges(document.get("bounds", {}), asked.bounds, unknowns, choices)
    bounds = {
        name: checked_bounds(
            name, NOISE_RATIO if name == RATIO else describer.parameter(name), ends
        )
        for name, ends in ranges.items()
    }
    guessed = [] if asked.needs_truth else [name for name in unknowns if name != RATIO]
    if model:
        values |= {parameter_name("The parameter", k, names): x for k, x in settings.items()}
    else:
        values = nominal.overridden(values, known_keys("channel", settings, names), guessed)
        values = nominal.with_nominal_distance(values, guessed)
    values = _with_guesses(values, guessed, bounds, is_users=bool(model))
    free = set(guessed) if model else nominal.unimportant(values, guessed)
    channel = _one_channel(channel_table(values | {"model": model}, folder), free)
    checked = unknown_names(channel, unknowns)
    ratio = _known_ratio([*ratios, *set_ratios], document, checked)
    warmup = _warmup(document, channel.with_unknowns(checked))
    return Setup(channel, checked, bounds, ratio, warmup, has_delta)


def _in_case(
    table: Any, written: Any, settings: dict[str, Any], folder: Path
) -> tuple[Any, dict[str, Any]]:
    """The channel of the case that the settings name, and the other settings."""
    if not written:
        return table, settings
    channel = channel_table(completed(table, written), folder)
    cases, others = checked_cases(written, channel) or {"": {}}, dict(settings)
    if CASE not in others and len(cases) > 1:
        raise InputError(
            f"There are {len(cases)} cases, but the counts come from one channel. Choose one, as "
            f"with --set {CASE}={next(iter(cases))}."
        )
    return channel.as_keys | chosen_case(cases, others.pop(CASE, next(iter(cases)))), others


def _is_delta(key: str) -> bool:
    return spelled_out(key).casefold() == "delta"


def _without_no_delta(settings: Mapping[str, Any]) -> tuple[dict[str, Any], bool]:
    """Setting delta to none takes the channel's away."""
    kept = {k: x for k, x in settings.items() if not (_is_delta(k) and str(x).lower() == "none")}
    return kept, len(kept) < len(settings)


def _without_ratio(table: Any) -> tuple[Any, list[Any]]:
    """The noise ratio stands among the channel's values, but is no part of a model."""
    if not isinstance(table, Mapping):
        return table, []
    keys = [key for key in table if spelled_out(key).casefold().replace("-", "_") == RATIO]
    return {key: x for key, x in table.items() if key not in keys}, [table[key] for key in keys]


def _known_ratio(
    given: list[Any], document: dict[str, Any], unknowns: Iterable[str]
) -> float | None:
    if given:
        return checked_ratio(given[-1], 0)
    if RATIO not in unknowns and any(x != 1 for x in _without_ratio(document.get("grid"))[1]):
        warn(f"grid.{RATIO} belongs to the sweep, and is not used. Give --set {RATIO}=VALUE.")
    return None


def _ranges(in_file: Any, given: Any, unknowns: list[str], choices: list[str]) -> dict[str, Any]:
    if not isinstance(in_file, Mapping):
        raise InputError(
            f"bounds = {brief(in_file)} is not a table. Write [bounds], then its keys."
        )
    return ranges_by_name(in_file, unknowns, choices) | ranges_by_name(given, unknowns, choices)


def _with_guesses(
    values: dict[str, Any], guessed: list[str], bounds: dict[str, Bounds], *, is_users: bool
) -> dict[str, Any]:
    missing = [name for name in guessed if name not in values]
    for name in missing if is_users else nominal.needing_guesses(missing):
        if name not in bounds:
            rough = "" if is_users else f"a rough channel.{name}, or "
            raise InputError(
                f"There is no range in which to seek {name}. Give {rough}[bounds] {name} = "
                "[low, high]."
            )
        values = values | {name: sum(bounds[name]) / 2}
    return values


def _one_channel(table: ChannelTable, free: set[str]) -> Model:
    for name, labels in table.axes.items():
        if len(labels) > 1 and name not in free:
            raise InputError(
                f"channel.{name} has {len(labels)} values, but the counts come from one channel. "
                f"Choose one, as with --set {name}={_as_typed(labels[0])}."
            )
    return table.at({k: max(x, key=abs) if x[1:] else x[0] for k, x in table.axes.items()})


def _as_typed(label: float | str) -> str:
    return label if isinstance(label, str) else f"{label:g}"


def _warmup(document: dict[str, Any], model: Model) -> float | None:
    if model.settles:
        return None
    return validated(SimulationTable, document.get("simulation", {})).warmup

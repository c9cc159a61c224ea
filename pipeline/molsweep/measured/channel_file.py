"""The known channel for an estimate, from the [channel] table of a TOML file."""

import os
from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

from molsweep.channel.interface import Channel
from molsweep.channel.parameters import (
    LENGTHS,
    PARAMETERS,
    UNKNOWNS,
    checked_bounds,
    parameter_value,
    unknown_name,
)
from molsweep.definition.axes import is_axis, known_keys
from molsweep.definition.files import read_toml, sweep_path
from molsweep.definition.sweep import Sweep, explained
from molsweep.definition.tables import ChannelTable
from molsweep.estimators.known import Bounds
from molsweep.support.errors import InputError


def read_channel(
    file: str | os.PathLike[str],
    unknown: str,
    bounds: Any,
    settings: Mapping[str, Any],
    *,
    needs_truth: bool = False,
) -> tuple[Channel, Bounds | None]:
    """The channel with a nominal value for the unknown, and the bounds in force."""
    unknown, document = unknown_name(unknown), read_toml(sweep_path(file))
    try:
        document = known_keys("", document, Sweep.model_fields)
        ranges = known_keys("bounds", document.get("bounds", {}), UNKNOWNS)
        ends = ranges.get(unknown) if bounds is None else bounds
        bounds = None if ends is None else checked_bounds(unknown, PARAMETERS[unknown], ends)
        values = known_keys("channel", document.get("channel", {}), PARAMETERS)
        values |= known_keys("channel", settings, PARAMETERS)
        if needs_truth:
            return _channel(values, ""), bounds
        return _channel(_with_nominal(values, unknown, bounds), unknown), bounds
    except InputError as error:
        raise InputError(f"{file}: {error}") from None


def _with_nominal(values: dict[str, Any], unknown: str, bounds: Bounds | None) -> dict[str, Any]:
    if unknown == "d2":
        if sum(name in values for name in LENGTHS) > 1:
            return values
        if "separation" not in values or is_axis(values["separation"]):
            raise InputError("Estimating d2 needs the receivers' separation. Add separation = ...")
        return values | {"d2": parameter_value("separation", values["separation"]) / 2}
    if unknown not in values and bounds is None:
        raise InputError(
            f"There is no range in which to seek {unknown}. Give a rough channel.{unknown}, or "
            f"[bounds] {unknown} = [low, high]."
        )
    return values if bounds is None else {unknown: sum(bounds) / 2} | values


def _channel(values: dict[str, Any], unknown: str) -> Channel:
    try:
        table = ChannelTable(**values)
    except ValidationError as error:
        raise explained(error, "channel") from None
    free = {unknown} if unknown != "d2" else {"d1", "d2"} if table.separation else set()
    for name, labels in table.axes.items():
        if len(labels) > 1 and name not in free:
            raise InputError(
                f"channel.{name} has {len(labels)} values, but the counts come from one channel. "
                f"Choose one, as with --set {name}={labels[0]:g}."
            )
    return table.at({name: max(labels, key=abs) for name, labels in table.axes.items()})

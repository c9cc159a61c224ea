"""The channel in the cube: a dimension for the cases and each axis, and coordinates besides."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from molsweep.channel.background import RATIO
from molsweep.channel.distances import remainder
from molsweep.cube.axes import RECEIVER
from molsweep.definition.cases import CASE, values_in, varied_by
from molsweep.definition.sweep import Sweep
from molsweep.definition.unknowns import names_in
from molsweep.support.quantities import DIMENSIONLESS, is_same
from molsweep_store.layout import Coordinate, Dimension

Axes = Mapping[str, Sequence[Any]]
"""The labels of each of the sweep's axes, in the store's order."""
_SHOWN = (int, float, str)


def channel_dimensions(sweep: Sweep, axes: Axes) -> dict[str, Dimension]:
    return {
        name: Dimension(
            labels, "str" if isinstance(labels[0], str) else "float64", 1, _attrs(sweep, name)
        )
        for name, labels in axes.items()
    }


def channel_coordinates(sweep: Sweep, axes: Axes) -> dict[str, Coordinate]:
    channel, varied = sweep.channel, varied_by(sweep.cases)
    values: dict[str, tuple[list[str], Any]]
    values = {name: ([], x) for name, x in channel.given.items() if channel.can_vary(name)}
    options = (sweep.simulation.options or {}).items()
    values |= {k: ([], x if type(x) is str else float(x)) for k, x in options if type(x) in _SHOWN}
    if channel.model:  # an argument that keeps its default, if it is sought or misjudged
        names = [*names_in(sweep.grid.unknown), *(sweep.mismatch or ())]
        model = sweep.model_at(sweep.first_point)
        values |= {x: ([], model.value(x)) for x in names if x not in (*channel.given, RATIO)}
    values |= {name: ([name], labels) for name, labels in axes.items()}
    if sweep.cases:
        cases = [values_in(channel, sweep.cases[label], varied) for label in axes[CASE]]
        values |= {name: ([CASE], [case[name] for case in cases]) for name in varied}
    if channel.derivation:
        values[channel.derivation[0]] = _derived(sweep, values, axes)
    coordinates = {
        name: Coordinate(dims, labels, _attrs(sweep, name))
        for name, (dims, labels) in values.items()
        if name not in axes
    }
    if RECEIVER not in values:  # a user's model may have a parameter of that name
        attrs = {"long_name": "name of the receiver", "units": DIMENSIONLESS}
        coordinates[RECEIVER] = Coordinate(["rx"], list(sweep.receivers), attrs)
    return coordinates


def _derived(sweep: Sweep, values: Mapping[str, Any], axes: Axes) -> tuple[Any, Any]:
    """The dimensions and values of the distance that follows from the separation."""
    assert sweep.channel.derivation
    (derived, part, whole), stored = sweep.channel.derivation, sweep.store.distances

    def length(given: float, total: float) -> float:
        rest = remainder(total, given)
        is_stored = stored and given == stored[part] and is_same(rest, stored[derived], total)
        return stored[derived] if stored and is_stored else rest

    dims = [dim for dim in axes if dim in (*values[part][0], *values[whole][0])]
    operands = (
        np.reshape(labels, [-1 if dim in along else 1 for dim in dims])
        for along, labels in (values[part], values[whole])
    )
    return dims, np.asarray(np.frompyfunc(length, 2, 1)(*operands), float).tolist()


def _attrs(sweep: Sweep, name: str) -> dict[str, Any]:
    if sweep.cases and name == CASE:
        return {"long_name": "named case", "units": DIMENSIONLESS}
    if name in (sweep.simulation.options or ()):
        return {"long_name": f"the simulator's {name}", "units": DIMENSIONLESS}
    parameter = sweep.channel.parameter(name)
    return {"long_name": parameter.meaning, "units": parameter.unit}

"""The names, symbols and units of a cube's axes, whatever its model."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from molsweep.channel.keywords import keys_for
from molsweep.channel.parameters import NOISE_RATIO, described, is_built_in
from molsweep.definition.cases import CASE
from molsweep.definition.sweep import MISMATCH
from molsweep.definition.unknowns import Target
from molsweep.support.quantities import DIMENSIONLESS

EPSILON, SQUARED = "unit of the unknown", "(unit of the unknown)²"
RECEIVER = "receiver"
_FIRST = ("unknown", "estimator", "versus", "noise_ratio")
_LAST = ("xi", "S", "seed", "window", "rx")


def definition_of(cube: Any) -> dict[str, Any]:
    """Empty if the cube has lost its attributes."""
    return dict(json.loads(cube.attrs.get("definition", "{}")))


def is_users_model(cube: Any) -> bool:
    return "model" in definition_of(cube).get("channel", {})


def channel_names(cube: Any) -> list[str]:
    """The coordinates that are parameters of the channel: swept, fixed or derived."""
    names = [str(name) for name in cube.coords if name not in (*_FIRST, *_LAST)]
    names = [name for name in names if not name.startswith(MISMATCH)]
    names = [x for x in names if x != RECEIVER or x in definition_of(cube).get("channel", {})]
    given = definition_of(cube).get("channel", {})
    order = list(given) if is_users_model(cube) else keys_for(given)
    order = order if CASE in order else [CASE, *order]
    return sorted(names, key=lambda name: order.index(name) if name in order else len(order))


def assumption_names(cube: Any) -> list[str]:
    """`noise_ratio` and the `mismatch_` axes, if it has them."""
    return [str(x) for x in cube.coords if x == "noise_ratio" or str(x).startswith(MISMATCH)]


def axis_order(cube: Any) -> list[str]:
    """Every coordinate, in the order of the variables' dimensions."""
    names = [*channel_names(cube), *_FIRST, *assumption_names(cube), *_LAST]
    return [name for name in dict.fromkeys(names) if name in cube.coords]


def symbol(name: str, is_users: bool = False) -> str:
    """Of an axis, or of a label of `unknown`."""
    if (target := Target.of(name)).others:
        others = tuple(symbol(other, is_users) for other in target.others)
        return Target(symbol(target.name, is_users), others).label
    if name.startswith(MISMATCH):
        return f"assumed/true {symbol(name.removeprefix(MISMATCH), is_users)}"
    if is_built_in(name) and (name == "delta" or not is_users):
        return described(name).symbol
    return {"xi": "ξ", "noise_ratio": NOISE_RATIO.symbol}.get(name, name)


def unit(name: str, is_users: bool = False) -> str:
    """Of an axis, or of a label of `unknown`. It is "1" where there is none."""
    name = Target.of(name).name
    is_ours = is_built_in(name) and (name == "delta" or not is_users)
    return described(name).unit if is_ours else DIMENSIONLESS


def real_units(units: str, unknowns: Sequence[str], channel: Mapping[str, Any]) -> str:
    """A variable's `units`, spelled out if they are those of the unknown and all share one.

    `channel` is the table that a definition has.
    """
    if units not in (EPSILON, SQUARED):
        return units
    is_users, declared = "model" in channel, channel.get("units")
    declared = declared if isinstance(declared, Mapping) else {}
    found = {declared.get(Target.of(x).name) or unit(x, is_users) for x in unknowns}
    if len(found) > 1:
        return units if is_users else "in µm and s"
    only = next(iter(found), DIMENSIONLESS)
    return f"({only})²" if units == SQUARED and only != DIMENSIONLESS else only

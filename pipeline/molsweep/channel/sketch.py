"""Where a built-in channel's transmitter and receivers are, for a picture of it."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from molsweep.channel.parameters import PLACE

COORDINATES = tuple(PLACE)
_NOT_SEEN = ("D", "k", "mu", "N", "t0", "duration", "period", "bits", "delta")
Place = tuple[float, float, float]


class Body(NamedTuple):
    centre: Place
    size: float
    """A sphere's radius, or 0 for a receiver that closes a line."""
    kind: str = "absorbing"
    velocity: float = 0.0


class Sketch(NamedTuple):
    transmitter: Place
    receivers: list[Body]
    flow: float


def sketch_of(values: Mapping[str, Any], receivers: Sequence[str], *, is_passive: bool) -> Sketch:
    """`values` are the channel's parameters, with both of d1 and d2 if it has either."""
    radius, bodies = values.get("radius", 0.0), []
    for name, side in (("d1", -1), ("d2", 1), ("distance", 1)):
        if name in values:
            velocity = values.get(name.replace("d", "u"), 0.0)
            bodies.append(Body((side * (values[name] + radius), 0, 0), radius, velocity=velocity))
    for name in [] if bodies else receivers:
        is_partial = math.isfinite(values.get(f"{name}_reactivity", math.inf))
        kind = "passive" if is_passive else "partly absorbing" if is_partial else "absorbing"
        bodies.append(Body(_place(values, f"{name}_"), values[f"{name}_radius"], kind))
    return Sketch(_place(values, ""), bodies, values.get("v", 0.0))


def is_seen(name: str) -> bool:
    """Whether a picture changes with this parameter."""
    return name not in _NOT_SEEN and not name.endswith("_reactivity")


def coordinate_of(name: str) -> tuple[str, int] | None:
    """Whose coordinate it is, with "" for the transmitter, and which of the three."""
    owner, _, axis = name.rpartition("_")
    return (owner, COORDINATES.index(axis)) if axis in COORDINATES else None


def has_origin(name: str) -> bool:
    """Whether its zero is a free choice, so that an error over its true value means nothing."""
    return name == "t0" or coordinate_of(name) is not None


def _place(values: Mapping[str, Any], prefix: str) -> Place:
    x, y, z = (values.get(prefix + axis, 0.0) for axis in COORDINATES)
    return x, y, z

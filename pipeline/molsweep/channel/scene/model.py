"""What scenes share, whether their spheres absorb or are passive: parameters and search ranges."""

import math
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from molsweep.channel.interface import Model, Values, Varied
from molsweep.channel.parameters import PLACE, SPHERE, Bounds, Parameter, described, ordered
from molsweep.channel.scene.layout import Place, Sphere, Spheres, centres_and_radii
from molsweep.channel.scene.table import RECEIVERS, names_in
from molsweep.channel.unbounded import Unbounded
from molsweep.channel.windows import Windows
from molsweep.support.arrays import Floats

_SEARCHED_SIZES, _SEARCHED_RADII = 2.0, 10.0  # half the side of the cube in which a place is sought
_LEAST = 1e-9  # of its given value; a radius or a reactivity has a limit at 0, which this reaches


class Scene(Unbounded):
    def __init__(self, **keywords: Any) -> None:
        """Its layout is not checked, since an estimator's stand-in for the truth may be any."""
        listing = keywords.pop(RECEIVERS)
        values = {name: float(keywords[name]) for name in ordered(keywords, names_in(listing))}
        Model.__init__(self, values, {RECEIVERS: listing})

    @cached_property
    def receivers(self) -> tuple[str, ...]:
        return names_in(self.settings[RECEIVERS])

    @cached_property
    def spheres(self) -> Spheres:
        return self.spheres_at(self._values)

    @property
    def place(self) -> Place:
        """The transmitter's."""
        return place_in(self._values)

    def spheres_at(self, values: Values) -> Spheres:
        def size(key: str) -> float:
            return (
                max(float(values[key]), _LEAST * self._values[key]) if key in values else math.inf
            )

        return tuple(
            Sphere(place_in(values, f"{x}_"), size(f"{x}_radius"), size(f"{x}_reactivity"))
            for x in self.receivers
        )

    def columns(self, varied: Varied, names: Iterable[str] | None = None) -> dict[str, Floats]:
        """The value in each trial of what is varied, and of every parameter or those named."""
        size = max(map(np.size, varied.values()), default=1)
        values: Mapping[str, Any] = self._values | {k: np.ravel(x) for k, x in varied.items()}
        wanted = values if names is None else {*names, *varied}
        return {name: np.full(size, values[name], float) for name in wanted}

    @cached_property
    def as_pulse(self) -> "Scene":
        values = {"N" if name == "mu" else name: x for name, x in self._values.items()}
        return type(self)(**values, **self.settings)

    def thinned(self, share: float) -> Model:
        return self.maker(**self._values | {self.scale: share * self._values[self.scale]})

    @property
    def distances(self) -> tuple[float, ...]:
        return tuple(abs(math.dist(x.centre, self.place) - x.radius) for x in self.spheres)

    @property
    def length_scale(self) -> float:
        """From the transmitter to the far side of the furthest sphere."""
        return max(math.dist(x.centre, self.place) + x.radius for x in self.spheres)

    @property
    def lengths(self) -> dict[str, float]:
        return {f"{name}_radius": self._values[f"{name}_radius"] for name in self.receivers}

    @property
    def unknowns(self) -> tuple[str, ...]:
        own = (name for name in self._values if name.rpartition("_")[2] in SPHERE)
        return (*super().unknowns, *own)

    def parameter(self, name: str) -> Parameter:
        return described(name, is_scene=True)

    def default_bounds(self, unknown: str) -> Bounds:
        owner, _, part = unknown.rpartition("_")
        value = self.value(unknown)
        if unknown in PLACE:
            return self._around_receivers(list(PLACE).index(unknown))
        if part == "reactivity":
            return value / 10, 10 * value
        if part == "radius":
            return value / 10, self._furthest(unknown, 10 * value)
        if part in PLACE:
            sphere = self.spheres[self.receivers.index(owner)]
            reach = max(math.dist(sphere.centre, self.place), sphere.radius)
            return self._furthest(unknown, value - reach), self._furthest(
                unknown, value + 2 * reach
            )
        return super().default_bounds(unknown)

    def _furthest(self, unknown: str, end: float) -> float:
        """How far towards `end` a default range may take a receiver's number."""
        return end

    def _around_receivers(self, axis: int) -> Bounds:
        """One side of a cube that owes nothing to the transmitter's place."""
        centres, radii = centres_and_radii(self.spheres)
        middle = (centres.min(axis=0) + centres.max(axis=0)) / 2
        size = (np.linalg.norm(centres - middle, axis=1) + radii).max()
        half = max(_SEARCHED_SIZES * size, _SEARCHED_RADII * radii.max())
        return float(middle[axis] - half), float(middle[axis] + half)

    def landmarks(self, unknown: str, windows: Windows | None) -> list[float]:
        """In a strong flow a pulse stays narrow: the values at which it meets a sphere."""
        owner, _, part = unknown.rpartition("_")
        if part in ("y", "z"):
            others = [""] if owner else [f"{name}_" for name in self.receivers]
            return [self._values[other + part] for other in others]
        if windows is None or not self.emission.is_pulse:
            return []
        t, fronts = (windows.start + windows.end) / 2, [x.centre[0] for x in self.spheres]
        if part == "x":
            return [self.x + self.v * t] if owner else [x - self.v * t for x in fronts]
        return [(x - self.x) / t for x in fronts] if unknown == "v" else []

    def stream_labels(self) -> tuple[str | float, ...]:
        """The receivers' order is part of them, and their names are not."""
        shared = [x for x in self._values if x in PLACE or x.rpartition("_")[2] not in SPHERE]
        numbers = (x for each in self.spheres for x in (*each.centre, *each[1:]))
        named = (x for name in sorted(shared) for x in (name, self._values[name]))
        return str(self.geometry), *named, *numbers


def place_in(values: Values, prefix: str = "") -> Place:
    x, y, z = (float(values[prefix + axis]) for axis in PLACE)
    return x, y, z


def places_in(columns: Mapping[str, Floats], prefix: str = "") -> Floats:
    """Over (trial, axis)."""
    return np.column_stack([columns[prefix + axis] for axis in PLACE])

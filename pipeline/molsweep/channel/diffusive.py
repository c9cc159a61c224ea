"""What the built-in models share: molecules that diffuse, drift and degrade."""

import math
from collections.abc import Iterable, Mapping
from functools import cached_property
from importlib import import_module
from typing import Any

import numpy as np

from molsweep.channel.emission import Emission
from molsweep.channel.interface import Model, Varied
from molsweep.channel.keywords import (
    SCHEDULE,
    VELOCITIES,
    check_movable,
    checked_keywords,
    defaults_for,
    is_default,
    replaced,
)
from molsweep.channel.parameters import PARAMETERS, UNKNOWNS, Bounds, Parameter
from molsweep.channel.scene.table import RECEIVERS, is_passive
from molsweep.channel.windows import Windows
from molsweep.support.arrays import Floats

_PROMISED = 1e-7  # the relative error that a model with no estimate of its own stays within


def built_in(**given: Any) -> Model:
    """The model that these keywords of `Channel` mean. Only that model's code is imported."""
    values = {k: x for k, x in checked_keywords(given).items() if not is_default(k, x)}
    schedule = {name: values.pop(name) for name in SCHEDULE if name in values}
    if RECEIVERS in values:
        are_passive = is_passive(values[RECEIVERS])
        kind = "scene.passive.Passive" if are_passive else "scene.absorbing.Absorbing"
    elif "distance" in values:
        kind = "lone.sphere.LoneSphere" if "radius" in values else "lone.model.HalfLine"
    elif "radius" in values:
        kind = "spheres.model.Spheres"
    elif values.keys() & VELOCITIES:
        kind = "moving.model.Moving"
    else:
        kind = "line.model.Line" if "N" in values else "line.model.SteadyLine"
    plain: Model = imported(kind)(**values)
    return imported("scheduled.Scheduled")(plain, **schedule) if schedule else plain


def imported(kind: str) -> Any:
    module, _, name = kind.rpartition(".")
    return getattr(import_module(f"molsweep.channel.{module}"), name)


class Diffusive(Model):
    """A subclass gives `means` for one release at 0, which are proportional to mu or N.

    `Scheduled` makes every other emission out of those.
    """

    is_additive = True

    def __init__(self, **given: Any) -> None:
        super().__init__(checked_keywords(given))

    @property
    def distances(self) -> tuple[float, ...]:
        """From the transmitter to each receiver's surface."""
        raise NotImplementedError

    @property
    def length_scale(self) -> float:
        """The size of the layout, from which default search ranges follow."""
        return max(self.distances)

    @property
    def lengths(self) -> dict[str, float]:
        """The parameters that are sizes or distances."""
        return _among(self._values, ["d1", "d2", "distance", "radius"])

    @property
    def scale(self) -> str:
        return "N" if "N" in self._values else "mu"

    @cached_property
    def emission(self) -> Emission:
        return Emission.of(self._values)

    @cached_property
    def as_pulse(self) -> "Diffusive":
        """With a pulse of as many molecules as it emits in a second."""
        pulse = self if self.emission.is_pulse else self.replace(N=self.mu)
        assert isinstance(pulse, Diffusive)
        return pulse

    @property
    def peak_times(self) -> list[float]:
        """About when a pulse's arrivals at each receiver are at their height."""
        D, speed = self.D, math.sqrt(self.v**2 + 4 * self.D * self.k)
        return [d * d / (3 * D + math.hypot(3 * D, speed * d)) for d in self.distances]

    @property
    def unknowns(self) -> tuple[str, ...]:
        names = self._values | defaults_for(self._values | self.settings)
        return tuple(name for name in UNKNOWNS if name in names)

    def parameter(self, name: str) -> Parameter:
        return PARAMETERS[name]

    def value(self, name: str) -> float:
        return self._values[name] if name in self._values else defaults_for(self._values)[name]

    def default_bounds(self, unknown: str) -> Bounds:
        d, value = self.length_scale, self.value(unknown)
        match unknown:
            case "t0":
                return self.with_unknowns([unknown]).default_bounds(unknown)
            case "mu" | "N":
                return 0.0, 10 * value
            case "k":
                return 0.0, 10 * max(value, self.D / d**2)
            case "D" | "radius" | "distance":
                return value / 10, 10 * value
        speed = 10 * max(abs(value), self.D / d)
        return -speed, speed

    def with_unknowns(self, names: Iterable[str]) -> Model:
        names = set(names)
        if self.geometry == "moving" or names & set(VELOCITIES):
            check_movable([*self._values, *self.settings, *names])
            return (
                self
                if self.geometry == "moving"
                else imported("moving.model.Moving")(**self._values)
            )
        return imported("scheduled.Unsynchronised")(self, t0=0.0) if "t0" in names else self

    def replace(self, **changes: Any) -> Model:
        return built_in(**replaced(self._values | self.settings, changes))

    def expected_by_row(self, starts: Floats, lengths: Floats, varied: Varied) -> Floats:
        """`expected`, where each trial has its own row of windows, of which some have no length."""
        means, is_open = np.zeros((*starts.shape, len(self.receivers))), lengths > 0
        if not varied and is_open.any():
            means[is_open] = self.expected(starts[is_open], lengths[is_open], {})[0]
        for row in np.flatnonzero(is_open.any(axis=1)) if varied else ():
            trial, at = {name: x[row : row + 1] for name, x in varied.items()}, is_open[row]
            means[row, at] = self.expected(starts[row, at], lengths[row, at], trial)[0]
        return means

    def average(self, windows: Windows | None, varied: Varied) -> Floats:
        if windows is None or not self.is_additive:
            return super().average(windows, varied)
        return np.asarray(self.expected(*windows.joined(), varied).sum(axis=1) / windows.count)

    def errors(self, ends: Floats | None) -> Floats:
        """Of the windows that end at these times, over (window, rx), or of the steady signal."""
        return _PROMISED * (np.array([self.signal()]) if ends is None else self.ending_at(ends))

    def emitted(self, until: float) -> float:
        return self.emission.emitted(until)

    def thinned(self, share: float) -> Model:
        return self.replace(**{self.scale: self.value(self.scale) * share})

    def units_warning(self) -> str | None:
        """Catch a value in metres among others in micrometres, from its implausible size."""
        size, values = self.length_scale, self._values
        suspects = [
            (name, length, "m")
            for name, length in self.lengths.items()
            if length < 1e-3 and self.D > 1e-3 and (size < 1e-2 or length < 5e-6 * size)
        ]
        if size >= 1e-2:
            if self.D < 1e-6:
                suspects.append(("D", self.D, "m^2/s"))
            slowest = 1e-4 * min(1, 10 * self.D / size)
            speeds = _among(values, ["v", *VELOCITIES])
            suspects += [(name, x, "m/s") for name, x in speeds.items() if 0 < abs(x) < slowest]
        elif self.D < 1e-6:
            suspects += [(k, x, "m") for k, x in self.lengths.items() if k not in ("d1", "radius")]
            suspects.append(("D", self.D, "m^2/s"))
        if not suspects:
            return None
        given = " and ".join(f"{name} = {value:g}" for name, value, _ in suspects)
        fixed = " and ".join(f'{name} = "{value:g} {unit}"' for name, value, unit in suspects)
        return (
            f"{given} looks like SI units, but bare numbers are in µm and s. If so, write {fixed}."
        )

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("_") and name not in self._values and name in self.unknowns:
            return self.value(name)
        return super().__getattr__(name)


def _among(values: Mapping[str, float], names: Iterable[str]) -> dict[str, float]:
    return {name: values[name] for name in names if name in values}

"""What the built-in models share: molecules that diffuse, drift and degrade between absorbers."""

from collections.abc import Collection, Iterable, Mapping
from importlib import import_module
from typing import Any

import numpy as np

from molsweep.channel.distances import check_fit, derivation, remainder
from molsweep.channel.interface import Model, Values, Varied
from molsweep.channel.parameters import (
    DEFAULTS,
    LENGTHS,
    PARAMETERS,
    UNKNOWNS,
    Bounds,
    Parameter,
    parameter_name,
    parameter_value,
)
from molsweep.channel.windows import Windows
from molsweep.support.arrays import Floats
from molsweep.support.errors import InputError
from molsweep.support.quantities import as_typed

_EMISSIONS = ("mu", "N")
_VELOCITIES = tuple(DEFAULTS)


def built_in(**given: Any) -> Model:
    """The model that these keywords of `Channel` mean. Only that model's code is imported."""
    values = checked_values(given)
    moves = any(values.get(name) for name in _VELOCITIES)
    if "radius" in values:
        if moves:
            raise _moving_spheres()
        return _model("spheres", "Spheres")(**values)
    if moves:
        return _model("moving", "Moving")(**values)
    return _model("line", "Line" if "N" in values else "SteadyLine")(**values)


def checked_values(given: Mapping[str, Any]) -> dict[str, float]:
    """Each value in µm and s under its standard name, with d1 and d2 in place of a separation."""
    values = {
        name: parameter_value(name, x) for name, x in standard_keys(given).items() if x is not None
    }
    check_names(values)
    check_fit({name: [value] for name, value in values.items()})
    if names := derivation(values):
        values[names[0]] = remainder(values.pop("separation"), values[names[1]])
    return {name: values[name] for name in PARAMETERS if name in values}


def check_names(names: Iterable[str], table: str = "") -> None:
    """Refuse a set of parameters that makes no channel. Messages put `table` before each."""
    names, subject = set(names), f"[{table.rstrip('.')}]" if table else "The channel"
    for name in ("v", "D", "k", "delta", *(() if "N" in names else ["mu"])):
        if name not in names:
            unit, _, meaning, _ = PARAMETERS[name]
            pulse = ", or N for one pulse" if name == "mu" else ""
            raise InputError(f"{table}{name} is missing. Give the {meaning}, in {unit}{pulse}.")
    if names >= set(_EMISSIONS):
        raise InputError(f"{subject} gives both mu and N. Give mu for steady emission, or N alone.")
    if len(lengths := [name for name in LENGTHS if name in names]) != 2:
        raise InputError(
            f"{subject} gives {' and '.join(lengths) or 'no distance'}. "
            "Give exactly two of d1, d2 and separation."
        )


class Diffusive(Model):
    """A subclass gives `means`, which are proportional to mu or N."""

    is_additive = True

    def __init__(self, **given: Any) -> None:
        values = checked_values(given)
        velocities = {name: values.pop(name, 0.0) for name in _VELOCITIES}
        values |= velocities if self.geometry == "moving" else {}
        super().__init__({name: values[name] for name in PARAMETERS if name in values})

    @property
    def receivers(self) -> tuple[str, ...]:
        return "rx1", "rx2"

    @property
    def scale(self) -> str:
        return self.emission

    @property
    def separation(self) -> float:
        return float(as_typed(self.d1) + as_typed(self.d2))

    @property
    def emission(self) -> str:
        """Which of mu and N it has."""
        return "N" if "N" in self._values else "mu"

    @property
    def unknowns(self) -> tuple[str, ...]:
        return tuple(name for name in UNKNOWNS if name in (*self._values, *_VELOCITIES))

    def parameter(self, name: str) -> Parameter:
        return PARAMETERS[name]

    def value(self, name: str) -> float:
        return self._values.get(name, 0.0) if name in _VELOCITIES else self._values[name]

    def default_bounds(self, unknown: str) -> Bounds:
        d, value = self.separation, self.value(unknown)
        match unknown:
            case "d2":
                return 0.0, d
            case "mu" | "N":
                return 0.0, 10 * value
            case "k":
                return 0.0, 10 * max(value, self.D / d**2)
            case "D" | "radius":
                return value / 10, 10 * value
        speed = 10 * max(abs(value), self.D / d)
        return -speed, speed

    def limits(self, unknown: str) -> Bounds:
        return (0.0, self.separation) if unknown == "d2" else super().limits(unknown)

    def landmarks(self, unknown: str, windows: Windows | None) -> list[float]:
        """In a strong flow a pulse stays narrow: the values at which it arrives mid-record."""
        if windows is None or self.emission != "N":
            return []
        t = windows.start + windows.count * windows.delta / 2
        speed1, speed2 = self.v - self.value("u1"), self.v - self.value("u2")
        return {
            "v": [self.value("u1") - self.d1 / t, self.value("u2") + self.d2 / t],
            "d2": [speed2 * t, self.separation + speed1 * t],
            "u1": [self.v + self.d1 / t],
            "u2": [self.v - self.d2 / t],
        }.get(unknown, [])

    def freeing(self, names: Iterable[str]) -> Model:
        if self.geometry == "moving" or set(names).isdisjoint(_VELOCITIES):
            return self
        if "radius" in self._values:
            raise _moving_spheres()
        return _model("moving", "Moving")(**self._values)

    def shifted(self, changes: Values) -> dict[str, float]:
        """One of d1 and d2 moves the transmitter alone, so the separation stays."""
        values = super().shifted(changes)
        for moved, other in (("d1", "d2"), ("d2", "d1")):
            if moved in changes and other not in changes and changes[moved] != self.value(moved):
                values[other] = self.separation - changes[moved]
        return values

    def misjudged(self, factors: Values, unknowns: Collection[str]) -> Model:
        if "d2" in unknowns:  # d1 is then unknown too
            factors = {name: x for name, x in factors.items() if name != "d1"}
        if {"d1", "d2"} <= factors.keys():
            raise InputError("a factor on d1 or on d2 holds the separation, so give only one.")
        for name in {"d1", "d2"} & factors.keys():
            if self.value(name) * factors[name] >= self.separation:
                raise InputError(f"{name} would not fit in the separation of {self.separation:g}.")
        return super().misjudged(factors, unknowns)

    def without(self, unknown: str) -> dict[str, float]:
        known = super().without(unknown)
        if unknown == "d2":
            del known["d1"]
            known["separation"] = self.separation
        return known

    def replace(self, **changes: Any) -> Model:
        """`N` replaces `mu`, and the reverse. None removes a parameter, as in `radius=None`."""
        named, values = standard_keys(changes), self.values
        if any(named.get(name) is not None for name in _EMISSIONS):
            del values[self.emission]
        if named.get("separation") is not None:
            if named.keys().isdisjoint(("d1", "d2")):
                raise InputError("A new separation leaves d1 and d2 open. Give one of them too.")
            del values["d1"], values["d2"]
        return built_in(**values | named)

    def average(self, windows: Windows | None, varied: Varied) -> Floats:
        if windows is None:
            return self.steady(varied)
        return np.asarray(self.expected(*windows.joined(), varied).sum(axis=1) / windows.count)

    def emitted(self, until: float) -> float:
        return self.value(self.emission) * (until if self.emission == "mu" else 1)

    def thinned(self, share: float) -> Model:
        return self.replace(**{self.emission: self.value(self.emission) * share})

    def units_warning(self) -> str | None:
        """Catch a value in metres among others in micrometres, from its implausible size."""
        lengths = {name: x for name, x in self._values.items() if name in ("d1", "d2", "radius")}
        suspects = [
            (name, length, "m")
            for name, length in lengths.items()
            if length < 1e-3
            and self.D > 1e-3
            and (self.separation < 1e-2 or length < 5e-6 * self.separation)
        ]
        if self.separation >= 1e-2:
            if self.D < 1e-6:
                suspects.append(("D", self.D, "m^2/s"))
            slowest = 1e-4 * min(1, 10 * self.D / self.separation)
            speeds = {name: self.value(name) for name in ("v", *_VELOCITIES)}
            suspects += [(name, x, "m/s") for name, x in speeds.items() if 0 < abs(x) < slowest]
        elif self.D < 1e-6:
            suspects += [("d2", self.d2, "m"), ("D", self.D, "m^2/s")]
        if not suspects:
            return None
        values = " and ".join(f"{name} = {value:g}" for name, value, _ in suspects)
        fixed = " and ".join(f'{name} = "{value:g} {unit}"' for name, value, unit in suspects)
        return (
            f"{values} looks like SI units, but bare numbers are in µm and s. If so, write {fixed}."
        )

    def __getattr__(self, name: str) -> Any:
        return self.value(name) if name in _VELOCITIES else super().__getattr__(name)


def standard_keys(given: Mapping[str, Any]) -> dict[str, Any]:
    if "model" in given:
        raise InputError("A model of your own is made by ms.custom_channel(function, delta=...).")
    named = {parameter_name("The parameter", key, PARAMETERS): x for key, x in given.items()}
    if len(named) < len(given):
        raise InputError(f"A parameter is given twice among {', '.join(given)}. Remove one.")
    return named


def _model(package: str, name: str) -> type[Diffusive]:
    model: type[Diffusive] = getattr(import_module(f"molsweep.channel.{package}.model"), name)
    return model


def _moving_spheres() -> InputError:
    return InputError(
        "Spheres that move have no exact theory, so radius cannot go with u1 or u2. Leave out "
        "radius for moving receivers in 1D, or u1 and u2 for fixed spheres."
    )

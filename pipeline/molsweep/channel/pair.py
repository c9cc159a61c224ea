"""Two receivers, one on each side of the transmitter."""

from collections.abc import Collection

from molsweep.channel.diffusive import Diffusive
from molsweep.channel.interface import Model, Values
from molsweep.channel.parameters import Bounds
from molsweep.channel.windows import Windows
from molsweep.support.errors import InputError
from molsweep.support.quantities import as_typed


class Pair(Diffusive):
    """An unknown d2 is the transmitter's place between them, so their separation is known."""

    @property
    def receivers(self) -> tuple[str, ...]:
        return "rx1", "rx2"

    @property
    def distances(self) -> tuple[float, ...]:
        return self.d1, self.d2

    @property
    def separation(self) -> float:
        return float(as_typed(self.d1) + as_typed(self.d2))

    @property
    def length_scale(self) -> float:
        return self.separation

    def default_bounds(self, unknown: str) -> Bounds:
        return self.limits(unknown) if unknown == "d2" else super().default_bounds(unknown)

    def limits(self, unknown: str) -> Bounds:
        return (0.0, self.separation) if unknown == "d2" else super().limits(unknown)

    def landmarks(self, unknown: str, windows: Windows | None) -> list[float]:
        """In a strong flow a pulse stays narrow: the values at which it arrives mid-record."""
        if windows is None or not self.emission.is_pulse:
            return []
        t = windows.start + windows.count * windows.delta / 2
        speed1, speed2 = self.v - self.value("u1"), self.v - self.value("u2")
        return {
            "v": [self.value("u1") - self.d1 / t, self.value("u2") + self.d2 / t],
            "d2": [speed2 * t, self.separation + speed1 * t],
            "u1": [self.v + self.d1 / t],
            "u2": [self.v - self.d2 / t],
        }.get(unknown, [])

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

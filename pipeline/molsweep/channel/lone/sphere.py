"""One absorbing sphere. At v = 0 it absorbs R/(R + d) times what a receiver on a line does."""

from collections.abc import Collection

import numpy as np

from molsweep.channel.interface import Model, Values, Varied
from molsweep.channel.lone.model import HalfLine
from molsweep.channel.scene.absorption import Absorption, Estimate
from molsweep.channel.scene.arrival import sphere_law
from molsweep.channel.scene.layout import Sphere
from molsweep.channel.unbounded import Law, Unbounded
from molsweep.support.arrays import Floats


class LoneSphere(HalfLine):
    """In a flow, and to the particle engines, it is a scene of one sphere."""

    geometry = "scene"
    accuracy = 1e-10
    place = (0.0, 0.0, 0.0)

    @property
    def spheres(self) -> tuple[Sphere, ...]:
        return (Sphere((self.distance + self.radius, 0.0, 0.0), self.radius),)

    def laws(self, values: Values) -> tuple[Law, ...]:
        if not values["v"]:
            return super().laws(values)
        return (sphere_law(*(float(values[x]) for x in ("distance", "radius", "v", "D", "k"))),)

    def seconds_per_trial(self, varied: Collection[str], windows: int) -> float:
        if not (self.v or "v" in varied):
            return super().seconds_per_trial(varied, windows)
        is_solved_again = not {"radius", "v", "D", "k"}.isdisjoint(varied)
        return (2e-3 if is_solved_again else 4e-4) + 4e-6 * windows

    def expected(self, starts: Floats, lengths: Floats, varied: Varied) -> Floats:
        if not np.any(varied.get("v", self.v)):
            return super().expected(starts, lengths, varied)
        if "distance" in varied and varied.keys() <= {"distance", self.scale}:
            found = self._from_distances(starts, lengths, np.ravel(varied["distance"]))
            if found.is_accurate.all():
                amounts = np.reshape(varied.get(self.scale, self.value(self.scale)), (-1, 1, 1))
                return np.asarray(amounts * found.values.swapaxes(1, 2))
        return Model.expected(self, starts, lengths, varied)

    def _from_distances(self, starts: Floats, lengths: Floats, distances: Floats) -> Estimate:
        """All distances share one solution."""
        absorption = Absorption((Sphere(self.place, self.radius),), self.v, self.D, self.k)
        places = np.outer(distances + self.radius, [-1, 0, 0])
        return absorption.increments(places, 1 if self.emission.is_pulse else 2, starts, lengths)

    def expected_by_row(self, starts: Floats, lengths: Floats, varied: Varied) -> Floats:
        if np.any(varied.get("v", self.v)):
            return Unbounded.expected_by_row(self, starts, lengths, varied)
        return super().expected_by_row(starts, lengths, varied)

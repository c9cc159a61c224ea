"""Where a scene's spheres are."""

import math
from typing import NamedTuple

import numpy as np

from molsweep.support.arrays import Floats

Place = tuple[float, float, float]


class Sphere(NamedTuple):
    centre: Place
    radius: float
    reactivity: float = math.inf
    """In µm/s. It is infinite if the sphere absorbs at a touch."""


Spheres = tuple[Sphere, ...]


def centres_and_radii(spheres: Spheres) -> tuple[Floats, Floats]:
    return np.array([x.centre for x in spheres], float), np.array(
        [x.radius for x in spheres], float
    )


def gaps(spheres: Spheres) -> Floats:
    """The distance between each two surfaces, and 0 from a sphere to itself."""
    centres, radii = centres_and_radii(spheres)
    found = np.linalg.norm(centres[:, None] - centres, axis=-1) - (radii[:, None] + radii)
    np.fill_diagonal(found, 0)
    return np.asarray(found)

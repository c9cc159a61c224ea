"""Real spherical harmonics about the first axis, each with a mean square of 1.

Degree n and order m, from −n to n, have the index n² + n + m. A negative order is a sine.
"""

import math
from functools import lru_cache

import numpy as np

from molsweep.support.arrays import Floats
from molsweep.support.kernels import kernel

MOST_DEGREE = 64

_N, _M = np.ogrid[: 2 * MOST_DEGREE + 3, : MOST_DEGREE + 1]
LADDER = np.sqrt(np.maximum(_N * _N - _M * _M, 0) / np.abs(4 * _N * _N - 1))
"""Over (n, m): the share of Yₙₘ in cos θ·Yₙ₋₁,ₘ, and the reverse."""


@kernel
def harmonics(along: float, second: float, third: float, degree: int, found: Floats) -> None:
    """Put those of a unit vector in `found`, up to `degree`."""
    diagonal, turn = 1.0, 1.0 + 0j
    for m in range(degree + 1):
        if m:
            diagonal *= math.sqrt((2 * m + 1) / (2 * m) * (2 if m == 1 else 1))
            turn *= complex(second, third)
        older, value = 0.0, diagonal
        for n in range(m, degree + 1):
            found[n * n + n - m] = value * turn.imag
            found[n * n + n + m] = value * turn.real
            older, value = value, (along * value - LADDER[n, m] * older) / LADDER[n + 1, m]


@kernel
def harmonics_at(directions: Floats, degree: int) -> Floats:
    """Over (direction, harmonic), for unit vectors."""
    found = np.empty((len(directions), (degree + 1) ** 2))
    for i in range(len(directions)):
        harmonics(directions[i, 0], directions[i, 1], directions[i, 2], degree, found[i])
    return found


def rotation(axis: Floats, degree: int) -> Floats:
    """What turns a series into one about the unit vector `axis`: each degree's matrix, flat."""
    other = np.eye(3)[np.argmin(np.abs(axis))]
    other -= (other @ axis) * axis
    other /= np.linalg.norm(other)
    nodes, weighted = _quadrature(degree)
    turned = harmonics_at(nodes @ np.array([axis, other, np.cross(axis, other)]), degree)
    blocks = [slice(n * n, (n + 1) ** 2) for n in range(degree + 1)]
    return np.concatenate([(weighted[:, x].T @ turned[:, x]).ravel() for x in blocks])


@lru_cache(maxsize=4)
def _quadrature(degree: int) -> tuple[Floats, Floats]:
    """Nodes that average two harmonics' product exactly, and the harmonics times their weights.

    Two of one degree have an even product, so half of the sphere is enough.
    """
    cosines, weights = np.polynomial.legendre.leggauss(degree + 1)
    angles = np.pi * np.arange(degree + 1) / (degree + 1)
    along, angle = (x.ravel() for x in np.meshgrid(cosines, angles, indexing="ij"))
    across = np.sqrt(1 - along**2)
    nodes = np.column_stack([along, across * np.cos(angle), across * np.sin(angle)])
    shares = np.repeat(weights, angles.size) / (2 * angles.size)
    return nodes, shares[:, None] * harmonics_at(nodes, degree)

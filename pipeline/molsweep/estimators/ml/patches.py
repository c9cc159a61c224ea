"""Reads a tree of Chebyshev patches: which one holds a point, and what its series gives there."""

from typing import NamedTuple

import numpy as np

from molsweep.support.arrays import Floats, Ints
from molsweep.support.kernels import kernel

MOST_TERMS = 16
PATCH = np.dtype(
    [
        ("error", float),  # in standard deviations of a count; NaN until the patch is sampled
        ("axis", np.int64),  # along which it is halved
        ("middle", float),
        ("child", np.int64),  # the lower half, which the upper follows; −1 if it has none
        ("depth", np.int64),
        ("first", np.int64),  # its terms are those from here up to `stop`
        ("stop", np.int64),
    ]
)


class Series(NamedTuple):
    boxes: Floats
    """Over (patch, axis, end)."""
    degrees: Ints
    """Over (term, axis)."""
    coefficients: Floats
    """Over (term, count), with the two receivers' counts by turns."""


@kernel
def locate(patches: np.ndarray, points: Floats, tolerance: Floats) -> Ints:
    """The largest patch at each point that is good enough, unsampled, or not to be halved."""
    found = np.empty(points.shape[0], np.int64)
    for i in range(found.size):
        patch = 0
        while patches[patch]["error"] > tolerance[i] and patches[patch]["child"] >= 0:
            here = patches[patch]
            patch = here["child"] + (points[i, here["axis"]] > here["middle"])
        found[i] = patch
    return found


@kernel
def _polynomials(x: float, low: float, high: float, basis: Floats) -> None:
    """Chebyshev's, and their derivatives by x."""
    scale = 2 / (high - low)
    t = (x - low) * scale - 1
    basis[0, 0], basis[0, 1], basis[1, 0], basis[1, 1] = 1.0, t, 0.0, scale
    for n in range(2, MOST_TERMS):
        basis[0, n] = 2 * t * basis[0, n - 1] - basis[0, n - 2]
        basis[1, n] = 2 * (scale * basis[0, n - 1] + t * basis[1, n - 1]) - basis[1, n - 2]


@kernel
def interpolate(
    patches: np.ndarray, series: Series, found: Ints, points: Floats, windows: int
) -> Floats:
    """Over (point, signal and then each slope, rx, window)."""
    boxes, degrees, coefficients = series
    size, counts = points.shape[1], 2 * windows
    shapes = np.empty((found.size, size + 1, 2, windows))
    basis, sums = np.empty((size, 2, MOST_TERMS)), np.empty((size + 1, counts))
    for i in range(found.size):
        patch = found[i]
        for j in range(size):
            _polynomials(points[i, j], boxes[patch, j, 0], boxes[patch, j, 1], basis[j])
        sums[:] = 0.0
        for term in range(patches[patch]["first"], patches[patch]["stop"]):
            for part in range(size + 1):
                weight = 1.0
                for j in range(size):
                    weight *= basis[j, int(part == j + 1), degrees[term, j]]
                for count in range(counts):
                    sums[part, count] += weight * coefficients[term, count]
        for part in range(size + 1):
            for window in range(windows):
                for rx in range(2):
                    value = sums[part, 2 * window + rx]
                    shapes[i, part, rx, window] = value if part or value > 0 else 0.0
    return shapes

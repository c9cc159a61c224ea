"""Reads a tree of Chebyshev patches: which one holds a point, and what its series gives there."""

from typing import NamedTuple

import numpy as np

from molsweep.support.arrays import Floats, Ints
from molsweep.support.kernels import inner_kernel, kernel

MOST_TERMS = 16
GROUP = 4
"""A patch's terms are stored and summed in groups of this many, largest first."""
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


class PatchTerms(NamedTuple):
    boxes: Floats
    """Over (patch, axis, end)."""
    degrees: Ints
    """Over (term, axis)."""
    coefficients: Floats
    """Over (term, count), with the receivers' counts by turns."""
    remainders: Floats
    """The error of leaving out a term and all that follow it in its patch."""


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


@inner_kernel
def _polynomials(x: float, low: float, high: float, basis: Floats) -> None:
    """Chebyshev's, and their derivatives by x."""
    scale = 2 / (high - low)
    t = (x - low) * scale - 1
    basis[0, 0], basis[0, 1], basis[1, 0], basis[1, 1] = 1.0, t, 0.0, scale
    for n in range(2, MOST_TERMS):
        basis[0, n] = 2 * t * basis[0, n - 1] - basis[0, n - 2]
        basis[1, n] = 2 * (scale * basis[0, n - 1] + t * basis[1, n - 1]) - basis[1, n - 2]


@inner_kernel
def _weigh_terms(degrees: Ints, basis: Floats, weights: Floats) -> None:
    """Each term's polynomial and its slopes, over (signal and then each slope, term)."""
    size = degrees.shape[1]
    for part in range(size + 1):
        for term in range(degrees.shape[0]):
            weight = 1.0
            for j in range(size):
                weight *= basis[j, int(part == j + 1), degrees[term, j]]
            weights[part, term] = weight


@inner_kernel
def _sum_terms(coefficients: Floats, weights: Floats, sums: Floats) -> None:
    """Four terms at a time, which spares most of the loads and stores."""
    sums[:] = 0.0
    for n in range(0, coefficients.shape[0], GROUP):
        for part in range(sums.shape[0]):
            a, b = weights[part, n], weights[part, n + 1]
            c, d = weights[part, n + 2], weights[part, n + 3]
            for i in range(sums.shape[1]):
                first = a * coefficients[n, i] + b * coefficients[n + 1, i]
                sums[part, i] += first + (c * coefficients[n + 2, i] + d * coefficients[n + 3, i])


@kernel
def interpolate(
    patches: np.ndarray,
    series: PatchTerms,
    found: Ints,
    points: Floats,
    slack: Floats,
    cells: tuple[int, int],
) -> Floats:
    """Over (point, signal and then each slope, rx, window). Terms within `slack` are left out."""
    size, (receivers, windows) = points.shape[1], cells
    shapes = np.empty((found.size, size + 1, receivers, windows))
    sums = np.empty((size + 1, receivers * windows))
    basis, weights = np.empty((size, 2, MOST_TERMS)), np.empty((size + 1, MOST_TERMS**size))
    _fill(patches, series, (found, points, slack), (basis, weights, sums), shapes)
    return shapes


@inner_kernel
def _fill(
    patches: np.ndarray,
    series: PatchTerms,
    wanted: tuple[Ints, Floats, Floats],
    work: tuple[Floats, Floats, Floats],
    shapes: Floats,
) -> None:
    boxes, degrees, coefficients, remainders = series
    (found, points, slack), (basis, weights, sums) = wanted, work
    size, receivers, windows = points.shape[1], shapes.shape[2], shapes.shape[3]
    for i in range(found.size):
        patch = found[i]
        first = stop = patches[patch]["first"]
        while stop < patches[patch]["stop"] and remainders[stop] > slack[i]:
            stop += GROUP
        for j in range(size):
            _polynomials(points[i, j], boxes[patch, j, 0], boxes[patch, j, 1], basis[j])
        _weigh_terms(degrees[first:stop], basis, weights)
        _sum_terms(coefficients[first:stop], weights, sums)
        for part in range(size + 1):
            for rx in range(receivers):
                for window in range(windows):
                    value = sums[part, np.uint64(receivers * window + rx)]  # spares a test for < 0
                    shapes[i, part, rx, window] = value if part or value > 0 else 0.0

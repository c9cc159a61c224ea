"""What one sphere's series of kₙ(κr)·Yₙₘ is on the surface of another.

The series is turned so that its axis joins the centres, moved along that axis, and turned back.
Only the move depends on κ. Every array's last axis holds many values of κ, for SIMD.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from molsweep.numerics.bessel import outgoing_ratios
from molsweep.numerics.harmonics import LADDER
from molsweep.numerics.laplace import Complexes
from molsweep.support.arrays import Floats, Ints
from molsweep.support.kernels import kernel


class Pairs(NamedTuple):
    """Each two spheres. The first has the higher degree, and the axis points to the second."""

    spheres: Ints
    degrees: Ints
    """Both over (pair, first or second)."""
    spans: Floats
    """The distance between the centres."""
    rotations: Floats
    rotation_starts: Ints
    move_starts: Ints
    """Where each pair's rows begin in the result of `moves`, and then their number."""


def move_rows(first: int, second: int) -> int:
    return sum((first + 1 - m) * (second + 1 - m) for m in range(second + 1))


@kernel
def moves(pairs: Pairs, radii: Floats, kappas: Complexes, is_coupled: np.ndarray) -> Complexes:
    """Gₙₗ/(κ·kₙ(κR)·kₗ(κR′)), without its factor exp(−κ·gap), over ((pair, m, n, l), κ).

    Gₙₗ is the integral of exp(−κLt)·Pₙᵐ(t)·Pₗᵐ(t) from 1 to ∞, where L is the span.
    """
    found = np.empty((pairs.move_starts[-1], kappas.size), np.complex128)
    for pair in range(len(pairs.spans)):
        if is_coupled[pair]:
            sizes = radii[pairs.spheres[pair, 0]], radii[pairs.spheres[pair, 1]]
            degrees = pairs.degrees[pair, 0], pairs.degrees[pair, 1]
            _move(pairs.spans[pair], sizes, degrees, kappas, found[pairs.move_starts[pair] :])
    return found


@kernel
def _move(
    span: float,
    radii: tuple[float, float],
    degrees: tuple[int, int],
    kappas: Complexes,
    found: Complexes,
) -> None:
    """Legendre's recurrence in l gives Gₙₗ/kₙ₊ₗ(κL), which stays of moderate size."""
    (first, second), lanes = degrees, kappas.size
    top = first + second
    inverse, two_down = np.zeros((2, top + 2, lanes), np.complex128)  # the last is kₚ₋₁/kₚ₊₁
    scale = np.empty((second + 1, first + 1, lanes), np.complex128)
    for i in range(lanes):
        x = kappas[i] * span
        across = outgoing_ratios(x, top + 2)
        on_first = outgoing_ratios(kappas[i] * radii[0], first + 1)
        on_second = outgoing_ratios(kappas[i] * radii[1], second + 1)
        for p in range(top + 2):
            inverse[p, i] = 1 / across[p]
            two_down[p, i] = x * x * inverse[p, i] * inverse[p - 1, i] if p else 0j
        scale[0, 0, i] = radii[0] * radii[1] / span
        for n in range(first):
            scale[0, n + 1, i] = scale[0, n, i] * across[n] * (radii[0] / span) / on_first[n]
        for low in range(second):
            shrink = radii[1] / span / on_second[low]
            for n in range(first + 1):
                scale[low + 1, n, i] = scale[low, n, i] * across[n + low] * shrink
    seed = np.empty((top + 1, lanes), np.complex128)
    table = np.zeros((second + 2, top + 2, lanes), np.complex128)
    row = 0
    for m in range(second + 1):
        for n in range(m, top - m + 1):
            gain = math.sqrt((2 * m + 1) / max(2 * m, 1) * (n + m) * (n - m + 1))
            for i in range(lanes):
                seed[n, i] = (
                    seed[n, i] * inverse[n + m - 1, i] * gain if m else math.sqrt(2 * n + 1)
                )
                table[m, n, i] = seed[n, i]
        for low in range(m, second):
            for n in range(low + 1, top - low):
                up, down = LADDER[n + 1, m] / LADDER[low + 1, m], LADDER[n, m] / LADDER[low + 1, m]
                back = LADDER[low, m] / LADDER[low + 1, m]
                for i in range(lanes):
                    lower = down * table[low, n - 1, i] - back * table[low - 1, n, i]
                    table[low + 1, n, i] = up * table[low, n + 1, i] + two_down[n + low, i] * lower
        for n in range(m, first + 1):
            for low in range(m, second + 1):
                for i in range(lanes):
                    found[row, i] = table[min(n, low), max(n, low), i] * scale[low, n, i]
                row += 1


@kernel
def _turn(rotations: Floats, degree: int, is_back: bool, series: Complexes, out: Complexes) -> None:
    given, turned = series.view(np.float64), out.view(np.float64)
    start = 0
    for n in range(degree + 1):
        size, first, stop = 2 * n + 1, n * n, (n + 1) ** 2
        matrix = rotations[start : start + size * size].reshape(size, size)
        if is_back:
            np.dot(matrix.T, given[first:stop], turned[first:stop])
        else:
            np.dot(matrix, given[first:stop], turned[first:stop])
        start += size * size


@kernel
def _add_product(
    total: Complexes, row: int, left: Complexes, first: int, right: Complexes, second: int
) -> None:
    for i in range(total.shape[1]):
        total[row, i] += left[first, i] * right[second, i]


@kernel
def add_incident(
    pairs: Pairs,
    pair: int,
    side: int,
    matrix: Complexes,
    damping: tuple[Complexes, float],
    series: Complexes,
    incident: Complexes,
    work: Complexes,
) -> None:
    """Add to `incident`, on the pair's sphere `side`, the field of the other's `series`.

    It is multiplied by exp(−κ·gap + logarithm), and `damping` holds κ·gap and that logarithm.
    """
    first, second = pairs.degrees[pair, 0], pairs.degrees[pair, 1]
    taken, given = pairs.degrees[pair, side], pairs.degrees[pair, 1 - side]
    rotations, turned, moved = pairs.rotations[pairs.rotation_starts[pair] :], work[0], work[1]
    _turn(rotations, given, False, series, turned)
    if side == 0:
        _alternate(turned, given)
    moved[: (taken + 1) ** 2] = 0
    row = pairs.move_starts[pair]
    for m in range(second + 1):
        for n in range(m, first + 1):
            for low in range(m, second + 1):
                to, of = (low, n) if side else (n, low)
                _add_product(moved, to * to + to + m, matrix, row, turned, of * of + of + m)
                if m:
                    _add_product(moved, to * to + to - m, matrix, row, turned, of * of + of - m)
                row += 1
    if side:
        _alternate(moved, taken)
    _turn(rotations, taken, True, moved, turned)
    for i in range(moved.shape[1]):
        moved[0, i] = cmath.exp(damping[1] - damping[0][i])
    for term in range((taken + 1) ** 2):
        _add_product(incident, term, turned, term, moved, 0)


@kernel
def _alternate(series: Complexes, degree: int) -> None:
    """Mirror a series along its axis, as the second sphere faces the other way."""
    for n in range(degree + 1):
        for term in range(n * n + 1, (n + 1) ** 2, 2):
            for i in range(series.shape[1]):
                series[term, i] = -series[term, i]

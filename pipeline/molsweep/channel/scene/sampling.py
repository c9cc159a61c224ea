"""The value of a scene's series at any places, and its change from the rung below."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from molsweep.numerics.harmonics import harmonics
from molsweep.numerics.laplace import Complexes
from molsweep.support.arrays import Floats, Ints
from molsweep.support.kernels import inner_kernel, kernel


class Solution(NamedTuple):
    kappas: Complexes
    series: Complexes
    """Over (counting sphere, term, κ)."""
    starts: Ints
    """Where each sphere's terms begin, and then their number."""
    decays: Floats
    residuals: Floats
    slack: Floats
    """The error that is negligible at each κ."""
    sizes: Floats
    """Over (series or its change, counting sphere, sphere, degree), from `degree_sizes`."""


@kernel
def degree_sizes(series: Complexes, starts: Ints, slack: Floats) -> Floats:
    """The most that each degree's terms can add on their sphere's surface, over √slack."""
    count, top = starts.size - 1, int(math.sqrt(np.diff(starts).max()))
    sizes, squares = np.zeros((count, count, top)), np.empty(slack.size)
    for j, sphere in np.ndindex(count, count):
        for n in range(int(math.sqrt(starts[sphere + 1] - starts[sphere]))):
            squares[:] = 0
            for term in range(starts[sphere] + n * n, starts[sphere] + (n + 1) ** 2):
                for i in range(slack.size):
                    squares[i] += series[j, term, i].real ** 2 + series[j, term, i].imag ** 2
            sizes[j, sphere, n] = math.sqrt((2 * n + 1) * (squares / slack).max())
    return sizes


@inner_kernel
def _outgoing(kappas: Complexes, radius: float, share: float, degree: int, out: Complexes) -> None:
    """kₙ(κr)/k₀(κr)·(κR)ⁿ over (n, κ), where `share` is R/r."""
    for i in range(kappas.size):
        out[0, i], out[1, i] = 1, share + kappas[i] * radius
    for n in range(1, degree):
        gain = (2 * n + 1) * share
        for i in range(kappas.size):
            x, last = kappas[i] * radius, out[n, i]
            out[n + 1, i] = complex(gain * last.real, gain * last.imag) + x * x * out[n - 1, i]


@inner_kernel
def _sum_orders(
    terms: Floats, middle: int, angular: Floats, n: int, order: int, out: Floats
) -> None:
    """The terms of degree n, where `middle` is the row of the order 0. Rows are real views."""
    centre = n * n + n
    for i in range(out.size):
        out[i] = angular[centre] * terms[middle, i]
    for m in range(1, order + 1):
        sine, cosine = angular[centre - m], angular[centre + m]
        for i in range(out.size):
            out[i] += sine * terms[middle - m, i] + cosine * terms[middle + m, i]


@kernel
def sampled(
    centres: Floats,
    radii: Floats,
    kappas: Complexes,
    series: Complexes,
    starts: Ints,
    decays: Floats,
    residuals: Floats,
    slack: Floats,
    sizes: Floats,
    coarse: Complexes,
    coarse_starts: Ints,
    places: Floats,
    distances: Floats,
) -> tuple[Complexes, Floats]:
    """q·exp(κ·distance) over (value or change, place, counting sphere, κ), and the error left.

    It takes a `Solution` field by field, which numba reads far sooner than a tuple.

    A degree that adds a negligible amount at a place is passed over, and counts as error. So is
    a counting sphere whose distance is −∞, which marks it as not wanted there.
    """
    count, lanes, top, easing = radii.size, kappas.size, sizes.shape[3], 1 / slack
    fine_terms, coarse_terms = series.view(np.float64), coarse.view(np.float64)
    values = np.zeros((2, len(places), count, lanes), np.complex128)
    errors, angular, reach = np.zeros(values.shape[1:]), np.empty(top * top), np.empty(top)
    radial, own = np.empty((top + 1, lanes), np.complex128), np.empty((2, lanes), np.complex128)
    on_surface, sums = np.empty_like(radial), np.empty_like(own)
    fine_sum, coarse_sum = sums[0].view(np.float64), sums[1].view(np.float64)
    wanted = np.flatnonzero((distances > -np.inf).sum(axis=1))
    for sphere in range(count):
        radius, degree = radii[sphere], int(math.sqrt(starts[sphere + 1] - starts[sphere])) - 1
        coarse_degree = int(math.sqrt(coarse_starts[sphere + 1] - coarse_starts[sphere])) - 1
        _outgoing(kappas, radius, 1.0, degree, on_surface)
        on_surface[: degree + 1] = 1 / on_surface[: degree + 1]
        for place in wanted:
            x, y = places[place, 0] - centres[sphere, 0], places[place, 1] - centres[sphere, 1]
            z = places[place, 2] - centres[sphere, 2]
            r = math.sqrt(x * x + y * y + z * z)
            harmonics(x / r, y / r, z / r, degree, angular)
            _outgoing(kappas, radius, radius / r, degree, radial)
            for n in range(degree + 1):
                square = 0.0
                for i in range(lanes):
                    radial[n, i] *= on_surface[n, i]
                for i in range(lanes):
                    square += (radial[n, i].real ** 2 + radial[n, i].imag ** 2) * easing[i]
                reach[n] = math.sqrt(square)
            for j in range(count):
                lag = distances[place, j] - (r - radius)
                size = radius / r * math.exp(kappas[0].real * lag - decays[j, sphere])
                if size < 1e-18:
                    continue
                own[:], passed, fine, rough = 0, 0.0, fine_terms[j], coarse_terms[j]
                for n in range(degree + 1):
                    most = size * reach[n] * sizes[0, j, sphere, n]
                    if most < 1:
                        passed += most
                        continue
                    order = n if count > 1 else 0  # a lone sphere is symmetric about the flow
                    _sum_orders(fine, starts[sphere] + n * n + n, angular, n, order, fine_sum)
                    for i in range(lanes):
                        own[0, i] += sums[0, i] * radial[n, i]
                    most = size * reach[n] * sizes[1, j, sphere, n]
                    if most < 1:
                        passed += most
                        continue
                    coarse_sum[:] = 0
                    if n <= coarse_degree:
                        middle = coarse_starts[sphere] + n * n + n
                        _sum_orders(rough, middle, angular, n, order, coarse_sum)
                    for i in range(lanes):
                        own[1, i] += (sums[0, i] - sums[1, i]) * radial[n, i]
                wave = cmath.rect(size, kappas[0].imag * lag)
                turn = cmath.rect(1.0, (kappas[1] - kappas[0]).imag * lag)
                for i in range(lanes):
                    values[0, place, j, i] += wave * own[0, i]
                    values[1, place, j, i] += wave * own[1, i]
                    errors[place, j, i] += size * (residuals[j, i] + 1e-16) + passed * slack[i]
                    wave *= turn
    return values, errors

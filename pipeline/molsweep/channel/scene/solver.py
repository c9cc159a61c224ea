"""Solves ∇²q = κ²q outside all the spheres, with a series in kₙ(κr)·Yₙₘ about each centre.

Each sphere in turn answers the field of the others, and GCR, a Krylov method, speeds these sweeps
up. No matrix is formed. There is one solution for each sphere whose counts are wanted, and none
depends on where the transmitter is.
"""

import math
from typing import NamedTuple

import numpy as np

from molsweep.channel.scene.translation import Pairs, add_incident, moves
from molsweep.numerics.bessel import outgoing_ratios, regular_ratios, tilt_series
from molsweep.numerics.harmonics import LADDER
from molsweep.numerics.laplace import Complexes
from molsweep.support.arrays import Floats, Ints
from molsweep.support.kernels import kernel

_UNSEEN = -45.0  # the logarithm of a coupling that is left out
_DIRECTIONS = 24  # that GCR keeps before it starts again
_MOST_STARTS = 8


class System(NamedTuple):
    """A scene whose series stop at some degrees. It holds for any κ."""

    centres: Floats
    radii: Floats
    gaps: Floats
    resistances: Floats
    """D/(reactivity·radius), which is 0 for a sphere that absorbs at a touch."""
    tilt: float
    """v/2D"""
    degrees: Ints
    starts: Ints
    """Where each sphere's terms begin, and then their number."""
    pairs: Pairs


class Operator(NamedTuple):
    """What a sweep needs at some values of κ."""

    kappas: Complexes
    moves: Complexes
    regular: Complexes
    """κ·iₙ(κR)·kₙ(κR), over (sphere, n, κ)."""
    pivots: Complexes
    """The reciprocal pivots of each partly absorbing surface's tridiagonal condition."""


def solve(
    system: System, kappas: Complexes, decays: Floats, tolerances: Floats, series: Complexes
) -> Floats:
    """Improve `series`, over (counting sphere, term, κ), and return the residuals over (sphere, κ).

    Sphere i's terms for counter j are the values on its surface times exp(decays[j, i]), so that
    the faint field at a distant sphere is solved as accurately as any.
    """
    first, second = system.pairs.spheres.T
    lift = np.abs(decays[:, first] - decays[:, second]).max(axis=0)
    is_coupled = lift - kappas[0].real * system.gaps[first, second] > _UNSEEN
    coupling = moves(system.pairs, system.radii, kappas, is_coupled)
    operator = Operator(kappas, coupling, *_surfaces(system, kappas))
    residuals = np.empty((len(series), kappas.size))
    for j, (radius, degree) in enumerate(zip(system.radii, system.degrees, strict=True)):
        source = _source(system.tilt * radius, degree)
        residuals[j] = _iterate(system, operator, j, source, decays[j], tolerances, series[j])
    return residuals


def _source(tilt: float, degree: int) -> Floats:
    """The series of exp(tilt·cos θ − |tilt|), which has only the order 0."""
    n = np.arange(degree + 1)
    signs = (-1.0 if tilt < 0 else 1.0) ** n
    return np.asarray(signs * tilt_series(-abs(tilt), degree + 1) / np.sqrt(2 * n + 1))


@kernel
def _surfaces(system: System, kappas: Complexes) -> tuple[Complexes, Complexes]:
    regular = np.empty((system.radii.size, system.degrees.max() + 1, kappas.size), np.complex128)
    pivots = np.empty((system.starts[-1], kappas.size), np.complex128)
    for sphere in range(system.radii.size):
        radius, degree = system.radii[sphere], system.degrees[sphere]
        resistance, own = system.resistances[sphere], pivots[system.starts[sphere] :]
        for i in range(kappas.size):
            outgoing = outgoing_ratios(kappas[i] * radius, degree + 1)
            incoming = regular_ratios(kappas[i] * radius, degree + 1)
            for n in range(degree + 1):
                regular[sphere, n, i] = 1 / (radius * (outgoing[n] + incoming[n]))
            for m in range(_top_order(system, sphere) + 1 if resistance else 0):
                pivot = 0j
                for n in range(m, degree + 1):
                    beside = resistance * system.tilt * radius * LADDER[n, m]
                    pivot = 1 / (1 + resistance * (outgoing[n] - n) - beside * beside * pivot)
                    own[n * n + n + m, i] = own[n * n + n - m, i] = pivot
    return regular, pivots


@kernel
def _top_order(system: System, sphere: int) -> int:
    """A lone sphere's field is symmetric about the flow."""
    return int(system.degrees[sphere]) if system.radii.size > 1 else 0


@kernel
def _answer(
    system: System,
    operator: Operator,
    sphere: int,
    source: Floats,
    incident: Complexes,
    series: Complexes,
) -> None:
    """Meet one surface's condition, D·(∂q/∂r − tilt·cos θ·q) = reactivity·(q − source)."""
    radius, degree, lanes = system.radii[sphere], system.degrees[sphere], series.shape[1]
    resistance, pivots = system.resistances[sphere], operator.pivots[system.starts[sphere] :]
    flow, order = resistance * system.tilt * radius, _top_order(system, sphere)
    for m in range(-order, order + 1):
        for n in range(abs(m), degree + 1):
            term, given = n * n + n + m, source[n] if m == 0 and n < source.size else 0.0
            for i in range(lanes):
                series[term, i] = given + resistance / radius * incident[term, i]
            if resistance:
                below, beside = term - 2 * n if n > abs(m) else term, flow * LADDER[n, abs(m)]
                for i in range(lanes):
                    series[term, i] = (series[term, i] - beside * series[below, i]) * pivots[
                        term, i
                    ]
        for n in range(degree - 1, abs(m) - 1 if resistance else degree, -1):
            term, beside = n * n + n + m, flow * LADDER[n + 1, abs(m)]
            for i in range(lanes):
                series[term, i] -= beside * pivots[term, i] * series[term + 2 * n + 2, i]
        for n in range(abs(m), degree + 1):
            term = n * n + n + m
            for i in range(lanes):
                series[term, i] -= operator.regular[sphere, n, i] * incident[term, i]


@kernel
def _sweep(
    system: System,
    operator: Operator,
    counter: int,
    source: Floats,
    decays: Floats,
    series: Complexes,
) -> None:
    """Let each sphere answer the others' latest series, beginning with the one that counts."""
    pairs, count, starts = system.pairs, system.radii.size, system.starts
    work = np.empty((3, (system.degrees.max() + 1) ** 2, series.shape[1]), np.complex128)
    incident = work[2]
    for turn in range(count):
        sphere = (counter + turn) % count
        incident[: starts[sphere + 1] - starts[sphere]] = 0
        for pair in range(len(pairs.spans)):
            side = int(pairs.spheres[pair, 1] == sphere)
            other = pairs.spheres[pair, 1 - side]
            gap, lift = system.gaps[sphere, other], decays[sphere] - decays[other]
            is_seen = lift - operator.kappas[0].real * gap > _UNSEEN
            if pairs.spheres[pair, side] == sphere and is_seen:
                damping, theirs = (operator.kappas * gap, lift), series[starts[other] :]
                add_incident(pairs, pair, side, operator.moves, damping, theirs, incident, work)
        given = source[: 0 if turn else source.size]
        _answer(system, operator, sphere, given, incident, series[starts[sphere] :])


@kernel
def _inner(left: Complexes, right: Complexes) -> Complexes:
    total = np.zeros(left.shape[1], np.complex128)
    for term in range(left.shape[0]):
        for i in range(total.size):
            total[i] += left[term, i].conjugate() * right[term, i]
    return total


@kernel
def _add_scaled(total: Complexes, factors: Complexes, series: Complexes) -> None:
    for term in range(total.shape[0]):
        for i in range(factors.size):
            total[term, i] += factors[i] * series[term, i]


def _iterate(
    system: System,
    operator: Operator,
    counter: int,
    source: Floats,
    decays: Floats,
    tolerances: Floats,
    series: Complexes,
) -> Floats:
    """Generalised conjugate residuals, at each κ apart. The residuals' sizes are returned."""
    _sweep(system, operator, counter, source, decays, series)
    if len(decays) == 1:
        return np.zeros(tolerances.size)
    sizes = np.full(tolerances.size, math.inf)
    for _ in range(_MOST_STARTS):
        residual = series.copy()
        _sweep(system, operator, counter, source, decays, residual)
        residual -= series
        steps: list[tuple[Complexes, Complexes, Floats]] = []
        while len(steps) < _DIRECTIONS:
            sizes = np.sqrt(_inner(residual, residual).real)
            if not (sizes > tolerances).any():
                series += residual
                return np.asarray(sizes)
            direction, image = residual.copy(), residual.copy()
            _sweep(system, operator, counter, source[:0], decays, image)
            np.subtract(direction, image, out=image)
            for earlier, its_image, square in steps:
                overlap = -_inner(its_image, image) / square
                _add_scaled(direction, overlap, earlier)
                _add_scaled(image, overlap, its_image)
            steps.append((direction, image, _inner(image, image).real + 1e-300))
            length = _inner(image, residual) / steps[-1][2]
            _add_scaled(series, length, direction)
            _add_scaled(residual, -length, image)
    return np.asarray(sizes)

"""The flux from a point source into two equal absorbing spheres, where ∇²w = κ²w.

The source is on the line of centres. Each sphere answers with a series in kₙ(κr)·Pₙ(cos θ), with θ
measured from that line. The addition theorem turns one sphere's series into a field on the other,
and these reflections are summed until they die away. Bessel functions appear only as ratios, and
the factor exp(−κ·dⱼ) is left out of sphere j's flux, so nothing overflows and κ may be 0.
"""

import cmath
import math

import numpy as np

from molsweep.numerics.bessel import outgoing_ratios, regular_ratios
from molsweep.numerics.laplace import Complexes
from molsweep.support.arrays import Floats
from molsweep.support.kernels import kernel

MOST_TERMS = 400
_MOST_REFLECTIONS = 2000
_UNSEEN = 25.0  # with κ·d above this for both spheres, neither affects the other

Layout = tuple[float, float, float]
"""d1, d2 and the radius."""


@kernel
def _direct(layout: Layout, kappa: complex, on_surface: Complexes) -> Complexes:
    """kₙ(κ(R + dⱼ))/kₙ(κR) over (sphere, n): the flux that each would have alone."""
    radius, count = layout[2], on_surface.size
    flux = np.empty((2, count), np.complex128)
    for j in range(2):
        shrink = radius / (radius + layout[j])
        at_source = outgoing_ratios(kappa * (radius + layout[j]), count)
        flux[j, 0] = shrink
        for n in range(1, count):
            flux[j, n] = flux[j, n - 1] * shrink * at_source[n - 1] / on_surface[n - 1]
    return flux


@kernel
def _coupling(layout: Layout, kappa: complex, on_surface: Complexes) -> Complexes:
    """The flux in term n of one sphere that a unit of flux in term m of the other takes away.

    It is (2m + 1)·iₘ(κR)·Gₘₙ/kₙ(κR), where Gₘₙ = ∫exp(−κLt)·Pₘ(t)·Pₙ(t) dt from 1 to ∞ and L is
    the distance between the centres. Legendre's recurrence gives Gₘₙ/kₘ₊ₙ(κL) row by row.
    """
    radius, count = layout[2], on_surface.size
    span = layout[0] + layout[1] + 2 * radius
    x = kappa * span
    across = outgoing_ratios(x, 2 * count)
    two_down = np.empty(2 * count, np.complex128)  # kₚ₋₁/kₚ₊₁
    for p in range(1, 2 * count):
        two_down[p] = x * x / (across[p] * across[p - 1])
    shrink, scale = np.empty(count, np.complex128), np.empty(count, np.complex128)
    for m in range(count):
        shrink[m] = radius / span / on_surface[m]
        scale[m] = scale[m - 1] * across[m - 1] * shrink[m - 1] if m else radius / span
    row, older = np.ones(2 * count, np.complex128), np.zeros(2 * count, np.complex128)
    matrix = np.empty((count, count), np.complex128)
    for n in range(count):
        for m in range(n, count):
            matrix[m, n] = matrix[n, m] = row[m] * scale[m]
            scale[m] *= across[m + n] * shrink[n]
        for m in range(n + 1, 2 * count - 2 - n):
            step = (2 * n + 1) / ((2 * m + 1) * (n + 1))
            lower = step * m * row[m - 1] - n / (n + 1) * older[m]
            older[m] = step * (m + 1) * row[m + 1] + two_down[m + n] * lower
        row, older = older, row
    regular = regular_ratios(kappa * radius, count)
    for m in range(count):
        wronskian = (2 * m + 1) / (on_surface[m] + regular[m])
        for n in range(count):
            matrix[m, n] *= wronskian
    return matrix


@kernel
def _reflect(coupling: Complexes, echo: complex, flux: Complexes, answer: Complexes) -> float:
    """Put one sphere's answer to the other's flux in `answer`, and return its size."""
    answer[:] = 0
    for m in range(flux.size):
        strength = -echo * flux[m]
        for n in range(flux.size):
            answer[n] += strength * coupling[m, n]
    size = 0.0
    for term in answer:
        size = max(size, abs(term.real) + abs(term.imag))
    return size


@kernel
def _add_reflections(
    flux: Complexes, coupling: Complexes, echoes: tuple[complex, complex], negligible: float
) -> bool:
    """Add all of its reflections to `flux`, and say whether they died away."""
    latest = np.empty_like(flux)
    _reflect(coupling, echoes[1], flux[1], latest[0])
    for n in range(flux.shape[1]):
        flux[0, n] = latest[0, n] = flux[0, n] + latest[0, n]
    for turn in range(_MOST_REFLECTIONS):
        giver, taker = turn % 2, 1 - turn % 2
        size = _reflect(coupling, echoes[giver], latest[giver], latest[taker])
        for n in range(flux.shape[1]):
            flux[taker, n] += latest[taker, n]
        if size <= negligible:
            return True
    return False


@kernel
def _truncated(
    layout: Layout, kappa: complex, count: int, weights: Floats, negligible: float
) -> tuple[Complexes, Floats]:
    """The flux from `count` terms, and all that the last of them add to its weighted sum."""
    on_surface = outgoing_ratios(kappa * layout[2], count)
    flux, effect = _direct(layout, kappa, on_surface), np.zeros(2)
    if kappa.real * min(layout[0], layout[1]) > _UNSEEN:
        return flux, effect
    coupling = _coupling(layout, kappa, on_surface)
    echoes = cmath.exp(-2 * kappa * layout[0]), cmath.exp(-2 * kappa * layout[1])
    has_died = _add_reflections(flux, coupling, echoes, negligible)
    last = flux.copy()
    last[:, : count - max(2, count // 10)] = 0
    has_died = has_died and _add_reflections(last, coupling, echoes, negligible)
    for j in range(2):
        for n in range(weights.size):
            effect[j] += weights[n] * abs(last[j, n]) if has_died else math.inf
    return flux, effect


@kernel
def fluxes(
    layout: Layout, kappas: Complexes, tolerances: Floats, weights: Floats
) -> tuple[Complexes, Floats]:
    """The flux's first Legendre moments over (sphere, κ, n), and its errors over (sphere, κ).

    Terms are added until the moments' mean under `weights`, which sum to 1, is within the
    tolerance, as a share of the flux that a sphere would have alone.
    """
    moments = np.empty((2, kappas.size, weights.size), np.complex128)
    errors = np.empty((2, kappas.size))
    alone = layout[2] / (layout[2] + layout[0]), layout[2] / (layout[2] + layout[1])
    count = weights.size
    for i in range(kappas.size):
        while True:
            negligible = tolerances[i] * min(alone) / 10
            flux, effect = _truncated(layout, kappas[i], count, weights, negligible)
            worst = max(effect[0] / alone[0], effect[1] / alone[1])
            if worst <= tolerances[i] or count == MOST_TERMS:
                break
            count = min(count + 2 + count // 4, MOST_TERMS)
        for j in range(2):
            errors[j, i] = effect[j] + negligible
            for n in range(weights.size):
                moments[j, i, n] = flux[j, n]
    return moments, errors


@kernel
def weighted(moments: Complexes, errors: Floats, series: Floats) -> tuple[Complexes, Floats]:
    """One sphere's flux under the weight whose Legendre series is given, and its error."""
    totals, bounds = np.zeros(errors.size, np.complex128), np.zeros(errors.size)
    for i in range(errors.size):
        for n in range(series.size):
            term = moments[i, n] * series[n]
            totals[i] += term
            round_off = 4e-16 * (abs(term.real) + abs(term.imag))
            bounds[i] += round_off + errors[i] * abs(series[n])
    return totals, bounds

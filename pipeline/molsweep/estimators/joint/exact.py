"""`joint`'s exact bias and MSE: a sum over T2 − T1 and, given that, over the smaller total.

Most of the cost lies where ξ = 0. There the estimate is usually one smooth function of the two
totals, so it is interpolated on patches. Elsewhere each term is solved for.
"""

import math

import numpy as np

from molsweep.estimators.joint.maxima import NOISELESS, Best, Scan, likeliest
from molsweep.estimators.likelihood import KNOWN
from molsweep.numerics.response import respond
from molsweep.numerics.roots import Curve, solve
from molsweep.numerics.skellam import (
    RULE_NODES,
    RULES,
    SMALLEST_RULE,
    SMOOTH_FROM,
    chance,
    panel_power,
)
from molsweep.numerics.summation import Aim, error_terms, estimate_rule, lattice
from molsweep.numerics.tabulation import NODES, TERMS, TO_SERIES
from molsweep.support.arrays import Floats
from molsweep.support.kernels import inner_kernel, kernel

DEVIATIONS = 7.5
_WHOLE_SUM_UNTIL = 100.0  # the standard deviation of T2 − T1 up to which every value is summed
_PATCHES_UNTIL = 500.0  # that of the smaller total, past which panels have fewer terms
_FEWEST_IN_PATCH = 8  # differences; fewer are as quickly solved for

Cell = tuple[Aim, float, float, int, int]
"""The truth and the range's ends, the two expected totals, S, and what ξ may be."""
Errors = tuple[float, float, float, float]
"""The means of `error_terms`."""
Patch = tuple[float, float, float]
"""Its first and last T2 − T1, and its least T1. It reaches up to where ξ becomes positive."""


@kernel
def exact_errors(curve: Curve, of_de: Curve, scan: Scan, cell: Cell) -> Errors:
    _, total1, total2, S, _ = cell
    spread = math.sqrt(total1 + total2)
    widest = spread / 2 if spread > _WHOLE_SUM_UNTIL else 1.0
    rule = estimate_rule(of_de, total2, total1, S, DEVIATIONS, widest)
    series = np.empty((TERMS, TERMS))
    sums = 0.0, 0.0, 0.0, 0.0
    first, length = 0, len(rule)
    while first < len(rule):
        last = min(first + length, len(rule)) - 1
        is_short = last - first < _FEWEST_IN_PATCH
        patch = _patch(cell, rule[first][0], rule[last][0])
        is_smooth = not is_short and _interpolate(curve, scan, cell, patch, series)
        if not (is_smooth or is_short):
            length = (last - first + 1) // 2
            continue
        for term in range(first, last + 1):
            difference, weight, by_de = rule[term]
            if weight > 1e-18:
                if is_smooth:
                    errors = _on_patch(curve, cell, difference, by_de, patch, series)
                else:
                    errors = _term_by_term(curve, scan, cell, difference, by_de)
                sums = _added(sums, weight, errors)
        first, length = last + 1, 2 * length
    return sums


@inner_kernel
def _added(sums: Errors, weight: float, terms: Errors) -> Errors:
    return (
        sums[0] + weight * terms[0],
        sums[1] + weight * terms[1],
        sums[2] + weight * terms[2],
        sums[3] + weight * terms[3],
    )


@inner_kernel
def _mean(sums: Errors, mass: float) -> Errors:
    return (sums[0] / mass, sums[1] / mass, sums[2] / mass, sums[3] / mass) if mass else sums


@kernel
def _smaller_total(cell: Cell, difference: float) -> tuple[float, float]:
    """Its centre and its spread, given T2 − T1."""
    product = cell[1] * cell[2]
    size = math.sqrt(difference**2 + 4 * product)
    if size == 0:
        return 0.0, 0.0
    return 2 * product / (size + abs(difference)), math.sqrt(product / size)


@kernel
def _reach(centre: float, spread: float) -> tuple[float, float]:
    low, high = np.floor(centre - DEVIATIONS * spread), np.floor(centre + DEVIATIONS * spread)
    return max(0.0, low), high + 10


@inner_kernel
def _at(curve: Curve, scan: Scan, cell: Cell, difference: float, smaller: float) -> Best:
    total1, total2 = smaller + max(-difference, 0.0), smaller + max(difference, 0.0)
    S = cell[3]
    return likeliest(curve, scan, cell[4], (total1 / S, total2 / S, difference / S))


@kernel
def _patch(cell: Cell, first: float, last: float) -> Patch:
    """With a least T1 of NaN where the totals are too many to visit each."""
    centre, spread = _smaller_total(cell, last)
    if not 0 < _smaller_total(cell, min(max(0.0, first), last))[1] < _PATCHES_UNTIL:
        return first, last, math.nan
    return first, last, max(_reach(centre, spread)[0] + max(-last, 0.0) - 2, 0.0)


@kernel
def _interpolate(curve: Curve, scan: Scan, cell: Cell, patch: Patch, series: Floats) -> bool:
    """Fill in the estimate's Chebyshev series in T2 − T1 and in T1, if it has one."""
    first, last, least = patch
    if math.isnan(least):
        return False
    kind = 0
    for i in range(TERMS):
        difference = first + (last - first) * (1 + NODES[i]) / 2
        lowest = max(least, -difference)
        edge = _edge(curve, cell, difference, solve(curve, difference / cell[3])[0])
        if not edge > lowest:
            return False
        for j in range(-1, TERMS):  # first at the very edge, where another kind would come in
            total1 = lowest + (edge - lowest) * ((1 + NODES[j]) / 2 if j >= 0 else 1 - 1e-5)
            best = _at(curve, scan, cell, difference, total1 + min(difference, 0.0))
            kind = kind or best[3]
            if best[3] != kind or kind <= NOISELESS:
                return False
            series[i, j] = best[0]
    span = abs(series[-1, -1] - series[0, -1]) + abs(series[0, -1] - series[0, 0])
    _transform_and_turn(series)
    _transform_and_turn(series)
    miss = 0.0
    for i in range(TERMS):
        miss = max(miss, abs(series[i, -1]), abs(series[i, -2]))
        miss = max(miss, abs(series[-1, i]), abs(series[-2, i]))
    return bool(miss <= 1e-8 * span)


@inner_kernel
def _edge(curve: Curve, cell: Cell, difference: float, by_de: float) -> float:
    """The T1 from which DE's estimate implies a ξ that is not negative, and so is joint's too.

    With ξ known there is none, and it is a T1 that is out of reach.
    """
    if cell[4] == KNOWN:
        centre, spread = _smaller_total(cell, difference)
        return centre + max(-difference, 0.0) + DEVIATIONS * spread + 12
    S = cell[3]
    signal1, signal2, _, _ = respond(curve.model, by_de)
    return signal1 * (2 * S * signal2 - difference) / (signal1 + signal2)


@kernel
def _transform_and_turn(table: Floats) -> None:
    values = table.copy()
    for i in range(TERMS):
        for term in range(TERMS):
            table[term, i] = 0.0
            for j in range(TERMS):
                table[term, i] += TO_SERIES[term, j] * values[i, j]


@kernel
def _on_patch(
    curve: Curve, cell: Cell, difference: float, by_de: float, patch: Patch, series: Floats
) -> Errors:
    """The errors given T2 − T1, from every value of the smaller total."""
    lift = max(-difference, 0.0)
    first, last = _reach(*_smaller_total(cell, difference))
    lowest, edge = max(patch[2], lift), _edge(curve, cell, difference, by_de)
    first = max(first, np.ceil(lowest - lift))
    noiseless = max(0, int(min(np.ceil(edge - lift), last + 1) - first))
    along = _section(series, 2 * (difference - patch[0]) / (patch[1] - patch[0]) - 1)
    step = 2 / (edge - lowest)
    estimates = _at_even_steps(along, (first + lift - lowest) * step - 1, step, noiseless)
    weight, mass, sums = 1.0, 0.0, (0.0, 0.0, 0.0, 0.0)
    for n in range(int(last - first) + 1):
        terms = error_terms(cell[0], estimates[n] if n < noiseless else by_de)
        mass, sums = mass + weight, _added(sums, weight, terms)
        weight *= cell[1] * cell[2] / ((first + n + 1) * (first + n + 1 + abs(difference)))
    return _mean(sums, mass)


@kernel
def _section(series: Floats, x: float) -> Floats:
    """The series in the second variable, where the first is `x`."""
    along, older, value = np.zeros(TERMS), x, 1.0
    for term in range(TERMS):
        for j in range(TERMS):
            along[j] += value * series[term, j]
        older, value = value, 2 * x * value - older
    return along


@kernel
def _at_even_steps(series: Floats, first: float, step: float, count: int) -> Floats:
    """Clenshaw's recurrence, whose fixed length lets the loop over points be vectorised."""
    values = np.empty(count)
    for n in range(count):
        x, later, latest = first + step * n, 0.0, 0.0
        for term in range(TERMS - 1, 0, -1):
            later, latest = series[term] + 2 * x * later - latest, later
        values[n] = series[0] + x * later - latest
    return values


@kernel
def _term_by_term(curve: Curve, scan: Scan, cell: Cell, difference: float, by_de: float) -> Errors:
    """The errors given T2 − T1. A panel is halved until one kind of maximum holds across it."""
    centre, spread = _smaller_total(cell, difference)
    low, high = _reach(centre, spread)
    if low + max(-difference, 0.0) >= _edge(curve, cell, difference, by_de):
        return error_terms(cell[0], by_de)
    origin, unit = lattice(low, spread * spread)
    first, last = int((low - origin) / unit), int((high - origin) / unit)
    rough, no_breaks = 0.0 if origin else SMOOTH_FROM, np.empty(0)
    mass, sums = 0.0, (0.0, 0.0, 0.0, 0.0)
    widest = width = 4 * spread / unit
    while first <= last:
        power = panel_power(first, width, rough, no_breaks)
        power = power if power > SMALLEST_RULE else 0
        weight, part = _panel(curve, scan, cell, difference, origin + unit * first, unit, power)
        if math.isnan(weight):
            width = 2.0 ** (power - 1)
        else:
            mass, sums = mass + weight, _added(sums, 1.0, part)
            first, width = first + (1 << power), min(widest, 2 * width if power else width + 1)
    return _mean(sums, mass)


@inner_kernel
def _panel(
    curve: Curve, scan: Scan, cell: Cell, difference: float, first: float, unit: float, power: int
) -> tuple[float, Errors]:
    """The chance of 2^power smaller totals, or NaN if kinds mix, and their sums of errors."""
    aim, mean1, mean2, _, _ = cell
    kind = _at(curve, scan, cell, difference, first)[3] if power else 0
    if power and kind != _at(curve, scan, cell, difference, first + unit * (2.0**power - 1))[3]:
        return math.nan, (0.0, 0.0, 0.0, 0.0)
    mass, sums = 0.0, (0.0, 0.0, 0.0, 0.0)
    for node in range(RULE_NODES if power else 1):
        smaller = first + unit * RULES[power, 0, node] if power else first
        estimate, _, _, here = _at(curve, scan, cell, difference, smaller)
        if power and here != kind:
            return math.nan, (0.0, 0.0, 0.0, 0.0)
        weight = chance(smaller + max(-difference, 0.0), mean1, 0.0)
        weight *= chance(smaller + max(difference, 0.0), mean2, 0.0)
        weight *= RULES[power, 1, node] if power else 1.0
        mass, sums = mass + weight, _added(sums, weight, error_terms(aim, estimate))
    return mass, sums

"""Sums over a total's law whose panels follow the bends of the estimate."""

import math

import numpy as np

from molsweep.numerics.roots import Curve, solve
from molsweep.numerics.skellam import RULE_NODES, RULES, chance, panel_power, rough_reach, support
from molsweep.support.arrays import Floats
from molsweep.support.kernels import inner_kernel, kernel

Aim = tuple[float, float, float]
"""The true value, and the search range's ends, with NaN for one that is a physical limit."""

_NORMAL_FROM = 2.0**50  # a variance at which integers outgrow floats, and skew is under 1e-7
_MOST_HALVINGS = 2000  # round-off on a plateau looks rough at any width


@inner_kernel
def _roughness(nodes: Floats, values: Floats) -> float:
    """The size of the two highest terms of the polynomial through these points."""
    highest = second = scale = 0.0
    for i in range(RULE_NODES):
        product = 1.0
        for j in range(RULE_NODES):
            product *= nodes[i] - nodes[j] if i != j else 1.0
        term = (values[i] - values[0]) / product
        highest += term
        second += term * (2 * (nodes[i] - nodes[0]) / (nodes[-1] - nodes[0]) - 1)
        scale += 1 / abs(product)
    return (abs(highest) + abs(second)) / scale


@inner_kernel
def error_terms(aim: Aim, estimate: float) -> tuple[float, float, float, float]:
    """The error, its square, that square if the estimate is at an open end, and 1 if it is."""
    error, at_end = estimate - aim[0], 1.0 if estimate == aim[1] or estimate == aim[2] else 0.0
    return error, error * error, at_end * error * error, at_end


@kernel
def lattice(centre: float, variance: float) -> tuple[float, float]:
    """The origin and the spacing of the totals that a sum visits: the integers, unless too many."""
    if variance < _NORMAL_FROM:
        return 0.0, 1.0
    return centre, max(1.0, math.sqrt(variance) * 2.0**-30)


@kernel
def _weight(n: float, plus: float, minus: float, unit: float) -> float:
    """The chance of the nth total of the lattice."""
    if plus + minus < _NORMAL_FROM:
        return chance(n, plus, minus)
    step = unit / math.sqrt(plus + minus)
    return step * math.exp(-((n * step) ** 2) / 2) / math.sqrt(2 * math.pi)


@kernel
def estimate_rule(
    curve: Curve, plus: float, minus: float, S: int, deviations: float, widest: float
) -> list[tuple[float, float, float]]:
    """(total, weight, estimate) terms for an expectation over the total of S windows.

    The estimate has kinks at the curve's knots, and all but one at 0 if both signals can vanish.
    """
    origin, unit = lattice(plus - minus, plus + minus)
    if plus + minus < _NORMAL_FROM:
        (first, last), rough = support(plus, minus, deviations), rough_reach(plus, minus)
    else:
        last = int(deviations * math.sqrt(plus + minus) / unit)
        first, rough = -last, 0.0
    breaks = np.zeros(curve.knots.size + 1)
    for i in range(breaks.size):
        breaks[i] = ((curve.means[curve.knots[i - 1]] * S if i else 0.0) - origin) / unit
    terms, estimates = [(0.0, 0.0, 0.0)][:0], np.empty(RULE_NODES)
    widest, width, halvings = widest / unit, widest / unit, 0
    while first <= last:
        power = panel_power(first, width, rough, breaks)
        if power == 0:
            total, weight = origin + unit * first, _weight(float(first), plus, minus, unit)
            terms.append((total, weight, solve(curve, total / S)[0]))
        else:
            nodes, weights = RULES[power, 0], RULES[power, 1]
            for i in range(RULE_NODES):
                estimates[i] = solve(curve, (origin + unit * (first + nodes[i])) / S)[0]
            allowed = 1e-6 * abs(estimates[-1] - estimates[0]) + 1e-13 * abs(estimates[0])
            if halvings < _MOST_HALVINGS and _roughness(nodes, estimates) > allowed:
                width, halvings = math.ldexp(1.0, power - 1), halvings + 1
                continue
            for i in range(RULE_NODES):
                n = first + nodes[i]
                weight = weights[i] * _weight(n, plus, minus, unit)
                terms.append((origin + unit * n, weight, estimates[i]))
        first += 1 << power
        width = min(widest, 2 * width if power else width + 1)
    return terms

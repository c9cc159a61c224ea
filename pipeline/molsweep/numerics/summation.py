"""Sums over a total's law whose panels follow the bends of the estimate."""

import math

import numpy as np

from molsweep.numerics.roots import Curve, solve
from molsweep.numerics.skellam import RULE_NODES, RULES, chance, panel_power, rough_reach, support
from molsweep.support.arrays import Floats
from molsweep.support.kernels import kernel

_MOST_HALVINGS = 2000  # round-off on a plateau looks rough at any width


@kernel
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


@kernel
def estimate_rule(
    curve: Curve, plus: float, minus: float, S: int, deviations: float, widest: float
) -> list[tuple[float, float, float]]:
    """(total, weight, estimate) terms for an expectation over the total of S windows.

    The estimate has kinks at the curve's knots, and all but one at 0 if both signals can vanish.
    """
    first, last = support(plus, minus, deviations)
    breaks, rough = np.append(curve.means[curve.knots] * S, 0.0), rough_reach(plus, minus)
    terms, estimates = [(0.0, 0.0, 0.0)][:0], np.empty(RULE_NODES)
    width, halvings = widest, 0
    while first <= last:
        power = panel_power(first, width, rough, breaks)
        if power == 0:
            total = float(first)
            terms.append((total, chance(total, plus, minus), solve(curve, total / S)[0]))
        else:
            nodes, weights = RULES[power, 0], RULES[power, 1]
            for i in range(RULE_NODES):
                estimates[i] = solve(curve, (first + nodes[i]) / S)[0]
            allowed = 1e-6 * abs(estimates[-1] - estimates[0]) + 1e-13 * abs(estimates[0])
            if halvings < _MOST_HALVINGS and _roughness(nodes, estimates) > allowed:
                width, halvings = math.ldexp(1.0, power - 1), halvings + 1
                continue
            for i in range(RULE_NODES):
                total = first + nodes[i]
                terms.append((total, weights[i] * chance(total, plus, minus), estimates[i]))
        first += 1 << power
        width = min(widest, 2 * width if power else width + 1)
    return terms

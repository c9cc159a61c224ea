"""Whether and when a step touches a flat receiver, in standard deviations of one step."""

import math

from molsweep.simulation.brownian.lanes import States, lane_uniform
from molsweep.support.kernels import kernel

NEAR = 3.4  # with both ends further from a receiver, a step's chance of crossing is under 1e-10
NEVER = math.inf


@kernel
def _exceeds_exp(chance: float, z: float) -> bool:
    """Whether chance > exp(−z), for z ≥ 0. The start of a series mostly tells, and saves a call."""
    return chance * (1 + z * (1 + z * (0.499 + z * 0.166))) > 1.001 or chance > math.exp(-z)


@kernel
def crossing(before: float, after: float, states: States, lane: int) -> float:
    """When within a step it meets a receiver, from its distances to it at the two ends.

    A Brownian bridge crosses with probability exp(−2·before·after). It does so at y/(1 + y), where
    y is inverse Gaussian, drawn here as by Michael, Schucany and Haas (1976).
    """
    if before * after > NEAR**2:
        return NEVER
    if after > 0 and _exceeds_exp(lane_uniform(states, lane), 2 * before * after):
        return NEVER
    radius2 = -2 * math.log(lane_uniform(states, lane))
    half_chi2 = radius2 * math.cos(2 * math.pi * lane_uniform(states, lane)) ** 2 / 2
    product = before * abs(after)
    root = product + half_chi2 + math.sqrt(half_chi2 * (half_chi2 + 2 * product))
    if lane_uniform(states, lane) * (root + product) <= root:
        return before * before / (before * before + root)
    return root / (root + after * after)


@kernel
def flattened(before: float, after: float, chord2: float, radius: float) -> float:
    """How far from a flat receiver a step would end, to have the same chance of a touch.

    A step that goes far sideways cuts the corner of a sphere, and so touches it more often. This
    is the first order in 1/radius, and it is 0 on average over the step's directions.
    """
    if not 0 < before * after < NEAR**2 or before + after > 30:
        return after
    sag = ((chord2 - (after - before) ** 2) / 2 - 1) / radius
    height = (before + after) / math.sqrt(2)
    mills_ratio = math.sqrt(math.pi / 2) * math.exp(height**2) * math.erfc(height)
    return after - math.log1p(max(2 * before * after * sag * mills_ratio, -0.99)) / (2 * before)

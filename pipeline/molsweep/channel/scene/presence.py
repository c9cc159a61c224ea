"""How many molecules a passive sphere holds, of a pulse or of a steady rate.

A molecule's place is normal about x + vt with variance 2Dt, so its chance of being inside is the
non-central χ² distribution with 3 degrees of freedom.
"""

import math
from typing import NamedTuple

import numpy as np

from molsweep.numerics.erfcx import erfcx
from molsweep.support.arrays import Floats
from molsweep.support.kernels import kernel

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)
_FAR = 14.0  # standard deviations; the chance beyond them is under 1e-44
_ROOT_TWO, _ROOT_TWO_PI = math.sqrt(2), math.sqrt(2 * math.pi)


class Passage(NamedTuple):
    """The way from the transmitter to one sphere's centre."""

    along: float
    across: float
    radius: float
    v: float
    D: float
    k: float


@kernel
def inside_chance(offset: float, radius: float) -> float:
    """That a standard normal point lies in a sphere whose centre is `offset` from the origin."""
    gap, product = offset - radius, offset * radius
    if gap > 39:
        return 0.0
    if radius < 1 and product < 2:  # the closed form would cancel, so the density is expanded
        fall, rise = radius * radius / 2, product * product / 4
        older, term, total = 0.0, 1.0, 1 / 3
        for n in range(20):
            step = (rise - fall * (2 * n + 1.5)) * term - fall * fall * older
            older, term = term, step / ((n + 1) * (n + 1.5))
            total += term / (2 * n + 5)
            if abs(term) + abs(older) < 1e-15:
                break
        return 2 * radius**3 * total * math.exp(-offset * offset / 2) / _ROOT_TWO_PI
    rim = -math.expm1(-2 * product) / offset if product > 1e-200 else 2 * radius
    tails = math.erfc(gap / _ROOT_TWO) - math.erfc((offset + radius) / _ROOT_TWO)
    if gap < 5:
        return tails / 2 - rim * math.exp(-gap * gap / 2) / _ROOT_TWO_PI
    far = math.exp(-2 * product) * erfcx((offset + radius) / _ROOT_TWO)
    return math.exp(-gap * gap / 2) * ((erfcx(gap / _ROOT_TWO) - far) / 2 - rim / _ROOT_TWO_PI)


@kernel
def inside_chances(offsets: Floats, radii: Floats) -> Floats:
    """With a radius for each row of `offsets`."""
    found = np.empty_like(offsets)
    for row, column in np.ndindex(offsets.shape):
        found[row, column] = inside_chance(float(offsets[row, column]), float(radii[row]))
    return found


@kernel
def _offset(passage: Passage, age: float) -> float:
    return math.sqrt((passage.along - passage.v * age) ** 2 + passage.across**2)


@kernel
def _present(passage: Passage, age: float) -> float:
    """The chance that a molecule of this age is inside, and has not degraded."""
    if age <= 0:
        return 0.0
    spread = math.sqrt(2 * passage.D * age)
    chance = inside_chance(_offset(passage, age) / spread, passage.radius / spread)
    return chance * math.exp(-passage.k * age)


@kernel
def _integral(passage: Passage, start: float, end: float) -> float:
    total = 0.0
    for i in range(_NODES.size):
        total += _WEIGHTS[i] * _present(passage, start + (end - start) * (1 + _NODES[i]) / 2)
    return total * (end - start) / 2


@kernel
def _panel_end(passage: Passage, start: float) -> float:
    """Panels depend on the passage alone. Over each, the presence changes by a few e-folds."""
    _, _, radius, v, D, k = passage
    gap = abs(_offset(passage, start) - radius)
    if start == 0:
        gap = max(gap, 1e-9 * radius)
        return 1 / (2 * D * (20 / gap) ** 2 + 4 * abs(v) / gap + k)
    spread = math.sqrt(2 * D * start)
    depth = gap / spread
    speed = abs(v) / spread + depth / (2 * start)
    leeway = (depth - _FAR) / 2 + 0.3 if depth > _FAR else 4 / (depth + 2.5)
    return start + 1 / (speed / leeway + k / 4 + 1 / start)


@kernel
def _is_over(passage: Passage, age: float) -> bool:
    along, across, radius, v, D, k = passage
    reach, spread = abs(along) + across + radius, math.sqrt(2 * D * age)
    return k * age > 100 or abs(v) * age > reach + _FAR * spread or spread > 1e17 * reach


@kernel
def _accrued(passage: Passage, ages: Floats, found: Floats) -> None:
    """The integral of the presence up to each age. The youngest comes first."""
    start, end, total = 0.0, _panel_end(passage, 0.0), 0.0
    for i in range(ages.size):
        while end <= ages[i] and not _is_over(passage, start):
            total += _integral(passage, start, end)
            start, end = end, _panel_end(passage, end)
        is_whole = _is_over(passage, start) or ages[i] <= 0
        found[i] = total if is_whole else total + _integral(passage, start, ages[i])


@kernel
def _held(passages: Floats, ages: Floats, is_pulse: bool) -> Floats:
    found = np.empty((len(passages), ages.size))
    for row, each in enumerate(passages):
        passage = Passage(each[0], each[1], each[2], each[3], each[4], each[5])
        if is_pulse:
            for i in range(ages.size):
                found[row, i] = _present(passage, ages[i])
        else:
            _accrued(passage, ages, found[row])
    return found


def held(passages: Floats, ages: Floats, is_pulse: bool) -> Floats:
    """Over (passage, age): of one molecule, or of one a second since age 0."""
    distinct, which = np.unique(np.asarray(ages, float), return_inverse=True)
    return _held(np.ascontiguousarray(passages, float), distinct, is_pulse)[:, which]

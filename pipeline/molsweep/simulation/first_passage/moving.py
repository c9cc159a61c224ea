"""`first-passage` between moving receivers, where the law of arrival depends on the time of birth.

No table can hold that, so each arrival is drawn by rejection. A receiver is offered the molecules
that it would absorb if it were alone, each with its inverse Gaussian travel time. It keeps one with
the chance that the path stayed clear of the other receiver. Emission is Poisson, so the two
receivers' arrivals are independent and can be drawn apart.
"""

import math

import numpy as np

from molsweep.channel.moving.density import Side, clear_chance, distances, mean_speed
from molsweep.simulation.engine import Experiment
from molsweep.simulation.first_passage.release import (
    SLOT_MOLECULES,
    Schedule,
    schedule_of,
    slots,
    window_of,
)
from molsweep.simulation.streams import Words, poisson, start, uniform
from molsweep.support.arrays import Ints
from molsweep.support.kernels import kernel


@kernel
def _attenuation(side: Side) -> float:
    """A lone receiver at distance x absorbs a share exp(−x·attenuation)."""
    receding, speed = side.near_speed - side.v, mean_speed(side)
    return 2 * side.k / (speed - receding) if receding < 0 else (speed + receding) / (2 * side.D)


@kernel
def _squared_normal(state: Words) -> float:
    """By Marsaglia's polar method."""
    while True:
        x, y = uniform(state), uniform(state)
        radius2 = x * x + y * y
        if radius2 < 1:
            return -2 * math.log(radius2) * x * x / radius2


@kernel
def _travel_time(side: Side, distance: float, state: Words) -> float:
    """Inverse Gaussian, as by Michael, Schucany and Haas (1976), in a form that allows speed 0."""
    speed, spread = mean_speed(side), side.D * _squared_normal(state)
    product = distance * speed
    root = product + spread + math.sqrt(spread * (spread + 2 * product))
    if uniform(state) * (root + product) <= root:
        return distance * distance / root
    return root / (speed * speed)


@kernel
def _offer(
    counts: Ints,
    side: Side,
    schedule: Schedule,
    births: tuple[float, float],
    emitted: float,
    state: Words,
) -> None:
    """Follow the molecules of a span of time, `emitted` on average, to one receiver.

    The draws do not depend on the windows, so a longer record begins with the same counts.
    """
    (first, span), attenuation = births, _attenuation(side)
    nearest = max(0.0, min(distances(side, first)[0], distances(side, first + span)[0]))
    for _ in range(poisson(state, emitted * math.exp(-attenuation * nearest))):
        birth, fate = first + span * uniform(state), uniform(state)
        near, far = distances(side, birth)
        if min(near, far) > 0:  # else it is born after the last window
            age = _travel_time(side, near, state)
            window = window_of(schedule, birth + age)
            if window >= 0:
                share = math.exp(attenuation * (nearest - near))
                counts[window] += fate < share * clear_chance(side, birth, age)


@kernel
def _each_seed(
    counts: Ints, sides: tuple[Side, Side], schedule: Schedule, key: Words, first_seed: int
) -> None:
    count, span = slots(schedule) if schedule.mu else (1, 0.0)
    emitted = SLOT_MOLECULES if schedule.mu else schedule.N
    state = np.empty(4, np.uint64)
    for row in range(counts.shape[0]):
        start(state, key, first_seed + row)
        for slot in range(count):
            for rx in range(2):
                _offer(counts[row, :, rx], sides[rx], schedule, (slot * span, span), emitted, state)


def draw(experiment: Experiment, key: Words, seeds: range) -> Ints:
    counts = np.zeros((len(seeds), experiment.windows, 2), np.int64)
    _each_seed(counts, experiment.channel.sides(), schedule_of(experiment), key, seeds.start)
    return counts


def seconds_per_seed(experiment: Experiment) -> float:
    return 3e-8 * (experiment.molecules + SLOT_MOLECULES)

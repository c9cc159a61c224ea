"""`first-passage` between moving receivers, where the law of arrival depends on the time of birth.

No table can hold that, so each arrival is drawn by rejection. A receiver is offered the molecules
that it would absorb if it were alone, each with its inverse Gaussian travel time. It keeps one with
the chance that the path stayed clear of the other receiver. Emission is Poisson, so the two
receivers' arrivals are independent and can be drawn apart. A pulse of exactly N is first shared
out between them, and offers go on until each has kept its number.
"""

import math

import numpy as np

from molsweep.channel.moving.density import Side, clear_chance, distances, mean_speed
from molsweep.channel.windows import MAX_WINDOWS
from molsweep.simulation.births import Births, births_of
from molsweep.simulation.engine import Experiment
from molsweep.simulation.first_passage.release import BATCH, Record, batches, record_of, window_of
from molsweep.simulation.streams import Words, binomial, poisson, start, uniform
from molsweep.support.arrays import Floats, Ints
from molsweep.support.kernels import kernel

Sides = tuple[Side, Side]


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
    record: Record,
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
            window = window_of(record, birth + age)
            if window >= 0:
                share = math.exp(attenuation * (nearest - near))
                counts[window] += fate < share * clear_chance(side, birth, age)


@kernel
def _each_seed(
    counts: Ints, sides: Sides, record: Record, births: Births, key: Words, first_seed: int
) -> None:
    count, span = batches(births, 0.0) if births.rate else (1, 0.0)
    emitted = BATCH if births.rate else births.size
    state = np.empty(4, np.uint64)
    for row in range(counts.shape[0]):
        start(state, key, first_seed + row)
        for batch in range(count):
            for rx in range(2):
                _offer(counts[row, :, rx], sides[rx], record, (batch * span, span), emitted, state)


@kernel
def _each_exact_pulse(
    counts: Ints,
    sides: Sides,
    record: Record,
    fates: tuple[int, Floats, float],
    key: Words,
    first_seed: int,
) -> None:
    """`fates` has N, and the shares that are absorbed by a time which no record passes."""
    (size, shares, horizon), state = fates, np.empty(4, np.uint64)
    for row in range(counts.shape[0]):
        start(state, key, first_seed + row)
        left, rest = size, 1.0
        for rx in range(2):
            side = sides[rx]
            absorbed = binomial(state, left, shares[rx] / max(rest, shares[rx], 1e-300))
            left, rest = left - absorbed, rest - shares[rx]
            while absorbed:
                age = _travel_time(side, side.near, state)
                if age < horizon and uniform(state) < clear_chance(side, 0.0, age):
                    absorbed -= 1
                    window = window_of(record, age)
                    if window >= 0:
                        counts[row, window, rx] += 1


def draw(experiment: Experiment, key: Words, seeds: range) -> Ints:
    channel, counts, record = (
        experiment.channel,
        experiment.blank_counts(seeds),
        record_of(experiment),
    )
    if experiment.is_multinomial:
        horizon = min(channel.reach()[0], record.warmup + MAX_WINDOWS * record.delta)
        shares = channel.means(channel.values, np.zeros(1), np.array([horizon]))[0] / channel.N
        fates = int(channel.N), shares, horizon
        _each_exact_pulse(counts, channel.sides(), record, fates, key, seeds.start)
    else:
        _each_seed(counts, channel.sides(), record, births_of(experiment), key, seeds.start)
    return counts


def seconds_per_seed(experiment: Experiment) -> float:
    return 3e-8 * (experiment.molecules + BATCH)

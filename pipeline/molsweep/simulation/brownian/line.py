"""`brownian` on a line: every molecule diffuses, drifts and degrades in steps of dt.

It uses none of the channel's formulas for its counts, so it checks them. A molecule's steps start
at its own emission time, and a crossing gets its exact moment within the step. That moment is
compared with the molecule's lifetime and the windows' edges, so dt adds no bias until one step can
touch both receivers. Each end of a step is measured from where the receiver then is, which keeps
this exact if it moves. Lengths are in standard deviations of one step, and times in steps.
"""

import math
from typing import NamedTuple

import numpy as np

from molsweep.channel.interface import Model
from molsweep.simulation.brownian.bridge import NEAR, NEVER, crossing
from molsweep.simulation.brownian.lanes import LANES, STEPS, Singles, States, blank_walk, wander
from molsweep.simulation.brownian.pool import IDLE, Source, empty_pool, refill, retire, source_of
from molsweep.simulation.engine import DEFAULT_DT, Experiment
from molsweep.simulation.streams import Words
from molsweep.support.arrays import Flags, Floats, Ints
from molsweep.support.kernels import kernel


class Space(NamedTuple):
    """Where the receivers start, their velocities, and the flow's."""

    left: float
    right: float
    u1: float
    u2: float
    drift: float


_NEAR_A_RECEIVER, _EXPIRING = 1, 2


@kernel
def _flag(
    flags: Flags, space: Space, x: Floats, clock: Floats, expiry: Floats, reach: Singles
) -> None:
    """Mark the few lanes whose molecule may end in its latest steps."""
    left = space.left + NEAR - min(0.0, STEPS * (space.drift - space.u1))
    right = space.right - NEAR - max(0.0, STEPS * (space.drift - space.u2))
    for lane in range(LANES):
        near_rx1 = x[lane] + reach[lane] < left + space.u1 * clock[lane]
        near_rx2 = x[lane] + reach[lane + LANES] > right + space.u2 * clock[lane]
        expiring = clock[lane] + STEPS >= expiry[lane]
        flags[lane] = _NEAR_A_RECEIVER * (near_rx1 | near_rx2) + _EXPIRING * expiring


@kernel
def _first_crossing(
    space: Space, now: float, x: float, walk: Singles, states: States, lane: int
) -> tuple[float, int]:
    """When in its latest steps a lane's molecule was absorbed, and by which receiver."""
    left, right = space.left + space.u1 * now, space.right + space.u2 * now
    from_rx1, from_rx2 = x - left, right - x
    for step in range(1, STEPS + 1):
        after = x + step * space.drift + walk[step * LANES + lane]
        left, right = left + space.u1, right + space.u2
        to_rx1, to_rx2 = after - left, right - after
        at_rx1 = at_rx2 = NEVER
        if from_rx1 * to_rx1 <= NEAR**2:
            at_rx1 = crossing(from_rx1, to_rx1, states, lane)
        if from_rx2 * to_rx2 <= NEAR**2:
            at_rx2 = crossing(from_rx2, to_rx2, states, lane)
        if min(at_rx1, at_rx2) < NEVER:
            return now + (step - 1 + min(at_rx1, at_rx2)), int(at_rx2 < at_rx1)
        from_rx1, from_rx2 = to_rx1, to_rx2
    return NEVER, 0


@kernel
def _advance(x: Floats, clock: Floats, row: Ints, drift: float, walk: Singles) -> None:
    """Move each molecule to the end of its steps, and each idle lane back to the transmitter."""
    for lane in range(LANES):
        moved = x[lane] + STEPS * drift + walk[STEPS * LANES + lane]
        x[lane] = 0.0 if row[lane] == IDLE else moved
        clock[lane] += STEPS


@kernel
def _follow(counts: Ints, space: Space, source: Source) -> None:
    """Keep every lane busy with a molecule until all the seeds' molecules have met their end."""
    pool, (walk, reach) = empty_pool(source), blank_walk()
    x, flags = np.zeros(LANES), np.zeros(LANES, np.int8)
    while refill(pool, source):
        wander(pool.states, walk, reach)
        _flag(flags, space, x, pool.clock, pool.expiry, reach)
        for lane in range(LANES):
            if flags[lane] and pool.row[lane] != IDLE:
                arrival, rx = NEVER, 0
                if flags[lane] & _NEAR_A_RECEIVER:
                    now = pool.clock[lane]
                    arrival, rx = _first_crossing(space, now, x[lane], walk, pool.states, lane)
                if arrival < NEVER or flags[lane] & _EXPIRING:
                    retire(pool, source, lane, arrival, rx, counts)
        _advance(x, pool.clock, pool.row, space.drift, walk)


def _space_of(channel: Model) -> Space:
    """In µm and s. A lone receiver is RX1 in the mirror image, with no RX2."""
    if channel.geometry == "half_line":
        return Space(-channel.distance, math.inf, 0.0, 0.0, -channel.v)
    return Space(-channel.d1, channel.d2, channel.u1, channel.u2, channel.v)


def draw(experiment: Experiment, key: Words, seeds: range) -> Ints:
    (left, right, *speeds), dt = _space_of(experiment.channel), experiment.dt or DEFAULT_DT
    step = math.sqrt(2 * experiment.channel.D * dt)
    space = Space(left / step, right / step, *(speed * dt / step for speed in speeds))
    counts = experiment.blank_counts(seeds)
    _follow(counts, space, source_of(experiment, key, seeds))
    return counts


def coarsest_step(experiment: Experiment) -> float:
    """The largest dt at which a step is unlikely to span the gap, even at its narrowest."""
    left, right, u1, u2, v = _space_of(experiment.channel)
    gap, speed = right - left + min(0.0, (u2 - u1) * experiment.end), max(abs(v - u1), abs(v - u2))
    by_diffusion = (gap / 6) ** 2 / (2 * experiment.channel.D)
    return float(min(by_diffusion, gap / (4 * speed) if speed else math.inf))


def seconds_per_seed(experiment: Experiment) -> float:
    channel, (left, right, u1, u2, v) = experiment.channel, _space_of(experiment.channel)
    age = experiment.emission.mean_age(experiment.end)
    d1, d2 = -left - u1 * age / 2, right + u2 * age / 2
    reach = min(d2, d1 + math.sqrt(channel.D * age)) if d2 == math.inf else d2
    loss_rate = channel.k + max(2 * channel.D / (d1 * reach) / 1.5, (u1 - v) / d1, (v - u2) / d2)
    if d2 == math.inf and v * d1 > channel.D:  # most are swept away, and never return
        loss_rate = channel.k
    steps = age / max(loss_rate * age, 1) / (experiment.dt or DEFAULT_DT)
    return float(experiment.molecules * (8e-10 * steps + 1e-7))

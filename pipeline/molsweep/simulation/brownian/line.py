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
from molsweep.support.kernels import inner_kernel, kernel


class Space(NamedTuple):
    """Where the receivers start, their velocities, and the flow's."""

    left: float
    right: float
    u1: float
    u2: float
    drift: float


_NEAR_A_RECEIVER, _EXPIRING = 1, 2


@inner_kernel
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


@inner_kernel
def _listed(flags: Flags, eights: Ints, lanes: Ints) -> int:
    """List the flagged lanes, and say how many. `eights` is the flags, read eight at a time."""
    count = 0
    for group in range(LANES // 8):
        if eights[group]:
            for lane in range(8 * group, 8 * group + 8):
                lanes[np.uint64(count)] = lane
                count += flags[np.uint64(lane)] != 0
    return count


@inner_kernel
def _close_steps(space: Space, now: float, x: float, walk: Singles, lane: int, out: Floats) -> int:
    """List each of a lane's latest steps that passed close to a receiver, and say how many.

    A row has the distances at its two ends, and 2·step + rx. It is written with no branch, since
    none could be predicted.
    """
    left, right = space.left + space.u1 * now, space.right + space.u2 * now
    before, count = (x - left, right - x), np.uint64(0)
    for step in range(1, STEPS + 1):
        here = x + step * space.drift + walk[np.uint64(step * LANES + lane)]
        left, right = left + space.u1, right + space.u2
        after = here - left, right - here
        for rx in range(2):
            out[count, 0], out[count, 1], out[count, 2] = before[rx], after[rx], 2 * step + rx
            count += np.uint64(before[rx] * after[rx] <= NEAR**2)
        before = after
    return int(count)


@inner_kernel
def _first_crossing(close: Floats, count: int, states: States, lane: int) -> tuple[float, int]:
    """After how many of its latest steps a lane's molecule was absorbed, and by which receiver."""
    first, receiver = NEVER, 0
    for i in range(count):
        step, rx = int(close[i, 2]) >> 1, int(close[i, 2]) & 1
        if step - 1 >= first:
            break
        steps = step - 1 + crossing(close[i, 0], close[i, 1], states, lane)
        if steps < first:
            first, receiver = steps, rx
    return first, receiver


@inner_kernel
def _advance(x: Floats, clock: Floats, row: Ints, drift: float, walk: Singles) -> None:
    """Move each molecule to the end of its steps, and each idle lane back to the transmitter."""
    for lane in range(LANES):
        moved = x[lane] + STEPS * drift + walk[STEPS * LANES + lane]
        x[lane] = 0.0 if row[lane] == IDLE else moved
        clock[lane] += STEPS


@kernel
def _follow(counts: Ints, space: Space, source: Source) -> None:
    """Keep every lane busy with a molecule until all the seeds' molecules have met their end."""
    pool, (walk, reach, words) = empty_pool(source), blank_walk()
    x, flags = np.zeros(LANES), np.zeros(LANES, np.int8)
    eights, flagged = flags.view(np.int64), np.zeros(LANES + 1, np.int64)
    close = np.zeros((2 * STEPS + 1, 3))
    while refill(pool, source):
        wander(pool.states, walk, reach, words)
        _flag(flags, space, x, pool.clock, pool.expiry, reach)
        for lane in flagged[: _listed(flags, eights, flagged)]:
            if pool.row[lane] != IDLE:
                arrival, rx = NEVER, 0
                if flags[lane] & _NEAR_A_RECEIVER:
                    now = pool.clock[lane]
                    count = _close_steps(space, now, x[lane], walk, lane, close)
                    steps, rx = _first_crossing(close, count, pool.states, lane)
                    arrival = now + steps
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

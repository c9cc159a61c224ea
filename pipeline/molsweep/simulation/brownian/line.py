"""`brownian` on a line: every molecule diffuses, drifts and degrades in steps of dt.

It uses none of the channel's formulas for its counts, so it checks them. A molecule's steps start
at its own emission time, and a crossing gets its exact moment within the step. That moment is
compared with the molecule's lifetime and the windows' edges, so dt adds no bias until one step can
touch both receivers. Lengths are in standard deviations of one step, and times in steps.
"""

import math

import numpy as np

from molsweep.simulation.brownian.lanes import LANES, STEPS, Singles, States, lane_uniform, wander
from molsweep.simulation.engine import DEFAULT_DT, Experiment
from molsweep.simulation.streams import Words, bits, exponential, start
from molsweep.support.arrays import Ints
from molsweep.support.kernels import kernel

_NEAR = 3.4  # with both ends further from a receiver, a step's chance of crossing is under 1e-10
_NEVER = math.inf


@kernel
def _crossing(before: float, after: float, states: States, lane: int) -> float:
    """When within a step it meets a receiver, from its distances to it at the two ends.

    A Brownian bridge crosses with probability exp(−2·before·after). It does so at y/(1 + y), where
    y is inverse Gaussian, drawn here as by Michael, Schucany and Haas (1976).
    """
    if before * after > _NEAR**2:
        return _NEVER
    if after > 0 and lane_uniform(states, lane) > math.exp(-2 * before * after):
        return _NEVER
    radius2 = -2 * math.log(lane_uniform(states, lane))
    half_chi2 = radius2 * math.cos(2 * math.pi * lane_uniform(states, lane)) ** 2 / 2
    product = before * abs(after)
    root = product + half_chi2 + math.sqrt(half_chi2 * (half_chi2 + 2 * product))
    if lane_uniform(states, lane) * (root + product) <= root:
        return before * before / (before * before + root)
    return root / (root + after * after)


@kernel
def _first_crossing(
    x: float, space: tuple[float, float, float], walk: Singles, states: States, lane: int
) -> tuple[float, int]:
    """When in its latest steps a lane's molecule was absorbed, and by which receiver."""
    left, right, drift = space
    before = x
    for step in range(1, STEPS + 1):
        after = x + step * drift + walk[step * LANES + lane]
        at_rx1 = at_rx2 = _NEVER
        if min(before, after) < left + _NEAR:
            at_rx1 = _crossing(before - left, after - left, states, lane)
        if max(before, after) > right - _NEAR:
            at_rx2 = _crossing(right - before, right - after, states, lane)
        if min(at_rx1, at_rx2) < _NEVER:
            return step - 1 + min(at_rx1, at_rx2), int(at_rx2 < at_rx1)
        before = after
    return _NEVER, 0


@kernel
def _follow(
    counts: Ints,
    space: tuple[float, float, float],
    timing: tuple[float, float, float, float],
    key: Words,
    first_seed: int,
) -> None:
    """Keep every lane busy with a molecule until all the seeds' molecules have met their end."""
    left, right, drift = space
    mu, k, warmup, delta = timing
    seeds, windows = counts.shape[0], counts.shape[1]
    end = warmup + windows * delta
    safe_left = left + _NEAR - min(0.0, STEPS * drift)
    safe_right = right - _NEAR - max(0.0, STEPS * drift)

    states = np.ones(4 * LANES, np.uint32)
    walk, reach = np.zeros((STEPS + 1) * LANES, np.float32), np.zeros(2 * LANES, np.float32)
    x, clock, expiry = np.zeros(LANES), np.zeros(LANES), np.zeros(LANES)
    row_of = np.full(LANES, -1)
    emitter = np.empty(4, np.uint64)
    start(emitter, key, first_seed)
    row, emitted, busy = 0, 0.0, 0

    while row < seeds or busy:
        wander(states, walk, reach)
        for lane in range(LANES):
            if row_of[lane] >= 0:
                here, arrival, rx = x[lane], _NEVER, 0
                if here + reach[lane] < safe_left or here + reach[lane + LANES] > safe_right:
                    arrival, rx = _first_crossing(here, space, walk, states, lane)
                    arrival += clock[lane]
                x[lane] = here + STEPS * drift + walk[STEPS * LANES + lane]
                clock[lane] += STEPS
                if arrival == _NEVER and clock[lane] < expiry[lane]:
                    continue
                if warmup <= arrival < expiry[lane] and (arrival - warmup) / delta < windows:
                    counts[row_of[lane], int((arrival - warmup) / delta), rx] += 1
                row_of[lane] = -1
                busy -= 1
            while row < seeds and row_of[lane] < 0:
                emitted += exponential(emitter) / mu
                degraded = emitted + exponential(emitter) / k
                if emitted >= end:
                    row, emitted = row + 1, 0.0
                    start(emitter, key, first_seed + row)
                elif degraded > warmup:  # any other is gone before the first window
                    for word in range(4):
                        states[word * LANES + lane] = bits(emitter) >> np.uint64(32)
                    x[lane], clock[lane], expiry[lane] = 0.0, emitted, min(degraded, end)
                    row_of[lane] = row
                    busy += 1


def draw(experiment: Experiment, key: Words, seeds: range) -> Ints:
    channel, dt = experiment.channel, experiment.dt or DEFAULT_DT
    step = math.sqrt(2 * channel.D * dt)
    space = (-channel.d1 / step, channel.d2 / step, channel.v * dt / step)
    timing = (channel.mu * dt, channel.k * dt, experiment.start / dt, channel.delta / dt)
    counts = np.zeros((len(seeds), experiment.windows, 2), np.int64)
    _follow(counts, space, timing, key, seeds.start)
    return counts


def coarsest_step(experiment: Experiment) -> float:
    """The largest dt at which a step is unlikely to span the gap between the receivers."""
    channel = experiment.channel
    by_diffusion = (channel.separation / 6) ** 2 / (2 * channel.D)
    return min(by_diffusion, channel.separation / (4 * abs(channel.v)) if channel.v else math.inf)


def seconds_per_seed(experiment: Experiment) -> float:
    channel = experiment.channel
    ahead = channel.d2 if channel.v > 0 else channel.d1
    loss_rate = channel.k + max(
        2 * channel.D / (channel.d1 * channel.d2) / 1.5, abs(channel.v) / ahead
    )
    steps = min(1 / loss_rate, experiment.end / 2) / (experiment.dt or DEFAULT_DT)
    return experiment.molecules * (8e-10 * steps + 1e-7)

"""`brownian` among any absorbing spheres. It uses none of the channel's formulas.

A molecule's distance from the nearest centre moves within a step as a Brownian bridge does. A
sphere that absorbs at a touch takes it if the bridge reaches the surface. A partly absorbing one
pushes it out by the depth ℓ that the bridge reached, and takes it with the chance 1 − exp(−hℓ/D).
Both are exact at a flat surface, so a step is kept small beside the sphere, whatever dt is.

Near a sphere a step also ends at a window's edge, or as the molecule degrades. Further off, all
the steps that could not reach a sphere are taken at once.

Lengths are in standard deviations of a step of dt, and times in such steps.
"""

import math
from typing import NamedTuple

import numpy as np

from molsweep.channel.scene.layout import centres_and_radii, gaps
from molsweep.simulation.brownian.bridge import NEAR, NEVER, crossing, flattened
from molsweep.simulation.brownian.lanes import LANES, Singles, States, draw_normals, lane_uniform
from molsweep.simulation.brownian.pool import IDLE, Source, empty_pool, refill, retire, source_of
from molsweep.simulation.engine import DEFAULT_DT, Experiment
from molsweep.simulation.streams import Words
from molsweep.support.arrays import Floats, Ints
from molsweep.support.kernels import inner_kernel, kernel

# Merged steps spread by at most this share of the way to a sphere, and drift by half of that. They
# touch it with a chance under 1e-5, and are still tested for it.
_STRIDE = 1 / 5
_BRIEFEST = 1e-6  # of a step; a move overshoots a deadline by this, so round-off cannot stall it
_AT_A_TOUCH, _PARTLY, _IN_A_GAP = 1 / 10, 1 / 24, 1 / 8  # the largest step over the radius or gap

# Where each row starts in one flat array. Constant offsets show LLVM that they do not overlap.
_X, _Y, _Z, _GAP, _NEAREST, _FINEST, _LAST_GAP, _STEPS, _DX, _DY, _DZ, _ROWS = range(
    0, 12 * LANES, LANES
)


class Space(NamedTuple):
    """The transmitter is at the origin."""

    centres: Floats
    radii: Floats
    uptakes: Floats
    """h/D"""
    finest: Floats
    """The time that a step takes at each surface."""
    drift: float


@inner_kernel
def _find_nearest(space: Space, paths: Floats) -> None:
    for lane in range(LANES):
        paths[_LAST_GAP + lane], paths[_GAP + lane] = paths[_GAP + lane], math.inf
    for rx in range(space.radii.size):
        a, b, c = space.centres[rx, 0], space.centres[rx, 1], space.centres[rx, 2]
        radius, finest = space.radii[rx], space.finest[rx]
        for lane in range(LANES):
            x, y, z = paths[_X + lane] - a, paths[_Y + lane] - b, paths[_Z + lane] - c
            gap, least = math.sqrt(x * x + y * y + z * z) - radius, paths[_GAP + lane]
            nearest, step = paths[_NEAREST + lane], paths[_FINEST + lane]
            paths[_GAP + lane] = gap if gap < least else least
            paths[_NEAREST + lane] = float(rx) if gap < least else nearest
            paths[_FINEST + lane] = finest if gap < least else step


@inner_kernel
def _time_moves(space: Space, source: Source, paths: Floats, clock: Floats, expiry: Floats) -> None:
    """Give each lane one step, up to its next deadline, or as many as cannot reach a sphere."""
    slowness, pace = 0.5 / abs(space.drift), 1 / source.delta
    warmup, delta = source.warmup, source.delta
    for lane in range(LANES):
        edge = warmup + max(np.floor((clock[lane] - warmup) * pace) + 1, 0.0) * delta
        finest, left = paths[_FINEST + lane], min(edge, expiry[lane]) - clock[lane]
        step = min(left + _BRIEFEST * min(finest, delta), finest)
        stride = _STRIDE * paths[_GAP + lane]
        paths[_STEPS + lane] = max(stride * min(stride, slowness), step)


@inner_kernel
def _move(space: Space, paths: Floats, normals: Singles, clock: Floats) -> None:
    for lane in range(LANES):
        steps = paths[_STEPS + lane]
        spread = math.sqrt(steps)
        x = spread * normals[lane] + steps * space.drift
        y, z = spread * normals[lane + LANES], spread * normals[lane + 2 * LANES]
        paths[_DX + lane], paths[_DY + lane], paths[_DZ + lane] = x, y, z
        paths[_X + lane] += x
        paths[_Y + lane] += y
        paths[_Z + lane] += z
        clock[lane] += steps


@inner_kernel
def _meet(space: Space, paths: Floats, states: States, lane: int, rx: int) -> float:
    """The share of its latest move after which the sphere took a molecule, or NEVER."""
    radius, unit = space.radii[rx], 1 / math.sqrt(paths[_STEPS + lane])
    x, y = paths[_X + lane] - space.centres[rx, 0], paths[_Y + lane] - space.centres[rx, 1]
    z = paths[_Z + lane] - space.centres[rx, 2]
    dx, dy, dz = paths[_DX + lane], paths[_DY + lane], paths[_DZ + lane]
    before = unit * max(math.sqrt((x - dx) ** 2 + (y - dy) ** 2 + (z - dz) ** 2) - radius, 0.0)
    after = unit * paths[_GAP + lane]
    if space.uptakes[rx] == math.inf:
        chord2 = (dx * dx + dy * dy + dz * dz) * unit**2
        return crossing(before, flattened(before, after, chord2, unit * radius), states, lane)
    sweep = math.sqrt((before - after) ** 2 - 2 * math.log(lane_uniform(states, lane)))
    depth = (sweep - before - after) / (2 * unit)
    if depth <= 0:
        return NEVER
    if lane_uniform(states, lane) > math.exp(-space.uptakes[rx] * depth):
        return 0.5
    push = depth / (radius + paths[_GAP + lane])
    paths[_X + lane] += push * x
    paths[_Y + lane] += push * y
    paths[_Z + lane] += push * z
    paths[_GAP + lane] += depth
    return NEVER


@inner_kernel
def _place(paths: Floats, lane: int, gap: float, finest: float) -> None:
    paths[_X + lane], paths[_Y + lane], paths[_Z + lane] = 0.0, 0.0, 0.0
    paths[_GAP + lane], paths[_FINEST + lane] = gap, finest


@kernel
def _follow(counts: Ints, space: Space, source: Source) -> None:
    """Keep every lane busy with a molecule until all the seeds' molecules have met their end."""
    pool, paths, normals = empty_pool(source), np.zeros(_ROWS), np.zeros(4 * LANES, np.float32)
    states, clock, expiry, row = pool.states, pool.clock, pool.expiry, pool.row
    _find_nearest(space, paths)
    first_gap, first_step = paths[_GAP], paths[_FINEST]
    while refill(pool, source):
        draw_normals(states, normals)
        draw_normals(states, normals[2 * LANES :])
        _time_moves(space, source, paths, clock, expiry)
        _move(space, paths, normals, clock)
        _find_nearest(space, paths)
        for lane in range(LANES):
            if row[lane] == IDLE:
                _place(paths, lane, first_gap, first_step)
                continue
            steps, arrival, rx = paths[_STEPS + lane], NEVER, 0
            if paths[_LAST_GAP + lane] * paths[_GAP + lane] <= NEAR**2 * steps:
                rx = int(paths[_NEAREST + lane])
                arrival = clock[lane] - steps * (1 - _meet(space, paths, states, lane, rx))
            if arrival < NEVER or clock[lane] >= expiry[lane]:
                retire(pool, source, lane, arrival, rx, counts)
                _place(paths, lane, first_gap, first_step)


def _finest_steps(experiment: Experiment) -> Floats:
    """The seconds that a step takes at each surface."""
    channel = experiment.channel
    radii, between = centres_and_radii(channel.spheres)[1], gaps(channel.spheres)
    np.fill_diagonal(between, math.inf)
    shares = [_AT_A_TOUCH if x.reactivity == math.inf else _PARTLY for x in channel.spheres]
    lengths = np.minimum(radii * shares, _IN_A_GAP * between.min(axis=1))
    steps = np.minimum(lengths**2 / (2 * channel.D), experiment.dt or DEFAULT_DT)
    return np.asarray(np.minimum(steps, lengths / (2 * abs(channel.v))) if channel.v else steps)


def draw(experiment: Experiment, key: Words, seeds: range) -> Ints:
    channel, dt = experiment.channel, experiment.dt or DEFAULT_DT
    step, (centres, radii) = math.sqrt(2 * channel.D * dt), centres_and_radii(channel.spheres)
    space = Space(
        centres=(centres - channel.place) / step,
        radii=radii / step,
        uptakes=np.array([x.reactivity * step / channel.D for x in channel.spheres]),
        finest=_finest_steps(experiment) / dt,
        drift=channel.v * dt / step,
    )
    counts = experiment.blank_counts(seeds)
    _follow(counts, space, source_of(experiment, key, seeds))
    return counts


def coarsest_step(experiment: Experiment) -> float:
    """No dt is too coarse, since steps are shortened where they need to be."""
    return math.inf


def seconds_per_seed(experiment: Experiment) -> float:
    """Only molecules that last until a window move, and their moves grow as a logarithm."""
    channel, lifetime = experiment.channel, experiment.end
    lifetime = min(lifetime, 1 / channel.k) if channel.k else lifetime
    followed = experiment.molecules * min(1, 1 - (experiment.start - lifetime) / experiment.end)
    near = max(min(channel.distances), min(x.radius for x in channel.spheres))
    journeys = lifetime * (channel.D / near**2 + abs(channel.v) / near)
    step = min(_finest_steps(experiment).min(), channel.delta)
    moves = 8 * math.log(2 + lifetime / step) + 40 * math.log1p(journeys)
    return 2e-8 * experiment.molecules + (5 + len(channel.spheres)) * 1e-9 * moves * followed

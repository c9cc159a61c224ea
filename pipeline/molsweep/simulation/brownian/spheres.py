"""`brownian` in 3D: every molecule diffuses, drifts and degrades until a sphere absorbs it.

It uses none of the channel's formulas. A molecule's distance from a centre moves within a step as
a Brownian bridge does, so a touch gets its chance as on a line. How that chance depends on the
step's direction is right only while a step is small beside the radius.

Near a sphere a step lasts dt, or ends sooner at a window's edge or as the molecule degrades. So no
count depends on a touch's moment within a step, which curvature would bias. Further off, all the
steps that could not reach a sphere are taken at once, as their sum is one normal draw.

Lengths are in standard deviations of one step, and times in steps. The flow runs along z, which is
0 halfway between the centres.
"""

import math
from typing import NamedTuple

import numpy as np

from molsweep.simulation.brownian import line
from molsweep.simulation.brownian.bridge import NEAR, NEVER, crossing, flattened
from molsweep.simulation.brownian.lanes import LANES, Singles, States, draw_normals
from molsweep.simulation.brownian.pool import IDLE, Source, empty_pool, refill, retire, source_of
from molsweep.simulation.engine import DEFAULT_DT, Experiment
from molsweep.simulation.streams import Words
from molsweep.support.arrays import Floats, Ints
from molsweep.support.kernels import kernel

# Merged steps spread and drift by at most this share of the way to a sphere. That leaves six
# standard deviations, so they touch it with a chance under 2e-9, and are still tested for it.
_STRIDE = 1 / 7
_BRIEFEST = 1e-6  # of a step; a move overshoots a deadline by this, so round-off cannot stall it

# Where each row starts in one flat array. Constant offsets show LLVM that they do not overlap.
_X, _Y, _Z, _GAP, _LAST_X, _LAST_Y, _LAST_Z, _LAST_GAP, _STEPS = range(0, 9 * LANES, LANES)


class Space(NamedTuple):
    centre: float
    """RX2's is at z = centre, and RX1's at −centre."""
    radius: float
    transmitter: float
    drift: float


@kernel
def _gap(space: Space, x: float, y: float, z: float) -> float:
    """The distance to RX2's surface, which is RX1's for −z."""
    along = z - space.centre
    return math.sqrt(x * x + y * y + along * along) - space.radius


@kernel
def _place(space: Space, paths: Floats, lane: int) -> None:
    paths[_X + lane], paths[_Y + lane], paths[_Z + lane] = 0.0, 0.0, space.transmitter
    paths[_GAP + lane] = _gap(space, 0.0, 0.0, abs(space.transmitter))


@kernel
def _time_moves(space: Space, source: Source, paths: Floats, clock: Floats, expiry: Floats) -> None:
    """Give each lane one step, up to its next deadline, or as many as cannot reach a sphere."""
    slowness, pace = 1 / abs(space.drift), 1 / source.delta
    warmup, delta = source.warmup, source.delta
    briefest = _BRIEFEST * min(1.0, delta)
    for lane in range(LANES):
        edge = warmup + max(np.floor((clock[lane] - warmup) * pace) + 1, 0.0) * delta
        step = min(min(edge, expiry[lane]) - clock[lane] + briefest, 1.0)
        stride = _STRIDE * paths[_GAP + lane]
        paths[_STEPS + lane] = max(stride * min(stride, slowness), step)


@kernel
def _move(space: Space, paths: Floats, normals: Singles, clock: Floats) -> None:
    for lane in range(LANES):
        x, y, z, gap = paths[_X + lane], paths[_Y + lane], paths[_Z + lane], paths[_GAP + lane]
        paths[_LAST_X + lane], paths[_LAST_Y + lane], paths[_LAST_Z + lane] = x, y, z
        steps = paths[_STEPS + lane]
        spread = math.sqrt(steps)
        x += spread * normals[lane]
        y += spread * normals[lane + LANES]
        z += spread * normals[lane + 2 * LANES] + steps * space.drift
        paths[_X + lane], paths[_Y + lane], paths[_Z + lane] = x, y, z
        paths[_LAST_GAP + lane], paths[_GAP + lane] = gap, _gap(space, x, y, abs(z))
        clock[lane] += steps


@kernel
def _touch(space: Space, paths: Floats, states: States, lane: int) -> tuple[float, int]:
    """The share of its latest move after which a molecule was absorbed, and by which receiver."""
    x0, y0, z0 = paths[_LAST_X + lane], paths[_LAST_Y + lane], paths[_LAST_Z + lane]
    x1, y1, z1 = paths[_X + lane], paths[_Y + lane], paths[_Z + lane]
    unit = 1 / math.sqrt(paths[_STEPS + lane])
    chord2 = ((x1 - x0) ** 2 + (y1 - y0) ** 2 + (z1 - z0) ** 2) * unit**2
    first, receiver = NEVER, 0
    for rx in range(2):
        side = 2 * rx - 1
        before, after = unit * _gap(space, x0, y0, side * z0), unit * _gap(space, x1, y1, side * z1)
        after = flattened(before, after, chord2, unit * space.radius)
        share = crossing(before, after, states, lane)
        if share < first:
            first, receiver = share, rx
    return first, receiver


@kernel
def _follow(counts: Ints, space: Space, source: Source) -> None:
    """Keep every lane busy with a molecule until all the seeds' molecules have met their end."""
    pool, paths = empty_pool(source), np.zeros(_STEPS + LANES)
    states, clock, expiry, row = pool.states, pool.clock, pool.expiry, pool.row
    normals = np.zeros(4 * LANES, np.float32)
    for lane in range(LANES):
        _place(space, paths, lane)
    while refill(pool, source):
        draw_normals(states, normals)
        draw_normals(states, normals[2 * LANES :])
        _time_moves(space, source, paths, clock, expiry)
        _move(space, paths, normals, clock)
        for lane in range(LANES):
            steps, arrival, rx = paths[_STEPS + lane], NEVER, 0
            is_near = paths[_LAST_GAP + lane] * paths[_GAP + lane] <= NEAR**2 * steps
            if row[lane] == IDLE:
                _place(space, paths, lane)
                continue
            if is_near:
                share, rx = _touch(space, paths, states, lane)
                arrival = clock[lane] - steps * (1 - share)
            if arrival < NEVER or clock[lane] >= expiry[lane]:
                retire(pool, source, lane, arrival, rx, counts)
                _place(space, paths, lane)


def draw(experiment: Experiment, key: Words, seeds: range) -> Ints:
    channel, dt = experiment.channel, experiment.dt or DEFAULT_DT
    step = math.sqrt(2 * channel.D * dt)
    space = Space(
        centre=(channel.separation / 2 + channel.radius) / step,
        radius=channel.radius / step,
        transmitter=(channel.d1 - channel.d2) / 2 / step,
        drift=channel.v * dt / step,
    )
    counts = experiment.blank_counts(seeds)
    _follow(counts, space, source_of(experiment, key, seeds))
    return counts


def coarsest_step(experiment: Experiment) -> float:
    """The largest dt at which a step is small beside the radius, and beside the gap."""
    channel = experiment.channel
    by_diffusion = (channel.radius / 6) ** 2 / (2 * channel.D)
    by_flow = channel.radius / (12 * abs(channel.v)) if channel.v else math.inf
    return float(min(by_diffusion, by_flow, line.coarsest_step(experiment)))


def seconds_per_seed(experiment: Experiment) -> float:
    """Only molecules that last until a window move, and their moves grow as a logarithm."""
    channel, lifetime = experiment.channel, experiment.end
    lifetime = min(lifetime, 1 / channel.k) if channel.k else lifetime
    followed = channel.emitted(min(experiment.end, experiment.end - experiment.start + lifetime))
    near = channel.separation / 2
    journeys = lifetime * (channel.D / near**2 + abs(channel.v) / near)
    step = min(experiment.dt or DEFAULT_DT, channel.delta)
    moves = 12 * math.log(2 + lifetime / step) + 70 * math.log1p(journeys)
    return 2e-8 * experiment.molecules + 6e-9 * moves * followed

"""`brownian` among passive spheres: each molecule jumps from one sample to the next.

A jump is one normal draw, which is exact over any time, so there is no dt. Samples at which a
molecule could not be inside a sphere are jumped over. Times are in windows, and lengths in
standard deviations of one window's jump.
"""

import math
from dataclasses import replace

import numpy as np

from molsweep.channel.scene.layout import centres_and_radii
from molsweep.simulation.brownian.lanes import LANES, draw_normals
from molsweep.simulation.brownian.pool import IDLE, Source, empty_pool, refill, retire, source_of
from molsweep.simulation.engine import Experiment
from molsweep.simulation.streams import Words
from molsweep.support.arrays import Floats, Ints
from molsweep.support.kernels import inner_kernel, kernel

_STRIDE = 1 / 8  # of the way to a sphere, for spread and for drift: a chance under 3e-12
_ROUND_OFF = 1e-9  # of a window; a sample this soon after a release has not seen it
_X, _Y, _Z, _GAP, _SAMPLE, _NEAREST, _ROWS = range(0, 7 * LANES, LANES)


@inner_kernel
def _jump(source: Source, drift: float, paths: Floats, normals: np.ndarray, clock: Floats) -> None:
    """To the next sample, or to the last one before which a sphere is out of reach."""
    slowness, warmup = 1 / abs(drift), source.warmup
    for lane in range(LANES):
        stride, now = _STRIDE * max(paths[_GAP + lane], 0.0), clock[lane] - warmup
        safe = np.floor(now + stride * min(stride, slowness))
        sample = max(max(np.floor(now + _ROUND_OFF) + 1, paths[_SAMPLE + lane] + 1), safe)
        spread = math.sqrt(sample - now)
        paths[_X + lane] += spread * normals[lane] + (sample - now) * drift
        paths[_Y + lane] += spread * normals[lane + LANES]
        paths[_Z + lane] += spread * normals[lane + 2 * LANES]
        paths[_SAMPLE + lane], clock[lane] = sample, warmup + sample


@inner_kernel
def _find_nearest(centres: Floats, radii: Floats, paths: Floats) -> None:
    for lane in range(LANES):
        paths[_GAP + lane] = math.inf
    for rx in range(radii.size):
        a, b, c, radius = centres[rx, 0], centres[rx, 1], centres[rx, 2], radii[rx]
        for lane in range(LANES):
            x, y, z = paths[_X + lane] - a, paths[_Y + lane] - b, paths[_Z + lane] - c
            gap, least = math.sqrt(x * x + y * y + z * z) - radius, paths[_GAP + lane]
            nearest = paths[_NEAREST + lane]
            paths[_GAP + lane] = gap if gap < least else least
            paths[_NEAREST + lane] = float(rx) if gap < least else nearest


@kernel
def _follow(counts: Ints, centres: Floats, radii: Floats, drift: float, source: Source) -> None:
    pool, paths, normals = empty_pool(source), np.zeros(_ROWS), np.zeros(4 * LANES, np.float32)
    states, clock, expiry, row = pool.states, pool.clock, pool.expiry, pool.row
    while refill(pool, source):
        draw_normals(states, normals)
        draw_normals(states, normals[2 * LANES :])
        _jump(source, drift, paths, normals, clock)
        _find_nearest(centres, radii, paths)
        for lane in range(LANES):
            sample = paths[_SAMPLE + lane]
            is_seen = row[lane] != IDLE and clock[lane] <= expiry[lane]
            if is_seen and paths[_GAP + lane] < 0 and sample <= counts.shape[1]:
                counts[row[lane], int(sample) - 1, int(paths[_NEAREST + lane])] += 1
            if not (is_seen and sample < counts.shape[1]):
                if row[lane] != IDLE:
                    retire(pool, source, lane, math.inf, 0, counts)
                for first in (_X, _Y, _Z, _GAP, _SAMPLE):
                    paths[first + lane] = 0.0


def draw(experiment: Experiment, key: Words, seeds: range) -> Ints:
    channel, counts = experiment.channel, experiment.blank_counts(seeds)
    step = math.sqrt(2 * channel.D * channel.delta)
    centres, radii = centres_and_radii(channel.spheres)
    source = source_of(replace(experiment, dt=channel.delta), key, seeds)
    drift = channel.v * channel.delta / step
    _follow(counts, (centres - channel.place) / step, radii / step, drift, source)
    return counts


def coarsest_step(experiment: Experiment) -> float:
    return math.inf


def seconds_per_seed(experiment: Experiment) -> float:
    channel, windows = experiment.channel, experiment.windows
    jumps = min(windows, 1 + 1 / (channel.k * channel.delta)) if channel.k else windows
    jumps = min(jumps, 200 * math.log1p(jumps / 200))
    return experiment.molecules * (3e-8 + (5 + len(channel.spheres)) * 1e-9 * jumps)

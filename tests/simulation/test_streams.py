import hashlib
import os
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from scipy import stats

import molsweep as ms
from common import fits_poisson, within_noise
from models import CASES
from molsweep.simulation import streams
from molsweep.simulation.brownian import lanes
from molsweep.simulation.engines import ENGINES, stream_versions
from molsweep.simulation.poisson import poisson_counts

# A change to any of these counts needs a new stream version, and new lines here.
VERSIONS = {"brownian": 1, "first-passage": 1, "poisson": 1}
RECORDED = {
    ("line", "brownian"): "d780872b2c544bc0",
    ("line", "first-passage"): "006ec312b03299ff",
    ("line", "poisson"): "a46092973ac1b3c7",
    ("pulse", "brownian"): "a7787d4c6a6e77d6",
    ("pulse", "first-passage"): "c8812409a74b16fc",
    ("pulse", "poisson"): "90fbcc056fd2d66a",
    ("moving", "brownian"): "215c3a32d4a7c265",
    ("moving", "first-passage"): "f157b176542bfbe9",
    ("moving", "poisson"): "6323c38ff936e7c9",
    ("moving pulse", "brownian"): "29df00ca5b7baa82",
    ("moving pulse", "first-passage"): "bb9281e8a6d99bcb",
    ("moving pulse", "poisson"): "ae6cb1847eae329e",
    ("spheres", "brownian"): "545013ada39c3dc4",
    ("spheres", "first-passage"): "5211d08a74aa3f3e",
    ("spheres", "poisson"): "5d9db5cf3916ac29",
    ("spheres' pulse", "brownian"): "c26028342a749a67",
    ("spheres' pulse", "first-passage"): "226e2797293c7b35",
    ("spheres' pulse", "poisson"): "78b78c7629ed84ba",
    ("one receiver", "brownian"): "6c54816bc34d8e09",
    ("one receiver", "first-passage"): "0b4e0b2d9b119cb0",
    ("one receiver", "poisson"): "e526f197fd383a45",
    ("one sphere", "brownian"): "367512fd5059b652",
    ("scene", "brownian"): "f66b753973b5255a",
    ("scene", "first-passage"): "3276cdd116846ab5",
    ("scene", "poisson"): "a6cac1ca8d03ed05",
    ("one sphere", "first-passage"): "8e1a9214875cfbbe",
    ("one sphere", "poisson"): "13e120d0a414c97e",
    ("bits that overlap", "brownian"): "bbf0a8e0d26d9ece",
    ("bits that overlap", "first-passage"): "5c7c9c1604efbac9",
    ("bits that overlap", "poisson"): "62dfc85d7a97991b",
    ("bits of pulses, exactly N", "brownian"): "c01b95465d855ef4",
    ("bits of pulses, exactly N", "first-passage"): "07995f3943ab5955",
    ("bits of pulses, exactly N", "poisson"): "8328f49e0689ed8e",
    ("moving pulse, exactly N", "brownian"): "a66307b30ed8c1b1",
    ("moving pulse, exactly N", "first-passage"): "9afe6f275b1b3afd",
    ("moving pulse, exactly N", "poisson"): "b8054988076ef8d8",
}


def digest(model, engine):
    name, is_exact, _ = model.partition(", exactly N")
    channel = CASES[name].channel.replace(exactly_N=bool(is_exact))
    counts = ms.simulate(channel, engine=engine, windows=6, seeds=12, xi=3, entropy=7)
    return hashlib.sha256(counts.values.astype("<i8").tobytes()).hexdigest()[:16]


@pytest.mark.parametrize(("model", "engine"), RECORDED)
def test_each_stream_is_the_recorded_one(model, engine):
    assert stream_versions(ENGINES[engine]) == {engine: VERSIONS[engine], "noise": 1}
    assert digest(model, engine) == RECORDED[model, engine]


@pytest.mark.slow
def test_a_generic_cpu_gives_the_same_counts():
    script = "from test_streams import *; print(*(digest(*stream) for stream in RECORDED))"
    env = os.environ | {
        "NUMBA_CPU_NAME": "generic",
        "PYTHONPATH": os.pathsep.join([str(Path(__file__).parent), *sys.path]),
    }
    printed = subprocess.check_output([sys.executable, "-c", script], env=env, text=True)
    assert printed.split() == list(RECORDED.values())


def xoshiro(state, width, output_turn, shift, state_turn):
    """The published ++ recurrence, on Python's integers."""
    mask = (1 << width) - 1

    def turned(x, by):
        return (x << by | x >> width - by) & mask

    while True:
        yield turned(state[0] + state[3] & mask, output_turn) + state[0] & mask
        carried = state[1] << shift & mask
        for target, source in ((2, 0), (3, 1), (1, 2), (0, 3)):
            state[target] ^= state[source]
        state[2] ^= carried
        state[3] = turned(state[3], state_turn)


def test_the_generators_are_xoshiro():
    wide, narrow = (
        np.array([1, 2, 3, 4], np.uint64),
        np.repeat(np.uint32([1, 2, 3, 4]), lanes.LANES),
    )
    assert streams.bits(wide.copy()) == 41943041
    for expected, _ in zip(xoshiro([1, 2, 3, 4], 64, 23, 17, 45), range(200), strict=False):
        assert streams.bits(wide) == expected
    for expected, _ in zip(xoshiro([1, 2, 3, 4], 32, 7, 9, 11), range(200), strict=False):
        assert lanes.lane_bits(narrow, 5) == expected


@pytest.mark.parametrize("mean", [1e-3, 0.7, 11.9, 12, 27.1, 105, 1e4, 1e9, 1e12])
def test_poisson_draws_follow_their_law(mean):
    draws = poisson_counts(
        np.full((50, 2), float(mean)), streams.stream_key("test"), 0, 20_000
    ).ravel()
    edges = np.unique(np.floor(mean + np.append(np.linspace(-4, 4, 41) * mean**0.5, 1))) + 0.5

    def fits(mean):
        shares = np.diff([0, *stats.poisson.cdf(edges, mean), 1])
        return fits_poisson(
            np.bincount(np.searchsorted(edges, draws), minlength=shares.size), shares * draws.size
        )

    assert fits(mean)
    assert not fits(mean + 0.01 * mean**0.5)


@numba.njit
def histogram_of_steps(states, rounds):
    walk, reach, words = lanes.blank_walk()
    bins, ends = np.zeros(64), 0.0
    for _ in range(rounds):
        lanes.wander(states, walk, reach, words)
        for i in range(lanes.STEPS * lanes.LANES):
            bins[int((walk[i + lanes.LANES] - walk[i] + 8.0) * 4)] += 1
        ends += (walk[-lanes.LANES :].astype(np.float64) ** 2).sum()
    return bins, ends / (rounds * lanes.LANES * lanes.STEPS)


def test_normals_are_right_into_their_tails():
    rounds = 100_000
    states = np.random.default_rng(0).integers(2**32, size=4 * lanes.LANES, dtype=np.uint32)
    bins, variance_of_sums = histogram_of_steps(states, rounds)
    expected = np.diff(stats.norm.cdf(np.linspace(-8, 8, 65))) * bins.sum()
    assert fits_poisson(bins, expected)
    assert bins[:12].sum() > 50 and bins[-12:].sum() > 50  # beyond 5σ
    assert not fits_poisson(bins * (np.abs(np.arange(64) - 31.5) < 20), expected)  # cut off at 5σ
    assert within_noise((variance_of_sums - 1) * (rounds * lanes.LANES / 2) ** 0.5)


def test_box_muller_matches_double_precision():
    words = np.random.default_rng(1).integers(2**32, size=(2000, 2), dtype=np.uint32)
    words[:3, 0] = 0, 2, 2**31
    for radial, angular in words:
        radius = np.sqrt(-2 * np.log(((int(radial) >> 1) + 0.5) / 2**31))
        angle = float(np.int32(angular | np.uint32(3))) * np.pi / 2**33
        expected = sorted(np.abs([radius * np.cos(angle), radius * np.sin(angle)]))
        assert sorted(np.abs(lanes.normal_pair(radial, angular))) == pytest.approx(
            expected, abs=4e-6
        )

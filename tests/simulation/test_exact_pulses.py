"""With exactly_N, every engine shares each pulse out as a multinomial draw."""

import numba
import numpy as np
import pytest
from pytest import approx
from scipy import stats

import molsweep as ms
from common import fits_poisson, within_noise
from molsweep.simulation import streams
from molsweep.simulation.engines import ENGINES

CAUGHT = ms.Channel(distance=20, v=40, D=79.4, k=0.04, N=40, delta=0.2, exactly_N=True)
CHANNELS = {
    "one receiver": CAUGHT,
    "line": CAUGHT.replace(d1=4, d2=10, v=10),
    "moving": CAUGHT.replace(d1=4, d2=10, v=10, u1=-1, u2=2),
    "spheres": CAUGHT.replace(d1=2, d2=4, v=10, radius=10),
    "bits": CAUGHT.replace(bits="1011", period=0.2, t0=0.05),
}
every_engine = pytest.mark.parametrize("engine", ENGINES)
every_channel = pytest.mark.parametrize("channel", CHANNELS.values(), ids=CHANNELS)
WINDOWS = 6


def moments(channel):
    """The mean and covariance over (window, rx), from a plain pulse for each release."""
    pulse = channel.replace(bits=None, period=None, t0=None, exactly_N=None)
    ends = channel.delta * np.arange(1, WINDOWS + 1)
    each = np.array([np.ravel(pulse.window_signal(ends - t), "F") for t in channel.emission.times])
    return each.sum(axis=0), np.diag(each.sum(axis=0)) - each.T @ each / channel.N


@every_engine
@every_channel
def test_counts_have_the_multinomial_mean_and_covariance(channel, engine):
    seeds, (mean, covariance) = 3000, moments(channel)
    counts = ms.simulate(channel, engine=engine, windows=WINDOWS, seeds=seeds, dt=0.004).values
    counts = counts.reshape(seeds, -1)
    assert counts.sum(axis=1).max() <= channel.N * channel.emission.ones.size
    assert fits_poisson(counts.sum(axis=0), seeds * mean)
    for weights in np.ones(mean.size), np.arange(mean.size) < mean.size / 2:
        squares = ((counts - mean) @ weights) ** 2
        error = squares.std() / np.sqrt(seeds)
        assert within_noise((squares.mean() - weights @ covariance @ weights) / error)
        assert not within_noise((squares.mean() - weights @ mean) / error)


@every_channel
def test_the_model_gives_that_covariance(channel):
    mean, covariance = moments(channel)
    weights = np.eye(mean.size).reshape(WINDOWS, -1, mean.size)
    excess = channel.excess(channel.values, channel.windows(0, WINDOWS), weights)
    assert np.diag(mean) + excess == approx(covariance, abs=1e-9)
    assert not channel.is_independent


@every_engine
@every_channel
def test_a_count_depends_on_its_labels_alone(channel, engine):
    few = ms.simulate(channel, engine=engine, windows=3, seeds=[2, 3, 4], dt=0.004)
    more = ms.simulate(channel, engine=engine, windows=40, seeds=6, dt=0.004)
    assert (more.values[2:5, :3] == few.values).all()


@every_engine
def test_a_pulse_that_is_all_absorbed_gives_exactly_N(engine):
    counts = ms.simulate(CAUGHT.replace(k=0, N=1000), engine=engine, windows=40, seeds=20)
    assert (counts.sum(["window", "rx"]) == 1000).all()


def test_a_sparse_record_is_shared_out_rightly():
    """Few molecules among many windows, which `poisson` passes over in strides."""
    channel, seeds = CAUGHT.replace(N=3, delta=0.002), 40_000
    counts = ms.simulate(channel, engine="poisson", windows=300, seeds=seeds).values[:, :, 0]
    means = channel.window_signal(0.002 * np.arange(1, 301))[0]
    assert fits_poisson(counts.sum(axis=0), seeds * means)
    totals = np.bincount(counts.sum(axis=1))
    assert fits_poisson(totals, seeds * stats.binom.pmf(range(4), 3, means.sum() / 3))


@numba.njit
def binomials(state, tries, chance, size):
    return np.array([streams.binomial(state, tries, chance) for _ in range(size)])


@pytest.mark.parametrize(
    ("tries", "chance"),
    [(1, 0.3), (23, 0.5), (25, 0.49), (200, 0.93), (10**4, 0.3), (10**12, 2e-11)],
)
def test_binomial_draws_follow_their_law(tries, chance):
    size = 300_000
    found = np.bincount(binomials(streams.stream_key("binomial"), tries, chance, size))
    law = size * stats.binom.pmf(np.arange(found.size), tries, chance)
    assert fits_poisson(found, law)
    assert not fits_poisson(
        found, size * stats.poisson.pmf(np.arange(found.size), 1.01 * tries * chance)
    )


WATCHED = {
    "a": {"x": 6, "radius": 5, "passive": True},
    "b": {"x": -3, "y": 2, "radius": 4, "passive": True},
}
PASSIVE = ms.Channel(receivers=WATCHED, v=6, D=20, k=0.3, N=50, delta=0.05)


@pytest.mark.parametrize(
    "schedule",
    [
        {"exactly_N": True},
        {"exactly_N": True, "bits": "101", "period": 0.06, "t0": 0.02},
        {"mu": 500, "duration": 0.08, "bits": "11", "period": 0.12, "t0": -0.03},
    ],
)
def test_passive_counts_have_the_covariance_of_their_schedule(schedule):
    channel, seeds = PASSIVE.replace(**schedule), 10_000
    windows = channel.windows(0, WINDOWS)
    mean = np.ravel(channel.window_signal(windows.ends), "F")
    counts = ms.simulate(channel, windows=WINDOWS, seeds=seeds).values.reshape(seeds, -1)
    excess = channel.excess(channel.values, windows, np.eye(mean.size).reshape(WINDOWS, 2, -1))
    products = (counts - mean)[:, :, None] * (counts - mean)[:, None]
    errors = products.std(axis=0) / np.sqrt(seeds) + 1e-3
    assert within_noise((products.mean(axis=0) - np.diag(mean) - excess) / errors)
    assert not within_noise((products.mean(axis=0) - np.diag(mean) - 0.7 * excess) / errors)


def test_passive_counts_are_no_multinomial():
    with pytest.raises(ms.InputError, match="brownian"):
        ms.simulate(PASSIVE.replace(exactly_N=True), engine="poisson")

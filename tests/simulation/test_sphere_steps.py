"""`brownian` between spheres has no bias at any step that it accepts."""

import numpy as np
import pytest

import molsweep as ms
from common import fits_poisson, within_noise
from models import SPHERES
from molsweep.simulation.brownian import coarsest_step
from molsweep.simulation.engine import Experiment

# Nearly every molecule starts within a step of RX1, and the flow carries the rest round it.
GRAZING = ms.Channel(d1=0.05, d2=1.45, v=2.8, D=0.5, k=1, N=1e6, delta=0.1, radius=1)


def scores(channel, windows, dt):
    counts = ms.simulate(channel, engine="brownian", windows=windows, warmup=0, dt=dt).values[0]
    means = np.transpose(channel.window_signal(channel.delta * np.arange(1, windows + 1)))
    return counts, means, (counts - means).sum(axis=0) / np.sqrt(means.sum(axis=0))


@pytest.mark.filterwarnings("error::molsweep.MolsweepWarning")
@pytest.mark.parametrize("molecules", [1e6, pytest.param(1e7, marks=pytest.mark.slow)])
def test_the_coarsest_accepted_step_adds_no_bias(molecules):
    channel = GRAZING.replace(N=molecules)
    counts, means, totals = scores(channel, 20, coarsest_step(Experiment(channel, 20)))
    assert fits_poisson(counts, means) and within_noise(totals)
    assert not fits_poisson(counts, 1.01 * means)


@pytest.mark.filterwarnings("error::molsweep.MolsweepWarning")
@pytest.mark.parametrize(
    "changes",
    [{"d1": 0.1, "delta": 0.005, "N": 6e6}, {"k": 400, "N": 1e7}],
    ids=["brief windows", "brief lives"],
)
def test_what_ends_within_a_step_adds_no_bias(changes):
    channel = GRAZING.replace(v=-3, **changes)
    assert within_noise(scores(channel, 1, coarsest_step(Experiment(channel, 1)))[2][0])


def test_a_step_as_long_as_the_radius_is_biased_and_says_so():
    with pytest.warns(ms.MolsweepWarning, match="dt = 1 s is too coarse.*Use dt = 0.02 or less"):
        assert not within_noise(scores(GRAZING.replace(N=2e5, delta=1, k=0), 2, 1)[2])


def test_curvature_is_allowed_for():
    """At twice the accepted length of step, a flat receiver's test would fail this."""
    with pytest.warns(ms.MolsweepWarning):
        assert within_noise(scores(GRAZING.replace(N=2e6), 20, 1 / 9)[2])


@pytest.mark.slow
def test_the_steady_signal_is_met_to_three_parts_in_a_thousand():
    signal, windows = np.array(SPHERES.signal()), 200_000
    counts = ms.simulate(SPHERES, engine="brownian", windows=windows, dt=1e-3).values[0]
    errors, spreads = counts.mean(axis=0) / signal - 1, 1 / np.sqrt(signal * windows)
    assert (abs(errors) + 1.96 * spreads < 3e-3).all()

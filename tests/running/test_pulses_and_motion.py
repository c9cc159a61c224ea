"""Pulses and moving receivers, from the estimators' curves to a stored sweep."""

import numpy as np
import pytest
from pytest import approx

import molsweep as ms
from common import PAPER, within_noise
from models import MOVING, PULSE
from molsweep.estimators.registry import ESTIMATORS


def test_the_bundled_sweep_is_figure_4_with_moving_receivers():
    moving, fixed = map(ms.Sweep.from_file, ("moving-mse", "paper-mse"))
    assert (moving.grid, moving.engine) == (fixed.grid, fixed.engine)
    assert moving.experiment({}).channel == MOVING


@pytest.mark.parametrize("unknown", ["d2", "v", "mu", "k", "u1", "u2"])
def test_no_search_range_of_the_bundled_channel_has_a_second_root(unknown):
    """Those of u1 and u2 hold receivers that pass the transmitter, and that meet."""
    for S in (1, 20):
        known = ms.Known.of(MOVING, unknown, S=S)
        assert [ESTIMATORS[name].curve(known).knots.size for name in ("de", "rx1", "rx2")] == [
            2
        ] * 3
        first, second = MOVING.absorbed(S * MOVING.delta)
        fit = known.invert((second - first) / S)
        assert (fit.estimate, fit.status) == (approx(MOVING.value(unknown), rel=1e-8), ms.Status.OK)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("channel", "unknown"),
    [
        pytest.param(PULSE.values | {"N": [5e3, 2e4], "u2": [0, 2]}, ["N", "u1"], id="pulse"),
        pytest.param(PAPER.values | {"u1": [-1, 0, 1]}, ["d2", "u2"], id="stream"),
    ],
)
def test_a_sweeps_errors_match_the_exact_ones_and_the_bound(run, channel, unknown):
    grid = {"unknown": unknown, "estimator": ["de", "joint"], "xi": 5, "S": [10, 20], "seeds": 1000}
    cube = run(ms.Sweep(name="motion", channel=channel, grid=grid, simulation={"warmup": 0.5}))
    cube = cube.drop_sel(u1=0) if "u1" in cube.dims else cube  # d2's estimators take it as steady
    assert within_noise(((cube.mse - cube.mse_exact) / cube.mse_se).values)
    assert not within_noise(((cube.mse - 1.3 * cube.mse_exact) / cube.mse_se).values)
    efficiency = (cube.crlb / cube.mse_exact).sel(estimator="de", S=20)
    assert efficiency.values == approx(1, abs=0.1)


def test_a_sweep_in_which_a_receiver_reaches_the_transmitter_is_refused():
    sweep = {"channel": PAPER.values | {"u1": [0, 1, 3]}, "grid": {"unknown": "v", "S": 20}}
    with pytest.raises(ms.InputError, match=r"RX1 reaches the transmitter at t = 6\.66667 s"):
        ms.plan(ms.Sweep(name="late", **sweep))


def test_estimate_finds_the_velocity_of_a_receiver_thought_to_be_at_rest():
    truth = PULSE.replace(N=1e8, u2=-3)
    counts = np.rint(np.transpose(truth.window_signal(0.1 * np.arange(1, 21)))) + 10
    found = ms.estimate(counts, truth.replace(u2=0), "u2", estimator="de", warmup=0)
    assert found.estimate.item() == approx(-3, rel=1e-5)

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import brentq

import molsweep as ms
from common import PAPER
from molsweep import Known, Status
from molsweep.estimators.joint import JOINT
from molsweep.estimators.registry import ESTIMATORS
from strategies import channels, unknowns

OFFSET = PAPER.replace(d1=15, d2=25)


@pytest.mark.parametrize(
    ("difference", "bounds", "estimate", "status"),
    [
        (-4, None, approx(2.20057, abs=1e-5), Status.AMBIGUOUS),
        (-4, (3.2, 8), approx(5.04954, abs=1e-5), Status.OK),
        (-6, None, approx(3.117, abs=5e-4), Status.CLIPPED),
        (400, None, 0, Status.CLIPPED),
    ],
)
def test_roots_on_either_side_of_a_turning_point(difference, bounds, estimate, status):
    assert Known.of(OFFSET, "k", bounds).invert(difference)[:2] == (estimate, status)


@pytest.mark.parametrize("unknown", ["mu", "k", "D"])
@pytest.mark.parametrize("name", ["de", "joint"])
def test_a_blind_estimator_gives_nan_and_no_bound(name, unknown):
    still = PAPER.replace(v=0)
    result = ms.estimate([[70, 71]], still, unknown, estimator=name)
    assert np.isnan(result.estimate) and result.status == "unidentifiable"
    assert ms.crlb(still, unknown) == np.inf
    assert np.isnan(ms.exact_mse(still, unknown, estimator=name))


def test_a_count_of_zero_is_a_root_only_where_the_signal_really_vanishes():
    assert Known.of(PAPER, "mu").invert(0, (1, 0))[:2] == (0, Status.OK)
    assert Known.of(PAPER, "d2").invert(0, (0, 1))[:2] == (40, Status.OK)
    fast = PAPER.replace(v=6000, k=0)  # the signals reach their asymptotes within the range
    assert Known.of(fast, "v").invert(0, (1, 0))[:2] == (60000, Status.CLIPPED)
    assert Known.of(fast, "v").invert(500, (0, 1))[:2] == (60000, Status.CLIPPED)
    assert Known.of(fast, "v").invert(0, (0, 1))[:2] == (-60000, Status.CLIPPED)


@settings(max_examples=400)
@given(channels(), unknowns, st.sampled_from(list(ESTIMATORS)))
def test_expected_counts_give_back_the_truth(channel, unknown, name):
    estimator, known, truth = (
        ESTIMATORS[name],
        Known.of(channel, unknown),
        getattr(channel, unknown),
    )
    signal, weights = np.array(channel.signal()), np.array(estimator.weights)
    slope, scale = (
        abs(weights @ channel.sensitivity(unknown)),
        abs(truth) or np.ptp(known.bounds) / 10,
    )
    assume(
        slope * scale > 1e-5 * (np.abs(weights) @ signal) > 1e-250
    )  # else round-off hides the truth
    fit = estimator.fit_means(known, *signal[:, None])
    if fit.status[0] == Status.AMBIGUOUS:
        assert fit.estimate[0] <= truth + 1e-9 * scale
    else:
        assert fit.estimate[0] == approx(truth, abs=1e-9 * scale)


@pytest.mark.parametrize("unknown", ["d2", "v", "mu", "k"])
@pytest.mark.parametrize("name", ["de", "rx1", "rx2"])
def test_estimates_match_a_root_finder_cell_by_cell(name, unknown):
    totals = ms.simulate(PAPER, engine="poisson", windows=3, seeds=60, xi=10).sum("window").values.T
    known, weights = Known.of(PAPER, unknown), ESTIMATORS[name].weights
    fit = ESTIMATORS[name].fit_totals(known, totals[:1], totals[1:], np.array([3]))
    low, high = known.bounds

    def miss(value, mean):
        changes = {unknown: value} | ({"d1": 40 - value} if unknown == "d2" else {})
        return np.dot(weights, PAPER.replace(**changes).signal()) - mean

    roots = [
        brentq(miss, low + 1e-9, high - 1e-9, (mean,), xtol=1e-14) for mean in weights @ totals / 3
    ]
    assert fit.estimate[0] == approx(roots, rel=1e-11)


@pytest.mark.parametrize("unknown", ["d2", "v", "mu", "k", "D"])
@pytest.mark.parametrize("channel", [PAPER, OFFSET, PAPER.replace(mu=10)])
def test_no_point_of_a_grid_is_likelier_than_joint(channel, unknown):
    known = Known.of(channel, unknown)
    counts = np.random.default_rng(0).poisson(channel.signal(), size=(40, 2)).astype(float)
    fit = JOINT.fit_means(known, *counts.T)

    def likelihood(pair, value, xi):
        means = [np.maximum(signal + xi, 1e-300) for signal in known.signal(value)]
        return sum(count * np.log(mean) - mean for count, mean in zip(pair, means, strict=True))

    values, noises = np.linspace(*known.bounds, 600)[:, None], np.linspace(0, 40, 81)
    for pair, estimate, xi in zip(counts, fit.estimate, fit.xi, strict=True):
        assert xi >= 0
        assert likelihood(pair, estimate, xi) >= likelihood(pair, values, noises).max() - 1e-9


def test_joint_is_de_wherever_the_implied_noise_is_not_negative():
    result = ms.estimate(ms.simulate(PAPER, engine="poisson", seeds=300, xi=1), PAPER, "k")
    de, joint = result.sel(estimator="de"), result.sel(estimator="joint")
    fits = (de.xi >= 0).values
    assert 50 < fits.sum() < 250
    assert (joint.estimate[fits] == de.estimate[fits]).all()
    assert (joint.xi[~fits] == 0).all()

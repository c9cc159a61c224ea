import numpy as np
import pytest

import molsweep as ms
from common import PAPER, within_noise
from molsweep.estimators.intervals import intervals
from molsweep.estimators.registry import ESTIMATORS

NEAR_RX1 = PAPER.replace(d1=10, d2=30)
SEEDS = 20_000


def drawn(channel, xi, S, ratio=1):
    means = S * (np.array(channel.signal()) + xi * np.array([1, ratio]))
    return np.random.default_rng(5).poisson(means, (SEEDS, 2)).T


def coverage(name, known, truth, totals, S):
    low, high = intervals(ESTIMATORS[name], known, *totals, S, 0.95).T
    return np.mean((low <= truth) & (truth <= high))


def score(share):
    return (share - 0.95) / (0.95 * 0.05 / SEEDS) ** 0.5


def test_joint_is_ambiguous_where_a_second_maximum_fits_about_as_well():
    known, totals = ms.Known.of(NEAR_RX1, "k"), drawn(NEAR_RX1, 0, 50)
    fit = ESTIMATORS["joint"].fit_totals(known, *totals[:, None], np.array([50]))
    is_far = np.abs(fit.estimate - 0.8) > 0.4
    assert 0.4 < is_far.mean() < 0.6
    # The true maximum is rejected in the 2.5% of records that imply the most negative ξ.
    assert (fit.status == ms.Status.OK).mean() == pytest.approx(0.025, abs=0.005)


def test_joint_is_ok_where_there_is_one_maximum():
    fit = ESTIMATORS["joint"].fit_totals(
        ms.Known.of(PAPER, "k"), *drawn(PAPER, 0, 3)[:, None], np.array([3])
    )
    assert (fit.status == ms.Status.OK).all()


@pytest.mark.parametrize("S", [1, 5, 50, 200])
@pytest.mark.parametrize("xi", [0, 1, 10])
@pytest.mark.parametrize(("channel", "unknown"), [(NEAR_RX1, "k"), (PAPER, "D")])
def test_intervals_keep_their_level_beside_a_second_maximum(channel, unknown, xi, S):
    known, totals = ms.Known.of(channel, unknown), drawn(channel, xi, S)
    assert score(coverage("joint", known, channel.value(unknown), totals, S)) > -4


@pytest.mark.parametrize("name", ["de", "joint"])
@pytest.mark.parametrize("ratio", [0, 0.4, 3])
def test_a_known_noise_ratio_is_corrected_for(name, ratio):
    totals = drawn(PAPER, 10, 100, ratio)
    assert within_noise(
        score(coverage(name, ms.Known.of(PAPER, "v", noise_ratio=ratio), 6, totals, 100))
    )
    assert coverage(name, ms.Known.of(PAPER, "v"), 6, totals, 100) < 0.05


def test_a_missing_mean_has_no_estimate():
    fit = ms.Known.of(PAPER, "v").invert([np.nan, 95])
    assert np.isnan(fit.estimate[0])
    assert fit.status.tolist() == [ms.Status.UNIDENTIFIABLE, ms.Status.OK]

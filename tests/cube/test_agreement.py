"""The test of a simulator against its model keeps its level, and has power."""

import numpy as np
import pytest
from scipy import stats

from molsweep.cube.agreement import FALSE_ALARMS, agreement, level

SWEEPS, POINTS = 1000, 2


def sums(counts):
    """As the cube keeps them, from counts over (point, seed, window, rx)."""
    total = counts.sum(axis=1)
    return np.array([np.full(total.shape, counts.shape[1]), 0 * total, total, (counts**2).sum(1)])


def noted(counts, means, S, stretch=1):
    """The shares of sweeps with a note on the means, on the spread, and on either."""
    S = np.array(S)
    variance = stretch * means.cumsum(axis=0)[S - 1]
    totals = sums(counts.cumsum(axis=2)[:, :, S - 1])
    found = agreement(sums(counts), totals, means[None], variance[None], S)
    flags = [
        (found[name] < level(POINTS, len(S))).reshape(SWEEPS, -1).any(axis=1)
        for name in ("mean_p", "variance_p")
    ]
    return flags[0].mean(), flags[1].mean(), (flags[0] | flags[1]).mean()


def drawn(means, seeds, gains=1):
    shape = (SWEEPS * POINTS, seeds, *means.shape)
    return np.random.default_rng(0).poisson(means * gains, shape)


def pulse(peak):
    return np.outer(np.arange(10) * np.exp(1 - np.arange(10)), [0.3 * peak, peak])


@pytest.mark.parametrize(("peak", "seeds"), [(0.02, 50), (2, 5), (3, 40), (100, 2), (1e4, 40)])
def test_a_true_simulator_is_seldom_noted(peak, seeds):
    share = noted(drawn(pulse(peak), seeds), pulse(peak), [1, 4, 10])[2]
    assert share * SWEEPS <= stats.binom.isf(1e-3, SWEEPS, FALSE_ALARMS) < 0.05 * SWEEPS


def test_many_windows_are_allowed_for():
    means = np.full((100, 2), 50.0)
    assert noted(drawn(means, 5), means, [100])[2] < 0.04


def test_wrong_means_are_noted_even_where_the_total_is_right():
    means = pulse(100)
    assert noted(drawn(means, 40, 0.9), means, [10])[0] == 1
    assert noted(drawn(np.roll(means, 1, axis=0), 40), means, [10])[0] == 1


def test_a_wrong_spread_is_noted():
    means, rng = pulse(100), np.random.default_rng(1)
    assert noted(2 * drawn(means, 40, 0.5), means, [10])[1] > 0.99
    drift = rng.normal(1, 0.08, (SWEEPS * POINTS, 40, 1, 1))
    assert noted(drawn(means, 40, drift), means, [10])[1] > 0.95
    shares = (means / means.sum(axis=0)).T
    exact = np.stack([rng.multinomial(300, x, (SWEEPS * POINTS, 40)) for x in shares], axis=-1)
    assert noted(exact, 300 * shares.T, [10])[1] == 1


def test_a_model_of_exactly_N_molecules_is_given_its_own_variance():
    shares = np.array([0.3, 0.3, 0.2, 0.2])
    counts = np.random.default_rng(2).multinomial(500, shares, (SWEEPS * POINTS, 60))[..., :3, None]
    assert noted(counts, 500 * shares[:3, None], [3], stretch=0.2)[2] < 0.04
    assert noted(counts, 500 * shares[:3, None], [3])[1] > 0.99

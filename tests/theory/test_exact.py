import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import signal

import molsweep as ms
import twins
from common import PAPER, reference
from molsweep.estimators.registry import ESTIMATORS
from strategies import channels, powers, unknowns


@pytest.mark.parametrize("row", reference("nmse"))
def test_exact_mse_matches_the_reference(row):
    for name in ("de", "rx1", "rx2"):
        mse = ms.exact_mse(PAPER, row["unknown"], estimator=name, xi=row["xi"], S=row["S"])
        assert mse / getattr(PAPER, row["unknown"]) ** 2 == approx(row[name], rel=1e-6)


def test_exact_minimum_s_matches_the_reference(run):
    cube = run(ms.Sweep.from_file("paper-min-s").replace(engine="poisson", grid={"seeds": 2}))
    found, rows = ms.min_observations(cube).min_S_exact, reference("min_s")
    assert len(rows) > 100
    for row in rows:
        assert found.sel({dim: row[dim] for dim in found.dims}) == row["min_S"]


def every_total(channel, unknown, name, means, S):
    """The MSE by a sum over every integer."""
    (first, p1), (second, p2) = map(twins.poisson_mass, means)
    known = ms.Known.of(channel, unknown)
    if name == "joint":
        totals = np.meshgrid(first, second, indexing="ij")
        estimates = ESTIMATORS[name].fit_totals(known, *totals, np.full(first.size, S)).estimate
        return p1 @ (estimates - getattr(channel, unknown)) ** 2 @ p2
    totals, chances = {"rx1": (first, p1), "rx2": (second, p2)}.get(name) or (
        np.arange(second[0] - first[-1], second[-1] - first[0] + 1),
        signal.convolve(p2, p1[::-1], method="direct"),
    )
    estimates = known.invert(totals / S, ESTIMATORS[name].weights).estimate
    return chances @ (estimates - getattr(channel, unknown)) ** 2 / chances.sum()


@pytest.mark.parametrize("name", ["de", "joint"])
@pytest.mark.parametrize("changes", [{"k": 20}, {"v": 60}, {"v": -200}])
def test_sums_follow_a_sharp_bend_of_the_estimate(changes, name):
    channel = PAPER.replace(**changes)
    slow = every_total(channel, "d2", name, (np.array(channel.signal()) + 100) * 20, 20)
    assert ms.exact_mse(channel, "d2", estimator=name, xi=100, S=20) == approx(slow, rel=1e-6)


def test_joint_picks_the_right_end_where_likelihoods_tie_in_round_off():
    channel = PAPER.replace(v=6000, mu=0.002)
    known, counts = ms.Known.of(channel, "D"), np.array([[1e6, 1e6 + 900], [1e6 + 900, 1e6]])
    joint, de = (ESTIMATORS[name].fit_means(known, *counts).estimate for name in ("joint", "de"))
    assert joint.tolist() == de.tolist() == [794, 7.94]


@settings(max_examples=200)
@given(
    channels(),
    unknowns,
    st.sampled_from(["de", "rx1", "rx2"]),
    powers(-3, 4.5),
    powers(-3, 3),
    st.integers(1, 9),
)
def test_quick_sums_match_sums_over_every_integer(channel, unknown, name, emitted, xi, S):
    channel, xi = channel.replace(mu=emitted / channel.delta), xi * (xi > 0.01)
    slow = every_total(channel, unknown, name, (np.array(channel.signal()) + xi) * S, S)
    floor = 1e-17 * np.ptp(ms.Known.of(channel, unknown).bounds) ** 2
    assert ms.exact_mse(channel, unknown, estimator=name, xi=xi, S=S) == approx(
        slow, rel=1e-9, abs=floor, nan_ok=True
    )


@pytest.mark.parametrize(
    ("channel", "unknown", "xi", "S"),
    [
        (PAPER, "k", 0, 1),
        (PAPER, "v", 2, 12),
        (PAPER, "D", 0, 5),
        (PAPER, "mu", 0, 80),
        (PAPER, "d2", 10, 20),
        (PAPER.replace(mu=10), "k", 0.3, 2),
        (PAPER.replace(d1=15, d2=25, k=2.5), "k", 1, 30),
        (PAPER.replace(v=6000), "mu", 0, 2),
    ],
)
def test_joints_exact_mse_matches_a_sum_over_every_pair(channel, unknown, xi, S):
    slow = every_total(channel, unknown, "joint", (np.array(channel.signal()) + xi) * S, S)
    assert ms.exact_mse(channel, unknown, estimator="joint", xi=xi, S=S) == approx(slow, rel=1e-6)


def test_joint_gains_over_de():
    def share(unknown, xi):
        joint, de = (
            ms.exact_mse(PAPER, unknown, estimator=name, xi=xi, S=[1, 10])
            for name in ("joint", "de")
        )
        return (joint / de).round(2).tolist()

    assert share("mu", 0) == [0.70, 0.70]
    assert share("k", 0) == [0.82, 0.74]
    assert (
        max(max(share(unknown, xi)) for unknown in ("d2", "v", "mu", "k") for xi in (0, 2, 10)) == 1
    )


@settings(max_examples=25)
@given(channels(peclet=1.5, decay=1.5), unknowns, powers(-3, 4.7), powers(-3, 4))
def test_fisher_information_matches_mpmath(channel, unknown, emitted, xi):
    channel, xi = channel.replace(mu=emitted / channel.delta), xi * (xi > 0.01)
    gammas = channel.sensitivity(unknown)
    assume(gammas[0] != gammas[1])
    slow = twins.skellam_information(*(mean + xi for mean in channel.signal()), *gammas)
    assert 1 / ms.crlb(channel, unknown, xi=xi) == approx(slow, rel=1e-9, abs=0)


@pytest.mark.parametrize("mu", [1.2e5, 1.4e5])
def test_the_large_count_series_joins_the_full_sum(mu):
    channel = PAPER.replace(
        mu=mu
    )  # for D, the law's shape carries a telling share of the information
    slow = twins.skellam_information(*channel.signal(), *channel.sensitivity("D"))
    assert 1 / ms.crlb(channel, "D") == approx(slow, rel=1e-9, abs=0)


@given(channels(), unknowns, st.sampled_from([0, 1e-3, 10, 1e6]))
def test_theory_is_sound_over_the_whole_range(channel, unknown, xi):
    de, joint, known_xi = (
        ms.crlb(channel, unknown, xi=xi, bound=b) for b in ("de", "joint", "known-xi")
    )
    assert 0 < known_xi <= de * (1 + 1e-9) <= joint * (1 + 2e-9)
    mse, known = ms.exact_mse(channel, unknown, xi=xi, S=3), ms.Known.of(channel, unknown)
    assert (
        0 <= mse <= np.ptp(known.bounds) ** 2 or known.invert(0).status == ms.Status.UNIDENTIFIABLE
    )


@pytest.mark.parametrize("unknown", ["d2", "v", "mu", "k"])
def test_at_a_billion_counts_de_attains_its_bound(unknown):
    strong = PAPER.replace(mu=1e10)
    assert ms.exact_mse(strong, unknown, xi=1e6, S=20) == approx(
        ms.crlb(strong, unknown, xi=1e6, S=20), rel=1e-7
    )


def test_the_joint_bounds_invert_the_fisher_matrix():
    slopes, means = np.array([PAPER.sensitivity("k"), [1, 1]]), np.array(PAPER.signal()) + 10
    matrix = 4 * (slopes / means) @ slopes.T
    assert ms.crlb(PAPER, "k", xi=10, S=4, bound="joint") == approx(np.linalg.inv(matrix)[0, 0])
    assert ms.crlb(PAPER, "k", xi=10, S=4, bound="known-xi") == approx(1 / matrix[0, 0])


def test_unsteady_windows_use_their_real_means():
    with pytest.warns(ms.MolsweepWarning, match="assume a steady signal"):
        mse = ms.exact_mse(PAPER, "mu", S=4, warmup=0)
    assert mse == approx(every_total(PAPER, "mu", "de", PAPER.absorbed(2), 4), rel=1e-9)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_design_gives_the_fewest_observations(name):
    found = ms.design(PAPER, "v", rel_error=0.03, estimator=name)
    errors = ms.exact_mse(PAPER, "v", estimator=name, S=[found.S - 1, found.S]) ** 0.5 / 6
    assert errors[0] > 0.03 >= errors[1] == approx(found.rel_error)


def test_design_says_when_bias_or_blindness_forbids_the_target():
    biased = ms.design(PAPER, "mu", rel_error=0.05, estimator="rx2", xi=10)
    assert not biased.reachable and "bias" in biased.reason
    assert biased.bias_floor == approx(10 / PAPER.signal()[1])
    assert "blind" in ms.design(PAPER.replace(v=0), "mu", rel_error=0.1).reason
    with pytest.raises(ms.InputError, match="no relative error"):
        ms.design(PAPER.replace(v=0), "v", rel_error=0.1)

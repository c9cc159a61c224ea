"""`ml`'s estimates and statuses."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx

import molsweep as ms
from common import PAPER
from models import MOVING, PULSE, SPHERES, saturating
from molsweep.channel.background import Background
from molsweep.estimators import ml
from molsweep.estimators.intervals import intervals
from molsweep.estimators.joint import JOINT
from molsweep.estimators.ml.surface import forget_surfaces
from molsweep.estimators.problem import unknown_names
from molsweep.simulation.engine import Experiment
from molsweep.theory.information import ml_bounds
from slow_ml import SlowSearch, drawn, posed, truths

OK, CLIPPED, AMBIGUOUS, UNIDENTIFIABLE = list(ms.Status)[1:5]
LATE = 1e4  # a warm-up after which the windows are steady, though ml is not told so
OWN = ms.custom_channel(saturating, delta=0.5, rate=300, share=0.2, lag=2)
OWN_BOUNDS = {"rate": (0, 3000), "share": (0, 1), "lag": (0.1, 20)}


def opening_at(problem, start):
    return replace(problem, windows=replace(problem.windows, start=start), is_steady=False)


def assert_same_fits(one, other):
    for part, twin in zip(one, other, strict=True):
        np.testing.assert_array_equal(part, twin)


@pytest.mark.parametrize("unknowns", ["D", "v k"])
def test_the_rise_gives_the_bound_and_intervals_that_cover(unknowns):
    problem, counts = drawn(PAPER, unknowns, seeds=2500)
    fit, truth = ml.maximise(problem, counts, confidence=0.95), truths(problem)
    bounds = ml_bounds(Experiment(PAPER, 20, 0.0), problem.unknowns, Background(10), [20])[:, 0]
    assert ((fit.estimate - truth) ** 2).mean(axis=1) == approx(bounds, rel=0.15)
    assert (fit.status == OK).all() and fit.xi.mean() == approx(10, abs=0.3)
    low, high = np.moveaxis(fit.ends, -1, 0)
    assert ((low < truth) & (truth < high)).mean(axis=1) == approx(0.95, abs=0.02)

    wrong = opening_at(problem, 0.25)
    assert (((ml.maximise(wrong, counts).estimate - truth) ** 2).mean(axis=1) > 1.15 * bounds).any()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("channel", "unknowns", "S", "seeds"),
    [
        (PULSE, "d2 v N k D", 40, 60),
        (PAPER, "d2 v D", 20, 600),
        (PAPER, "mu v noise_ratio", 20, 600),
        (SPHERES, "v D", 20, 600),
        (MOVING, "d2 u2", 12, 600),
        (OWN, "rate share lag", 20, 600),
    ],
)
def test_every_model_is_fitted_as_well_as_its_bound_says(channel, unknowns, S, seeds):
    bounds = OWN_BOUNDS if channel is OWN else {}
    problem, counts = drawn(channel, unknowns, S=S, seeds=seeds, bounds=bounds)
    fit, truth = ml.maximise(problem, counts, confidence=0.9), truths(problem)
    deviations = (
        ml_bounds(Experiment(channel, S, 0.0), problem.unknowns, Background(10), [S]) ** 0.5
    )
    within_one = (abs(fit.estimate - truth) < deviations).mean(axis=1)
    assert within_one == approx(0.683, abs=4 * 0.466 / seeds**0.5)
    low, high = np.moveaxis(fit.ends, -1, 0)
    assert ((low < truth) & (truth < high)).mean(axis=1) == approx(0.9, abs=4 * 0.3 / seeds**0.5)


@pytest.mark.parametrize("unknowns", ["d2", "mu", "D k", "d2 mu noise_ratio"])
@pytest.mark.parametrize("start", [0.0, None])
def test_the_channels_value_of_an_unknown_has_no_effect(unknowns, start):
    problem, counts = drawn(PAPER.replace(mu=30), unknowns, seeds=20, start=start)
    problem = replace(problem, bounds=problem.ranges)
    others = {"d2": 33.3, "mu": 7e4, "D": 0.1, "k": 0}
    moved = {name: others[name] for name in problem.unknowns if name in others}
    elsewhere = problem.model.replace(**problem.model.shifted(moved))
    fit = ml.maximise(problem, counts)
    forget_surfaces()
    assert_same_fits(fit, ml.maximise(replace(problem, model=elsewhere), counts))


def test_a_seeds_result_depends_on_its_own_counts_alone():
    problem, counts = drawn(PAPER.replace(mu=40), "v D mu", S=12, xi=1, seeds=12)
    shorter = problem.first(11)
    forget_surfaces()
    alone = ml.maximise(shorter, counts[7:8, :11], confidence=0.95)
    forget_surfaces()
    ml.maximise(problem, counts[::-1] // 3)
    among = ml.maximise(shorter, counts[:, :11], confidence=0.95)
    assert_same_fits(alone, [x[:, 7:8] if x.ndim > 1 else x[7:8] for x in among])
    for confidence in None, 0.9999:
        assert_same_fits(
            among[:-1], ml.maximise(shorter, counts[:, :11], confidence=confidence)[:-1]
        )
    turned = ml.maximise(replace(shorter, unknowns=("mu", "D", "v")), counts[7:8, :11])
    assert (turned.estimate[::-1] == alone.estimate).all()


@pytest.mark.parametrize("unknown", ["d2", "v", "mu", "k", "D"])
@pytest.mark.parametrize(("d2", "mu", "xi"), [(20, 1000, 10), (30, 1000, 0), (20, 1e9, 3)])
def test_with_a_steady_signal_it_agrees_with_joint(unknown, d2, mu, xi):
    channel = PAPER.replace(d1=40 - d2, d2=d2, mu=mu)
    problem, counts = drawn(channel, unknown, S=4, xi=xi, seeds=100, start=None)
    joint = by_joint(problem, counts)
    pooled, searched = (ml.maximise(x, counts) for x in (problem, opening_at(problem, LATE)))
    assert searched.log_likelihood == approx(pooled.log_likelihood, abs=1e-4, rel=1e-14)
    assert (abs(searched.estimate - joint.estimate) < 2e-3 * np.diff(joint.ends)[..., 0]).all()
    for fit in pooled, searched:  # a search may miss a rival on a mere shoulder
        assert (fit.status == joint.status).mean() >= (0.85 if unknown == "D" else 1)


def test_two_roots_are_ambiguous_and_the_rise_tells_them_apart():
    channel = PAPER.replace(D=200, d1=30, d2=10)
    for start in (None, LATE):
        problem, counts = drawn(PAPER.replace(D=40, mu=1e6), "D", xi=1e5, seeds=5, start=start)
        fit = ml.maximise(problem, counts)
        assert (fit.status == AMBIGUOUS).all() and fit.estimate == approx(40, rel=0.05)
        twin = problem.model.replace(D=fit.rival[0, 0]).signal()
        assert twin[1] - twin[0] == approx(np.diff(counts[0].mean(axis=0))[0], rel=1e-6)
        assert (fit.rival > 100).all()
    for rising in (PAPER.replace(D=40, mu=1e6), channel):
        fit = ml.maximise(*drawn(rising, "D", xi=100, seeds=5))
        assert (fit.status == OK).all() and np.isnan(fit.rival).all()


def test_a_maximum_at_an_end_or_a_turning_point_is_clipped():
    fit = ml.maximise(*drawn(PAPER, "v k", seeds=5, bounds={"k": (1.3, 5)}))
    assert (fit.estimate[1] == 1.3).all() and (fit.status.T == [OK, CLIPPED]).all()

    nothing = np.zeros((1, 20, 2), int)
    fit = ml.maximise(posed(PAPER, "k", bounds={"k": (0, 5000)}), nothing)
    assert (fit.estimate.item(), fit.status.item(), fit.xi.item()) == (5000, CLIPPED, 0)
    fit = ml.maximise(posed(PAPER, "mu v"), nothing)
    assert fit.estimate[0] == 0 and fit.status.ravel().tolist() == [CLIPPED, AMBIGUOUS]

    too_far_apart = np.tile([100, 260], (1, 20, 1))
    fit = ml.maximise(posed(PAPER, "D", start=LATE), too_far_apart)
    assert fit.status.item() == CLIPPED
    assert np.diff(PAPER.replace(D=fit.estimate.item()).sensitivity("D")) == approx(0, abs=1e-4)


def product(start, end, *, gain, rate, lag):
    return gain * rate * (end - start), gain * rate * -np.expm1(-end / lag)


def test_what_cannot_be_told_apart_is_unidentifiable():
    for unknowns, S, start in [("v k", 20, None), ("v k", 20, LATE), ("v noise_ratio", 1, 0.0)]:
        problem, counts = drawn(PAPER, unknowns, S=S, seeds=2, start=start)
        fit = ml.maximise(problem, counts, confidence=0.95)
        assert (fit.status == UNIDENTIFIABLE).all() and np.isnan(fit.estimate).all()
        assert np.isnan(fit.ends).all()

    channel = ms.custom_channel(product, delta=0.5, gain=2, rate=500, lag=3)
    bounds = {"gain": (1, 4), "rate": (100, 1000), "lag": (1, 9)}
    problem, counts = drawn(channel, "gain lag rate", bounds=bounds)
    fit = ml.maximise(problem, counts, tabulated=False)
    assert fit.status.ravel().tolist() == [UNIDENTIFIABLE, OK, UNIDENTIFIABLE]
    assert fit.estimate[1] == approx(3, rel=0.2) and np.isnan(fit.estimate[::2]).all()
    assert fit.maximum[0] * fit.maximum[2] == approx(1000, rel=0.1)


def test_the_noise_ratio_is_honoured_or_estimated():
    counts = ms.simulate(PAPER, engine="poisson", windows=20, xi=1e3, noise_ratio=3, warmup=0)
    told = ml.maximise(posed(PAPER, "v", background=Background(ratio=3)), counts.values)
    assert told.estimate == approx(6, abs=4) and told.xi == approx(1e3, rel=0.02)
    for start in (0.0, None):
        found = ml.maximise(posed(PAPER, "noise_ratio", start=start), counts.values)
        assert found.estimate == approx(3, rel=0.03) and found.xi == approx(1e3, rel=0.03)


@pytest.mark.parametrize("unknowns", ["D", "v k mu", "d2 v D"])
def test_tables_and_the_model_itself_give_the_same_fit(unknowns):
    problem, counts = drawn(PAPER, unknowns, S=8, seeds=4)
    fit, exact = ml.maximise(problem, counts), ml.maximise(problem, counts, tabulated=False)
    spread = ml.linearised(problem, counts, exact.maximum, exact.xi).covariance
    deviations = np.diagonal(spread, axis1=1, axis2=2)[:, :-1].T ** 0.5
    assert (abs(fit.estimate - exact.estimate) < 0.01 * deviations).all()
    assert fit.log_likelihood == approx(exact.log_likelihood, abs=1e-3)


@pytest.mark.parametrize(("unknowns", "start"), [("D mu noise_ratio", 0.0), ("v", None)])
def test_the_means_and_the_fisher_matrix_at_an_estimate(unknowns, start):
    problem, counts = drawn(PAPER, unknowns, start=start)
    fit = ml.maximise(problem, counts, tabulated=False)
    values = dict(zip(problem.unknowns, fit.estimate[:, 0], strict=True))
    ratio = values.pop("noise_ratio", 1)
    channel, ends = PAPER.replace(**values), 0.5 * np.arange(1, 21) + (LATE if start is None else 0)
    means = np.transpose(channel.window_signal(ends)) + fit.xi * [1, ratio]
    found = ml.linearised(problem, counts, fit.maximum, fit.xi, tabulated=False)
    assert found.means[0] == approx(means, rel=1e-9)
    assert fit.log_likelihood == approx((counts * np.log(means) - means).sum(), abs=1e-8)
    fisher = ms.fisher(
        channel, problem.unknowns, xi=fit.xi[0], S=20, warmup=start, noise_ratio=ratio
    ).values
    assert found.covariance[0] == approx(np.linalg.inv(fisher), rel=1e-4)


@pytest.mark.parametrize(("mu", "unknowns"), [(1000, "k mu noise_ratio"), (60, "v D")])
def test_an_interval_ends_where_the_profile_has_fallen_by_the_cut(mu, unknowns):
    problem, counts = drawn(PAPER.replace(mu=mu), unknowns, S=16, xi=mu / 100)
    fit, slow = ml.maximise(problem, counts, confidence=0.9), SlowSearch(problem, tries=200)
    for i, ends in enumerate(fit.ends[:, 0]):
        heights = [slow.best(counts[0], starts=2, held=(i, end)) for end in ends]
        assert fit.log_likelihood - heights == approx(1.3528, abs=2e-3)
        assert ml.profile(problem, counts, problem.unknowns[i], ends)[0] == approx(
            heights, abs=2e-3
        )


def test_an_interval_spans_both_roots_as_joints_does():
    problem, counts = drawn(PAPER.replace(D=40, mu=1e5), "D", xi=1e4, seeds=10, start=None)
    joints = by_joint(problem, counts).ends
    for each in problem, opening_at(problem, LATE):
        ends = ml.maximise(each, counts, confidence=0.95).ends
        assert ends == approx(joints, rel=1e-5) and (np.diff(ends) > 60).all()


def by_joint(problem, counts):
    known, totals = ms.Known.of(problem.model, *problem.unknowns), counts.sum(axis=1).T[:, None]
    fit = JOINT.fit_totals(known, *totals, np.array([counts.shape[1]]))
    ends = intervals(JOINT, known, *totals, counts.shape[1], 0.95)
    return SimpleNamespace(estimate=fit.estimate, status=fit.status, ends=ends)


def faulty(start, end, *, rate):
    return np.sqrt(rate - 5) * end, 2 * rate * end


def test_a_fault_in_a_users_model_is_reported():
    channel = ms.custom_channel(faulty, delta=1, rate=9)
    problem, counts = drawn(channel, "rate", bounds={"rate": (0, 20)})
    with pytest.raises(ms.InputError, match=r"returned nan .* keep \[bounds\]"):
        ml.maximise(problem, counts)
    assert ml.maximise(replace(problem, bounds={"rate": (5, 20)}), counts).estimate == approx(
        9, abs=1
    )


@pytest.mark.parametrize(
    ("names", "message"),
    [([], "is empty"), (["v", "k", "v"], "names v twice"), (["v", "N"], "'N' is not known")],
)
def test_a_bad_set_of_unknowns_is_refused(names, message):
    with pytest.raises(ms.InputError, match=message):
        unknown_names(PAPER, names)

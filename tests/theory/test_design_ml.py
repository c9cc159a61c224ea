"""Plans for ml, against the inverse of the Fisher matrix and against simulated fits."""

import numpy as np
import pytest
from pytest import approx

import molsweep as ms
from common import PAPER, within_noise
from molsweep.channel.background import Background
from molsweep.estimators import ml
from molsweep.simulation.engine import Experiment
from molsweep.theory.information import planning_bounds
from slow_ml import posed

pytestmark = pytest.mark.filterwarnings("error::molsweep.MolsweepWarning")
BRIGHT = PAPER.replace(mu=1e5)
TWO_ROOTS = PAPER.replace(d1=10, d2=30)


def squared_errors(channel, unknowns, S, xi, warmup, noise_ratio=1, mismatch=None, bounds=None):
    """Relative ones, over (unknown, seed)."""
    options = {"xi": xi, "warmup": warmup, "noise_ratio": noise_ratio}
    counts = ms.simulate(channel, engine="poisson", windows=S, seeds=1000, **options)
    wrong = {name: channel.value(name) * factor for name, factor in (mismatch or {}).items()}
    problem = posed(
        channel.replace(**wrong), " ".join(unknowns), S=S, start=warmup, bounds=bounds or {}
    )
    truths = np.array([[channel.value(name)] for name in unknowns])
    return (ml.maximise(problem, counts.values.astype(np.int64)).estimate / truths - 1) ** 2


def is_borne_out(rel_error, squares):
    worst = squares[squares.mean(axis=1).argmax()]
    return within_noise((worst.mean() - rel_error**2) / (worst.std() / np.sqrt(worst.size)))


def test_ml_is_planned_from_its_bound_for_the_worst_unknown():
    def worst(S):
        inverse = np.linalg.inv(ms.fisher(PAPER, ["v", "k"], xi=10, S=S, warmup=0))
        return (np.sqrt(np.diag(inverse))[:2] / [6, 0.8]).max()

    found = ms.design(PAPER, ["v", "k"], rel_error=0.055, xi=10, warmup=0)
    assert found.rel_error == approx(worst(found.S), rel=1e-6) and "bound" in found.basis
    assert worst(found.S) <= 0.055 < worst(found.S - 1)
    assert "warmup = 0" in ms.design(PAPER, ["v", "k"], rel_error=0.055).reason


@pytest.mark.parametrize(
    ("channel", "unknowns", "S"),
    [
        (PAPER, ("v", "k"), 3000),
        (PAPER.replace(delta=0.002), ("D", "noise_ratio"), 3000),
        (PAPER.replace(N=1e4, delta=0.004, v=40), ("v", "N"), 1500),
        (PAPER.replace(u1=-1, u2=-1.5, delta=0.02), ("u2", "k"), 600),
    ],
)
def test_merging_late_windows_keeps_the_bound(channel, unknowns, S):
    inverse = np.linalg.inv(ms.fisher(channel, unknowns, xi=2, S=S, warmup=0))
    merged = planning_bounds(Experiment(channel, S, 0.0), unknowns, Background(2.0))
    assert merged == approx(np.diag(inverse)[:2], rel=1e-3)


@pytest.mark.parametrize(
    ("unknowns", "target", "wrong"),
    [
        (("v", "k"), 0.0175, {"mismatch": {"D": 1.02}}),
        (("v",), 0.0066, {"noise_ratio": 1.5}),
    ],
)
def test_a_plan_under_wrong_assumptions_is_borne_out(unknowns, target, wrong):
    options = {"xi": 100, "warmup": 0.0}
    found = ms.design(BRIGHT, unknowns, rel_error=target, estimator="ml", **options, **wrong)
    squares = squared_errors(BRIGHT, unknowns, found.S, **options, **wrong)
    assert is_borne_out(found.rel_error, squares) and "bias" in found.basis
    assert not is_borne_out(np.sqrt(found.rel_error**2 - found.bias_floor**2), squares)


def test_the_bias_floor_is_the_error_of_a_fit_to_countless_molecules():
    wrong = {"warmup": 0.0, "mismatch": {"D": 1.2}}
    found = ms.design(PAPER, ["v", "k"], rel_error=0.08, xi=10, **wrong)
    short, long = (
        np.sqrt(squared_errors(PAPER.replace(mu=1e9), ("v", "k"), S, xi=1e7, **wrong).mean(axis=1))
        for S in (125, 250)
    )
    assert found.S is None and "bias alone" in found.reason
    assert found.bias_floor == approx((2 * long - short).max(), rel=1e-3)  # the rest goes as 1/S


def test_on_steady_windows_ml_is_planned_as_joint():
    options = {"rel_error": 0.07, "xi": 10, "noise_ratio": 1.5}
    plans = [ms.design(PAPER, "v", estimator=name, **options) for name in ("ml", "joint")]
    assert plans[0] == plans[1] and plans[0].reachable


def test_a_second_maximum_that_spoils_a_plan_is_named_and_the_remedy_works():
    options = {"xi": 0, "warmup": 10.0}
    with pytest.warns(ms.MolsweepWarning, match=r"another maximum at k = 1\.49"):
        spoilt = ms.design(TWO_ROOTS, "k", rel_error=0.1, estimator="ml", **options)
    assert squared_errors(TWO_ROOTS, ("k",), spoilt.S, **options).mean() > 0.5**2
    options["bounds"] = {"k": (0.1, 1.0)}
    found = ms.design(TWO_ROOTS, "k", rel_error=0.1, estimator="ml", **options)
    assert squared_errors(TWO_ROOTS, ("k",), found.S, **options).mean() < 0.12**2


def test_a_slight_mismatch_keeps_the_low_variance_of_exactly_N():
    fixed = ms.Channel(distance=20, v=40, D=79.4, k=0.04, N=1000, delta=0.1, exactly_N=True)
    right, misjudged = (
        ms.design(fixed, "N", rel_error=0.01, xi=1, mismatch={"v": factor}) for factor in (1, 1.001)
    )
    assert misjudged.S == right.S
    assert misjudged.rel_error == pytest.approx(right.rel_error, rel=0.01)

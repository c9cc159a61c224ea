"""No error is shown, and no plan is met, thanks to the search range without a word."""

import warnings

import pytest
from pytest import approx

import molsweep as ms
from common import PAPER

CAPPED = PAPER.replace(v=95, radius=10, mu=100)
"""Its default range for the radius ends 5% above the truth."""
RESTS = "rests? on the search range"


def quietly(function, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return function(*arguments, **options)


@pytest.mark.parametrize("estimator", ["rx2", "de", "joint", "ml"])
def test_an_end_that_caps_the_error_is_warned_of(estimator):
    with pytest.warns(ms.MolsweepWarning, match=rf"{RESTS} \[1, 10.5\d*\] of radius"):
        ms.exact_mse(CAPPED, "radius", estimator=estimator, xi=5, S=20)


def test_rare_estimates_that_make_most_of_an_mse_are_warned_of():
    channel = PAPER.replace(mu=40)
    with pytest.warns(ms.MolsweepWarning, match=RESTS):
        wide = ms.exact_mse(channel, "k", estimator="ml", xi=10, S=20, bounds=(0, 80))
    assert wide / 0.8**2 == approx(4.19, abs=0.01)


def test_an_end_at_the_truth_makes_none_of_the_mse_and_yet_halves_it():
    with pytest.warns(ms.MolsweepWarning, match="make up 50% of the MSE or of all estimates"):
        capped = ms.exact_mse(PAPER, "mu", S=1000, bounds=(0, 1000))
    assert capped == approx(quietly(ms.exact_mse, PAPER, "mu", S=1000) / 2, rel=0.01)


def test_a_physical_limit_is_no_end_of_a_range():
    """Nearly half of these estimates are clipped at k = 0."""
    assert quietly(ms.exact_mse, PAPER.replace(k=0.001), "k", estimator="rx2", S=5) > 0


def test_the_papers_grid_rests_on_no_range():
    for unknown in ("d2", "v", "mu"):
        quietly(ms.exact_mse, PAPER, unknown, xi=[[0], [10]], S=[5, 10])


def test_a_plan_is_not_met_thanks_to_the_default_range():
    wanted = {"rel_error": 0.1, "xi": 1}
    with pytest.warns(ms.MolsweepWarning, match="S = 5 would reach the target only thanks"):
        found = ms.design(CAPPED, "radius", **wanted)
    assert found.S == quietly(ms.design, CAPPED, "radius", bounds=(3, 15), **wanted).S == 15
    assert "give that as bounds" in found.note


def test_a_plan_is_not_met_thanks_to_a_given_range():
    with pytest.warns(ms.MolsweepWarning, match=RESTS):
        found = ms.design(CAPPED, "radius", rel_error=0.1, xi=1, bounds=(1, 10.5))
    quietly(ms.exact_mse, CAPPED, "radius", xi=1, S=found.S, bounds=(1, 10.5))
    with pytest.warns(ms.MolsweepWarning, match=RESTS):
        ms.exact_mse(CAPPED, "radius", xi=1, S=found.S - 1, bounds=(1, 10.5))


@pytest.mark.parametrize("options", [{}, {"estimator": "ml", "warmup": 0}])
def test_a_range_does_not_hide_a_bias(options):
    channel = PAPER.replace(N=1e4, mu=None) if options else CAPPED
    unknown, bounds = ("D", {"D": (60, 81)}) if options else ("radius", None)
    mismatch = {"N": 0.8} if options else {"mu": 0.9}
    with pytest.warns(ms.MolsweepWarning, match=RESTS):
        found = ms.design(
            channel, unknown, rel_error=0.06, xi=1, mismatch=mismatch, bounds=bounds, **options
        )
    assert not found.reachable
    assert "search range" in found.reason if options else found.bias_floor > 0.25

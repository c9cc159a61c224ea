"""A guess sets where the search begins, and never cuts an answer short in silence."""

import json
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import molsweep as ms
from common import PAPER

pytestmark = pytest.mark.filterwarnings("error::molsweep.MolsweepWarning")


def test_a_poor_guess_does_not_cut_the_interval():
    fit = ms.estimate([[27, 121]], PAPER, "mu", estimator="de", settings={"μ": 100})
    assert (fit.high, fit.status, fit.note) == (approx(1239.4, abs=0.05), "ok", "")


@pytest.mark.parametrize(
    ("unknown", "guess"), [("mu", 1e-3), ("v", 0), ("k", 0), ("D", 0.01), ("D", 1e5)]
)
def test_any_guess_gives_the_same_answer(unknown, guess):
    truth = PAPER.replace(v=25, k=2) if unknown in "vk" else PAPER
    counts = ms.simulate(truth, engine="poisson", windows=30).values[0]
    good, poor = (
        ms.estimate(counts, channel, unknown, estimator=["de", "rx2", "ml"])
        for channel in (truth, truth.replace(**{unknown: guess}))
    )
    for column in ("estimate", "low", "high"):
        assert poor[column].values == approx(good[column].values, rel=1e-5)


@pytest.mark.parametrize("guess", [0.01, 0.5])
def test_a_poor_guess_does_not_settle_for_the_first_root_that_it_meets(guess):
    counts = ms.simulate(PAPER.replace(D=300), engine="poisson", windows=30).values[0]
    fit = ms.estimate(counts, PAPER.replace(D=guess), "D", estimator="de")
    assert fit.status == "ambiguous" and fit.low < 12 and fit.high > 300


def test_a_given_range_is_kept_and_each_seed_that_it_cuts_says_so():
    with pytest.warns(ms.MolsweepWarning, match=r"cut short in 1 of 2 seeds .* \[0, 1000\]"):
        fit = ms.estimate([[[27, 121]], [[30, 95]]], PAPER, "mu", estimator="de", bounds=(0, 1000))
    assert fit.high[0] == 1000 > fit.high[1]
    assert fit.note.values.tolist() == ["interval cut short by the search range", ""]


def test_the_printed_row_says_so_too(cli):
    Path("c.csv").write_text("rx1,rx2\n27,121\n")
    options = ("c.csv", "--channel", "paper-mse", "--unknown", "mu", "--bounds", 0, 1000)
    assert "cut short" in cli("estimate", *options).stdout
    assert (
        "cut short" in json.loads(cli("estimate", *options, "--format", "json").stdout)[0]["note"]
    )


def test_a_seed_is_widened_for_its_own_counts_alone():
    counts, guess = np.array([[[3, 12]], [[27, 121]], [[2700, 12100]]]), PAPER.replace(mu=100)
    with pytest.warns(ms.MolsweepWarning):  # that the seeds differ
        together = ms.estimate(counts, guess, "mu")
    for seed, one in enumerate(counts):
        assert (ms.estimate(one, guess, "mu").high == together.high.isel(seed=seed)).all()


def test_an_interval_with_no_end_stays_cut_at_the_default_range():
    with pytest.warns(ms.MolsweepWarning, match="does not help"):
        fit = ms.estimate([[0, 0]], PAPER, "k")
    assert (fit.high == 8).all() and (fit.status == "clipped").all() and (fit.note != "").all()


def test_an_interval_that_ends_where_physics_does_is_not_cut():
    fit = ms.estimate([[1, 1]], PAPER, "mu", estimator="de")
    assert (fit.low, fit.note) == (0, "")


def test_one_unknowns_range_casts_doubt_on_the_others():
    counts = ms.simulate(PAPER, engine="poisson", windows=20, warmup=0).values[0]
    with pytest.warns(ms.MolsweepWarning, match="--range k=LOW:HIGH"):
        fit = ms.estimate(counts, PAPER, "v,k", warmup=0, bounds={"k": (0.78, 0.82)})
    assert "another unknown" in fit.note.sel(unknown="v").item()

"""`ml` finds the global maximum: a slow search from many starts never does better."""

import numpy as np
import pytest

import molsweep as ms
from common import PAPER
from models import PULSE, TUBE
from molsweep.channel.line.model import SteadyLine
from molsweep.estimators import ml
from slow_ml import SlowSearch, drawn, posed

FAINT, OFFSET = PAPER.replace(mu=8), PAPER.replace(d1=10, d2=30)


def waves(start, end, *, rate, frequency):
    return rate * (1 + np.sin(frequency * start)), rate * (1 + np.cos(frequency * end))


WAVES = ms.custom_channel(waves, delta=0.5, rate=1, frequency=2.2)
CASES = {
    "the paper's channel": (PAPER, "D", {}),
    "two roots in one window": (PAPER.replace(D=40), "D", {"S": 1, "start": 8.0}),
    "two roots, nearly steady": (PAPER.replace(D=150), "D", {"S": 5, "start": 3.0}),
    "two roots that touch": (PAPER.replace(mu=1e5), "D", {"S": 3, "start": 30.0, "xi": 0}),
    "two roots without noise": (OFFSET, "k", {"S": 10, "start": 6.0, "xi": 0}),
    "two roots and a faint rise": (OFFSET.replace(mu=50), "k", {"S": 6, "xi": 2}),
    "faint, d2": (FAINT, "d2", {"S": 8, "xi": 0.3}),
    "faint, v": (FAINT, "v", {"S": 3, "xi": 0}),
    "lost in noise": (FAINT, "D", {"xi": 30}),
    "a range far too wide": (PAPER, "k", {"bounds": {"k": (0, 1e5)}, "S": 5}),
    "many maxima": (WAVES, "frequency", {"bounds": {"frequency": (0, 6)}, "xi": 1, "S": 30}),
    "a sharp pulse": (TUBE.replace(N=300), "v", {"S": 16, "start": 8.0, "xi": 1}),
    "v with k": (PAPER, "v k", {}),
    "faint, v with k": (FAINT, "v k", {"xi": 0.3}),
    "faint, d2 with D": (FAINT, "d2 D", {"S": 8, "xi": 0}),
    "faint, D with mu": (FAINT, "D mu", {"S": 8, "xi": 1}),
    "faint, with the noise ratio": (FAINT, "v noise_ratio", {"S": 8, "xi": 0.3}),
    "a faint pulse": (PULSE.replace(N=60), "v D N", {"S": 16, "xi": 0.1}),
    "three unknowns": (PAPER, "d2 v D", {"S": 8}),
    "faint, three unknowns": (PAPER.replace(mu=30), "d2 v k", {"S": 8, "xi": 0.3}),
}


def shortfalls(case, seeds, planted=None):
    channel, unknowns, options = CASES[case]
    problem, counts = drawn(channel, unknowns, seeds=seeds, **options)
    fit, slow = ml.maximise(planted or problem, counts), SlowSearch(problem)
    tops = np.vstack([fit.estimate, fit.xi]).T
    reached = [slow.heights(one, top[None])[0] for one, top in zip(counts, tops, strict=True)]
    assert reached == pytest.approx(fit.log_likelihood, abs=2e-3)
    return np.array([slow.best(one) for one in counts]) - reached


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_a_thousand_records(case):
    found = shortfalls(case, seeds=1000 // len(CASES))
    assert found.max() < 0.01
    assert np.median(found) > -0.01, "the slow search is too weak to judge"


@pytest.mark.parametrize("case", list(CASES)[1:-2:2])
def test_a_few_records(case):
    assert shortfalls(case, seeds=2).max() < 0.01


def test_the_slow_search_beats_one_that_is_confined_to_the_wrong_root():
    confined = posed(
        CASES["two roots, nearly steady"][0], "D", S=5, start=3.0, bounds={"D": (8, 70)}
    )
    assert shortfalls("two roots, nearly steady", 5, planted=confined).max() > 0.01


@pytest.mark.parametrize(("unknowns", "S", "start"), [("v k", 120, 0.0), ("v N", 8, 9.6)])
def test_a_pulse_that_few_values_would_show_is_found(unknowns, S, start):
    narrow = TUBE.replace(N=5000, delta=0.1)
    fit = ml.maximise(*drawn(narrow, unknowns, S=S, start=start), tabulated=False)
    assert (fit.status == ms.Status.OK).all() and fit.estimate[0] == pytest.approx(1e4, abs=20)


def eight(start, end, *, a, b, c, d, e, f, g, h):
    x = start / 10
    return a * x**3 + b * x + c * np.exp(-d * x), e * x + f * x**4 + g * np.exp(-h * x)


def test_more_unknowns_than_a_lattice_can_hold():
    channel = ms.custom_channel(eight, delta=0.5, a=99, b=300, c=500, d=8, e=50, f=200, g=900, h=5)
    bounds = {name: (0, 5 * channel.value(name)) for name in channel.unknowns}
    problem, counts = drawn(channel, " ".join(bounds), bounds=bounds)
    slow = SlowSearch(problem, tries=200)
    assert ml.maximise(problem, counts).log_likelihood > slow.best(counts[0], starts=2) - 0.01


class Limited(SteadyLine):
    def expected(self, starts, lengths, varied):
        if np.any(varied.get("v", 0) > 4):
            raise ms.InputError("Too fast.")
        return super().expected(starts, lengths, varied)


def test_what_a_built_in_model_refuses_is_out_of_range():
    counts = drawn(PAPER, "v", seeds=2)[1]
    fit = ml.maximise(posed(Limited(**PAPER.values), "v"), counts)
    assert (fit.status == ms.Status.CLIPPED).all() and fit.estimate == pytest.approx(4, abs=1e-3)
    with pytest.raises(ms.InputError, match="cannot be computed over most of the ranges of v"):
        ml.maximise(posed(Limited(**PAPER.values), "v", bounds={"v": (5, 9)}), counts)


def test_a_search_that_runs_out_of_steps_says_so(monkeypatch):
    monkeypatch.setattr("molsweep.estimators.ml.likelihood._MOST_STEPS", 1)
    assert (ml.maximise(*drawn(PAPER, "v k", seeds=3)).status == ms.Status.AMBIGUOUS).all()


def test_a_narrow_curved_valley_is_followed_to_its_top():
    problem, counts = drawn(PULSE.replace(N=1e11), "d2 v N k D", S=16)
    fit, truth = ml.maximise(problem, counts, tabulated=False), [20, 6, 1e11, 0.8, 79.4]
    assert (fit.status == ms.Status.OK).all() and fit.estimate[:, 0] == pytest.approx(
        truth, rel=1e-3
    )

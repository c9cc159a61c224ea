"""`estimate` beyond one unknown in a steady line."""

import json
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import molsweep as ms
from common import FALSE_ALARM, PAPER
from molsweep.measured.fits.goodness import goodness_of_fit

pytestmark = pytest.mark.filterwarnings("error::molsweep.MolsweepWarning")
PULSE = PAPER.replace(N=1e4, delta=0.1)
MOVING = PAPER.replace(u1=-0.3, u2=-0.5)
LEAKY = """
def leaky(start, end, *, rate, share):
    total = rate * (end**2 - start**2)
    return share * total, (1 - share) * total
"""


def simulated(channel, **options):
    return ms.simulate(channel, engine="poisson", **options).values


def pooled(runs):
    frames = (pd.DataFrame(run, columns=["rx1", "rx2"]).assign(run=n) for n, run in enumerate(runs))
    return ms.read_counts(pd.concat(frames, ignore_index=True), cumulative=False)


def noiseless(channel, windows, start=0.0):
    """Counts so large that rounding them hardly matters, and the channel that gives them."""
    large = channel.thinned(1e5)
    ends = start + channel.delta * np.arange(1, windows + 1)
    return np.column_stack(large.window_signal(ends)).round() + 1000, large


@pytest.mark.parametrize(
    ("channel", "unknown", "warmup"),
    [
        (PULSE, "v", None),
        (PULSE, "k", 0.3),
        (MOVING, "k", None),
        pytest.param(MOVING, "u2", 2, marks=pytest.mark.slow),
        (PAPER.replace(radius=10), "radius", 30),
    ],
)
def test_each_model_gives_back_its_parameter_from_its_own_means(channel, unknown, warmup):
    counts, large = noiseless(channel, 12, warmup or 0)
    guess = large.replace(**large.shifted({unknown: 1.3 * large.value(unknown)}))
    names = ["de", "joint", "ml"]
    fit = ms.estimate(counts, guess, unknown, estimator=names, warmup=warmup, skip=2)
    assert fit.estimate.values == approx(large.value(unknown), rel=1e-4)
    assert (fit.S == 10).all() and (fit.note == "").all()


def test_a_users_model_in_a_channel_file(cli):
    Path("lab").mkdir()
    Path("lab/m.py").write_text(LEAKY)
    Path("lab/c.toml").write_text('[channel]\nmodel = "m.py:leaky"\ndelta = 1\nrate = 7\n')
    Path("c.csv").write_text("rx1,rx2\n25,85\n65,245\n105,405\n")  # ξ = 5, and a share of 0.2
    options = ("--channel", "lab/c.toml", "--unknown", "share", "--set", "rate=100")
    assert "[bounds] share" in cli("estimate", "c.csv", *options, status=2).stderr
    options += ("--bounds", 0, 1, "--format", "json", "--estimator", "de,ml")
    for row in json.loads(cli("estimate", "c.csv", "--no-cumulative", *options).stdout):
        assert (row["estimate"], row["xi"]) == approx((0.2, 5), rel=1e-5)
    plan = cli("design", *options, "--set", "share=0.2", "--rel-error", 0.05)
    assert json.loads(plan.stdout)[0]["S"] == 5  # the variance is 1/(4·rate·S²), and 4 is too few


def test_pooled_realizations_each_start_at_the_warmup():
    counts, large = noiseless(PULSE, 15)
    names = ["de", "ml"]
    one, four = (ms.estimate(pooled([counts] * n), large, "v", estimator=names) for n in (1, 4))
    assert four.estimate.values == approx(6, rel=1e-4) and four.S == 60
    assert (four.high - four.low).values == approx((one.high - one.low).values / 2, rel=1e-3)
    assert four.xi.values == approx(one.xi.values, rel=1e-3)
    assert four.se[1] == approx(one.se.values[1] / 2, rel=1e-3)
    with pytest.warns(ms.MolsweepWarning, match="first 15 windows of 2 of them"):
        assert ms.estimate(pooled([counts, counts[:3], counts]), large, "v").S == 30


def test_a_changing_signal_is_tested_against_its_real_means():
    runs = simulated(PULSE, windows=30, xi=2, seeds=4)
    ms.estimate(runs[0], PULSE, "v")
    ms.estimate(pooled(runs), PULSE, "v")
    with pytest.warns(ms.MolsweepWarning, match="does not fit.*--warmup"):
        assert "poorly" in ms.estimate(runs[0, 3:], PULSE, "v", estimator="ml").note.item()
    with pytest.warns(ms.MolsweepWarning, match="realizations show over-dispersion"):
        unequal = [simulated(PULSE.thinned(x), windows=30)[0] for x in (0.7, 1.3)]
        ms.estimate(pooled(unequal), PULSE, "v")


@pytest.mark.slow
@pytest.mark.parametrize("N", [300, 1e4])
def test_a_pulse_from_the_model_rarely_warns(N):
    alarms, channel = 0, PULSE.replace(N=N)
    for counts in simulated(channel, windows=30, seeds=150):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            ms.estimate(counts, channel, "v", estimator="de")
        alarms += bool(caught)
    assert alarms <= 3  # at 1 in 1,000, four or more have a chance of 2e-5


@pytest.mark.parametrize("level", [0.3, 40])
def test_the_goodness_of_fit_keeps_its_level_and_rejects_a_wrong_shape(level):
    means = level * np.linspace([0, 1], [2, 3], 200)
    runs = np.random.default_rng(1).poisson(means, (600, 200, 2))
    right, wrong = (
        [goodness_of_fit(x, m, np.empty((0, 200, 2)))[2] for x in runs]
        for m in (means, means[::-1])
    )
    assert stats.binomtest(int(np.less(right, 0.05).sum()), 600, 0.05).pvalue > FALSE_ALARM
    assert np.median(wrong) < 1e-3


def test_the_guess_of_a_velocity_does_not_move_the_clock_in_silence():
    counts, large = noiseless(MOVING.replace(u1=0), 4)
    with pytest.raises(ms.InputError, match="--warmup 0"):
        ms.estimate(counts, large.replace(u2=0), "u2")
    fit = ms.estimate(counts, large.replace(u2=0), "u2", estimator="ml", warmup=0)
    assert fit.estimate == approx(-0.5, rel=1e-3)


def test_times_that_the_model_cannot_serve_are_refused_or_questioned():
    with pytest.raises(ms.InputError, match="reaches the transmitter"):
        ms.estimate(np.ones((100, 2)), MOVING, "v")
    with pytest.raises(ms.InputError, match=r"never settles.*warmup"):
        ms.estimate([[90, 90]], PAPER.replace(radius=10, k=0, v=0), "mu")
    counts, large = noiseless(PULSE, 10, 0.5)
    frame = pd.DataFrame(counts, columns=["rx1", "rx2"]).assign(time=0.6 + np.arange(10) / 10)
    with pytest.warns(ms.MolsweepWarning) as caught:
        ms.estimate(frame, large, "v", estimator="de")
    assert "--warmup 0.5" in str(caught[0].message)
    totals = ms.read_counts(frame.assign(**frame[["rx1", "rx2"]].cumsum()), cumulative=True)
    with pytest.warns(ms.MolsweepWarning) as caught:
        ms.estimate(totals, large, "v", estimator="de", warmup=0.5)
    assert "--warmup 0.6" in str(caught[0].message)
    ms.estimate(totals, large, "v", estimator="de", warmup=0.6)
    with pytest.raises(ms.InputError, match="no lost rows"):
        ms.estimate(frame.drop(4), large, "v", warmup=0.5)


@pytest.mark.parametrize("channel", [PAPER, PAPER.replace(k=0.1, v=2)])
def test_the_offered_skip_leaves_a_steady_signal_and_the_rise_is_offered_too(channel):
    counts = simulated(channel, windows=60, warmup=0)[0]
    with pytest.warns(ms.MolsweepWarning) as caught:
        ms.estimate(counts, channel, "v")
    found = re.search(r"--skip (\d+)\. .*--estimator ml --warmup 0", str(caught[0].message))
    first = channel.window_signal((int(found[1]) + 1) * channel.delta)
    assert first == approx(channel.signal(), rel=2e-4)
    assert ms.estimate(counts, channel, "v", estimator="ml", warmup=0).status == "ok"


def test_what_assumes_a_steady_signal_says_so_in_its_row():
    counts = simulated(PAPER, windows=20, warmup=0)[0]
    with pytest.warns(ms.MolsweepWarning, match="taken to be steady by de"):
        fit = ms.estimate(counts, PAPER, "v", estimator=["de", "ml"], warmup=0)
    assert fit.note.values.tolist() == ["assumes a steady signal", ""]
    assert list(ms.estimate(counts, PAPER, "v", warmup=0, skip=16).estimator) == [
        *("de", "rx1", "rx2", "joint")
    ]


def test_several_unknowns_need_ml_and_the_rise():
    counts = simulated(PAPER, windows=20)[0]
    with pytest.warns(ms.MolsweepWarning, match="--warmup 0|Only ml"):
        fit = ms.estimate(counts, PAPER, ["v", "k"], estimator=["de", "ml"])
    assert (fit.status == "unidentifiable").all() and fit.estimate.isnull().all()


def test_a_known_noise_ratio_is_corrected_for():
    counts = [np.round(np.array(PAPER.replace(mu=1e8).signal()) + 1e6 * np.array([1, 1.5]))]
    text = "".join(f"{name} = {x}\n" for name, x in PAPER.replace(mu=1e8).values.items())
    Path("c.toml").write_text(f"[channel]\n{text}noise_ratio = 1.5\n")
    fit = ms.estimate(counts, "c.toml", "v", estimator=["de", "joint", "ml"])
    assert fit.estimate.values == approx(6, rel=1e-5) and fit.xi.values == approx(1e6, rel=1e-4)
    assert ms.estimate(counts, "c.toml", "v", estimator="de", noise_ratio=1).estimate > 6.3
    with pytest.raises(ms.InputError, match="noise_ratio"):
        ms.estimate(counts, "c.toml", "v", settings={"noise_ratio": -1})


def test_settings_and_estimators_work_in_python_as_in_files(cli):
    def median(counts, known):
        return known.invert(np.median(counts[..., 1] - counts[..., 0], axis=1))

    counts = [[27, 121], [30, 124], [25, 140]]
    fit = ms.estimate(counts, PAPER, "v", estimator=median)
    assert fit.estimate == ms.estimate(counts[:1], PAPER, "v", estimator="de").estimate
    assert fit.estimator == "median" and np.isnan(fit.low)
    with pytest.raises(ms.InputError, match="Two estimators would have the label"):
        ms.estimate(counts, PAPER, "v", estimator=[lambda *_: 1, lambda *_: 2])
    with pytest.raises(ms.InputError, match="raised ZeroDivisionError"):
        ms.estimate(counts, PAPER, "v", estimator=lambda *_: 1 / 0)
    wider = ms.estimate(counts, PAPER, "d2", estimator="de", settings={"separation": 50})
    assert (
        wider.estimate == ms.estimate(counts, PAPER.replace(d1=30), "d2", estimator="de").estimate
    )
    Path("e.py").write_text("def six(counts, known):\n    return 6.0 + 0 * counts[:, 0, 0]\n")
    options = ("--channel", "paper-mse", "--unknown", "v", "--estimator", "de,mine=e.py:six")
    assert re.search(r"mine +6 ", cli("estimate", "-", *options, stdin="rx1,rx2\n27,121").stdout)

import json
import warnings
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import molsweep as ms
from common import DATA, PAPER
from processes import PAPER_CHANNEL

SAMPLE = DATA / "smoldyn_windows.csv"


def channel_file(more="", **changes):
    values = {name: x for name, x in (PAPER_CHANNEL | changes).items() if x is not None}
    lines = (f"{name} = {value}\n" for name, value in values.items())
    Path("channel.toml").write_text("[channel]\n" + "".join(lines) + more)
    return "channel.toml"


def warnings_for(counts, channel=PAPER, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ms.MolsweepWarning)
        ms.estimate(counts, channel, "v", estimator="de", **options)
    return " ".join(str(item.message) for item in caught)


def simulated(channel=PAPER, **options):
    return ms.simulate(channel, engine="poisson", **options).values


@pytest.mark.parametrize("unknown", ["d2", "v", "mu", "k"])
def test_de_recovers_smoldyns_channel(cli, unknown):
    result = cli(
        "estimate", SAMPLE, "--channel", channel_file(), "--unknown", unknown, "--format", "json"
    )
    rows = {row["estimator"]: row for row in json.loads(result.stdout)}
    assert list(rows) == ["de", "rx1", "rx2", "joint"]
    assert rows["de"]["estimate"] == approx(getattr(PAPER, unknown), rel=0.03)
    assert rows["de"]["low"] < rows["de"]["estimate"] < rows["de"]["high"]
    assert (rows["de"]["status"], rows["de"]["S"]) == ("ok", len(SAMPLE.read_text().split()) - 1)


def test_the_unknowns_value_is_only_a_guess():
    def found(unknown, *more, **changes):
        return ms.estimate([[30, 125]], channel_file(*more, **changes), unknown).estimate.values

    assert found("v", v=40) == approx(found("v"), rel=1e-12)
    assert found("v", "[bounds]\nv = [-30, 30]", v=None) == approx(found("v"), rel=1e-12)
    assert found("d2", d1=None, d2=None, separation=40) == approx(found("d2"), rel=1e-12)
    with pytest.raises(ms.InputError, match=r"Give a rough channel\.v"):
        found("v", v=None)
    with pytest.raises(ms.InputError, match="--set mu=500"):
        found("v", mu=[500, 1000])


def test_an_estimate_at_an_arbitrary_end_of_the_range_is_warned_of():
    assert "Widen the range" in warnings_for([[30, 125]], bounds=(0, 3))
    assert warnings_for({"rx1": [30], "RX2": [125]}) == ""


def test_every_root_and_the_implied_noise_are_given():
    offset = PAPER.replace(d1=15, d2=25)
    fit = ms.estimate([[60, 56]], offset, "k", estimator="de")
    assert fit.status == "ambiguous" and fit.roots.values == approx([2.20057, 5.04954], rel=1e-5)
    assert fit.xi == approx(60 - offset.replace(k=fit.estimate.item()).signal()[0])
    assert fit.low < 2.2 and fit.high > 5.05


@pytest.mark.parametrize("S", [1, 10])
@pytest.mark.parametrize("xi", [0, 10])
@pytest.mark.parametrize("unknown", ["d2", "v", "mu", "k"])
def test_intervals_cover(unknown, xi, S):
    counts, truth = simulated(windows=S, seeds=8000, xi=xi), getattr(PAPER, unknown)
    fit = ms.estimate(counts, PAPER, unknown, estimator=["de", "joint"])
    coverage = ((fit.low <= truth) & (truth <= fit.high)).mean("seed").values
    assert ((coverage >= 0.94) & (coverage <= 0.97)).all(), coverage


def test_the_coverage_test_rejects_a_narrower_interval():
    fit = ms.estimate(simulated(seeds=8000), PAPER, "v", estimator="de", confidence=0.92)
    assert ((fit.low <= 6) & (fit.high >= 6)).mean() < 0.94


def test_data_that_contradict_the_model_are_warned_of():
    generator, steady = np.random.default_rng(0), simulated(windows=200, xi=5)[0]
    means = np.array(PAPER.signal())
    cases = {
        "over-dispersion": generator.poisson(means * generator.uniform(0.7, 1.3, (200, 1))),
        "trend": generator.poisson(means * np.linspace(0.93, 1.07, 200)[:, None]),
        "correlation between windows": (steady[1:] + steady[:-1]) // 2,
        "clearly negative": steady - 10,
    }
    assert warnings_for(steady) == ""
    for words, counts in cases.items():
        assert words in warnings_for(counts)
    with pytest.raises(ms.InputError, match="disagree with delta = 1 s"):
        warnings_for(SAMPLE, PAPER.replace(delta=1))


def test_the_offered_skip_drops_a_transient():
    counts = simulated(windows=60, warmup=0)[0]
    skip = int(warnings_for(counts).partition("--skip ")[2].partition(".")[0])
    assert warnings_for(counts, skip=skip) == ""
    assert 60 - skip == ms.estimate(counts, PAPER, "v", skip=skip).S


@pytest.mark.parametrize(("windows", "mu"), [(1, 1000), (5, 1000), (40, 1000), (200, 10)])
def test_data_from_the_model_rarely_warn(windows, mu):
    channel = PAPER.replace(mu=mu)
    alarms = sum(
        bool(warnings_for(run, channel)) for run in simulated(channel, windows=windows, seeds=150)
    )
    assert alarms <= 4  # at the intended 1 in 200, five or more have a chance of 1e-3


@pytest.mark.parametrize(
    "counts", [[[1, 2, 3]], [[1, -2]], [[1, 2.5]], [[1, np.nan]], [], [["a", "b"]]]
)
def test_arrays_that_are_no_counts(counts):
    with pytest.raises(ms.InputError, match="Give"):
        ms.estimate(counts, PAPER, "v")

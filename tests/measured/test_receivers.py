"""`estimate` with one receiver or many, with some of a channel's, and with a known ξ."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize, stats

import molsweep as ms
from common import PAPER
from molsweep.channel.interface import Model
from molsweep.measured.record.view import View

pytestmark = pytest.mark.filterwarnings("error::molsweep.MolsweepWarning")
PULSE = PAPER.replace(N=1e4, delta=0.1)
STEADY = ms.Channel(distance=20, v=6, D=79.4, k=0.8, mu=1000, delta=0.5)
THREE = """
import numpy as np
def three(start, end, *, rate):
    return {name: share * rate * (end - start) for name, share in zip("abc", (1, 3, 9))}
"""


def simulated(channel, **options):
    return ms.simulate(channel, engine="poisson", **options).values[0]


def test_one_column_of_a_channel_with_two_receivers_is_fitted_alone():
    counts, times = simulated(PULSE, windows=40, xi=3)[:, 1], np.arange(1, 41) / 10

    def misfit(x):
        return -stats.poisson.logpmf(
            counts, PULSE.replace(D=x[0]).window_signal(times)[1] + x[1]
        ).sum()

    best = optimize.minimize(misfit, [80, 3], method="Nelder-Mead", options={"xatol": 1e-6}).x
    fit = ms.estimate(pd.DataFrame({"rx2": counts}), PULSE, "D", estimator="ml")
    assert [fit.estimate, fit.xi] == approx(best, rel=1e-4) and "readings are of RX2" in fit.notes
    named = ms.read_counts(pd.DataFrame({"right": counts}), rx2="right")
    both = ms.estimate(named, PULSE, "v", xi=3)
    assert list(both.estimator) == ["rx2", "ml"] and ((both.low < 6.3) & (both.high > 5.7)).all()
    with pytest.raises(ms.InputError, match="rx1 needs RX1, of which there are no readings"):
        ms.estimate(named, PULSE, "v", estimator="rx1")
    with pytest.raises(ms.InputError, match=r"--rx1 or --rx2.*distance"):
        ms.estimate(counts[:, None], PULSE, "D")
    with pytest.warns(ms.MolsweepWarning, match="RX1 has no count at all"):
        padded = ms.estimate(np.column_stack([0 * counts, counts]), PULSE, "D", estimator="ml")
    assert "poorly" in padded.note.item()


def test_one_steady_receiver_needs_its_noise_mean():
    counts = simulated(STEADY, windows=50, xi=10)
    with pytest.warns(ms.MolsweepWarning, match="give --xi"):
        assert ms.estimate(counts, STEADY, "mu").status.values[1] == "unidentifiable"
    fit, per_mu = ms.estimate(counts, STEADY, "mu", xi=10), STEADY.signal()[0] / 1000
    assert fit.estimate.values == approx((counts.mean() - 10) / per_mu) and (fit.xi == 10).all()
    assert fit.se[1] == approx(np.sqrt(counts.mean() / 50) / per_mu, rel=1e-4)
    merged = ms.estimate(counts, STEADY, "mu", xi=10, merge=5)
    assert merged.low.values == approx(fit.low.values) and (merged.xi == 10).all()
    with pytest.raises(ms.InputError, match="needs two receivers"):
        ms.estimate(counts, STEADY, "mu", estimator="de")
    with pytest.raises(ms.InputError, match="negative"):
        ms.estimate(counts, STEADY, "mu", xi=-1)


def test_a_known_noise_mean_follows_the_second_receivers_ratio():
    counts = np.rint(PAPER.replace(mu=1e8).signal()[1] + 3e6)
    frame, options = pd.DataFrame({"rx2": [counts]}), {"xi": 2e6, "noise_ratio": 1.5}
    assert ms.estimate(frame, PAPER.replace(mu=1e8), "v", **options).estimate.values == approx(6)


def test_what_ignores_the_noise_says_so_where_there_clearly_is_some():
    for channel in (PAPER, PULSE):
        noisy, quiet = (
            ms.estimate(simulated(channel, windows=40, xi=x), channel, "v") for x in (10, 0)
        )
        assert noisy.note.values.tolist() == ["", "assumes no noise", "assumes no noise", ""]
        assert (quiet.note == "").all()


def test_three_named_receivers_from_columns_or_files(cli):
    Path("m.py").write_text(THREE)
    Path("c.toml").write_text(
        '[channel]\nmodel = "m.py:three"\ndelta = 1\nrate = 7\n[bounds]\nrate = [1, 99]\n'
    )
    frame = pd.DataFrame(np.random.default_rng(0).poisson([25, 65, 185], (30, 3)), columns=[*"abc"])
    frame[[*"cab"]].to_csv("named.csv", index=False)
    frame.set_axis([*"xyz"], axis=1).to_csv("other.csv", index=False)
    frame[[*"ac"]].to_csv("some.csv", index=False)
    for name in "abc":
        frame[[name]].to_csv(f"{name}.csv", index=False)

    def found(*arguments):
        options = "--channel", "c.toml", "--unknown", "rate", "--format", "json"
        rows = json.loads(cli("estimate", *arguments, *options).stdout)
        return {row["estimator"]: row["estimate"] for row in rows}

    a, b, c = frame.mean()
    whole = found("named.csv")
    assert list(whole) == ["de", "ml"] and whole["de"] == approx((b - a) / 2)
    assert (
        whole
        == found("other.csv", *["--rx", "x", "--rx", "y", "--rx", "z"])
        == found("a.csv", "b.csv", "c.csv")
    )
    assert found("named.csv", "--pair", "b,c")["de"] == approx((c - b) / 6)
    some = found("some.csv", "--xi", 5)
    assert (some["de"], some["rx3"]) == approx(((c - a) / 8, (c - 5) / 9))
    assert found("named.csv", "--rx", "c", "--xi", 5)["rx3"] == approx(some["rx3"])


def test_a_view_forwards_whatever_a_model_may_provide():
    """A wrapper that forgets one falls back on the default in silence."""
    for_sweeps = {"emitted", "misjudged", "stream_labels", "geometry", "keywords"}
    beforehand = {"signed"}
    from_the_means = {"response", "tabulated", "padded", "slopes", "between", "replace", "signal"}
    copied = {"accuracy", "is_users", "is_additive", "unknown_name"}

    def family(kind):
        return [kind, *(x for child in kind.__subclasses__() for x in family(child))]

    ms.custom_channel(lambda start, end: end - start, delta=1)
    overridden = {name for kind in family(Model)[1:] for name in vars(kind) if name in vars(Model)}
    public = {name for name in overridden if not name.startswith("_")}
    assert public - set(vars(View)) <= for_sweeps | from_the_means | copied | beforehand

"""Each column of `estimate`'s and `design`'s tables, worked out again with numpy and scipy."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize, stats

import molsweep as ms
from common import PAPER

CHANNEL = "[channel]\n" + "".join(f"{name} = {x}\n" for name, x in PAPER.values.items())
PER_MU = np.array(PAPER.signal()) / PAPER.mu
CUT = stats.chi2.ppf(0.95, 1)


def table(cli, *arguments):
    Path("channel.toml").write_text(CHANNEL)
    options = (*arguments, "--channel", "channel.toml", "--format")
    rows = json.loads(cli(*options, "json").stdout)
    assert list(pd.read_csv(io.StringIO(cli(*options, "csv").stdout))) == list(rows[0])
    return rows


def saved(counts):
    np.savetxt("counts.csv", counts, "%d", ",", header="rx1,rx2", comments="")
    return "counts.csv"


def assert_row(row, expected, rel=1e-6):
    assert set(row) == set(expected), "a column has no check"
    for column, value in expected.items():
        is_number = isinstance(value, float | list)
        assert row[column] == (approx(value, rel=rel, abs=1e-9) if is_number else value), column


def ends(misfit, best, reach):
    """Where −2 ln L has risen by the cut."""
    limit = misfit(best) + CUT
    return [
        optimize.brentq(lambda x: misfit(x) - limit, best, best + way * reach) for way in (-1, 1)
    ]


def misfit_of(counts, means):
    return -2 * stats.poisson.logpmf(counts, means).sum()


@pytest.mark.parametrize("ratio", [1, 1.5])
def test_every_column_of_estimate(cli, ratio):
    counts = np.array([[31, 129], [26, 141], [38, 120], [27, 125]])
    mean, noise = counts.mean(axis=0), np.array([1, ratio])

    def with_best_noise(mu, least=None):
        least = 1e-9 - (mu * PER_MU / noise).min() if least is None else least
        found = optimize.minimize_scalar(
            lambda xi: misfit_of(counts, mu * PER_MU + xi * noise),
            bounds=(least, 99),
            options={"xatol": 1e-10},
        )
        return found.fun

    mu, xi = np.linalg.solve(np.column_stack([PER_MU, noise]), mean)
    twins = {
        "de": (mu, xi, with_best_noise),
        "rx1": (mean[0] / PER_MU[0], None, lambda x: misfit_of(counts[:, 0], x * PER_MU[0])),
        "rx2": (mean[1] / PER_MU[1], None, lambda x: misfit_of(counts[:, 1], x * PER_MU[1])),
        "joint": (mu, xi, lambda x: with_best_noise(x, 0)),
    }
    rows = table(cli, "estimate", saved(counts), "--unknown", "mu", "--set", f"noise_ratio={ratio}")
    for row, (name, (best, xi, misfit)) in zip(rows, twins.items(), strict=True):
        low, high = ends(misfit, best, 500)
        expected = {"estimator": name, "unknown": "mu", "unit": "1/s", "status": "ok", "note": ""}
        expected |= {"estimate": best, "low": low, "high": high, "roots": [best], "S": 4, "xi": xi}
        assert_row(row, expected)


def test_every_column_of_a_fit_to_the_whole_record(cli):
    counts = ms.simulate(PAPER, engine="poisson", windows=10, warmup=0, xi=20).values[0]
    times = PAPER.delta * np.arange(1, 11)

    def means(v, k, xi):
        return np.column_stack(PAPER.replace(v=v, k=abs(k)).window_signal(times)) + xi

    def least(held):
        def misfit(free):
            return misfit_of(counts, means(**dict(zip(names, free, strict=True)), **held))

        names = [name for name in truth if name not in held]
        return optimize.minimize(misfit, [truth[x] for x in names], method="BFGS", jac="3-point")

    truth = {"v": 6, "k": 0.8, "xi": 20}
    best = least({}).x
    fitted, steps = means(*best), 1e-5 * np.eye(3)
    slopes = np.array([(means(*best + h) - means(*best - h)).ravel() / 2e-5 for h in steps])
    covariance = np.linalg.inv(slopes / fitted.ravel() @ slopes.T)
    errors, chi2 = np.sqrt(np.diag(covariance)), ((counts - fitted) ** 2 / fitted).sum()
    rows = table(cli, "estimate", saved(counts), "--unknown", "v,k", "--warmup", 0)
    for n, (row, name, unit) in enumerate(zip(rows, "vk", ("µm/s", "1/s"), strict=True)):
        expected = {"estimator": "ml", "unknown": name, "unit": unit, "status": "ok", "note": ""}
        expected |= {"estimate": best[n], "roots": [best[n]], "xi": best[2], "S": 10}
        for end, way in (("low", -1), ("high", 1)):
            assert least({name: row[end]}).fun - least({}).fun == approx(CUT, abs=2e-3)
            expected[end] = best[n] + way * abs(row[end] - best[n])
        expected |= {"se": errors[n], "chi2": chi2, "dof": 17, "p_value": stats.chi2.sf(chi2, 17)}
        for m, other in enumerate(truth):
            expected[f"correlation_{other}"] = covariance[n, m] / errors[n] / errors[m]
        assert_row(row, expected, rel=1e-4)
    dataset = ms.estimate(counts, PAPER, ["v", "k"], estimator="ml", warmup=0)
    shown = {key.partition("_v")[0] if key.startswith("corr") else key for key in rows[0]}
    assert set(dataset) <= shown | {"p_value"}
    assert dataset.estimate.sel(unknown="k") == rows[1]["estimate"]


def test_every_column_of_design(cli):
    """mu enters the means linearly, so each error is a bias and a Poisson variance."""
    xi, ratio, target = 3.0, 1.2, 0.05
    assumed = np.array(PAPER.replace(v=6 * 1.02).signal())
    means = np.array(PAPER.signal()) + xi * np.array([1, ratio])
    weights = {"de": [-1, 1], "rx1": [1, 0], "rx2": [0, 1]}
    wrong = (
        "--xi",
        xi,
        "--noise-ratio",
        ratio,
        "--mismatch",
        "v=1.02",
        "--estimator",
        "de,rx1,rx2",
    )
    rows = table(cli, "design", "--unknown", "mu", "--rel-error", target, *wrong)
    for row, (name, w) in zip(rows, weights.items(), strict=True):
        bias, variance = abs(w @ means / (w @ assumed) - 1), np.abs(w) @ means / (w @ assumed) ** 2
        expected = {"estimator": name, "xi": xi, "bias_floor": bias, "basis": "exact MSE"}
        expected["note"] = ""
        if bias < target:
            S = int(np.ceil(variance / (target**2 - bias**2)))
            error = np.sqrt(bias**2 + variance / S)
            expected |= {"reachable": True, "S": S, "rel_error": error, "reason": ""}
        else:
            reason = f"unreachable: bias alone leaves a relative error of {bias:.3g}, however large"
            expected |= {"reachable": False, "S": None, "rel_error": None}
            expected["reason"] = f"{reason} S is"
        assert_row(row, expected)
    assert [row["reachable"] for row in rows] == [True, False, True]


def test_every_column_of_a_design_that_varies_a_parameter(cli):
    def variance(d2):
        """Of v over its value, from one steady window with ξ = 10 unknown."""
        channel = PAPER.replace(d1=40 - d2, d2=d2)
        gaps = [np.diff(channel.replace(v=v).signal())[0] for v in (6 - 1e-5, 6 + 1e-5)]
        return (sum(channel.signal()) + 20) / (6 * np.diff(gaps)[0] / 2e-5) ** 2

    options = ("--estimator", "ml", "--xi", 10, "--vary", "d2", "--warmup", 100)
    (row,) = table(cli, "design", "--unknown", "v", "--rel-error", 0.01, *options)
    best = optimize.minimize_scalar(variance, bounds=(1, 39))
    S = int(np.ceil(best.fun / 0.01**2))
    expected = {"estimator": "ml", "xi": 10, "basis": "Cramér–Rao bound", "bias_floor": 0.0}
    expected |= {"reachable": True, "S": S, "rel_error": np.sqrt(best.fun / S), "reason": ""}
    assert_row(row, expected | {"vary": "d2", "value": best.x, "note": ""}, rel=1e-3)

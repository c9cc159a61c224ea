import csv

import numpy as np
import pytest
from pytest import approx

import molsweep as ms
from common import DATA, PAPER, assert_same, simulated_seeds, small_sweep, within_noise

ROWS = list(csv.DictReader((DATA / "mismatch.csv").read_text().splitlines()))
NAMES = ["de", "rx1", "rx2"]


@pytest.mark.parametrize("row", ROWS, ids=lambda row: " ".join([*row.values()][:6]))
def test_exact_mse_matches_the_reference(row):
    wrong = {"noise_ratio": float(row["noise_ratio"])}
    wrong["mismatch"] = {row["parameter"]: float(row["factor"])} if row["parameter"] else {}
    for name in NAMES:
        mse = ms.exact_mse(PAPER, row["unknown"], estimator=name, xi=10, S=20, **wrong)
        assert mse / PAPER.value(row["unknown"]) ** 2 == approx(float(row[name]), rel=1e-6)


@pytest.mark.parametrize(
    "engine", ["poisson", "first-passage", pytest.param("brownian", marks=pytest.mark.slow)]
)
def test_simulated_mse_agrees_with_the_reference(run, engine):
    grid = {"unknown": ["v", "mu"], "xi": 10, "S": 20, "seeds": 600, "exact": False}
    sweep = ms.Sweep(
        engine=engine,
        channel=PAPER,
        grid=grid | {"noise_ratio": [0.5, 1, 1.1, 1.5]},
        mismatch={name: [0.9, 1, 1.1] for name in ("d2", "v", "D", "k")},
        store={"keep_estimates": False},
    )
    cube = run(sweep).sel(xi=10, S=20)
    assert cube.mse_exact.isnull().all()
    scores, wrong = [], []
    for row in ROWS:
        labels = dict.fromkeys(sweep.assumptions, 1.0) | {"noise_ratio": float(row["noise_ratio"])}
        labels |= {f"mismatch_{row['parameter']}": float(row["factor"])} if row["factor"] else {}
        cell = cube[["nmse", "nmse_se"]].sel(labels | {"unknown": row["unknown"]})
        exact = np.array([float(row[name]) for name in NAMES])
        scores.append((cell.nmse - exact) / cell.nmse_se)
        wrong.append((cell.nmse - 1.05 * exact) / cell.nmse_se)
    assert within_noise(scores)
    assert not within_noise(wrong)


def test_a_store_grows_both_axes_without_simulating_and_keeps_its_cells_at_one(run, capsys):
    sweep = small_sweep(channel={"mu": [100, 1000]}, grid={"estimator": ["de", "joint"]})
    before = run(sweep).load()
    for wider in (
        sweep.replace(mismatch={"k": [1.2, 0.8]}),
        sweep.replace(mismatch={"D": 1.1}, grid={"noise_ratio": [2, 1], "confidence": 0.9}),
    ):
        grown = run(wider)
        assert simulated_seeds(capsys) == 0
    ones = {"noise_ratio": 1, "mismatch_D": 1, "mismatch_k": 1}
    assert_same(grown.sel(ones, drop=True)[list(before.variables)], before)
    whole = wider.replace(mismatch={"D": [1, 1.1], "k": [1, 1.2, 0.8]})
    assert_same(grown, run(whole, "fresh.zarr"))


def test_keys_at_their_defaults_change_nothing(run, capsys):
    sweep = small_sweep()
    explicit = sweep.replace(
        channel={"u1": 0, "u2": 0}, grid={"noise_ratio": 1, "exact": True}, mismatch={"D": 1}
    )
    assert explicit.to_json() == sweep.to_json()
    assert set(sweep.to_json()["grid"]) == {"unknown", "estimator", "xi", "S", "seeds"}
    counts = ms.simulate(PAPER, seeds=3, xi=4, noise_ratio=1, mismatch={"D": 1.2})
    assert counts.equals(ms.simulate(PAPER, seeds=3, xi=4))


def test_a_factor_on_the_unknown_has_no_effect_and_one_on_d1_holds_the_separation():
    def mse(unknown, **factors):
        return ms.exact_mse(PAPER, unknown, xi=10, S=20, mismatch=factors)

    assert mse("v", v=3) == mse("v") != mse("v", k=1.01)
    assert mse("d2", d1=1.5) == mse("d2")
    assert mse("v", d1=0.9) == approx(mse("v", d2=1.1), rel=1e-12)


def test_a_users_estimator_is_handed_the_misjudged_channel(run):
    def takes_d(counts, known):
        return np.full(len(counts), known.parameters["D"] * known.bounds[1])

    grid = {"unknown": "v", "estimator": takes_d, "S": 1, "xi": 0, "seeds": 2}
    cube = run(small_sweep(grid=grid, mismatch={"D": [1, 10]}))
    assert cube.estimate.isel(seed=0).values.ravel() == approx([79.4 * 60, 794 * 198.5])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"grid": {"noise_ratio": [1, -0.5]}}, "grid.noise_ratio = -0.5.*0 or more"),
        ({"grid": {"noise_ratio": 1e12}}, "over the limit"),
        ({"grid": {"confidence": 95}}, "not a probability"),
        ({"mismatch": {"D": [1, 0]}}, "mismatch.D = 0.*above 0"),
        ({"mismatch": {"speed": 2}}, "'speed' is not known"),
        ({"mismatch": {"N": 2}}, "'N' is not known"),
        ({"mismatch": {"d2": [1, 2]}}, "mismatch.d2 = 2 makes an impossible channel"),
        ({"mismatch": {"d1": 1.1, "d2": 1.1}}, "only one"),
        ({"channel": {"u1": 5}, "mismatch": {"u1": 3}}, "mismatch.u1 = 3 makes an impossible"),
        ({"mismatch": 1.1}, "not a table"),
    ],
)
def test_impossible_assumptions_are_refused_before_anything_runs(changes, words, tmp_path):
    with pytest.raises(ms.InputError, match=words):
        ms.run(small_sweep(**changes), "cube.zarr")
    assert not list(tmp_path.iterdir())


def test_coverage_holds_under_the_model_and_collapses_under_a_mismatch(run):
    grid = {"estimator": ["de", "joint"], "xi": 10, "S": [2, 200], "seeds": 4000}
    sweep = small_sweep(grid=grid | {"confidence": 0.9}, mismatch={"D": [1, 1.5], "mu": [1, 1.05]})
    cube = run(sweep.replace(store={"block_seeds": 1024})).sel(mismatch_D=1)
    right, wrong = cube.sel(mismatch_mu=1), cube.sel(mismatch_mu=1.05)
    assert within_noise(((right.coverage - 0.9) / right.coverage_se).values)
    assert not within_noise(((right.coverage - 0.93) / right.coverage_se).values)
    assert (wrong.coverage.sel(S=2) > 0.8).all()
    assert (wrong.coverage.sel(S=200) < 0.01).all()


def two_rates(start, end, *, v, k):
    return (60 - 5 * v) * np.exp(-k * start / 9), (60 + 9 * v) * np.exp(-k * end / 9)


@pytest.mark.slow
@pytest.mark.parametrize(
    "channel",
    [
        PAPER.replace(N=5000),
        PAPER.replace(radius=10),
        PAPER.replace(u1=-1, u2=2),
        ms.custom_channel(two_rates, delta=0.5, v=6, k=0.8),
    ],
    ids=["pulse", "spheres", "moving", "own"],
)
def test_every_model_takes_wrong_assumptions(run, channel):
    grid = {"unknown": "v", "estimator": ["de", "joint", "ml"], "xi": 10, "S": 8, "seeds": 1000}
    sweep = ms.Sweep(
        engine="poisson",
        channel=channel,
        grid=grid | {"noise_ratio": [1, 2], "confidence": 0.9},
        mismatch={"k": [1, 1.5]},
        bounds={"v": [-5, 12]},
    )
    cube = run(sweep)
    summed = cube.sel(estimator=["de", "joint"])
    assert within_noise(((summed.mse - summed.mse_exact) / summed.mse_se).values)
    right = cube.sel(noise_ratio=1, mismatch_k=1, drop=True)
    assert within_noise(((right.coverage - 0.9) / right.coverage_se).values)
    for wrong in {"noise_ratio": 2, "mismatch_k": 1}, {"noise_ratio": 1, "mismatch_k": 1.5}:
        assert (abs(cube.sel(wrong).bias - right.bias) > 5 * right.bias_se).all()

"""The minimum S and the best estimator, where they could mislead."""

import json

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import molsweep as ms
from common import FALSE_ALARM, PAPER, reference, small_sweep

quietly = pytest.mark.filterwarnings("ignore::molsweep.MolsweepWarning")


def fails_on_short_blocks(counts, known):
    if len(counts) < 16:
        raise ValueError("too few")
    return known.invert(counts[:, :, 1].mean(axis=1), (0, 1))


def never_works(counts, known):
    raise ValueError("never")


@pytest.fixture(scope="module")
def template(run, tmp_path_factory):
    grid = {"unknown": "mu", "estimator": ["de", "rx2"], "xi": 1, "S": range(1, 21), "seeds": 60}
    cube = run(small_sweep(grid=grid), tmp_path_factory.mktemp("template") / "cube.zarr")
    return cube.drop_dims("seed")


def with_squared_errors(template, ours, theirs):
    """The template with a label of xi for each trial, given arrays over (trial, S, seed)."""
    cube = template.isel(xi=[0] * len(ours)).assign_coords(xi=np.arange(len(ours)))
    squares = xr.DataArray([ours, theirs], dims=["estimator", "xi", "S", "seed"])
    for name, values in (
        ("mse", squares),
        ("mse_gap", squares - squares.rename(estimator="versus")),
    ):
        errors = values.std("seed", ddof=1) / np.sqrt(values.sizes["seed"])
        cube[name] = xr.zeros_like(cube[name]) + values.mean("seed")
        cube[f"{name}_se"] = xr.zeros_like(cube[name]) + errors
    return cube.assign(mse_exact=cube.mse * np.nan)


@quietly
def test_equal_estimators_seldom_have_a_sure_win_anywhere_on_the_grid(template):
    trials = 2000
    ours, theirs = np.random.default_rng(1).normal(10, 1, (2, trials, 20, 60))
    cube = with_squared_errors(template, ours, theirs)
    # With independent S the correction is nearly tight, so a looser or a tighter one shows.
    low, high = stats.binom.interval(1 - FALSE_ALARM, trials, 1 - (1 - 0.1 / 20) ** 20)
    assert low <= ms.min_observations(cube, confidence=0.8).min_S_high.count() <= high
    low, high = stats.binom.interval(1 - FALSE_ALARM, 20 * trials, 0.05)
    assert low <= (~ms.query(cube, "best").tie).sum() <= high


@quietly
def test_the_lasting_minimum_is_found_between_the_labels_of_a_coarse_grid(run):
    grid = {"unknown": ["mu", "k"], "xi": range(2, 8), "S": [1, 10, 50], "seeds": 0}
    fewest = ms.min_observations(run(small_sweep(channel={"mu": [500, 1000]}, grid=grid)))
    rows = [row for row in reference("min_s") if row["k"] == 0.8 and row["xi"] < 8]
    assert len(rows) == 24 and fewest.min_S_exact.sel(mu=1000, xi=2).values.tolist() == [50, 50]
    for row in rows:
        assert (
            fewest.min_S_lasting.sel({x: row[x] for x in ("mu", "unknown", "xi")}) == row["min_S"]
        )


@quietly
def test_the_lasting_minimum_is_exact_at_a_large_s(run):
    grid = {"unknown": "mu", "xi": 0.3, "S": [1, 5000], "seeds": 0}
    S = int(ms.min_observations(run(small_sweep(grid=grid))).min_S_lasting.item())
    de, rx2 = (ms.exact_mse(PAPER, "mu", estimator=x, xi=0.3, S=[S - 1, S]) for x in ("de", "rx2"))
    assert S > 1000 and (de < rx2).tolist() == [False, True]


def test_a_first_win_that_is_lost_again_is_warned_of(run):
    cube = run(small_sweep(grid={"unknown": "mu", "xi": [0, 3], "S": [1, 2, 30], "seeds": 0}))
    with pytest.warns(ms.MolsweepWarning, match="In 1 of 2 cells the first win of rx2 over de"):
        table = ms.query(cube, "min-s", estimator="rx2", versus="de")
    assert table.min_S_exact.tolist() == [1, 1] and table.min_S_lasting.isna().tolist() == [
        False,
        True,
    ]
    assert table.note.tolist() == ["", "the first win does not last"]


@quietly
def test_a_users_model_has_a_lasting_minimum_only_where_the_grid_shows_it(run):
    cube = run(small_sweep(grid={"unknown": "mu", "xi": [0, 3, 10], "S": [1, 2, 3, 4], "seeds": 0}))
    definition = json.loads(cube.attrs["definition"])
    definition["channel"]["model"] = "absent.py:model"
    cube = cube.assign_attrs(definition=json.dumps(definition))
    whole, gappy = (ms.query(cube, "min-s", sel={"S": S}) for S in ("1:4", "1,2,4"))
    assert whole.min_S_lasting.fillna(0).tolist() == [0, 0, 2] and not whole.note.any()
    assert gappy.min_S_lasting.isna().all()
    assert ["needs every S" in note for note in gappy.note] == [False, False, True]


@quietly
def test_an_estimator_that_failed_shows_in_every_row_that_it_bears_on(run, cli):
    cube = run(small_sweep(estimators={"mine": fails_on_short_blocks, "broken": never_works}))
    errors = ms.query(cube, "mse").groupby("estimator")
    assert errors.n_failed.unique().map(list).to_dict() == {
        "de": [0], "rx1": [0], "rx2": [0], "mine": [8], "broken": [40]
    }  # fmt: skip
    assert errors.get_group("mine").note.str.contains("failed on 8 of 40 seeds").all()
    assert not errors.get_group("de").note.str.contains("seeds").any()
    fewest, best = ms.query(cube, "min-s", versus="mine"), ms.query(cube, "best")
    assert (fewest.n_failed == 8).all() and fewest.note.str.contains("mine failed on 8 of").all()
    assert (best.n_failed == 40).all() and best.note.str.contains("broken failed on 40 of").all()
    for kind, more in (
        ("mse", ["--estimator", "mine"]),
        ("min-s", ["--versus", "mine"]),
        ("best", []),
    ):
        lines = cli("query", "cube.zarr", kind, *more).stdout.splitlines()
        assert all("failed on 8 of 40" in line for line in lines[1:]) and lines[1:]
    figure = ms.plot_mse(cube)
    assert "failed on some seeds" in [text.get_text() for text in figure.legends[0].texts]
    assert "broken (failed)" in " ".join(" ".join(x.get_text() for x in figure.texts).split())


@quietly
def test_a_blind_estimator_is_named_and_equal_ones_tie(run):
    grid = {"unknown": "mu", "estimator": ["de", "joint", "rx2"], "xi": 60, "S": 30}
    blind, sighted = ms.query(
        run(small_sweep(channel={"v": [0, 6]}, grid=grid)), "best"
    ).itertuples()
    assert (
        "de is unidentifiable" in blind.note and blind.best != "de" and "de" not in blind.tied_with
    )
    assert {sighted.best, sighted.tied_with} == {"de", "joint"} and sighted.best_exact == "de"
    assert sighted.mse_ratio == pytest.approx(1) == sighted.mse_ratio_exact


@quietly
def test_each_row_has_the_bound_that_fits_it(run):
    grid = {"unknown": "mu", "estimator": ["de", "rx2", "ml"], "xi": 10, "S": 10, "seeds": 2}
    slow = run(small_sweep(channel={"v": 0.01}, grid=grid), "slow.zarr")
    table = ms.query(slow).set_index("estimator")
    assert table.bound_kind.tolist() == ["joint", "rx2", "ml"]
    assert table.nbound.de == pytest.approx(
        ms.crlb(PAPER.replace(v=0.01), "mu", xi=10, S=10, bound="joint") / 1e6
    )
    assert table.nbound.de > 1000 * table.ncrlb.de and "not crlb" in table.note.de
    rising = run(small_sweep(grid=grid, simulation={"warmup": 0}), "rising.zarr")
    assert ms.query(rising).bound_kind.tolist() == ["ml", "", "ml"]
    assert ms.query(rising).bound[0] == rising.crlb_ml.item() != rising.crlb_joint.item()
    assert ms.query(rising.drop_vars("crlb_ml")).bound.isna().all()

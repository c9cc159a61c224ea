import io
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import molsweep as ms
from common import PAPER, small_sweep


@pytest.fixture(scope="module")
def store(run, tmp_path_factory):
    path = tmp_path_factory.mktemp("queries") / "cube.zarr"
    grid = {"xi": {"start": 0, "stop": 1, "step": 0.1}, "S": [1, 2, 3, 8]}
    run(small_sweep(channel={"v": [0, 6]}, grid=grid), path)
    return path


def csv(result):
    return pd.read_csv(io.StringIO(result.stdout), float_precision="round_trip")


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


@pytest.mark.parametrize(
    ("typed", "labels"),
    [
        ("xi=0.3", [0.3]),
        ("ξ=0.7,0", [0.7, 0]),
        ("XI=0.8:", [0.8, 0.9, 1]),
        ("S=1:5", [1, 2, 3]),
        ("s=:2,8", [1, 2, 8]),
        ("v=0.006 mm/s", [6]),
        ("estimator=RX2,de", ["rx2", "de"]),
    ],
)
def test_selection_by_value_list_and_range(cli, store, typed, labels):
    table = csv(cli("query", store, "mse", "--sel", typed, "--format", "csv"))
    name = {"ξ": "xi", "XI": "xi", "s": "S"}.get(name := typed.partition("=")[0], name)
    assert table[name].unique().tolist() == labels


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["mse", "--sel", "S=4"], "It has: 1, 2, 3, 8"),
        (["mse", "--sel", "S=4:7"], "It has: 1, 2, 3, 8"),
        (["mse", "--sel", "mu=500"], "It has: 1000"),
        (["mse", "--sel", "estimater=de"], "Did you mean 'estimator'"),
        (["mse", "--sel", "xi"], "NAME=VALUE"),
        (["mse", "--sel", "seed=1"], "all finished seeds"),
        (["msee"], "Did you mean 'mse'"),
        (["min-s", "--versus", "joint"], "It has: de, rx1, rx2"),
        (["min-s", "--estimator", "de", "--versus", "de"], "two estimators"),
    ],
)
def test_a_wrong_query_says_what_there_is(cli, store, arguments, words):
    assert words in cli("query", store, *arguments, status=2).stderr


@pytest.mark.parametrize(
    "command", [["status"], ["resume"], ["verify"], ["report"], ["query", "mse"]]
)
def test_a_missing_store_is_bad_input_and_is_not_created(cli, command):
    assert "no store at none" in cli(command[0], "none", *command[1:], status=2).stderr
    assert not Path("none").exists()


def test_every_format_carries_the_cubes_values(cli, store):
    cube, table = ms.open(store), csv(cli("query", store, "mse", "--format", "csv"))
    assert [*table][:5] == ["v", "unknown", "estimator", "xi", "S"]
    for name in ("bias", "mse", "nmse", "nmse_se", "nmse_exact", "clipped", "n_seeds"):
        np.testing.assert_array_equal(table[name], cube[name].values.ravel())
    sighted = table[table.v == 6]
    np.testing.assert_array_equal(sighted.efficiency, sighted.crlb / sighted.mse)
    rows = strict(cli("query", store, "mse", "--format", "json").stdout)
    assert [row["mse"] for row in rows] == [None if np.isnan(x) else x for x in table.mse]
    lines = cli("query", store, "mse").stdout.splitlines()
    assert len(lines) == len(table) + 1
    assert f"{table.nmse.iloc[-1]:.4g} ± {table.nmse_se.iloc[-1]:.2g}" in lines[-1]


def test_minimum_s_is_the_first_win_and_missing_where_there_is_none(run, cli):
    grid = {"unknown": "mu", "xi": [0, 3, 5, 10], "S": {"start": 1, "stop": 25}, "seeds": 3000}
    cube = run(ms.Sweep(engine="poisson", channel=PAPER, grid=grid)).squeeze("unknown")
    for ours, theirs in (("de", "rx2"), ("de", "rx1"), ("rx2", "de")):
        wins = (cube.mse.sel(estimator=ours) < cube.mse.sel(estimator=theirs)).values
        arguments = ("--estimator", ours, "--versus", theirs, "--format", "json")
        rows = strict(cli("query", "cube.zarr", "min-s", *arguments).stdout)
        assert [row["min_S"] for row in rows] == [w.argmax() + 1 if w.any() else None for w in wins]
    fewest = ms.min_observations(cube, confidence=0.999)
    assert fewest.sel(xi=0)[["min_S", "min_S_exact", "min_S_low"]].to_dataarray().isnull().all()
    noisy = fewest.sel(xi=[3, 5, 10])
    assert (noisy.min_S_low <= noisy.min_S_exact).all()
    assert (noisy.min_S_exact <= noisy.min_S_high).all()
    assert (noisy.min_S_low < noisy.min_S_high).any()


@pytest.mark.parametrize("lost", ["*seed.1", "v.1-*", "*"])
def test_a_partial_store_answers_and_says_so(cli, store, lost):
    shutil.copytree(store, "cube.zarr")
    for record in Path("cube.zarr/_ledger/blocks").glob(lost):
        record.unlink()
    ms.verify("cube.zarr")
    for kind in ("mse", "min-s", "signal"):
        assert "The store is partial" in cli("query", "cube.zarr", kind).stderr
        assert "The store is partial" in cli("plot", "cube.zarr", kind, "--sel", "xi=0,1").stderr
    status = strict(cli("status", "cube.zarr", "--format", "json").stdout)
    assert not status["complete"] and status["tasks_done"] < status["tasks_total"] == 6


def test_a_cube_may_be_selected_on_first(store):
    cube = ms.open(store)
    picked = cube.sel(v=6, xi=cube.xi[3], unknown="k", estimator="rx2", rx=2)
    labels = {"v": 6, "xi": cube.xi[3], "unknown": cube.unknown[1], "estimator": "rx2", "rx": 2}
    for kind in ("mse", "signal"):
        assert ms.query(picked, kind).equals(ms.query(cube, kind, sel=labels).drop(columns="v"))
    assert ms.plot_signal(picked).axes and ms.plot_mse(picked).axes
    np.testing.assert_allclose(
        ms.crlb(PAPER, "k", xi=cube.xi, S=cube.S), cube.crlb.sel(v=6, unknown="k")
    )


@pytest.mark.parametrize(
    "slip",
    [
        lambda cube: ms.query(cube.isel(seed=slice(10))),
        lambda cube: ms.query(cube, sel={"S": slice(1, 8, 2)}),
        lambda cube: ms.query(cube, sel="xi=0"),
        lambda cube: ms.query(cube[["nmse"]]),
        lambda cube: ms.plot_mse(cube.nmse),
        lambda cube: ms.plot_mse(cube.sel(S=slice(50, 60))),
        lambda cube: ms.plot_mse(cube.sel(unknown="v", drop=True)),
        lambda cube: ms.status(cube),
        lambda cube: ms.run(PAPER),
        lambda cube: ms.crlb({"v": 6}, "v"),
        lambda cube: ms.crlb(PAPER, "v", xi=[1, 2], S=[1, 2, 3]),
        lambda cube: ms.estimate(cube, PAPER, "v"),
        lambda cube: ms.estimate(cube.counts.isel(v=0, seed=0), PAPER, "v"),
    ],
)
def test_slips_in_python_are_bad_input(store, slip):
    with pytest.raises(ms.InputError):
        slip(ms.open(store))


def test_a_report_overwrites_no_other_file_and_a_near_path_is_offered(cli, store):
    Path("mine.toml").write_text("precious")
    cli("report", store, "--out", "mine.toml", status=2)
    assert Path("mine.toml").read_text() == "precious"
    assert f"Did you mean {store}?" in cli("status", store.with_suffix(""), status=2).stderr


def test_queries_read_no_block(cli, store):
    shutil.copytree(store, "cube.zarr")
    for folder in ("_ledger/blocks", "signal", "counts", "estimate", "status"):
        shutil.rmtree(Path("cube.zarr", folder))
    for command, *rest in (["query", "mse"], ["query", "min-s"], ["status"]):
        assert cli(command, "cube.zarr", *rest).stdout == cli(command, store, *rest).stdout


def test_status_has_the_provenance(store):
    status = ms.status(store)
    assert status["stream_versions"] == {"poisson": 1, "noise": 1}
    assert status["versions"][0]["molsweep"] == ms.__version__
    assert status["versions"][0]["numpy"] == np.__version__
    assert ms.Sweep(**status["definition"]).channel.v == (0, 6)


@pytest.mark.parametrize("keep", [True, False])
def test_plan_predicts_tasks_and_size(run, keep):
    grid = {"S": {"start": 1, "stop": 10}, "seeds": 5000}
    sweep = small_sweep(grid=grid, store={"block_seeds": None, "keep_estimates": keep})
    plan = ms.plan(sweep)
    assert not [*Path().iterdir()]
    run(sweep)
    size = sum(path.stat().st_size for path in Path().rglob("*") if path.is_file())
    assert 0.5 < plan.bytes / size < 2
    assert (plan.tasks, plan.cells) == (
        ms.status("cube.zarr")["tasks_total"],
        2 * 3 * 2 * 10 * 5000,
    )


def test_design_on_the_command_line(cli):
    arguments = ("--unknown", "v", "--rel-error", 0.02, "--xi", 10, "--format", "json")
    rows = {row["estimator"]: row for row in strict(cli("design", "paper-mse", *arguments).stdout)}
    assert rows["de"]["S"] == ms.design(PAPER, "v", rel_error=0.02, xi=10).S > 1
    assert rows["rx1"]["S"] is None and "bias alone" in rows["rx1"]["reason"]

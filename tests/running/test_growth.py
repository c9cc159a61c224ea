import dataclasses
import json
import shutil
from pathlib import Path

import pytest
import xarray as xr

import molsweep as ms
from common import (
    DATA,
    assert_same,
    chunk_stamps,
    contents,
    simulated_seeds,
    small_sweep,
    stored_sweep,
)
from molsweep.simulation.engines import ENGINES

BETWEEN = {"d1": None, "separation": 40}


@pytest.mark.parametrize("keep", [True, False], ids=["estimates", "summaries only"])
@pytest.mark.parametrize(
    ("changes", "simulated"),
    [
        ({"grid": {"seeds": 75}}, 35),
        ({"grid": {"xi": [10, 4, 0, 1]}}, 0),
        ({"grid": {"S": [3, 2, 1]}}, 0),
        ({"grid": {"S": [9, 1, 3]}}, 40),
        ({"grid": {"unknown": ["D", "k", "v"], "estimator": ["joint", "rx2", "rx1", "de"]}}, 0),
        ({"channel": {"mu": [500, 1000]}}, 40),
        ({"channel": {"mu": [1000]}}, 0),
        ({"channel": BETWEEN | {"d2": [25, 20], "v": [6, 3]}, "grid": {"seeds": 41}}, 3 * 41 + 1),
    ],
    ids=["seeds", "xi", "S within", "longer S", "names", "list", "list of one", "all at once"],
)
def test_a_grown_store_equals_a_fresh_one(run, capsys, changes, simulated, keep):
    small = small_sweep(store={"keep_estimates": keep})
    run(small)
    grown = run(small.replace(**changes))
    assert simulated_seeds(capsys) == simulated
    assert_same(grown, run(small.replace(**changes), "fresh.zarr"))
    for consolidated in (True, False):
        plain = xr.open_zarr("cube.zarr", consolidated=consolidated, chunks=None)
        assert plain.sizes == grown.sizes
        xr.testing.assert_equal(plain.reindex_like(grown), grown)
    assert ms.verify("cube.zarr") == []


def test_growth_in_any_order_meets_at_one_cube(run):
    steps = [
        {"channel": {"mu": [500, 1000]}},
        {"grid": {"xi": [5, 0, 10], "seeds": 50}},
        {"channel": {"v": [6, 9]}, "store": {"keep_estimates": True}},
        {"grid": {"S": [6, 1, 3], "unknown": ["mu", "v", "k"]}},
    ]
    cubes = []
    for name, order in (("a.zarr", steps), ("b.zarr", steps[::-1])):
        sweep = small_sweep(store={"keep_estimates": False})
        for changes in [{}, *order]:
            sweep = sweep.replace(**changes)
            cube = run(sweep, name)
        cubes.append(cube)
    assert_same(*cubes)
    assert_same(cubes[0], run(sweep, "fresh.zarr"))


def test_a_sweep_that_only_simulated_gains_estimates(run, capsys):
    run(small_sweep(grid={"unknown": []}))
    grown = run(small_sweep())
    assert simulated_seeds(capsys) == 0
    assert_same(grown, run(small_sweep(), "fresh.zarr"))


def test_reordering_relabels_nothing_and_dropped_labels_are_kept(run):
    first = run(small_sweep(channel={"mu": [500, 1000]})).load()
    stamps = chunk_stamps("cube.zarr", "estimate")
    turned = run(
        small_sweep(channel={"mu": [1000, 500]}, grid={"xi": [10, 0], "unknown": ["k", "v"]})
    )
    assert turned.mu.values.tolist() == [1000, 500]
    assert_same(turned.reindex_like(first), first)
    assert_same(run(small_sweep(grid={"xi": 0, "seeds": 5})).reindex_like(first), first)
    assert chunk_stamps("cube.zarr", "estimate") == stamps


def test_equivalent_definitions_are_no_change(run):
    sweep = small_sweep(engine="brownian", grid={"seeds": 2})
    run(sweep)
    before = contents("cube.zarr")
    run(sweep.replace(channel={"D": "7.94e-11 m^2/s", "delta": "500 ms"}))
    assert contents("cube.zarr") == before
    stamps = chunk_stamps("cube.zarr")
    run(sweep.replace(simulation={"dt": "1 ms"}, channel=BETWEEN, name="renamed"))
    assert chunk_stamps("cube.zarr") == stamps


@pytest.mark.parametrize(
    ("changes", "difference"),
    [
        ({"engine": "poisson"}, "engine: 'brownian' in the store, 'poisson' now"),
        ({"simulation": {"dt": 0.01}}, "simulation.dt: 0.001 in the store, 0.01 now"),
        ({"simulation": {"entropy": 1}}, "simulation.entropy: 0 in the store, 1 now"),
        ({"simulation": {"warmup": 9}}, "simulation.warmup: the default in the store, 9.0 now"),
        ({"bounds": {"k": [0, 5]}}, "bounds.k: the default in the store, [0.0, 5.0] now"),
        ({"channel": {"v": 7}}, "channel.v: 6.0 in the store, 7.0 now"),
        ({"channel": {"v": [7, 8]}}, "channel.v: 6.0 in the store, [7.0, 8.0] now"),
        ({"channel": {"d1": None, "separation": 50}}, "channel.separation: 40.0 in the store"),
        ({}, "random stream versions"),
    ],
)
def test_unlike_results_are_never_mixed(run, monkeypatch, changes, difference):
    sweep = small_sweep(engine="brownian", grid={"seeds": 2})
    run(sweep)
    before = contents("cube.zarr")
    if not changes:
        newer = dataclasses.replace(ENGINES["brownian"], stream_version=2)
        monkeypatch.setitem(ENGINES, "brownian", newer)
    with pytest.raises(ms.InputError, match="Use a new store") as refusal:
        run(sweep.replace(**changes))
    assert difference in str(refusal.value)
    assert contents("cube.zarr") == before


def test_seeds_are_added_until_every_mse_is_precise(run, client):
    sweep = small_sweep(store={"block_seeds": 256})
    cube = run(sweep, until_rel_se=0.05)
    assert 0.04 < (cube.mse_se / cube.mse).max() <= 0.05
    assert_same(cube, run(sweep.replace(grid={"seeds": cube.sizes["seed"]}), "fresh.zarr"))
    with pytest.warns(ms.MolsweepWarning, match="At 2,500 seeds.*Raise max-seeds"):
        capped = ms.resume("cube.zarr", client, until_rel_se=0.001, max_seeds=2500)
    assert capped.sizes["seed"] == 2500


def test_a_standard_error_that_missed_the_rare_outcomes_is_not_trusted(client):
    channel = {"d1": 39.999, "d2": 0.001, "mu": 60}
    grid = {"unknown": "d2", "estimator": "rx1", "xi": 0, "S": 1, "seeds": 100}
    sweep = small_sweep(channel=channel, grid=grid, store={"block_seeds": 4096})
    with pytest.warns(ms.MolsweepWarning, match="rare outcomes"):
        assert ms.run(sweep, "cube.zarr", client).mse_se.item() < 1e-12
    with pytest.warns(ms.MolsweepWarning, match="rare outcomes"):
        ms.query("cube.zarr")
    cube = ms.run(sweep, "cube.zarr", client, until_rel_se=0.3)
    assert cube.mse.item() == pytest.approx(cube.mse_exact.item(), abs=3 * cube.mse_se.item())


def test_a_newer_format_is_refused(run, cli):
    run(small_sweep())
    root = json.loads(Path("cube.zarr/zarr.json").read_text())
    root["attributes"]["format_version"] += 1
    Path("cube.zarr/zarr.json").write_text(json.dumps(root))
    before = contents("cube.zarr")
    for command in ("status", "resume", "verify", "report"):
        assert "Upgrade molsweep" in cli(command, "cube.zarr", status=2).stderr
    assert contents("cube.zarr") == before


@pytest.mark.parametrize("version", [1, 2])
def test_a_store_of_each_version_opens_whole_and_grows(run, capsys, version):
    shutil.unpack_archive(DATA / f"store-v{version}.zip", "old.zarr")
    assert ms.status("old.zarr")["format_version"] == version
    sweep = stored_sweep("old.zarr")
    assert ms.verify("old.zarr") == []
    old = ms.open("old.zarr")
    xr.testing.assert_allclose(
        old, run(sweep, "new.zarr")[list(old)].drop_vars("receiver"), rtol=1e-9
    )
    assert run(sweep.replace(grid={"seeds": 7}), "old.zarr").attrs["complete"]
    assert simulated_seeds(capsys) == 2 * 2


def test_chunks_grow_with_an_axis_that_began_small(run):
    small, long = small_sweep(grid={"S": 1}), small_sweep(grid={"S": list(range(1, 41))})
    run(small)
    assert_same(run(long), run(long, "fresh.zarr"))
    for variable in ("signal", "counts", "estimate", "status"):
        assert len(chunk_stamps("cube.zarr", variable)) == len(chunk_stamps("fresh.zarr", variable))


def test_a_block_needs_nine_files_and_no_folder(run):
    sizes = []
    for points in (2, 5):
        sweep = small_sweep(channel={"mu": list(range(500, 500 + points))}, grid={"seeds": 16})
        run(sweep, f"{points}.zarr")
        sizes.append(len([*Path(f"{points}.zarr").rglob("*")]))
    assert sizes[1] - sizes[0] == 3 * 9


def test_a_store_of_theory_alone_grows_seeds(run, capsys):
    sweep = small_sweep(channel={"mu": [500, 1000]}, store={"block_seeds": None})
    theory = run(sweep.replace(grid={"seeds": 0})).load()
    assert theory.attrs["complete"] and simulated_seeds(capsys) == 0
    assert theory.mse.isnull().all() and ms.verify("cube.zarr") == []
    xr.testing.assert_equal(xr.open_zarr("cube.zarr", chunks=None).mse_exact, theory.mse_exact)
    many = sweep.replace(grid={"seeds": 3000})
    grown = run(many)
    assert_same(grown, run(many, "fresh.zarr"))
    assert grown.mse_exact.equals(theory.mse_exact) and grown.crlb.equals(theory.crlb)
    assert ms.status("cube.zarr")["block_seeds"] == ms.status("fresh.zarr")["block_seeds"]


def test_a_goal_adds_seeds_to_theory_alone_on_every_axis(run):
    sweep = small_sweep(grid={"seeds": 0, "noise_ratio": [1, 2]}, store={"block_seeds": None})
    cube = run(sweep, until_rel_se=0.1)
    assert 0.05 < (cube.mse_se / cube.mse).max() <= 0.1

import warnings

import numpy as np
import pytest
import xarray as xr

import molsweep as ms
from common import PAPER, assert_same, reference, simulated_seeds, small_sweep, within_noise


@pytest.fixture(scope="module")
def store(run, tmp_path_factory):
    path = tmp_path_factory.mktemp("cube") / "cube.zarr"
    run(small_sweep(channel={"mu": [40, 1000]}, grid={"estimator": ["de", "rx2", "joint"]}), path)
    return path


def test_the_cube_has_the_documented_dimensions_and_attributes(store):
    cube, cell = ms.open(store), ("mu", "unknown", "estimator", "xi", "S")
    assert cube.signal.dims == ("mu", "seed", "window", "rx")
    assert cube.counts.dims == ("mu", "xi", "seed", "window", "rx")
    assert cube.estimate.dims == cube.status.dims == (*cell, "seed")
    for name in ("bias", "mse", "nmse", "nmse_se", "clipped", "n_seeds", "nmse_exact"):
        assert cube[name].dims == cell
    assert cube.crlb.dims == cube.ncrlb.dims == ("mu", "unknown", "xi", "S")
    assert cube.D.item() == 79.4
    assert all({"units", "long_name"} <= set(each.attrs) for each in cube.variables.values())
    assert cube.status.flag_meanings == "pending ok clipped ambiguous unidentifiable failed"


@pytest.mark.parametrize("consolidated", [None, True, False])
def test_plain_xarray_sees_the_same_values_with_no_warning(store, consolidated):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        plain = xr.open_zarr(store, consolidated=consolidated).compute(scheduler="sync")
    xr.testing.assert_equal(plain, ms.open(store))


def test_cells_are_what_the_library_functions_give(store):
    cube = ms.open(store).sel(mu=1000, xi=10, unknown="k", S=3)
    counts = ms.simulate(PAPER, engine="poisson", windows=3, seeds=40, xi=10)
    np.testing.assert_array_equal(cube.counts, counts)
    for name in cube.estimator.values.tolist():
        cell = cube.sel(estimator=name)
        np.testing.assert_array_equal(
            cell.estimate, ms.estimate(counts, PAPER, "k", estimator=name).estimate
        )
        exact = ms.exact_mse(PAPER, "k", estimator=name, xi=10, S=3)
        assert cell.nmse_exact.item() == pytest.approx(exact / 0.8**2, rel=1e-12)
    assert cube.crlb.item() == pytest.approx(ms.crlb(PAPER, "k", xi=10, S=3), rel=1e-12)


def test_summaries_are_those_of_the_stored_estimates(store):
    cube = ms.open(store)
    error = cube.estimate - cube.truth
    gap = error**2 - (error**2).rename(estimator="versus")
    expected = {
        "bias": error.mean("seed"),
        "mse": (error**2).mean("seed"),
        "nmse_se": (error**2 / cube.truth**2).std("seed", ddof=1) / 40**0.5,
        "clipped": (cube.status == ms.Status.CLIPPED).mean("seed"),
        "mse_gap_se": gap.std("seed", ddof=1) / 40**0.5,
        "counts_mean": cube.counts.mean("seed"),
        "counts_se": cube.counts.std("seed", ddof=1) / 40**0.5,
    }
    assert cube.clipped.max() > 0
    for name, values in expected.items():
        xr.testing.assert_allclose(cube[name], values.transpose(*cube[name].dims), rtol=1e-9)


def test_lazy_reads_match_the_loaded_cube(store):
    picks = {"seed": [39, 3, 17, 16], "S": 1, "estimator": slice(None, None, -1)}
    whole = ms.open(store).load()
    assert_same(ms.open(store).isel(picks), whole.isel(picks))
    assert_same(ms.open(store, chunks={}).compute(scheduler="sync"), whole)


@pytest.mark.parametrize("engine", ["poisson", "first-passage", "brownian"])
def test_block_size_and_neighbours_change_no_bit(run, engine):
    sweep = small_sweep(engine=engine, channel={"mu": 100}, grid={"seeds": 21})
    alone = run(sweep.replace(store={"block_seeds": 4}), "a.zarr")
    others = {"unknown": ["k", "mu", "v"], "xi": [10, 3, 0], "S": [5, 3, 1]}
    among = run(sweep.replace(channel={"v": [2, 6]}, grid=others), "b.zarr").sel(v=6)
    assert_same(among.sel({dim: alone[dim].values for dim in alone.dims}), alone)


def test_a_second_run_simulates_nothing(run, capsys):
    first = run(small_sweep()).load()
    assert simulated_seeds(capsys) == 40
    assert_same(run(small_sweep()), first)
    assert simulated_seeds(capsys) == 0


def test_simulated_mse_agrees_with_the_reference(run):
    rows = reference("nmse")
    grid = {name: sorted({row[name] for row in rows}) for name in ("unknown", "xi", "S")}
    sweep = ms.Sweep(channel=PAPER, grid=grid | {"seeds": 10_000})
    cube = run(sweep)[["nmse", "nmse_se"]]
    cells = [
        (cube.sel({key: row[key] for key in grid}).sel(estimator=name), row[name])
        for row in rows
        for name in ("de", "rx1", "rx2")
    ]
    assert within_noise([(cell.nmse - exact) / cell.nmse_se for cell, exact in cells])
    assert not within_noise([(cell.nmse - 1.03 * exact) / cell.nmse_se for cell, exact in cells])


def test_joint_gains_over_de_in_simulation(run):
    grid = {"unknown": ["mu", "k"], "estimator": ["de", "joint"], "S": [1, 10], "seeds": 40_000}
    cube = run(ms.Sweep(engine="poisson", channel=PAPER, grid=grid)).sel(xi=0)
    pair = cube.sel(estimator="joint", versus="de")
    exact_gap = pair.mse_exact - cube.mse_exact.sel(estimator="de")
    assert within_noise(((pair.mse_gap - exact_gap) / pair.mse_gap_se).values)
    assert not within_noise((pair.mse_gap / pair.mse_gap_se).values)
    shares = pair.mse / cube.mse.sel(estimator="de")
    np.testing.assert_allclose(shares, [[0.70, 0.70], [0.82, 0.74]], atol=0.02)
    assert (cube.xi_estimate >= 0).all()


def test_unsteady_windows_use_their_real_means(run):
    sweep = small_sweep(
        simulation={"warmup": 0}, grid={"S": [3, 8], "seeds": 4000}, store={"block_seeds": 1024}
    )
    cube = run(sweep)
    assert within_noise(((cube.mse - cube.mse_exact) / cube.mse_se).values)
    steady = ms.exact_mse(PAPER, "v", xi=0, S=3)
    assert cube.mse.sel(unknown="v", estimator="de", xi=0, S=3) > 10 * steady


def test_a_blind_estimator_and_a_true_value_of_zero(run):
    cube = run(small_sweep(channel={"v": 0}))
    blind, zero = cube.sel(unknown="k", estimator="de"), cube.sel(unknown="v")
    assert (blind.status == ms.Status.UNIDENTIFIABLE).all()
    assert blind.estimate.isnull().all() and blind.mse.isnull().all()
    assert np.isposinf(blind.crlb).all()
    assert (zero.mse > 0).all() and zero.nmse.isnull().all()


def test_a_sweep_between_fixed_receivers(run):
    cube = run(
        small_sweep(
            channel={"d1": None, "separation": 40, "d2": [10, 30.1]}, grid={"unknown": "d2"}
        )
    )
    assert cube.d1.values.tolist() == [30, 9.9]
    assert cube.truth.values.ravel().tolist() == [10, 30.1]


def test_a_store_without_estimates_answers_the_same(run):
    full = run(small_sweep(), "full.zarr")
    lean = run(small_sweep(store={"keep_estimates": False}), "lean.zarr")
    assert_same(lean, full.drop_vars(["estimate", "status"]))
    for kind in ("mse", "min-s", "signal"):
        assert ms.query(lean, kind).equals(ms.query(full, kind))

"""Stores that commit 73e8959 wrote, against the cubes that it gave for them."""

import shutil

import numpy as np
import pytest
import xarray as xr

import molsweep as ms
from common import DATA, assert_same, chunk_stamps, simulated_seeds, stored_sweep

WIDER = {"channel": {"v": [6, 3]}, "grid": {"xi": [0, 10, 5], "S": [1, 3, 9], "seeds": 13}}
pytestmark = pytest.mark.filterwarnings("ignore::molsweep.MolsweepWarning")


@pytest.fixture(autouse=True)
def released(in_a_folder_of_its_own, monkeypatch):
    shutil.unpack_archive(DATA / "stores-73e8959.zip")
    monkeypatch.setattr("molsweep_store.claim._LEASE_SECONDS", 0)  # its writer was killed


def assert_released(cube, name, *, exactly=False):
    """Another machine may round otherwise, and the last digits of `ml` may have moved."""
    for variable, values in np.load(f"{name}.npz").items():
        found = cube[variable]
        expected = found.copy(data=values)
        if exactly or values.dtype.kind != "f":
            np.testing.assert_array_equal(found, expected, err_msg=variable)
            continue
        if variable.endswith("mse_exact") and {"ml", "joint"} <= set(found.estimator.values):
            # The release gave ml none. On steady windows it is joint's.
            expected = expected.where(
                found.estimator != "ml", expected.sel(estimator="joint", drop=True)
            )
        is_ml = sum((found[dim] == "ml" for dim in ("estimator", "versus") if dim in found.dims), 0)
        if variable.endswith("_exact"):  # which ml has since gained, where it equals joint
            found = found.where(expected.notnull() | (found.estimator != "ml"))
        share = xr.where(is_ml | (variable == "crlb_ml"), 1e-4, 1e-7)
        is_close = abs(found - expected) <= share * abs(expected) + share / 100
        assert (is_close | (found == expected) | found.isnull() & expected.isnull()).all(), variable


@pytest.mark.parametrize(
    ("store", "opens_as", "lacks"),
    [
        pytest.param("complete", "finished", 0, marks=pytest.mark.slow),
        pytest.param("grown", "finished", 0, marks=pytest.mark.slow),
        ("half-finished", "half-finished", 8),
    ],
)
def test_it_opens_resumes_and_grows(capsys, store, opens_as, lacks):
    store = f"{store}.zarr"
    cube, status = ms.open(store), ms.status(store)
    assert (status["format_version"], status["complete"]) == (2, not lacks)
    assert_released(cube, opens_as, exactly=True)
    assert ms.verify(store) == []

    stamps = chunk_stamps(store)
    resumed = ms.resume(store)
    assert simulated_seeds(capsys) == lacks
    assert stamps.items() <= chunk_stamps(store).items()
    assert_released(resumed, "finished")

    grown = ms.run(stored_sweep(store).replace(**WIDER), store)
    assert_released(grown, "widened")
    xr.testing.assert_equal(xr.open_zarr(store, chunks=None).reindex_like(grown), grown)
    assert ms.verify(store) == []


def test_it_can_be_reused(capsys):
    cube = ms.run(stored_sweep("complete.zarr"), "new.zarr", reuse=["half*.zarr", "grown.zarr"])
    assert simulated_seeds(capsys) == 0
    assert_released(cube, "finished")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["spheres", "moving", "brownian", "own"])
def test_each_kind_of_channel_gains_the_seeds_that_it_would_have_had(run, capsys, name):
    store = f"{name}.zarr"
    before = ms.open(store).load()
    grown = run(stored_sweep(store).replace(grid={"seeds": 9}), store)
    assert simulated_seeds(capsys) == 3
    assert_same(grown[["counts"]].isel(seed=slice(6)).drop_vars("receiver"), before[["counts"]])
    assert_released(grown, name)
    assert ms.verify(store) == []

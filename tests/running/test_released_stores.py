"""Stores that commit 54f40f1 wrote, against the cubes that it gave for them."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import molsweep as ms
from common import DATA, assert_same, chunk_stamps, contents, simulated_seeds, stored_sweep
from molsweep_store import StoreAccessError
from molsweep_store.files import LocalFiles

WIDER = {"channel": {"v": [6, 3]}, "grid": {"xi": [0, 10, 5], "S": [1, 3, 9], "seeds": 13}}
pytestmark = pytest.mark.filterwarnings("ignore::molsweep.MolsweepWarning")


@pytest.fixture(autouse=True)
def released(in_a_folder_of_its_own, monkeypatch):
    shutil.unpack_archive(DATA / "stores-54f40f1.zip")
    monkeypatch.setattr("molsweep_store.claim._LEASE_SECONDS", 0)  # its writer was killed


def assert_released(cube, name, *, exactly=False):
    """`joint` has since learnt to call more of its estimates ambiguous."""
    for variable, values in np.load(f"{name}.npz").items():
        found = cube[variable]
        expected = found.copy(data=values)
        if variable == "status" and not exactly:
            is_new = (cube.estimator == "joint") & (found == ms.Status.AMBIGUOUS)
            found = found.where(~is_new, expected)
        elif variable in ("ambiguous", "clipped") and not exactly:
            found, expected = (each.drop_sel(estimator="joint") for each in (found, expected))
        if values.dtype.kind == "f" and not exactly:
            np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-12, err_msg=variable)
        else:
            np.testing.assert_array_equal(found, expected, err_msg=variable)


@pytest.mark.parametrize(
    ("store", "opens_as", "lacks"),
    [("complete", "finished", 0), ("grown", "finished", 0), ("half-finished", "half-finished", 12)],
)
def test_it_opens_resumes_and_grows(capsys, store, opens_as, lacks):
    store = f"{store}.zarr"
    cube, status = ms.open(store), ms.status(store)
    assert (status["format_version"], status["complete"]) == (1, not lacks)
    assert_released(cube, opens_as, exactly=True)
    assert ms.verify(store) == []

    stamps = chunk_stamps(store)
    resumed = ms.resume(store)
    assert simulated_seeds(capsys) == lacks
    assert stamps.items() <= chunk_stamps(store).items()
    assert_released(resumed, "finished")
    assert resumed.crlb_ml.notnull().all()

    grown = ms.run(stored_sweep(store).replace(**WIDER), store)
    assert_released(grown, "widened")
    xr.testing.assert_equal(xr.open_zarr(store, chunks=None).reindex_like(grown), grown)
    assert ms.verify(store) == []


def test_it_gains_the_axes_of_wrong_assumptions_without_simulating(capsys):
    sweep = stored_sweep("grown.zarr").replace(
        grid={"noise_ratio": [1, 2]}, mismatch={"D": [1.1, 1]}
    )
    sweep = sweep.replace(grid={"confidence": 0.9})
    grown = ms.run(sweep, "grown.zarr")
    assert simulated_seeds(capsys) == 0
    assert_released(grown.sel(noise_ratio=1, mismatch_D=1, drop=True), "finished")
    assert grown.coverage.notnull().all()
    xr.testing.assert_allclose(grown, ms.run(sweep, "fresh.zarr"), rtol=1e-6)


def test_a_finished_one_can_be_run_again_while_read_only(monkeypatch, capsys):
    def refuse(self):
        raise StoreAccessError("Cannot write: Read-only file system.")

    monkeypatch.setattr(LocalFiles, "prepare", refuse)
    sweep, before = stored_sweep("complete.zarr"), contents("complete.zarr")
    assert_same(ms.run(sweep, "complete.zarr"), ms.open("complete.zarr"))
    assert "is finished, but cannot be written" in capsys.readouterr().err
    assert contents("complete.zarr") == before
    for unfinished in (sweep.replace(**WIDER), "complete.zarr"), (sweep, "half-finished.zarr"):
        with pytest.raises(StoreAccessError):
            ms.run(*unfinished)


def test_once_written_to_it_is_marked_as_newer():
    """The earlier release would misread its ledger, and must ask to be upgraded instead."""
    ms.resume("complete.zarr")
    attributes = json.loads(Path("complete.zarr/zarr.json").read_text())["attributes"]
    assert attributes["format_version"] == 2

"""Every way of writing a model gives the plain way's numbers, and shows its edits."""

import pickle
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import molsweep as ms
from corpus import CORPUS, write
from molsweep.support.user_code import MODEL, pack

GRID = {"unknown": "rate", "estimator": ["de", "ml"], "xi": 1, "S": 4, "seeds": 8}
BOUNDS = {"rate": (10, 1000)}


def plain(start, end, *, rate):
    return 0.2 * rate * (end - start), 0.8 * rate * (end - start)


def sweep_of(model):
    return ms.Sweep(channel={"model": model, "rate": 300, "delta": 0.5}, grid=GRID, bounds=BOUNDS)


def fingerprint(style, **changes):
    return pack(write(style, "code", **changes), Path.cwd(), MODEL).fingerprint


@pytest.mark.parametrize("style", CORPUS)
def test_an_edit_is_noticed_and_a_remark_is_not(style):
    original = fingerprint(style)
    assert fingerprint(style, remark="# A remark.\n\n") == original
    assert fingerprint(style, share="0.3") != original
    channel = ms.custom_channel(write(style, "code", share="0.3"), rate=300, delta=0.5)
    travelled = pickle.loads(pickle.dumps(channel))
    assert np.ravel(travelled.window_signal([1, 2])) == approx([45, 45, 105, 105])
    assert not {"shares", "duct"} & sys.modules.keys()


@pytest.fixture(scope="module")
def plain_cube(run, tmp_path_factory):
    return run(sweep_of(plain), tmp_path_factory.mktemp("plain") / "cube.zarr").load()


@pytest.mark.slow
@pytest.mark.parametrize("style", CORPUS)
def test_it_runs_on_workers_and_through_estimate(style, run, plain_cube):
    model = write(style, "code")
    cube = run(sweep_of(model))
    assert cube.attrs["complete"]
    for name in ("counts", "estimate", "mse_exact", "crlb_ml"):
        np.testing.assert_allclose(cube[name], plain_cube[name], rtol=1e-6)
    channel = ms.custom_channel(model, rate=300, delta=0.5)
    found = ms.estimate(cube.counts.sel(xi=1), channel, "rate", estimator="de", bounds=(10, 1000))
    wanted = plain_cube.estimate.sel(estimator="de").values.ravel()
    assert found.estimate.values.ravel() == approx(wanted, rel=1e-6)


@pytest.mark.parametrize("style", ["scipy ufunc", "late import", "relative imports"])
def test_workers_need_no_file(style, run, plain_cube):
    channel = ms.custom_channel(write(style, "code"), rate=300, delta=0.5)
    shutil.rmtree("code")
    cube = run(ms.Sweep(channel=channel, grid=GRID, bounds=BOUNDS))
    np.testing.assert_allclose(cube.estimate, plain_cube.estimate, rtol=1e-6)

"""Every way of writing a model gives the plain way's numbers, and shows its edits."""

import linecache
import pickle
import shutil
import sys
from pathlib import Path
from types import ModuleType

import numpy as np
import pytest
from pytest import approx

import molsweep as ms
from corpus import CORPUS, write
from molsweep.support.user_code import MODEL, pack

GRID = {"unknown": "rate", "estimator": ["de", "ml"], "xi": 1, "S": 4, "seeds": 8}
BOUNDS = {"rate": (10, 1000)}
RELEASED = {
    "plain": "64d5707773dd24be",
    "lambda": "52d2be72a1cbc467",
    "keywords": "633b6f9dcfc1f8ac",
    "closure": "80d68e3c1bd5c865",
    "decorated": "c789a8e74cad319b",
    "dataclass": "8397701df34c7bc2",
    "method": "33e2119fc76ab5f7",
    "enum": "52f49148a27d1567",
    "named tuple": "9a05a91ddc07ce7a",
    "module": "e87cbdbcc706de83",
    "added path": "222ddf80d8a19e71",
    "quad": "72a4caab8ce38196",
    "cached njit helper": "3b0949b133415f4a",
}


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


@pytest.mark.parametrize("style", RELEASED)
def test_a_store_of_release_73e8959_knows_its_model_again(style):
    assert fingerprint(style) == RELEASED[style]


@pytest.mark.parametrize("style", ["scipy ufunc", "partial", "lru_cache", "vectorize", "dataclass"])
def test_a_function_from_a_notebook(style, run, plain_cube, monkeypatch):
    """Cells are compiled under changing names, in a module __main__ that no worker can import."""

    def from_cell(number, share):
        write(style, "code", share)
        text, name = Path("code/model.py").read_text(), f"/nowhere/ipykernel_7/{number}.py"
        monkeypatch.setitem(linecache.cache, name, (len(text), None, text.splitlines(True), name))
        monkeypatch.setitem(sys.modules, "__main__", main := ModuleType("__main__"))
        exec(compile(text, name, "exec"), vars(main))
        return sweep_of(main.model)

    original = from_cell(1, "0.2").model_fingerprint
    assert from_cell(2, "0.3").model_fingerprint != original
    sweep = from_cell(3, "0.2")
    assert sweep.model_fingerprint == original
    np.testing.assert_allclose(run(sweep).estimate, plain_cube.estimate, rtol=1e-6)


def test_an_estimator_may_use_a_ufunc_a_cache_and_a_partial(run, plain_cube):
    Path("mine.py").write_text(
        "import functools\nfrom scipy.special import gammaln\n"
        "@functools.cache\ndef zero():\n    return gammaln(1)\n"
        "def general(counts, known, rx):\n"
        "    return known.invert((counts[:, :, rx] - counts[:, :, 0]).mean(axis=1) + zero())\n"
        "mine = functools.partial(general, rx=1)\n"
    )
    cube = run(sweep_of(plain).replace(grid={"estimator": ["de", "mine.py:mine"]}))
    np.testing.assert_allclose(*cube.estimate.transpose("estimator", ...), rtol=1e-9)

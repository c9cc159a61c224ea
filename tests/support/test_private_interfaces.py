"""Each test takes away something that a library has but does not promise."""

import inspect
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Nanny
from distributed.core import PooledRPCCall
from numba.core import cpu, options

import molsweep as ms
from common import ROOT, assert_same, small_sweep
from molsweep.cluster.local import LocalWorkers
from molsweep.support import kernel_cache
from molsweep.support.kernels import inner_kernel, kernel, on_compiling
from molsweep_store.slicing import sliceable


def total(values):
    return values[0] + values[1]


def is_called_by_molsweep():
    caller = Path(inspect.stack(0)[2].filename)
    return any(caller.is_relative_to(ROOT / folder) for folder in ("pipeline", "storage"))


@pytest.fixture
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(kernel_cache, "cache_folder", lambda: tmp_path)


@pytest.mark.parametrize("option", ["_nrt", "no_cfunc_wrapper"])
def test_kernels_compile_without_an_option_of_numbas(empty_cache, monkeypatch, option):
    kernel(total)(np.ones(2, int))  # numba's own kernels are loaded while it has the option
    for owner in (*cpu.CPUTargetOptions.__mro__, options.DefaultOptions):
        if option in vars(owner):
            monkeypatch.delattr(owner, option)
    with pytest.raises(KeyError, match="Unrecognized options"):
        numba.njit(**{option: True})(total)(np.ones(2))
    assert inner_kernel(total)(np.array([1.0, 2.0])) == 3


def test_kernels_compile_without_the_base_of_numbas_caches():
    """In a new process, since it must be gone before molsweep is imported, but not numba."""
    script = (
        "import numba; numba.njit(lambda: 0)(); del numba.core.caching.NullCache\n"
        "from molsweep.support.kernels import kernel\n"
        "print(kernel(lambda x: x + 1)(2))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "3\n"


def test_kernels_compile_if_a_cached_one_cannot_be_rebuilt(empty_cache, monkeypatch):
    monkeypatch.delattr("numba.core.compiler.CompileResult._rebuild")
    with on_compiling(lambda: None):
        assert [kernel(total)(np.array([1.0, 2.0])) for _ in range(2)] == [3, 3]


@pytest.mark.parametrize("answer", [None, {"status": "OK", "results": {}}, []], ids=repr)
def test_a_run_ends_without_the_schedulers_own_gather(run, monkeypatch, answer):
    expected, find, asked = run(small_sweep()), PooledRPCCall.__getattr__, []

    async def changed(**_):
        asked.append(1)
        if answer is None or len(asked) > 50:  # so that a run that loops fails instead
            raise KeyError("gather")
        return answer

    def method(self, name):
        return changed if name == "gather" and is_called_by_molsweep() else find(self, name)

    monkeypatch.setattr(PooledRPCCall, "__getattr__", method)
    assert_same(run(small_sweep(), "other.zarr"), expected)
    assert 0 < len(asked) < 5


def test_workers_that_never_start_are_noticed_without_nanny_instantiate(monkeypatch):
    class Restarting(Nanny):
        pid, __init__, __del__ = 0, object.__init__, lambda self: None

        def is_alive(self):
            return True

    class Cluster:
        workers = worker_spec = dict.fromkeys([0], Restarting())

    monkeypatch.delattr(Nanny, "instantiate")
    local = LocalWorkers(Cluster)
    with pytest.raises(ms.RunError, match="cannot be started"):
        for Restarting.pid in range(1, 10):
            local.revive(has_workers=False)


def test_unsorted_labels_are_sliced_by_value_without_pandas_simple_new(monkeypatch):
    make = pd.Index._simple_new.__func__

    def only_for_pandas(*arguments, **keywords):
        assert not is_called_by_molsweep()
        return make(*arguments, **keywords)

    monkeypatch.setattr(pd.Index, "_simple_new", classmethod(only_for_pandas))
    cube = sliceable(xr.Dataset(coords={"xi": [0.0, 10.0, 5.0]}))
    assert cube.sel(xi=slice(4, 10)).xi.values.tolist() == [10, 5]
    with pytest.raises(KeyError, match="not sorted"):
        cube.sel(xi=slice(0, 5))

"""Separate `dask scheduler` and `dask worker` processes."""

import os
import shutil
import socket
from pathlib import Path

import pytest
from distributed import Client

import molsweep as ms
from common import ROOT, assert_same, small_sweep, tasks_done
from processes import kill_family, read_until, wait_until, write_sweep

pytestmark = pytest.mark.slow
LONG = {"grid": {"unknown": "v", "S": 2, "seeds": 800}, "store": {"block_seeds": 2}}


def test_each_way_to_name_a_cluster_works_and_leaves_it_running(dask_processes, spawn, run):
    one_block = {"grid": {"unknown": "v", "seeds": 50}, "store": {"block_seeds": 64}}
    sweep = write_sweep(Path("s.toml"), **one_block)  # so that each run is one Dask task
    expected = run(sweep)
    first = spawn("run", sweep, "--store", "0.zarr", "--scheduler", dask_processes.address)
    read_until(first, "Dask dashboard: http://127.0.0.1:")
    read_until(first, "Waiting for workers")
    dask_processes.add_worker()
    assert first.wait() == 0
    configured = os.environ | {"DASK_SCHEDULER_ADDRESS": dask_processes.address}
    assert spawn("run", sweep, "--store", "1.zarr", env=configured).wait() == 0
    ms.run(sweep, "2.zarr", scheduler_file=dask_processes.file)
    with Client(dask_processes.address, set_as_default=False) as client:
        ms.run(sweep, "3.zarr", client=client)
        names = client.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.task_prefixes))
        executed = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert names == ["molsweep-s"]
    assert sum(executed.values()) == 4 * tasks_done("cube.zarr")
    for number in range(4):
        assert_same(ms.open(f"{number}.zarr"), expected)


def test_an_unreachable_scheduler_is_one_clear_error(spawn):
    sweep = write_sweep(Path("s.toml"))
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        runs = {
            f"No Dask scheduler answered at {address}": ("--scheduler", address),
            "The scheduler file none.json did not name": ("--scheduler-file", "none.json"),
        }
        started = [spawn("run", sweep, "--store", i, *how) for i, how in enumerate(runs.values())]
        for process, message in zip(started, runs, strict=True):
            (line,) = process.communicate(timeout=60)[1].splitlines()
            assert line.startswith(f"error: {message}") and process.returncode == 1


def test_workers_come_and_go_and_unfit_ones_contribute_nothing(dask_processes, spawn, run):
    Path("none").mkdir()
    Path("none/molsweep.py").write_text("raise ModuleNotFoundError('No module named molsweep')")
    other = shutil.copytree(ROOT / "pipeline/molsweep", Path("other/molsweep"))
    with (other / "simulation/noise.py").open("a") as file:
        file.write("noise = lambda *_: 1\n")  # the same version number, and wrong counts

    sweep = write_sweep(Path("s.toml"), "brownian", **LONG)
    dask_processes.add_worker(PYTHONPATH=str(Path("none").absolute()))
    process = spawn("run", sweep, "--scheduler-file", dask_processes.file)
    assert "Worker tcp://127.0.0.1:" in read_until(process, "it has no molsweep")
    leaver = dask_processes.add_worker()
    wait_until(lambda: tasks_done("s.zarr"))
    kill_family(leaver)
    dask_processes.add_worker(PYTHONPATH=str(other.parent.absolute()))
    assert "Worker tcp://127.0.0.1:" in read_until(process, "it has molsweep version 0.")
    dask_processes.add_worker()
    assert process.wait() == 0
    assert_same(ms.open("s.zarr"), run(sweep))


@pytest.mark.skipif(not Path("/proc/self/cwd").exists(), reason="needs Linux")
def test_workers_that_cannot_see_the_store_send_results_back(dask_processes, run, capsys):
    store = "/proc/self/cwd/s.zarr"  # one path, and another folder in each process
    Path("elsewhere").mkdir()
    dask_processes.add_worker(cwd=Path("elsewhere"))
    ms.run(small_sweep(), store, scheduler=dask_processes.address)
    assert "results travel through this client" in capsys.readouterr().err
    assert not [*Path("elsewhere").iterdir()]

    copy = shutil.copytree("s.zarr", Path("elsewhere/s.zarr"))
    before = sorted(copy.rglob("*"))
    grown = small_sweep(grid={"xi": [0, 10, 5], "seeds": 50})
    ms.run(grown, store, scheduler=dask_processes.address)
    assert "10 seeds simulated" in capsys.readouterr().err
    assert sorted(copy.rglob("*")) == before
    assert_same(ms.open("s.zarr"), run(grown))


def test_a_task_that_raises_or_kills_its_worker_fails_alone(dask_processes, cli, run):
    Path("saboteur.py").write_text(
        "import os\n"
        "from molsweep.worker.point import PointWork\n"
        "simulate = PointWork.whole = getattr(PointWork, 'whole', PointWork.simulate)\n"
        "def sabotaged(self, arrays, seeds):\n"
        "    if os.path.exists('armed') and 16 in seeds: raise OSError('a bad day')\n"
        "    if os.path.exists('armed') and 32 in seeds: os._exit(1)\n"
        "    return simulate(self, arrays, seeds)\n"
        "PointWork.simulate = sabotaged\n"
    )
    Path("armed").touch()
    dask_processes.add_worker("--preload", "saboteur.py")
    sweep = write_sweep(
        Path("s.toml"), grid={"unknown": "v", "seeds": 96}, store={"block_seeds": 16}
    )
    where = ("--scheduler", dask_processes.address)
    assert "2 of 6 tasks failed" in cli("run", sweep, *where, status=1).stderr
    status = cli("status", "s.zarr").stdout
    assert "seeds 16 to 31\n  Traceback" in status and "OSError: a bad day" in status
    assert "seeds 32 to 47\n  Its worker was killed" in status
    failed = (ms.open("s.zarr").status == ms.Status.FAILED).all(["unknown", "estimator", "xi", "S"])
    assert failed.seed[failed].values.tolist() == list(range(16, 48))
    Path("armed").unlink()
    assert "32 seeds simulated" in cli("resume", "s.zarr", *where).stderr
    assert_same(ms.open("s.zarr"), run(sweep))

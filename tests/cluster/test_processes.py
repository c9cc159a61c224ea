"""The command line and scripts as processes of their own, on the default local cluster."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

import molsweep as ms
from common import assert_same, chunk_stamps, tasks_done
from processes import family, is_alive, wait_until, worker_processes, write_sweep
from soak import VICTIMS, Soak

GRID = {"unknown": ["v", "k"], "xi": [0, 10], "S": [1, 3], "seeds": 720}


def write(folder=Path()):
    return write_sweep(folder / "s.toml", "brownian", grid=GRID, store={"block_seeds": 2})


@pytest.fixture(scope="module")
def undisturbed(run, tmp_path_factory):
    folder = tmp_path_factory.mktemp("undisturbed")
    return run(write(folder), folder / "s.zarr").load()


def under_way(spawn, workers=2, **options):
    process, before = spawn("run", write(), "--workers", workers, **options), tasks_done("s.zarr")
    wait_until(lambda: tasks_done("s.zarr") > before or process.poll() is not None)
    assert process.poll() is None, process.communicate()
    return process


def test_one_worker_gives_the_same_cube_quietly_and_on_loopback(spawn, undisturbed):
    process = under_way(spawn, workers=1)
    members = family(process.pid)
    sockets = [each for member in members for each in member.net_connections()]
    assert {each.laddr.ip for each in sockets if each.status == psutil.CONN_LISTEN} == {"127.0.0.1"}
    output, errors = process.communicate()
    assert (process.returncode, output) == (0, "")
    dashboard, *rest = (line for line in errors.splitlines() if "compiling kernels" not in line)
    assert dashboard.startswith("Dask dashboard: http://127.0.0.1:")
    assert all(line.startswith("s: ") for line in rest), errors
    assert_same(ms.open("s.zarr"), undisturbed)
    wait_until(lambda: not any(map(is_alive, members)), 10)


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_stopped_run_leaves_no_process_and_resumes(spawn, client, undisturbed, number):
    process = under_way(spawn, start_new_session=True)
    members = family(process.pid)
    (os.killpg if number == signal.SIGINT else os.kill)(process.pid, number)  # as a terminal does
    errors = process.communicate(timeout=30)[1]
    wait_until(lambda: not any(map(is_alive, members)), 10)
    if number != signal.SIGKILL:
        assert process.returncode == 130
        assert errors.endswith("To resume:\n  molsweep run s.toml --workers 2\n"), errors
        assert "Traceback" not in errors
    assert not ms.status("s.zarr")["complete"] and not ms.status("s.zarr")["running"]
    kept = {
        path: stamp
        for path, stamp in chunk_stamps("s.zarr").items()
        if Path("s.zarr/_ledger/blocks", f"seed.{path.name.split('.')[1]}").exists()
    }
    assert_same(ms.resume("s.zarr", client), undisturbed)
    assert kept and kept.items() <= chunk_stamps("s.zarr").items()


@pytest.mark.slow
def test_a_run_outlives_a_worker_refuses_a_rival_and_can_be_read(spawn, cli, undisturbed):
    process = under_way(spawn)
    process.send_signal(signal.SIGSTOP)  # so that it cannot finish first
    assert "in use by another run" in cli("run", "s.toml", status=1).stderr
    assert json.loads(cli("status", "s.zarr", "--format", "json").stdout)["running"]
    cube = ms.open("s.zarr").load()
    worker_processes(process.pid)[0].kill()
    process.send_signal(signal.SIGCONT)

    pending = cube.status == ms.Status.PENDING
    assert pending.any() and not pending.all()
    assert cube.estimate.equals(undisturbed.estimate.where(~pending))
    assert cube.signal.equals(undisturbed.signal.where(~pending.any(cube.mse.dims)))
    assert cube.n_seeds.equals((~pending).sum("seed"))
    errors = process.communicate()[1]
    assert process.returncode == 0 and "Traceback" not in errors, errors
    assert_same(ms.open("s.zarr"), undisturbed)


@pytest.mark.parametrize(
    "call",
    [
        "cube = ms.run('s.toml', workers=1)",
        "async def cell(): return ms.run('s.toml', workers=1)\ncube = asyncio.run(cell())",
    ],
    ids=["script with no guard", "inside an event loop, as in a notebook"],
)
def test_run_works_from(call):
    write_sweep(Path("s.toml"), grid={"unknown": "v", "seeds": 10})
    lines = ["import asyncio, molsweep as ms", "print('begun')", call, "print(cube.complete)"]
    Path("script.py").write_text("\n".join(lines))
    result = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True)
    assert result.stdout == "begun\n1\n" and "Traceback" not in result.stderr, result.stderr


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "molsweep", "--help"]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    imported = {line.rpartition("|")[2].strip() for line in lines}
    assert "typer" in imported
    assert not imported & {"numpy", "numba", "dask", "xarray", "zarr", "pandas", "pint", "pydantic"}


def test_output_can_be_piped_to_head(spawn, run):
    run(write_sweep(Path("s.toml"), grid={"xi": list(range(40)), "S": 100, "seeds": 2}), "s.zarr")
    process = spawn("query", "s.zarr", "signal")
    assert process.stdout.readline().split()[0] == "xi"
    process.stdout.close()
    assert (process.stderr.read(), process.wait()) == ("", 0)


@pytest.mark.slow
def test_a_short_soak(tmp_path):
    soak = Soak(tmp_path, kills=4, seed=1)
    assert soak.run(["paper"])["paper"] >= 1
    assert set(soak.kills) == set(VICTIMS)

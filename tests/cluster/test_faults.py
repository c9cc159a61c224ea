"""Blocks that crash or hang, and signals at awkward moments. Every process is real."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from distributed import Client

import molsweep as ms
from common import small_sweep, tasks_done
from molsweep.cluster.connection import Cluster
from molsweep.support.activity import on_each_step, working_on
from molsweep.support.interrupts import stoppable
from processes import family, is_alive, read_until, wait_until, worker_processes, write_sweep

pytestmark = pytest.mark.filterwarnings("ignore::molsweep.MolsweepWarning")


def deaths():
    return len(Path("deaths").read_text())


@pytest.mark.slow
def test_a_block_that_crashes_costs_three_workers_with_dasks_default_settings(dask_processes):
    Path("saboteur.py").write_text(
        "import os\n"
        "from molsweep.worker.point import PointWork\n"
        "simulate = PointWork.whole = getattr(PointWork, 'whole', PointWork.simulate)\n"
        "def sabotaged(self, arrays, seeds):\n"
        "    if 16 in seeds:\n"
        "        with open('deaths', 'a') as file: file.write('x')\n"
        "        os._exit(1)\n"
        "    return simulate(self, arrays, seeds)\n"
        "PointWork.simulate = sabotaged\n"
    )
    dask_processes.add_worker("--preload", "saboteur.py")
    ms.run(small_sweep(), "s.zarr", scheduler=dask_processes.address)
    (failure,) = ms.status("s.zarr")["failures"]
    assert (failure["first"], failure["tasks"]) == ("seeds 16 to 31", 1)
    assert "each of 3 tries" in failure["cause"] and deaths() == 3


@pytest.mark.slow
def test_an_estimator_that_always_crashes_stops_the_run_early_and_is_named(spawn):
    Path("mine.py").write_text(
        "import os\n"
        "def crash(counts, known):\n"
        "    with open('deaths', 'a') as file: file.write('x')\n"
        "    os._exit(1)\n"
    )
    grid = {"unknown": "v", "estimator": "mine.py:crash", "seeds": 3200}
    sweep = write_sweep(Path("s.toml"), grid=grid, store={"block_seeds": 32})
    process = spawn("run", sweep, "--workers", 1)
    errors = process.communicate(timeout=300)[1]
    assert process.returncode == 1 and "Traceback" not in errors
    assert "2 blocks in a row crashed" in errors and "in the estimator mine.py:crash" in errors
    assert deaths() <= 6


def test_the_notice_about_a_hung_task_names_its_block(client, monkeypatch):
    def stalls(counts, known):
        deadline = time.monotonic() + 60
        while len(counts) == 8 and not gone.exists() and time.monotonic() < deadline:
            time.sleep(0.05)
        return counts[:, 0, 0] * 1.0

    def listen(self, message):
        if "Still running" in message and "in the estimator" in message and "32 to" in message:
            said.append(message)
            gone.touch()

    said, gone = [], Path("gone").absolute()
    monkeypatch.setattr("molsweep.cluster.dispatch._SILENCE_SECONDS", 0.5)
    monkeypatch.setattr("molsweep.cluster.progress.Reporter.say", listen)
    ms.run(small_sweep(), "s.zarr", client, estimators={"mine": stalls})
    assert "seeds 32 to 39 (in the estimator <python>:stalls)" in said[0]


@pytest.mark.slow
def test_sigterm_to_the_group_while_workers_start_is_an_interruption(spawn):
    process = spawn("run", write_sweep(Path("s.toml")), "--workers", 2, start_new_session=True)
    wait_until(lambda: worker_processes(process.pid), 300)
    members = family(process.pid)
    os.killpg(process.pid, signal.SIGTERM)
    errors = process.communicate(timeout=120)[1]
    assert process.returncode == 130 and "To resume" in errors, errors
    assert "Traceback" not in errors and "memory" not in errors
    wait_until(lambda: not any(map(is_alive, members)), 20)


@pytest.mark.parametrize("library", ["lazy_loader", "typer", "numpy"])
@pytest.mark.parametrize("fate", ["raise", "raise ImportError('initialisation failed')"])
def test_ctrl_c_during_an_import_prints_no_traceback(library, fate):
    script = (
        "import signal, sys\n"
        "class Finder:\n"
        "    def find_spec(name, *_):\n"
        f"        if name == {library!r}:\n"
        "            try: signal.raise_signal(signal.SIGINT)\n"
        f"            except KeyboardInterrupt: {fate}\n"
        "sys.meta_path.insert(0, Finder)\n"
        "from molsweep.cli import main\n"
        "main()"
    )
    command = [sys.executable, "-c", script, "plan", "joint-vs-de"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert (result.returncode, result.stderr.strip()) == (130, "Interrupted.")


def test_ctrl_c_inside_a_finaliser_is_not_lost(capsys):
    class Interrupted:
        def __del__(self):
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt), stoppable():
        Interrupted()
        wait_until(lambda: False, 10)
    assert not capsys.readouterr().err


@pytest.mark.slow
def test_a_traced_task_stops_naming_steps_that_come_too_often():
    heard = []
    with on_each_step(heard.append), working_on("block"), working_on("estimator"):
        for _ in range(5000):
            with working_on("model"):
                pass
    assert heard[2] == ["block", "estimator", "model"]
    assert len(heard) == 2000 and heard[-1] == ["block"]


def test_local_workers_share_the_memory(monkeypatch):
    monkeypatch.setattr("distributed.system.MEMORY_LIMIT", 8_400_000_000)
    with Cluster(workers=2, dashboard=False) as cluster:
        limits = cluster.client().run(lambda dask_worker: dask_worker.memory_manager.memory_limit)
    assert list(limits.values()) == [4_000_000_000] * 2


@pytest.mark.slow
def test_no_dashboard_leaves_only_dasks_own_ports(spawn):
    grid = {"unknown": "v", "seeds": 100_000}
    sweep = write_sweep(Path("s.toml"), "brownian", grid=grid, store={"block_seeds": 8})
    process = spawn("run", sweep, "--workers", 1, "--no-dashboard")
    assert "dashboard" not in read_until(process, "s: 0/")
    wait_until(lambda: tasks_done("s.zarr"), 300)
    sockets = [each for member in family(process.pid) for each in member.net_connections()]
    listening = [each.laddr.ip for each in sockets if each.status == psutil.CONN_LISTEN]
    assert listening == ["127.0.0.1"] * 3  # the scheduler, the nanny and the worker


def test_a_closed_client_is_refused(client):
    with Client(client.scheduler.address, set_as_default=False) as closed:
        pass
    with pytest.raises(ms.InputError, match="client is closed"):
        ms.run(small_sweep(), "s.zarr", closed)

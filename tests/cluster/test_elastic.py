"""Clusters that grow, shrink, lose workers or hold unfit ones. Every process is real."""

import _thread
import gc
import math
import os
import re
import socket
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

import dask
import pytest
from distributed import Client, LocalCluster, Security

import molsweep as ms
from common import assert_same, small_sweep, tasks_done
from molsweep.cluster import local
from molsweep.cluster.connection import Cluster
from processes import (
    LOOPBACK,
    kill_family,
    read_until,
    wait_until,
    worker_processes,
    write_sweep,
)

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::molsweep.MolsweepWarning")]
SMALL = {"grid": {"unknown": "v", "seeds": 96}, "store": {"block_seeds": 4}}


def test_an_adaptive_cluster_grows_from_nothing_to_its_maximum(run):
    enough = Path("enough").absolute()

    def patient(counts, known):
        time.sleep(0 if enough.exists() else 0.3)
        return counts.mean(axis=(1, 2))

    def note_size(dask_scheduler):
        from tornado.ioloop import PeriodicCallback

        PeriodicCallback(lambda: len(dask_scheduler.workers) < 4 or enough.touch(), 100).start()

    grid = {"unknown": "v", "estimator": [patient], "xi": 0, "S": 1, "seeds": 600}
    sweep = small_sweep(grid=grid, store={"block_seeds": 1})
    with LocalCluster(n_workers=0, threads_per_worker=1, **LOOPBACK) as cluster:
        cluster.adapt(minimum=0, maximum=4)
        with Client(cluster, set_as_default=False) as client:
            cluster.loop.add_callback(note_size, cluster.scheduler)
            cube = ms.run(sweep, "adapted.zarr", client)
    assert enough.exists()
    assert_same(cube, run(sweep.replace(store={"block_seeds": 256})))


def test_a_run_outlives_two_workers_that_die_holding_its_results(dask_processes, spawn, run):
    Path("doomed.py").write_text(
        "import os\n"
        "def dask_setup(worker):\n"
        "    worker.handlers['get_data'] = lambda *args, **options: os._exit(1)\n"
    )
    sweep = write_sweep(Path("s.toml"), **SMALL)
    process = spawn("run", sweep, "--scheduler", dask_processes.address)
    for _ in range(2):
        assert dask_processes.add_worker("--no-nanny", "--preload", "doomed.py").wait(300) == 1
    dask_processes.add_worker()
    assert process.wait(300) == 0
    assert_same(ms.open("s.zarr"), run(sweep))


@pytest.mark.parametrize("deaths", [2, math.inf], ids=["twice", "always"])
def test_a_local_run_ends_when_its_last_workers_replacement_dies(spawn, run, deaths):
    grid = SMALL["grid"] | {"seeds": 1200}  # many bundles, so that the kills find work left
    sweep = write_sweep(Path("s.toml"), "brownian", grid=grid, store=SMALL["store"])
    process, killed = spawn("run", sweep, "--workers", 1), set()
    wait_until(lambda: tasks_done("s.zarr"), 300)

    def kill_each_new_worker():
        for worker in set(worker_processes(process.pid)) - killed:
            with suppress(Exception):
                worker.kill()
            killed.add(worker)
        return len(killed) >= deaths or process.poll() is not None

    wait_until(kill_each_new_worker)
    errors = process.communicate(timeout=300)[1]
    assert len(killed) >= 2 and "Traceback" not in errors, errors
    if deaths == 2:
        assert_same(ms.open("s.zarr"), run(sweep))
    else:
        assert process.returncode == 1 and "local workers cannot be started" in errors
        assert "No task has finished" not in errors  # it gave up at once, not by chance


def test_another_python_is_named_and_its_address_is_not_held_against_others(
    dask_processes, spawn, run
):
    Path("pretend.py").write_text(
        "import collections, sys, molsweep.worker.task\n"
        "def dask_setup(worker):\n"
        "    Version = collections.namedtuple('Version', 'major minor micro releaselevel serial')\n"
        "    sys.version_info = Version(3, sys.version_info.minor + 1, 0, 'final', 0)\n"
    )
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = ("--no-nanny", "--worker-port", str(probe.getsockname()[1]))
    sweep = write_sweep(Path("s.toml"), **SMALL)
    unfit = dask_processes.add_worker(*port, "--preload", "pretend.py")
    process = spawn("run", sweep, "--scheduler", dask_processes.address)
    minor = sys.version_info.minor
    assert port[-1] in read_until(process, f"it has Python 3.{minor + 1}, and needs 3.{minor}")
    kill_family(unfit)
    dask_processes.add_worker(*port)
    assert process.wait(300) == 0
    assert_same(ms.open("s.zarr"), run(sweep))


def test_a_long_wait_is_not_silent(dask_processes, monkeypatch):
    said = []

    def listen(self, message):
        said.append(message)
        if sum("No task has finished in" in each for each in said) == 2:
            raise KeyboardInterrupt

    monkeypatch.setattr("molsweep.cluster.dispatch._SILENCE_SECONDS", 1)
    monkeypatch.setattr("molsweep.cluster.progress.Reporter.say", listen)
    with pytest.raises(KeyboardInterrupt):
        ms.run(small_sweep(), scheduler=dask_processes.address)
    assert "0 usable threads" in said[-1]


def test_local_workers_have_no_lifetime_and_fit_in_the_memory_limit(monkeypatch):
    monkeypatch.setenv("DASK_DISTRIBUTED__WORKER__LIFETIME__DURATION", "1s")
    monkeypatch.setattr(local, "CPU_COUNT", 64)
    monkeypatch.setattr("distributed.system.MEMORY_LIMIT", 1_000_000_000)
    with dask.config.set({"distributed.worker.lifetime.duration": "1s"}), Cluster() as cluster:
        settings = cluster.client().run(
            lambda dask_worker: (dask_worker.lifetime, dask_worker.memory_manager.memory_limit)
        )
    assert list(settings.values()) == [(None, 600_000_000)]


def test_a_tls_scheduler_works_or_says_what_it_needs(spawn, run):
    security, sweep = Security.temporary(), write_sweep(Path("s.toml"), **SMALL)

    def certificates(source, **changes):
        for name, text in (("cert", source.tls_client_cert), ("key", source.tls_client_key)):
            Path(f"{id(source)}.{name}").write_text(text)
        files = {"CA_FILE": "cert", "CLIENT__CERT": "cert", "CLIENT__KEY": "key"}
        files = {key: f"{id(source)}.{name}" for key, name in files.items()} | changes
        return os.environ | {f"DASK_DISTRIBUTED__COMM__TLS__{k}": v for k, v in files.items()}

    with LocalCluster(n_workers=1, threads_per_worker=1, security=security, **LOOPBACK) as cluster:
        address = cluster.scheduler_address
        for where, env, message in [
            (address, None, "needs TLS certificates.*ca-file"),
            (address, certificates(security, CA_FILE="none.pem"), "TLS connection.*No such file"),
            (address, certificates(Security.temporary()), "TLS connection.*CERTIFICATE"),
            (address.replace("tls:", "tcp:"), None, "does not need tls://"),
        ]:
            process = spawn("run", sweep, "--scheduler", where, env=env)
            errors = process.communicate(timeout=300)[1]
            assert re.search(f"^error: .*{message}", errors, re.MULTILINE), errors
            assert "Traceback" not in errors and process.returncode
        process = spawn("run", sweep, "--scheduler", address, env=certificates(security))
        assert process.wait(300) == 0, process.communicate()
    assert_same(ms.open("s.zarr"), run(sweep))


def test_dasks_profiler_cannot_freeze_a_worker_that_starts_threads(dask_processes):
    def profile_while_threads_start():
        def start_a_thread(phase, _):
            if phase == "start" and threading.get_ident() == profiler:
                _thread.start_new_thread(int, ())

        profiler, thresholds = threading.get_ident(), gc.get_threshold()
        gc.callbacks.append(start_a_thread)
        gc.set_threshold(1)
        samples = [(lambda: sys._current_frames())() for _ in range(20)]
        gc.set_threshold(*thresholds)
        gc.callbacks.remove(start_a_thread)
        return all(profiler in sample for sample in samples) and gc.isenabled()

    dask_processes.add_worker("--no-nanny")
    with Client(dask_processes.address, set_as_default=False) as client:
        ms.run(small_sweep(**SMALL), "s.zarr", client, progress=False)
        assert client.submit(profile_while_threads_start).result(timeout=30)

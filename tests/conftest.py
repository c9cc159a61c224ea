import os
import subprocess
import warnings

import hypothesis
import pytest
from distributed import Client, LocalCluster
from typer.testing import CliRunner

import molsweep as ms
from molsweep.cli import app
from processes import MOLSWEEP, DaskProcesses, kill_family

os.environ["AWS_EC2_METADATA_DISABLED"] = "true"  # tests reach loopback and nothing else
hypothesis.settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=60
)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def client():
    """Two real worker processes, shared by the tests that do them no harm."""
    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster,
        Client(cluster, set_as_default=False) as connection,
    ):
        yield connection


@pytest.fixture(scope="session")
def run(client):
    def run_quietly(sweep, store="cube.zarr", **options):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ms.MolsweepWarning)
            return ms.run(sweep, store, client=client, **options)

    return run_quietly


@pytest.fixture
def cli():
    """The command line, in this process. Whatever would print a traceback fails the test."""

    def invoke(*arguments, status=0, stdin=None):
        result = CliRunner().invoke(
            app, [*map(str, arguments)], input=stdin, catch_exceptions=False
        )
        assert result.exit_code == status, result.output
        return result

    return invoke


@pytest.fixture
def spawn():
    """The command line, as a process of its own."""
    started = []

    def start(*arguments, **options):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        started.append(subprocess.Popen([*MOLSWEEP, *map(str, arguments)], **pipes, **options))
        return started[-1]

    yield start
    for process in started:
        kill_family(process)


@pytest.fixture
def dask_processes(tmp_path):
    with DaskProcesses(tmp_path) as processes:
        yield processes

"""Nothing writes to a store that it no longer owns, and no record precedes its chunks."""

import json
import os
import socket
import time
from pathlib import Path

import pytest

import molsweep as ms
from common import assert_same, contents, small_sweep
from molsweep.worker import task
from molsweep.worker.point import PointWork
from molsweep_store import StoreAccessError, StoreBusyError, claim, restaging
from molsweep_store.files import LocalFiles
from molsweep_store.geometry import Block
from molsweep_store.locations import files_at
from molsweep_store.writer import writing

RIVAL = json.dumps({"token": "rival", "machine": "elsewhere"}).encode()
STORE, OWNER = Path("cube.zarr"), Path("cube.zarr", claim.OWNER)
FIRST = Block((), 0)
pytestmark = pytest.mark.filterwarnings("ignore::molsweep.MolsweepWarning")


@pytest.fixture
def brief():
    """A worker's view of a store whose first block is lost."""
    ms.run(small_sweep(), STORE)
    (STORE / "_ledger/blocks/seed.0").unlink()
    with writing(LocalFiles(STORE)) as writer:
        yield task.Brief(writer.files, writer.token, writer.store.layout, small_sweep(), {})


def taken_over_in(monkeypatch, owner, name):
    """Have a rival claim the store during a call. Gives what the store then held."""
    original, held = getattr(owner, name), {}

    def usurped(*arguments):
        result = original(*arguments)
        OWNER.write_bytes(RIVAL)
        held.update(held or contents(STORE))
        return result

    monkeypatch.setattr(owner, name, usurped)
    return held


def test_a_worker_reads_nothing_from_a_store_that_is_anothers(brief):
    OWNER.write_bytes(RIVAL)
    assert task.Task(brief.pickled(), [FIRST]).run().outcomes == []


def test_a_worker_that_outlives_its_run_writes_nothing(brief, monkeypatch):
    held = taken_over_in(monkeypatch, PointWork, "sums")
    assert task.Task(brief.pickled(), [FIRST]).run().unwritten
    assert contents(STORE) == held


def test_a_client_that_has_lost_the_store_writes_no_block(monkeypatch):
    held = taken_over_in(monkeypatch, PointWork, "sums")
    with pytest.raises(StoreBusyError, match="taken over"):
        ms.run(small_sweep(), STORE)
    assert contents(STORE) == held


def test_a_client_that_has_lost_the_store_does_not_reshape_it(monkeypatch):
    ms.run(small_sweep(), STORE)
    held = taken_over_in(monkeypatch, restaging, "stage")
    with pytest.raises(StoreBusyError, match="taken over"):
        ms.run(small_sweep(channel={"mu": [1000, 500]}), STORE)
    assert contents(STORE) == held


def test_a_former_owner_leaves_the_checkpoint_and_the_lease_alone(monkeypatch):
    ms.run(small_sweep(), STORE)
    monkeypatch.setattr(claim, "_BEAT_SECONDS", 0.2)
    with writing(LocalFiles(STORE)) as writer:
        OWNER.write_bytes(RIVAL)
        held = contents(STORE)
        with pytest.raises(StoreBusyError, match="taken over"):
            writer.checkpoint()
        time.sleep(0.5)
    assert contents(STORE) == held


def test_of_two_that_start_together_with_no_lock_the_earlier_yields(monkeypatch):
    files = LocalFiles(STORE)
    files.prepare()
    monkeypatch.setattr(claim, "_lock", lambda *_: False)
    taken_over_in(monkeypatch, claim, "_renew")
    with pytest.raises(StoreBusyError, match="taken over"), claim.claim(files):
        pass


@pytest.mark.skipif(not Path("/proc/self/ns/pid").exists(), reason="needs Linux")
def test_a_container_with_the_same_host_name_is_another_machine(monkeypatch):
    files, readlink = LocalFiles(STORE), os.readlink
    monkeypatch.setattr(socket, "gethostname", lambda: "shared")
    with claim.claim(files):
        OWNER.write_text(json.dumps(json.loads(OWNER.read_text()) | {"started": 0}))
        assert not claim.in_use(files)  # this machine has no such process
        monkeypatch.setattr(os, "readlink", lambda path: readlink(path) + "another")
        assert claim.in_use(files)


def test_a_block_has_no_record_until_all_its_chunks_are_written(brief, monkeypatch):
    for chunk in STORE.glob("*/c.*"):
        chunk.unlink()
    named, replace = [], os.replace
    monkeypatch.setattr(os, "replace", lambda *paths: (replace(*paths), named.append(paths[1])))
    task.Task(brief.pickled(), [Block((), number) for number in range(3)]).run()
    names = [Path(path).relative_to(STORE.absolute()).as_posix() for path in named]
    for number in range(3):
        earlier = names[: names.index(f"_ledger/blocks/seed.{number}")]
        assert {f"signal/c.{number}.0.0", f"status/c.0.2.0.0.{number}"} <= set(earlier)


def test_one_failed_read_does_not_hide_the_store_for_good(brief, monkeypatch):
    def refuse(self, key):
        raise StoreAccessError("a hiccup")

    with monkeypatch.context() as patch:
        patch.setattr(LocalFiles, "get", refuse)
        assert not brief.sees_store()
    time.sleep(max(0, task._retry_times[brief.token] - time.monotonic()))
    assert brief.sees_store()


def test_a_file_that_a_reader_holds_open_is_replaced_a_moment_later(monkeypatch):
    expected, replace, tries = ms.run(small_sweep(), "calm.zarr"), os.replace, []

    def as_on_windows(source, target):
        tries.append(target)
        if Path(target).name == "checkpoint" and tries.count(target) % 4:
            raise PermissionError(13, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", as_on_windows)
    assert_same(ms.run(small_sweep(), STORE), expected)


@pytest.mark.parametrize("host", ["", "localhost"])
def test_a_file_url_is_decoded(host):
    path = Path("my results/ξ 1.zarr").absolute()
    assert files_at(path.as_uri().replace("://", f"://{host}")).root == path

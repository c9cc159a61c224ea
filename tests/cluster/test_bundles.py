"""Many blocks in one task, and work too brief for a cluster."""

import pickle
import time
from pathlib import Path

import pytest

import molsweep as ms
from common import assert_same, small_sweep
from molsweep.cluster.pace import Pace
from molsweep.worker import task
from molsweep.worker.point import PointWork
from molsweep_store.files import LocalFiles
from molsweep_store.geometry import Block
from molsweep_store.writer import writing
from processes import wait_until

pytestmark = pytest.mark.filterwarnings("ignore::molsweep.MolsweepWarning")


def executed(client):
    return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


def test_cheap_blocks_share_tasks_and_keep_their_values(run, client):
    sweep, before = small_sweep(grid={"seeds": 100}), executed(client)
    cube = run(sweep.replace(store={"block_seeds": 1}))
    assert executed(client) - before < 50
    assert_same(cube, run(sweep.replace(store={"block_seeds": 128}), "one.zarr"))


def test_a_task_stores_its_blocks_as_it_goes_and_hands_back_what_it_has_no_time_for(monkeypatch):
    ms.run(sweep := small_sweep(), "cube.zarr")
    records, stored, simulate = Path("cube.zarr/_ledger/blocks"), [], PointWork.simulate
    for record in records.iterdir():
        record.unlink()

    def slowly(*arguments):
        time.sleep(0.6)
        wait_until(lambda: len([*records.iterdir()]) >= len(stored), 30)
        stored.append(len([*records.iterdir()]))
        return simulate(*arguments)

    monkeypatch.setattr(PointWork, "simulate", slowly)
    with writing(LocalFiles(Path("cube.zarr"))) as writer:
        brief = task.Brief(writer.files, writer.token, writer.store.layout, sweep, {}).pickled()
        blocks = [Block((), number) for number in range(3)]
        assert len(task.Task(brief, blocks, seconds=0.1).run().outcomes) == 1
        assert len(task.Task(brief, blocks).run().outcomes) == 3
    assert stored == [0, 1, 2]


def test_bundles_follow_the_measured_time_and_shrink_towards_the_end():
    pace = Pace(item_seconds=0.01, horizon=0)
    assert [pace.bundle_size(2, left) for left in (10_000, 100, 3)] == [100, 34, 1]
    pace.observe(20)  # a task that compiled
    assert pace.bundle_size(2, 10_000) == 100
    pace.observe(0.5)
    assert pace.bundle_size(2, 10_000) == 2


@pytest.mark.parametrize("slots", [0, 1, 1000])
@pytest.mark.parametrize("seconds", [0.01, 2])
def test_an_adaptive_cluster_is_shown_enough_work_to_double(slots, seconds):
    pace, tasks = Pace(seconds, horizon=5), 0
    if slots > 1:  # it has grown, so some tasks have ended
        pace.observe(seconds)
    size = pace.bundle_size(slots, 10**8)
    while pace.wants_more(slots, tasks, tasks * size, tasks * 10_000):
        tasks += 1
    assert tasks * size * seconds / 5 >= 2 * max(slots, 1)


def test_a_guess_alone_does_not_send_a_large_cluster_all_the_work():
    pace = Pace(item_seconds=0.005, horizon=5)
    assert not pace.wants_more(1000, tasks=2002, items=20_000, size=1)
    pace.observe(0.005)
    assert pace.wants_more(1000, tasks=2002, items=20_000, size=1)


def test_brief_work_needs_no_cluster_and_gives_the_same_cube(run, capsys):
    cube = ms.run(small_sweep(), "here.zarr")
    assert "Dask" not in capsys.readouterr().err
    assert_same(cube, run(small_sweep()))


def test_work_that_proves_slow_moves_to_the_cluster(run, client, monkeypatch):
    simulate = PointWork.simulate
    monkeypatch.setattr(PointWork, "simulate", lambda *args: (time.sleep(0.3), simulate(*args))[1])
    monkeypatch.setattr("molsweep.definition.cost.BRIEF_SECONDS", 0.2)
    monkeypatch.setattr("molsweep.cluster.connection.Cluster._connect", lambda self: client)
    before = executed(client)
    cube = ms.run(small_sweep(), "moved.zarr")
    assert executed(client) == before + 1
    assert_same(cube, run(small_sweep()))


def test_a_worker_is_sent_no_compiled_code_before_it_is_admitted(run, client, monkeypatch):
    """Plain pickle refuses code objects, which another version of Python could not load."""
    sent, submit = [], client.map
    monkeypatch.setattr(client, "map", lambda *a, **k: (sent.append(a), submit(*a, **k))[1])
    run(small_sweep())
    function, _, scopes = pickle.loads(pickle.dumps(sent[0]))
    assert function.__module__ == "builtins"
    assert {type(value) for value in scopes[0].values()} == {str, bytes}

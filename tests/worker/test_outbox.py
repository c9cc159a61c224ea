"""Blocks are written beside the work, and none is lost or left unwritten for long."""

import threading
from types import SimpleNamespace

import pytest

from molsweep.worker import outbox
from molsweep.worker.outbox import Outbox
from molsweep_store.blocks import Parcel


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(outbox, "time", clock)
    return clock


def finish(box, clock, name, at):
    clock.now = at
    box.add(Parcel({}, {name: b""}))


def test_work_goes_on_during_a_write_until_too_much_is_at_stake(clock):
    disk, written = threading.Event(), []

    def write(parcel):
        assert disk.wait(30)
        written.append([*parcel.records])
        return True

    box = Outbox(write)
    for name, at in zip("abc", (0.1, 0.6, 1.4), strict=True):
        finish(box, clock, name, at)
    assert not written
    threading.Timer(0.05, disk.set).start()
    finish(box, clock, "d", 1.6)
    assert written[0] == ["a", "b"] and not box.is_stuck
    assert not box.close()
    assert [*filter(None, written)] == [["a", "b"], ["c", "d"]]


def test_what_the_store_refuses_is_handed_back_soon(clock):
    box = Outbox(lambda parcel: not parcel)
    finish(box, clock, "a", 0.6)
    assert not box.is_stuck
    finish(box, clock, "b", 1.6)
    assert box.is_stuck
    assert sorted(box.close().records) == ["a", "b"]


def test_a_write_that_failed_once_is_tried_again(clock):
    tries = []
    box = Outbox(lambda parcel: tries.append(sorted(parcel.records)) or tries[-1] != ["a"])
    finish(box, clock, "a", 0.6)
    finish(box, clock, "b", 1.6)
    assert not box.close()
    assert ["a", "b"] in tries


def test_a_fault_in_the_writing_thread_is_raised(clock):
    box = Outbox(lambda parcel: not parcel or 1 / 0)
    finish(box, clock, "a", 0.6)
    with pytest.raises(ZeroDivisionError):
        box.close()

"""Counts what runs in this process really compute."""

from collections import Counter
from contextlib import contextmanager

import pytest

from molsweep.definition import cost
from molsweep.numerics.status import Status
from molsweep.simulation.engine import Engine
from molsweep.worker.point import PointWork


@pytest.fixture
def here(monkeypatch):
    """Every run stays in this process."""
    monkeypatch.setattr(cost, "is_brief", lambda *_: True)
    monkeypatch.setattr(cost, "BRIEF_SECONDS", 1e9)
    monkeypatch.setattr("molsweep.cluster.connection._current", lambda: None)


@contextmanager
def counted():
    """The seeds that an engine was asked for, and the estimates that a block still lacked."""
    work, signal, estimate = Counter(), Engine.signal, PointWork.estimate

    def counting_signal(engine, experiment, seeds):
        work["simulated"] += len(seeds)
        return signal(engine, experiment, seeds)

    def counting_estimate(point, arrays):
        held = int((arrays["status"] != Status.PENDING).sum()) if "status" in arrays else 0
        causes = estimate(point, arrays)
        work["estimated"] += arrays["status"].size - held
        return causes

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Engine, "signal", counting_signal)
        patch.setattr(PointWork, "estimate", counting_estimate)
        yield work

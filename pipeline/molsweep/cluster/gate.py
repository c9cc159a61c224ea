"""Runs a task only on a worker that has the client's Python and this very molsweep.

This file is sent to workers as text, which any Python can read, with or without molsweep. Compiled
code from another version could crash them. So it imports nothing of molsweep's until it is called.
"""

import pickle
import sys
import traceback
from contextlib import nullcontext, suppress
from functools import partial

DONE, RAISED, REFUSED = "done", "raised", "refused"
COMPILING = "molsweep-compiling"
"""The topic of the Dask event that a worker logs for each kernel that it compiles."""
STEPS = "molsweep-steps"
"""The topic under which a traced task says what it is about to do."""


def python_version() -> str:
    return f"{sys.version_info.major}.{sys.version_info.minor}"


def admit(task: bytes, python: str, build: str, trace: str) -> "tuple[str, str, bytes]":
    """Gives a verdict, the worker's address, and the task's pickled result or a message."""
    from distributed import get_worker

    worker = get_worker()
    if objection := _objection(python, build):
        return REFUSED, worker.address, objection.encode(errors="replace")
    try:
        from molsweep.cluster import deadlock
        from molsweep.support.activity import on_each_step, while_wanted
        from molsweep.support.kernels import on_compiling

        deadlock.prevent()
        if trace:
            _report(trace, ["loading the task"])
        with (
            while_wanted(partial(_is_wanted, worker)),
            on_compiling(lambda: worker.log_event(COMPILING, build)),
            on_each_step(partial(_report, trace)) if trace else nullcontext(),
        ):
            return DONE, worker.address, pickle.dumps(pickle.loads(task).run())
    except Exception:
        return RAISED, worker.address, traceback.format_exc().encode(errors="replace")


def _is_wanted(worker: object) -> bool:
    """Dask cannot stop a running task, but marks one whose client has cancelled it or gone."""
    with suppress(Exception):
        task = worker.state.tasks[worker.get_current_task()]  # type: ignore[attr-defined]
        return bool(task.state != "cancelled")
    return True


def _report(trace: str, steps: "list[str]") -> None:
    """A client waits until the scheduler has the event, so that it outlasts a crash."""
    from distributed import get_client

    with suppress(Exception):
        get_client().log_event(STEPS, {"trace": trace, "steps": steps})


def _objection(python: str, build: str) -> str:
    if python_version() != python:
        return f"it has Python {python_version()}, and needs {python}"
    try:
        import molsweep
    except Exception as error:
        return f"it has no molsweep ({error}), and needs {build}"
    try:
        from molsweep.support import sources

        found = sources.build()
    except Exception as error:
        found = f"{getattr(molsweep, '__version__', 'unknown')} ({error})"
    return "" if found == build else f"it has molsweep version {found}, and needs {build}"

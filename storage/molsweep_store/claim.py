"""One owner at a time, with nothing to clean up after a crash.

On a local disk the kernel's file lock decides. Where there is none, or the last owner ran on
another machine, a lease does: the owner rewrites a small file every few seconds, and one that
stands still is taken over.
"""

import hashlib
import json
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import filelock
import psutil

from molsweep_store.errors import StoreBusyError, StoreError
from molsweep_store.files import LEDGER, Files, LocalFiles

OWNER = f"{LEDGER}/owner"
_BEAT_SECONDS = 2.0
_LEASE_SECONDS = 15.0
_RACE_SECONDS = 0.5


def is_owner(files: Files, token: str) -> bool:
    """Whether `files` is, as seen from this process, the store that was claimed with `token`."""
    return bool(_owner(files).get("token") == token)


def in_use(files: Files) -> bool:
    owner = _owner(files)
    if owner.get("machine") == _machine():
        return _is_alive(owner)
    return bool(time.time() - owner.get("time", 0) < _LEASE_SECONDS)


@contextmanager
def claim(files: Files) -> Iterator[str]:
    """Own the store, and give the token that shows it."""
    token = uuid.uuid4().hex
    with ExitStack() as stack:
        files.prepare()
        is_locked = isinstance(files, LocalFiles) and _lock(files, stack)
        _await_lease(files, is_locked)
        _renew(files, token)
        if not is_locked:  # of two that start together, the later write wins
            time.sleep(_RACE_SECONDS)
            require_owner(files, token)
        stop = threading.Event()
        heart = threading.Thread(target=_beat, args=(files, token, stop), daemon=True)
        heart.start()
        try:
            yield token
        finally:
            stop.set()
            heart.join()
            with suppress(StoreError):
                if is_owner(files, token):
                    files.remove(OWNER)


def require_owner(files: Files, token: str) -> None:
    if not is_owner(files, token):
        raise StoreBusyError(
            f"{files.name} was taken over by another run, or removed. Let that run finish first."
        )


def _lock(files: LocalFiles, stack: ExitStack) -> bool:
    with files.access("write"):
        (files.root / LEDGER / "lock").open("ab").close()  # so that a later error is the lock's own
        # A soft lock is a marker file, which a crash would leave behind.
        lock = filelock.FileLock(files.root / LEDGER / "lock", timeout=0.2, fallback_to_soft=False)
        try:
            stack.enter_context(lock)
        except filelock.Timeout:
            raise _busy(files) from None
        except (OSError, NotImplementedError):  # each file system that has none says so its own way
            return False
    return True


def _await_lease(files: Files, is_locked: bool) -> None:
    owner = _owner(files)
    if owner.get("machine") == _machine():
        if not is_locked and _is_alive(owner):
            raise _busy(files)
        return
    deadline = time.monotonic() + _LEASE_SECONDS
    while owner and time.monotonic() < deadline:
        time.sleep(_RACE_SECONDS)
        previous, owner = owner, _owner(files)
        if owner and owner != previous:
            raise _busy(files)


def _beat(files: Files, token: str, stop: threading.Event) -> None:
    while not stop.wait(_BEAT_SECONDS):
        with suppress(StoreError):  # the owner's own next write reports the cause
            if is_owner(files, token):
                _renew(files, token)


def _renew(files: Files, token: str) -> None:
    process = psutil.Process()
    owner = {"token": token, "machine": _machine(), "time": time.time()}
    owner |= {"pid": process.pid, "started": process.create_time()}
    files.put({OWNER: json.dumps(owner).encode()})


def _owner(files: Files) -> dict[str, Any]:
    try:
        return dict(json.loads(files.get(OWNER) or b"{}"))
    except (ValueError, TypeError):
        return {}


def _machine() -> str:
    """The same for processes that can see each other. Containers may share a host's name."""
    marks = [socket.gethostname()]
    with suppress(OSError):
        marks.append(Path("/proc/sys/kernel/random/boot_id").read_text())
    with suppress(OSError):
        marks.append(str(Path("/proc/self/ns/pid").readlink()))
    return hashlib.sha256(" ".join(marks).encode()).hexdigest()[:16]


def _is_alive(owner: dict[str, Any]) -> bool:
    try:
        process = psutil.Process(owner["pid"])
        is_same = abs(process.create_time() - owner["started"]) < 2
        return bool(is_same and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.Error:
        return False


def _busy(files: Files) -> StoreBusyError:
    return StoreBusyError(
        f"{files.name} is in use by another run. Wait for it to end, or stop it, and try again."
    )

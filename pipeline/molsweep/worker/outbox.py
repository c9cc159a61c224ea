"""Writes a task's finished blocks while it computes the next ones."""

import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

from molsweep_store.blocks import Parcel

_BATCH_SECONDS = 0.5  # of work that waits, so that cheap blocks share their flushes
_MOST_SECONDS = 1.5  # of finished work that may be unwritten when another block begins


class Outbox:
    """One write is under way at a time, so a slow disk is given larger batches."""

    def __init__(self, write: Callable[[Parcel], bool]) -> None:
        """`write` says whether it could."""
        self._write, self._pool = write, ThreadPoolExecutor(1)
        self._waiting, self._sent = Parcel(), Parcel()
        self._writing: Future[bool] | None = None
        self._sent_at = self._safe_until = time.monotonic()
        self._is_refused = False

    def add(self, parcel: Parcel) -> None:
        self._waiting.add(parcel)
        if self._writing and (self._writing.done() or self._is_behind):
            self._await_write()
        if not self._writing and time.monotonic() - self._sent_at > _BATCH_SECONDS:
            self._sent, self._waiting, self._sent_at = self._waiting, Parcel(), time.monotonic()
            self._writing = self._pool.submit(self._write, self._sent)

    @property
    def is_stuck(self) -> bool:
        """Whether the store takes nothing, and it is time to hand the files to the client."""
        return self._is_refused and self._is_behind

    def close(self) -> Parcel:
        """Finish writing. Gives what could not be written."""
        with self._pool:
            if self._write(self._waiting):
                self._waiting = Parcel()
            self._await_write()
        return self._waiting

    @property
    def _is_behind(self) -> bool:
        return time.monotonic() - self._safe_until > _MOST_SECONDS

    def _await_write(self) -> None:
        if self._writing is None:
            return
        self._is_refused, self._writing = not self._writing.result(), None
        if self._is_refused:
            self._waiting.add(self._sent)
        else:
            self._safe_until = self._sent_at
        self._sent = Parcel()

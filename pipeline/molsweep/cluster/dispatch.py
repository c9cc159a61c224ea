"""Feeds a job's items to a Dask cluster in bundles, and deals with what goes wrong."""

import itertools
import math
import pickle
import time
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, Generic, Protocol

from molsweep.cluster import deadlock, gate
from molsweep.cluster.connection import Cluster
from molsweep.cluster.flights import Bundle, Flights, Item, Reply, ResultLostError
from molsweep.cluster.pace import Pace
from molsweep.cluster.roster import Roster
from molsweep.support.errors import RunError

_TRIES_ALONE = 3
_POLL_SECONDS = 0.025
_ROLL_CALL_SECONDS = 1.0
_SILENCE_SECONDS = 60.0
_BATCH, _BULKY_BATCH = 500, 2


class Job(Protocol[Item]):
    item_seconds: float
    """A guess at what an item takes on a worker, and then the latest measure."""
    is_bulky: bool
    """Whether results are so large that few should be fetched at once."""

    def task(self, items: Sequence[Item], seconds: float) -> Any:
        """An object to pickle, whose `run()` works on the items for about `seconds` at most."""

    def finish(self, items: Sequence[Item], result: Any, worker: str) -> Sequence[Item]:
        """Book what `run()` gave. Gives the items that are still to be done."""

    def fail(self, item: Item, cause: str) -> None: ...
    def describe(self, item: Item) -> str: ...
    def tick(self) -> None: ...


class Dispatcher(Generic[Item]):
    def __init__(self, cluster: Cluster, job: Job[Item], name: str) -> None:
        self._cluster, self._client, self._job = cluster, cluster.client(), job
        self._flights: Flights[Item] = Flights(self._client, name)
        self._roster, self._pace = Roster(self._client), Pace(job.item_seconds, cluster.horizon)
        self._again: deque[Item] = deque()
        self._suspects: deque[Item] = deque()
        self._crashes: Counter[Item] = Counter()
        self._lost: set[Item] = set()
        self._last_roll_call, self._is_waiting = -math.inf, False
        self._last_reply = self._last_word = time.monotonic()

    def run(self, items: Iterator[Item], count: int) -> None:
        deadlock.prevent()  # a user's LocalCluster has its scheduler, and a profiler, in here
        self._fresh, self._unsent = items, count
        self._client.subscribe_topic(gate.COMPILING, lambda _: self._cluster.reporter.compiling())
        try:
            while self._unsent or self._again or self._suspects or self._flights:
                self._watch()
                self._feed()
                time.sleep(_POLL_SECONDS)
                batch = _BULKY_BATCH if self._job.is_bulky else _BATCH
                for bundle, reply in self._flights.landed(batch):
                    self._receive(bundle.items, reply)
                self._job.tick()
        finally:
            self._flights.abandon()
            with suppress(Exception):  # the scheduler may be gone
                self._client.unsubscribe_topic(gate.COMPILING)

    def _feed(self) -> None:
        workers, slots = self._roster.candidates(), self._roster.slots
        if workers == []:
            return
        tasks: list[tuple[Bundle[Item], bytes]] = []
        seconds = 2 * self._pace.task_seconds(slots)
        items, size = self._flights.items, self._flights.bytes
        while len(tasks) < _BATCH and self._has_room(slots, len(tasks), items, size):
            if not (chosen := self._next_items(slots, is_idle=not items)):
                break
            task = pickle.dumps(self._job.task(chosen, seconds))
            tasks.append((Bundle(chosen, self._job.describe(chosen[0]), len(task)), task))
            items, size = items + len(chosen), size + len(task)
        try:
            if tasks:
                self._flights.submit(tasks, workers)
        except Exception:
            self._require_scheduler()
            raise

    def _has_room(self, slots: int, added: int, items: int, size: int) -> bool:
        tasks = len(self._flights) + added
        if tasks < 2 * slots + 2:
            return True
        # Tasks that prefer some workers skip Dask's queue, so few of them are sent ahead.
        return not self._roster.has_refusals and self._pace.wants_more(slots, tasks, items, size)

    def _next_items(self, slots: int, *, is_idle: bool) -> list[Item]:
        size = self._pace.bundle_size(slots, self._unsent + len(self._again))
        if self._again:
            return [self._again.popleft() for _ in range(min(size, len(self._again)))]
        if self._unsent:
            self._unsent -= size
            return list(itertools.islice(self._fresh, size))
        # Alone, since Dask blames every task that was on a worker when it died.
        return [self._suspects.popleft()] if self._suspects and is_idle else []

    def _receive(self, items: Sequence[Item], reply: Reply | BaseException) -> None:
        if isinstance(reply, BaseException):
            self._require_scheduler()
            for item in items:
                self._crashed(item, reply)
        elif reply.verdict == gate.REFUSED:
            self._roster.refused(reply.worker, reply.content.decode())
            self._again += items
        else:
            self._roster.accepted(reply.worker)
            self._last_reply = self._last_word = time.monotonic()
            if reply.verdict == gate.RAISED:
                for item in items:
                    self._job.fail(item, reply.content.decode())
            else:
                self._again += self._job.finish(items, pickle.loads(reply.content), reply.worker)
                self._pace.observe(self._job.item_seconds)

    def _crashed(self, item: Item, error: BaseException) -> None:
        if isinstance(error, ResultLostError) and item not in self._lost:
            self._lost.add(item)  # it ran to its end, so it is not yet a suspect
            self._again.append(item)
            return
        self._crashes[item] += 1
        if self._crashes[item] <= _TRIES_ALONE:
            self._suspects.append(item)
        elif type(error).__name__ == "KilledWorker":
            self._job.fail(
                item,
                f"Its worker was killed or crashed in each of {_TRIES_ALONE} tries with no other "
                "task. Look for a crash in an estimator's code, or too little memory.",
            )
        else:
            self._job.fail(item, f"{type(error).__name__}: {error}")

    def _require_scheduler(self) -> None:
        if self._client.status != "running":
            raise RunError(
                "The connection to the Dask scheduler was lost. Finished work is kept: start a "
                "scheduler and run the same command again."
            )

    def _watch(self) -> None:
        """Count the workers, and let no wait pass in silence."""
        self._require_scheduler()
        now, say = time.monotonic(), self._cluster.reporter.say
        if now - self._last_roll_call < _ROLL_CALL_SECONDS:
            return
        self._last_roll_call = now
        self._roster.call_roll()
        self._cluster.tend(has_workers=bool(self._roster))
        if not self._roster.slots and not self._is_waiting:
            say(f"Waiting for workers to join {self._cluster.address}")
        self._is_waiting = not self._roster.slots
        if now - self._last_word > _SILENCE_SECONDS:
            self._last_word = now
            say(
                f"No task has finished in {now - self._last_reply:,.0f} s. {self._cluster.address} "
                f"last listed {self._roster.slots:,} usable threads. Ctrl-C keeps finished work."
            )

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
from molsweep.cluster.crashes import TRIES, Crash, Item, Suspects
from molsweep.cluster.flights import Bundle, Flights, Reply, WorkerDiedError
from molsweep.cluster.pace import Pace
from molsweep.cluster.roster import Roster
from molsweep.support.errors import RunError

_POLL_SECONDS = 0.025
_ROLL_CALL_SECONDS = 1.0
_SILENCE_SECONDS = 60.0
_BATCH, _BULKY_BATCH = 500, 2
_MOST_NAMED = 3


class Job(Protocol[Item]):
    item_seconds: float
    """A guess at what an item takes on a worker, and then the latest measure."""
    is_bulky: bool
    """Whether results are so large that few should be fetched at once."""

    def task(self, items: Sequence[Item], seconds: float) -> Any:
        """An object to pickle, whose `run()` works on the items for about `seconds` at most."""

    def finish(self, items: Sequence[Item], result: Any, worker: str) -> Sequence[Item]:
        """Book what `run()` gave. Gives the items that are still to be done."""

    def crashed(self, item: Item, crash: Crash) -> None:
        """Book an item that kills its worker. This may end the run, by raising RunError."""

    def fail(self, item: Item, cause: str) -> None: ...
    def describe(self, item: Item) -> str: ...
    def tick(self) -> None: ...


class Dispatcher(Generic[Item]):
    def __init__(self, cluster: Cluster, job: Job[Item], name: str) -> None:
        self._cluster, self._client, self._job = cluster, cluster.client(), job
        self._flights: Flights[Item] = Flights(self._client, name)
        self._roster, self._pace = Roster(self._client), Pace(job.item_seconds, cluster.horizon)
        self._again: deque[Item] = deque()
        self._suspects: Suspects[Item] = Suspects()
        self._mishaps: Counter[Item] = Counter()
        self._has_had_workers = False
        self._last_roll_call, self._is_waiting = -math.inf, False
        self._last_reply = self._last_word = time.monotonic()

    def run(self, items: Iterator[Item], count: int) -> None:
        deadlock.prevent()  # a user's LocalCluster has its scheduler, and a profiler, in here
        self._fresh, self._unsent = items, count
        self._client.subscribe_topic(gate.COMPILING, lambda _: self._cluster.reporter.compiling())
        try:
            while self._unsent or self._again or self._suspects.waiting or self._flights:
                self._watch()
                self._feed()
                time.sleep(_POLL_SECONDS)
                batch = _BULKY_BATCH if self._job.is_bulky else _BATCH
                for bundle, reply in self._flights.landed(batch):
                    self._receive(bundle, reply)
                self._job.tick()
        finally:
            self._flights.abandon()
            with suppress(Exception):  # the scheduler may be gone
                self._client.unsubscribe_topic(gate.COMPILING)

    def _feed(self) -> None:
        workers, oldest = self._roster.candidates(), self._flights.oldest
        if workers == [] or (oldest and oldest.only_on):
            return
        if is_urgent := self._suspects.is_urgent(len(self._roster)):
            for bundle in self._flights.withdraw():
                self._take_back(bundle)
        has_other_work = (self._unsent or self._again) and not is_urgent
        tasks = self._next_tasks() if has_other_work else self._last_try()
        try:
            if tasks:
                self._flights.submit(tasks, workers)
        except Exception:
            self._require_scheduler()
            raise

    def _next_tasks(self) -> list[tuple[Bundle[Item], bytes]]:
        tasks: list[tuple[Bundle[Item], bytes]] = []
        slots, items, size = self._roster.slots, self._flights.items, self._flights.bytes
        while len(tasks) < _BATCH and self._has_room(slots, len(tasks), items, size):
            if not (chosen := self._next_items(slots)):
                break
            tasks.append(self._task(chosen))
            items, size = items + len(chosen), size + tasks[-1][0].size
        return tasks

    def _last_try(self) -> list[tuple[Bundle[Item], bytes]]:
        if self._flights or not self._suspects.waiting or not (worker := self._roster.any_worker()):
            return []
        return [self._task([self._suspects.waiting.popleft()], only_on=worker)]

    def _task(self, items: list[Item], only_on: str | None = None) -> tuple[Bundle[Item], bytes]:
        seconds = 2 * self._pace.task_seconds(self._roster.slots)
        task, label = pickle.dumps(self._job.task(items, seconds)), self._job.describe(items[0])
        return Bundle(items, label, len(task), self._suspects.tries_left(items), only_on), task

    def _has_room(self, slots: int, added: int, items: int, size: int) -> bool:
        tasks = len(self._flights) + added
        if tasks < 2 * slots + 2:
            return True
        # Tasks that prefer some workers skip Dask's queue, so few of them are sent ahead.
        return not self._roster.has_refusals and self._pace.wants_more(slots, tasks, items, size)

    def _next_items(self, slots: int) -> list[Item]:
        size = self._pace.bundle_size(slots, self._unsent + len(self._again))
        if self._again:
            return [self._again.popleft() for _ in range(min(size, len(self._again)))]
        self._unsent -= (size := min(size, self._unsent))
        return list(itertools.islice(self._fresh, size))

    def _receive(self, bundle: Bundle[Item], reply: Reply | BaseException) -> None:
        items, self._has_had_workers = bundle.items, True
        if isinstance(reply, WorkerDiedError):
            self._died(bundle)
        elif isinstance(reply, BaseException):
            self._require_scheduler()
            self._mishaps.update(items)
            for item in items:
                if self._mishaps[item] <= TRIES + 1:
                    self._requeue([item])
                else:
                    self._job.fail(item, f"{type(reply).__name__}: {reply}")
        elif reply.verdict == gate.REFUSED:
            self._roster.refused(reply.worker, reply.content.decode())
            self._requeue(items)
        else:
            self._roster.accepted(reply.worker)
            self._last_reply = self._last_word = time.monotonic()
            if reply.verdict == gate.RAISED:
                for item in items:
                    self._job.fail(item, reply.content.decode())
                return
            left = self._job.finish(items, pickle.loads(reply.content), reply.worker)
            self._requeue(left)
            self._pace.observe(self._job.item_seconds)
            if len(left) < len(items):
                self._suspects.note_success()

    def _died(self, bundle: Bundle[Item]) -> None:
        if bundle.only_on:
            self._roster.forget(bundle.only_on)
            (item,) = bundle.items
            if bundle.steps or self._suspects.has_died_often(item):  # it was seen to begin
                self._job.crashed(item, Crash(bundle.steps[-1] if bundle.steps[1:] else ""))
                return
        self._take_back(bundle)

    def _take_back(self, bundle: Bundle[Item]) -> None:
        self._suspects.blame(bundle.items, bundle.deaths)
        self._requeue(bundle.items)

    def _requeue(self, items: Sequence[Item]) -> None:
        for item in items:
            (self._suspects.waiting if item in self._suspects else self._again).append(item)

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
        self._flights.note_workers(self._roster)
        self._cluster.tend(has_workers=bool(self._roster) or self._has_had_workers)
        self._has_had_workers = False
        if not self._roster.slots and not self._is_waiting:
            say(f"Waiting for workers to join {self._cluster.address}")
        self._is_waiting = not self._roster.slots
        if now - self._last_word > _SILENCE_SECONDS:
            self._last_word = now
            say(
                f"No task has finished in {now - self._last_reply:,.0f} s. {self._unfinished()}"
                f"{self._cluster.address} last listed {self._roster.slots:,} usable threads. "
                "Ctrl-C keeps finished work."
            )

    def _unfinished(self) -> str:
        if not self._roster.slots or not (oldest := self._flights.oldest):
            return ""
        if not (running := self._roster.steps_under_way()):
            return f"The oldest task begins with {oldest.label}. "
        named = [f"{step[0]} (in {step[-1]})" if step[1:] else step[0] for step in running]
        more = f"; and {len(named) - _MOST_NAMED:,} more" if named[_MOST_NAMED:] else ""
        return f"Still running: {'; '.join(named[:_MOST_NAMED])}{more}. "

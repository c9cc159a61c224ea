"""Submits tasks to Dask and follows them, in batches and without ever blocking."""

import asyncio
import inspect
import itertools
import uuid
from collections import deque
from collections.abc import Container, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple

from molsweep.cluster import gate
from molsweep.cluster.crashes import Item
from molsweep.cluster.fetching import Fetch, Fetcher
from molsweep.support.sources import build

_CALL = "exec(source, globals()) or admit(task, python, build, trace)"
_MOST_FETCHES = 4


class Reply(NamedTuple):
    verdict: str
    worker: str
    content: bytes


class ResultLostError(Exception):
    """A task ended, but its worker did not hand over the result."""


class WorkerDiedError(Exception):
    """A bundle has used up its tries."""


@dataclass
class Bundle(Generic[Item]):
    items: Sequence[Item]
    label: str
    size: int
    """Of its pickled task, in bytes."""
    tries: int
    """The deaths of workers after which it is taken back, though Dask would try it again."""
    only_on: str | None = None
    """The worker of a last try, which reports each step and which Dask cannot move elsewhere."""
    deaths: list[object] = field(default_factory=list)
    steps: list[str] = field(default_factory=list)


class Flights(Generic[Item]):
    """The bundles that the scheduler has, from their submission until their replies are here."""

    def __init__(self, client: Any, name: str) -> None:
        self._client, self._numbers, self._fetcher = client, itertools.count(), Fetcher(client)
        # Dask keeps tasks in its own queue, not on workers, only if they are of one group.
        self._group = f"molsweep-{name}-{uuid.uuid4().hex}"
        self._scope = {"source": inspect.getsource(gate), "python": gate.python_version()}
        self._bundles: dict[Any, Bundle[Item]] = {}
        self._awaited: dict[Any, Any] = {}
        self._fetches: dict[Fetch, list[Any]] = {}
        self._events: deque[tuple[float, Any]] = deque()
        self._doomed: set[Any] = set()
        self.items = self.bytes = 0
        for topic in ("all", gate.STEPS):
            client.subscribe_topic(topic, self._events.append)

    def __len__(self) -> int:
        return len(self._bundles)

    @property
    def oldest(self) -> Bundle[Item] | None:
        return next(iter(self._bundles.values()), None)

    def submit(self, tasks: list[tuple[Bundle[Item], bytes]], workers: list[str] | None) -> None:
        """`workers` is a preference, so that no task waits for workers that have left."""
        keys = [(self._group, next(self._numbers), bundle.label) for bundle, _ in tasks]
        only_on = tasks[0][0].only_on
        scope = self._scope | {"build": build(), "trace": repr(keys[0]) if only_on else ""}
        futures = self._client.map(
            eval,
            [_CALL] * len(tasks),
            [scope | {"task": task} for _, task in tasks],
            key=keys,
            workers=[only_on] if only_on else workers,
            allow_other_workers=workers is not None and not only_on,
            retries=0,
            pure=False,
        )
        for future, (bundle, _) in zip(futures, tasks, strict=True):
            self._bundles[future.key], self._awaited[future.key] = bundle, future
            self.items, self.bytes = self.items + len(bundle.items), self.bytes + bundle.size

    def landed(self, batch: int) -> Iterator[tuple[Bundle[Item], Reply | BaseException]]:
        """What has arrived since the last call. Each fetch asks for at most `batch` replies."""
        for fetch, futures in list(self._fetches.items()):
            # Dask computes a lost result again, but the fetch might wait for the dead worker.
            if fetch.done() or any(future.status != "finished" for future in futures):
                del self._fetches[fetch]
                yield from self._fetched(fetch, futures)
        changed = [each for each in self._awaited.values() if each.status != "pending"]
        self._read_events()  # now, since a death is announced before its tasks fail
        ready = []
        for future in changed:
            if future.status == "finished":
                ready.append(future)
                self._doomed.discard(future.key)
            elif future.status != "lost":
                error = _error_of(self._awaited.pop(future.key), self._bundles[future.key])
                yield self._retire(future), error
        for key in self._doomed & self._awaited.keys():
            yield self._retire(self._awaited.pop(key)), WorkerDiedError()
        while ready and len(self._fetches) < _MOST_FETCHES:
            futures, ready = [self._awaited.pop(each.key) for each in ready[:batch]], ready[batch:]
            self._fetches[self._fetcher.start(futures)] = futures

    def note_workers(self, present: Container[str]) -> None:
        """A last try would wait for ever for its worker, if that left unannounced."""
        if (bundle := self.oldest) and bundle.only_on and bundle.only_on not in present:
            self._doomed.add(next(iter(self._bundles)))

    def withdraw(self) -> list[Bundle[Item]]:
        """Take back the bundles that have not finished."""
        keys = [key for key, future in self._awaited.items() if future.status != "finished"]
        return [self._retire(self._awaited.pop(key)) for key in keys]

    def abandon(self) -> None:
        for fetch in self._fetches:
            fetch.cancel()
        for future in itertools.chain(self._awaited.values(), *self._fetches.values()):
            future.release()
        for topic in ("all", gate.STEPS):
            with suppress(Exception):  # the scheduler may be gone
                self._client.unsubscribe_topic(topic)

    def _read_events(self) -> None:
        """Without these, Dask's own count of deaths ends a bundle, only later."""
        while self._events:
            when, event = self._events.popleft()
            with suppress(LookupError, TypeError, AttributeError):
                if "trace" in event:
                    if event["trace"] == repr(key := next(iter(self._bundles), None)):
                        self._bundles[key].steps = list(event["steps"])
                elif event["action"] == "remove-worker" and not event["expected"]:
                    for key in self._bundles.keys() & map(tuple, event["processing-tasks"]):
                        (bundle := self._bundles[key]).deaths.append(when)
                        self._doomed.update([key] if len(bundle.deaths) >= bundle.tries else [])

    def _fetched(
        self, fetch: Fetch, futures: list[Any]
    ) -> Iterator[tuple[Bundle[Item], Reply | BaseException]]:
        replies = {} if fetch.cancel() else fetch.result()
        for future in futures:
            if future.key not in replies:
                self._awaited[future.key] = future
            elif (reply := replies[future.key]) is None:
                yield self._retire(future), ResultLostError("its result could not be fetched")
            else:
                yield self._retire(future), Reply(*reply)

    def _retire(self, future: Any) -> Bundle[Item]:
        bundle = self._bundles.pop(future.key)
        self._doomed.discard(future.key)
        future.release()
        self.items, self.bytes = self.items - len(bundle.items), self.bytes - bundle.size
        return bundle


def _error_of(future: Any, bundle: Bundle[Item]) -> BaseException:
    try:
        error: BaseException | None = future.exception(timeout=2)
    except (Exception, asyncio.CancelledError) as failure:
        return failure
    if type(error).__name__ != "KilledWorker":
        return error or ResultLostError("Dask withdrew its error")
    unannounced = getattr(error, "allowed_failures", 0) + 1 - len(bundle.deaths)
    bundle.deaths += [object() for _ in range(unannounced)]
    return WorkerDiedError()

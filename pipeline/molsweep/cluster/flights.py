"""Submits tasks to Dask and fetches their replies, in batches and without ever blocking."""

import asyncio
import concurrent.futures
import inspect
import itertools
import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

from molsweep.cluster import gate
from molsweep.support.sources import build

Item = TypeVar("Item")
_CALL = "exec(source, globals()) or admit(task, python, build)"
_MOST_FETCHES = 4


class Reply(NamedTuple):
    verdict: str
    worker: str
    content: bytes


class ResultLostError(Exception):
    """A task ended, but its worker did not hand over the result."""


@dataclass(frozen=True)
class Bundle(Generic[Item]):
    items: Sequence[Item]
    label: str
    size: int
    """Of its pickled task, in bytes."""


class Flights(Generic[Item]):
    """The bundles that the scheduler has, from their submission until their replies are here."""

    def __init__(self, client: Any, name: str) -> None:
        self._client, self._numbers = client, itertools.count()
        # Dask keeps tasks in its own queue, not on workers, only if they are of one group.
        self._group = f"molsweep-{name}-{uuid.uuid4().hex}"
        self._scope = {"source": inspect.getsource(gate), "python": gate.python_version()}
        self._bundles: dict[Any, Bundle[Item]] = {}
        self._awaited: dict[Any, Any] = {}
        self._fetches: dict[concurrent.futures.Future[Any], list[Any]] = {}
        self.items = self.bytes = 0

    def __len__(self) -> int:
        return len(self._bundles)

    def submit(self, tasks: list[tuple[Bundle[Item], bytes]], workers: list[str] | None) -> None:
        """`workers` is a preference, so that no task waits for workers that have left."""
        futures = self._client.map(
            eval,
            [_CALL] * len(tasks),
            [self._scope | {"build": build(), "task": task} for _, task in tasks],
            key=[(self._group, next(self._numbers), bundle.label) for bundle, _ in tasks],
            workers=workers,
            allow_other_workers=workers is not None,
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
        ready = []
        for future in [each for each in self._awaited.values() if each.status != "pending"]:
            if future.status == "finished":
                ready.append(future)
            elif future.status != "lost":
                del self._awaited[future.key]
                error = _error_of(future)
                yield self._retire(future), error
        while ready and len(self._fetches) < _MOST_FETCHES:
            futures, ready = ready[:batch], ready[batch:]
            keys = [self._awaited.pop(future.key).key for future in futures]
            loop = self._client.loop.asyncio_loop
            self._fetches[asyncio.run_coroutine_threadsafe(self._gather(keys), loop)] = futures

    def abandon(self) -> None:
        for fetch in self._fetches:
            fetch.cancel()
        for future in itertools.chain(self._awaited.values(), *self._fetches.values()):
            future.release()

    async def _gather(self, keys: list[Any]) -> Any:
        """Client.gather would wait, perhaps for ever, for a lost result to be computed again."""
        return await self._client.scheduler.gather(keys=keys)

    def _fetched(
        self, fetch: concurrent.futures.Future[Any], futures: list[Any]
    ) -> Iterator[tuple[Bundle[Item], Reply | BaseException]]:
        answer: dict[str, Any] = {}
        if not fetch.cancel():
            answer = (
                {"keys": [each.key for each in futures]} if fetch.exception() else fetch.result()
            )
        replies, lost = answer.get("data", {}), set(answer.get("keys", ()))
        for future in futures:
            if future.key in replies:
                yield self._retire(future), Reply(*replies[future.key])
            elif future.key in lost:
                yield self._retire(future), ResultLostError("its result could not be fetched")
            else:
                self._awaited[future.key] = future

    def _retire(self, future: Any) -> Bundle[Item]:
        bundle = self._bundles.pop(future.key)
        future.release()
        self.items, self.bytes = self.items - len(bundle.items), self.bytes - bundle.size
        return bundle


def _error_of(future: Any) -> BaseException:
    try:
        return future.exception(timeout=2) or ResultLostError("Dask withdrew its error")
    except (Exception, asyncio.CancelledError) as error:
        return error

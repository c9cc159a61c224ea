"""Feeds tasks to a Dask cluster, a bounded number at a time, and deals with what goes wrong."""

import pickle
import time
import uuid
from collections import Counter, deque
from collections.abc import Iterator
from typing import Any, Protocol

from molsweep.cluster import gate
from molsweep.cluster.progress import Reporter
from molsweep.support.errors import RunError, warn
from molsweep.worker.task import Outcome, Task
from molsweep_store.geometry import Block

_TRIES_ALONE = 3
_POLL_SECONDS = (0.005, 0.04)  # slower while tasks are long, which leaves the cores to the workers
_ROLL_CALL_SECONDS = 1.0
_PATIENCE_SECONDS = 20.0  # for a usable worker, when there are only unusable ones


class Job(Protocol):
    def task(self, block: Block, *, with_inputs: bool) -> Task: ...
    def describe(self, block: Block) -> str: ...
    def finish(self, block: Block, outcome: Outcome) -> None: ...
    def fail(self, block: Block, cause: str) -> None: ...
    def tick(self) -> None: ...


class Dispatcher:
    def __init__(self, client: Any, job: Job, name: str, reporter: Reporter) -> None:
        from distributed import as_completed

        self._client, self._job, self._name, self._reporter = client, job, name, reporter
        self._gate = gate.make_gate()
        self._completed = as_completed(loop=client.loop, with_results=True, raise_errors=False)
        self._flying: dict[Any, tuple[Block, list[str] | None]] = {}
        self._again: deque[Block] = deque()
        self._suspects: deque[Block] = deque()
        self._crashes: Counter[Block] = Counter()
        self._usable: dict[str, int] = {}
        self._refused: dict[str, str] = {}
        self._relaying = self._waiting = False
        self._last_roll_call, self._last_usable = -_ROLL_CALL_SECONDS, time.monotonic()

    def run(self, blocks: Iterator[Block]) -> None:
        upcoming, pause = next(blocks, None), _POLL_SECONDS[0]
        try:
            while upcoming is not None or self._again or self._suspects or self._flying:
                self._roll_call()
                room = 2 * sum(self._usable.values()) + 2 - len(self._flying)
                for _ in range(room if self._usable else 0):
                    if self._again:
                        self._submit(self._again.popleft())
                    elif upcoming is not None:
                        self._submit(upcoming)
                        upcoming = next(blocks, None)
                    elif self._suspects and not self._flying:
                        # Alone, since Dask blames every task that was on a worker when it died.
                        self._submit(self._suspects.popleft())
                if self._completed.has_ready():
                    for future, reply in self._completed.next_batch(block=False):
                        self._receive(future, reply)
                    pause = max(pause / 2, _POLL_SECONDS[0])
                else:
                    time.sleep(pause)
                    pause = min(pause * 1.2, _POLL_SECONDS[1])
                self._job.tick()
        finally:
            for future in self._flying:
                future.release()

    def _submit(self, block: Block) -> None:
        task = pickle.dumps(self._job.task(block, with_inputs=self._relaying))
        allowed = list(self._usable) if self._refused else None
        key = (f"molsweep-{self._name}-{uuid.uuid4().hex}", self._job.describe(block))
        try:
            future = self._client.submit(self._gate, task, key=key, workers=allowed, retries=0)
        except Exception:
            self._require_scheduler()
            raise
        self._flying[future] = (block, allowed)
        self._completed.add(future)

    def _receive(self, future: Any, reply: Any) -> None:
        if future not in self._flying:
            return
        block, _ = self._flying.pop(future)
        future.release()
        if isinstance(reply, BaseException) or not isinstance(reply[0], str):
            self._require_scheduler()
            self._crashed(block, reply if isinstance(reply, BaseException) else reply[1])
            return
        verdict, worker, content = reply
        if verdict == gate.RAISED:
            self._job.fail(block, content.decode())
        elif verdict == gate.REFUSED:
            if worker not in self._refused:
                warn(f"Worker {worker} is not used: {content.decode()}. Install that build there.")
            self._refused[worker] = content.decode()
            self._usable.pop(worker, None)
            self._again.append(block)
        elif (outcome := pickle.loads(content)) is None:
            if not self._relaying:
                self._reporter.say(
                    f"Worker {worker} cannot see the store, so results travel through this client."
                )
            self._relaying = True
            self._again.append(block)
        else:
            self._job.finish(block, outcome)

    def _crashed(self, block: Block, error: BaseException) -> None:
        self._crashes[block] += 1
        if self._crashes[block] <= _TRIES_ALONE:
            self._suspects.append(block)
        elif type(error).__name__ == "KilledWorker":
            self._job.fail(
                block,
                f"Its worker was killed or crashed in each of {_TRIES_ALONE} tries with no other "
                "task. Look for a crash in an estimator's code, or too little memory.",
            )
        else:
            self._job.fail(block, f"{type(error).__name__}: {error}")

    def _require_scheduler(self) -> None:
        if self._client.status != "running":
            raise RunError(
                "The connection to the Dask scheduler was lost. Finished work is kept: start a "
                "scheduler and run the same command again."
            )

    def _roll_call(self) -> None:
        self._require_scheduler()
        now = time.monotonic()
        if now - self._last_roll_call < _ROLL_CALL_SECONDS:
            return
        self._last_roll_call = now
        try:
            threads = self._client.nthreads(callback_timeout=2)
        except Exception:  # busy, or gone, which the client's status will soon show
            return
        self._usable = {worker: n for worker, n in threads.items() if worker not in self._refused}
        for future, (block, allowed) in list(self._flying.items()):
            if allowed is not None and not self._usable.keys() & allowed:
                del self._flying[future]
                future.release()
                self._again.append(block)
        if self._usable or not threads:
            self._last_usable = now
        elif now - self._last_usable > _PATIENCE_SECONDS:
            reasons = "; ".join(f"{worker}: {self._refused[worker]}" for worker in threads)
            raise RunError(f"No worker can be used ({reasons}). Install the same build on them.")
        if not self._usable and not self._waiting:
            self._reporter.say(f"Waiting for workers to join {self._client.scheduler.address}")
        self._waiting = not self._usable

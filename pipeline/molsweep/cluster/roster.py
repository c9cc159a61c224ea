"""Which workers a scheduler has, and which of them have refused work."""

import time
from typing import Any, NamedTuple

from molsweep.support.errors import RunError, warn

_RETRY_SECONDS = 5.0  # after which a refusal is checked, since a new worker may have the address
_PATIENCE_SECONDS = 20.0  # for a usable worker, when there are only unusable ones
_MOST_NAMED = 5
_STEPS = "__import__('molsweep.support.activity').support.activity.under_way()"


class _Refusal(NamedTuple):
    reason: str
    time: float


class Roster:
    def __init__(self, client: Any) -> None:
        self._client = client
        self._threads: dict[str, int] = {}
        self._refusals: dict[str, _Refusal] = {}
        self._named: set[tuple[str, str]] = set()
        self._last_hope = time.monotonic()

    def __len__(self) -> int:
        return len(self._threads)

    def __contains__(self, worker: object) -> bool:
        return worker in self._threads

    @property
    def slots(self) -> int:
        return sum(n for worker, n in self._threads.items() if worker not in self._refusals)

    @property
    def has_refusals(self) -> bool:
        return bool(self._refusals)

    def candidates(self) -> list[str] | None:
        """The workers that should get tasks now, or None if any may."""
        since = time.monotonic() - _RETRY_SECONDS
        shunned = {worker for worker, refusal in self._refusals.items() if refusal.time > since}
        return [worker for worker in self._threads if worker not in shunned] if shunned else None

    def any_worker(self) -> str | None:
        return next(iter(self.candidates() or self._threads), None)

    def forget(self, worker: str) -> None:
        self._threads.pop(worker, None)

    def steps_under_way(self) -> list[list[str]]:
        """What the workers' threads are doing, as far as they can say within a moment."""
        try:
            answers = self._client.run(eval, _STEPS, {}, on_error="ignore", callback_timeout=3)
        except Exception:
            return []
        return [steps for answer in answers.values() for steps in answer]

    def call_roll(self) -> None:
        try:
            self._threads = self._client.nthreads(callback_timeout=2)
        except Exception:  # busy, or gone, which the client's status will soon show
            return
        self._refusals = {k: v for k, v in self._refusals.items() if k in self._threads}
        if self.slots or not self._threads:
            self._last_hope = time.monotonic()

    def accepted(self, worker: str) -> None:
        self._refusals.pop(worker, None)

    def refused(self, worker: str, reason: str) -> None:
        if (worker, reason) not in self._named:
            self._named.add((worker, reason))
            warn(f"Worker {worker} is not used: {reason}. Install that there.")
        self._refusals[worker] = _Refusal(reason, now := time.monotonic())
        if not self.slots and now - self._last_hope > _PATIENCE_SECONDS:
            reasons = [f"{worker}: {each.reason}" for worker, each in self._refusals.items()]
            raise RunError(
                f"No worker can be used ({'; '.join(reasons[:_MOST_NAMED])}). Install the same "
                "Python and the same build of molsweep on them."
            )

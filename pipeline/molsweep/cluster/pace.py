"""How many items go into one task, and how many tasks the scheduler is shown."""

import math
import statistics
from collections import deque

_SHORTEST_SECONDS, _LONGEST_SECONDS = 1.0, 10.0  # of a task made of cheap items
_TASKS_A_SECOND = 100  # a load that leaves the client and the scheduler time to spare
_MOST_ITEMS = 256
_LAST_ROUNDS = 1.5  # a bundle is at most a slot's share of the remaining work, over this
_MOST_TASKS, _MOST_BYTES = 20_000, 1 << 28
_FEWEST_SLOTS = 16  # assumed of a cluster that may grow
_GROWTH = 2.5  # of an adaptive cluster, each time that the workers it asked for have come


class Pace:
    def __init__(self, item_seconds: float, horizon: float) -> None:
        """An adaptive cluster asks for the threads that would end its queue in `horizon` seconds.

        It is 0 for a cluster that cannot grow. `item_seconds` is a guess to start from.
        """
        self._horizon, self._recent = horizon, deque([item_seconds], maxlen=31)
        self._item_seconds = item_seconds

    def observe(self, item_seconds: float) -> None:
        """A median, so that a task that had to compile kernels misleads no others."""
        self._recent.append(item_seconds)
        self._item_seconds = max(statistics.median_low(self._recent), 1e-4)

    def task_seconds(self, slots: int) -> float:
        return min(max(slots / _TASKS_A_SECOND, _SHORTEST_SECONDS), _LONGEST_SECONDS)

    def bundle_size(self, slots: int, remaining: int) -> int:
        """Bundles shrink towards the end, so that all workers finish together."""
        by_time = self.task_seconds(slots) / self._item_seconds
        by_share = math.ceil(remaining / (_LAST_ROUNDS * max(slots, 1)))
        return max(1, int(min(by_time, by_share, _MOST_ITEMS)))

    def wants_more(self, slots: int, tasks: int, items: int, size: int) -> bool:
        """Whether an adaptive cluster should see a longer queue than this, of `size` bytes."""
        queued, basis = items * self._item_seconds, max(slots, _FEWEST_SLOTS)
        if len(self._recent) == 1:  # a guess that is too low would send everything, badly bundled
            queued, basis = max(queued, tasks * _SHORTEST_SECONDS), _FEWEST_SLOTS
        wanted = _GROWTH * self._horizon * basis
        return queued < wanted and tasks < _MOST_TASKS and size < _MOST_BYTES

"""Finds the item that kills workers, among the many that Dask blames for each death."""

from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

Item = TypeVar("Item")
TRIES = 3
"""An item's last try is made with no other task in flight, so that a death is surely its own."""


@dataclass(frozen=True)
class Crash:
    step: str
    """What was running within the item, such as "the estimator mine". Empty if nothing named."""

    def __str__(self) -> str:
        during = f", the last time in {self.step}" if self.step else ""
        return (
            f"Its worker was killed or crashed in each of {TRIES} tries{during}. Look for a crash "
            f"in {'that' if self.step else 'your own'} code, or for too little memory."
        )


class Suspects(Generic[Item]):
    def __init__(self) -> None:
        self.waiting: deque[Item] = deque()
        self._deaths: Counter[Item] = Counter()
        self._dead_in_a_row: set[object] = set()
        self._most_workers = 0

    def __contains__(self, item: Item) -> bool:
        return self._deaths[item] >= TRIES - 1

    def tries_left(self, items: Sequence[Item]) -> int:
        """Before one of the items becomes a suspect."""
        return max(1, TRIES - 1 - max(self._deaths[item] for item in items))

    def blame(self, items: Sequence[Item], deaths: Sequence[object]) -> None:
        self._deaths.update(dict.fromkeys(items, len(deaths)))
        self._dead_in_a_row.update(deaths)

    def has_died_often(self, item: Item) -> bool:
        """Even for an item that was never seen to begin its last try."""
        return self._deaths[item] >= 2 * TRIES

    def note_success(self) -> None:
        self._dead_in_a_row.clear()

    def is_urgent(self, workers: int) -> bool:
        """Whether more workers have died in a row than there are, so that other work must wait."""
        self._most_workers = max(self._most_workers, workers)
        return bool(self.waiting) and len(self._dead_in_a_row) > self._most_workers

"""One Dask task: bring one block up to date, reusing whatever of it is stored."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace

from molsweep.cube.sums import SUM_NAMES, Sums
from molsweep.worker.point import PointWork
from molsweep_store import DamageError, StoreError
from molsweep_store.blocks import BlockIO, Getter, Parcel
from molsweep_store.claim import is_owner
from molsweep_store.files import Files
from molsweep_store.geometry import Block, Geometry

_unreachable: set[str] = set()  # claims whose store raised errors here, which can be slow to repeat


@dataclass(frozen=True)
class Outcome:
    summary: Sums
    unfinished: dict[str, str] = field(default_factory=dict)
    """The cause, for each estimator with cells that are not done."""
    simulated: int = 0
    parcel: Parcel | None = None
    """The block's files, if the worker could not write them and the client must."""


@dataclass(frozen=True, repr=False)
class Task:
    files: Files
    token: str
    geometry: Geometry
    block: Block
    work: PointWork
    inputs: Mapping[str, bytes] | None = None
    """The block's stored files, for a worker that cannot see the store."""

    def run(self) -> Outcome | None:
        """None asks for the task again, with its `inputs`."""
        if not self._sees_store():
            return None if self.inputs is None else self.compute(self.inputs.get)
        outcome = self.compute(self.files.get)
        # Asked again: a task that outlived its run must not write into the next one's store.
        if outcome.parcel and self._sees_store():
            with suppress(StoreError):
                outcome.parcel.write(self.files)
                return replace(outcome, parcel=None)
        return outcome

    def compute(self, get: Getter, theory: Sums | None = None) -> Outcome:
        """A point's first block also carries its theory, which is computed unless it is at hand."""
        io = BlockIO(self.geometry, self.block, get)
        with suppress(DamageError):
            record = io.check()
            if (
                self.geometry.is_current(self.block, record.extent)
                and not record.notes["unfinished"]
            ):
                return Outcome(record.summary)
            if self.geometry.same_inside(record.extent):
                theory = {k: v for k, v in record.summary.items() if k not in SUM_NAMES}
        arrays = io.salvage()
        simulated, unfinished, summary = 0, {}, {}
        if seeds := self.geometry.span(self.block):
            simulated = self.work.simulate(arrays, seeds)
            unfinished = self.work.estimate(arrays)
            summary = self.work.sums(arrays)
        if self.block.number == 0:
            summary |= theory or self.work.theory()
        parcel = io.pack(arrays, summary, {"unfinished": list(unfinished)})
        return Outcome(summary, unfinished, simulated, parcel)

    def _sees_store(self) -> bool:
        """The owner's token is new for each run, so a copy at the same path cannot pass."""
        try:
            return self.token not in _unreachable and is_owner(self.files, self.token)
        except StoreError:
            _unreachable.add(self.token)
            return False

"""One Dask task: bring some blocks up to date, reusing whatever of them is stored."""

import math
import time
import traceback
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from molsweep.cube.sums import SUM_NAMES, Sums
from molsweep.worker.point import PointWork
from molsweep_store import DamageError, StoreError
from molsweep_store.blocks import BlockIO, Parcel
from molsweep_store.claim import is_owner
from molsweep_store.files import Files
from molsweep_store.geometry import Block, Geometry

_WRITE_SECONDS = 0.25  # of work that may wait, so that cheap blocks share their flushes
_RELAY_SECONDS = 2.0  # of work that may wait for the client to write it
_RETRY_FACTOR = 20  # a store that failed is left alone for this many times as long as that took

_retry_times: dict[str, float] = {}


@dataclass(frozen=True)
class Outcome:
    summary: Sums
    unfinished: dict[str, str] = field(default_factory=dict)
    """The cause, for each estimator with cells that are not done."""
    simulated: int = 0


@dataclass(frozen=True)
class Failure:
    traceback: str


@dataclass
class Report:
    outcomes: list[Outcome | Failure] = field(default_factory=list)
    """Of the task's first blocks. There are none if it needs the blocks' stored files."""
    unwritten: Parcel = field(default_factory=Parcel)
    """The files that the worker could not write, and the client must."""
    seconds: float = 0.0

    def attempt(self, io: BlockIO, work: PointWork) -> None:
        try:
            outcome, parcel = compute(io, work)
        except Exception:
            self.outcomes.append(Failure(traceback.format_exc()))
        else:
            self.outcomes.append(outcome)
            self.unwritten.add(parcel)


@dataclass(frozen=True, repr=False)
class Task:
    files: Files
    token: str
    geometry: Geometry
    blocks: Sequence[tuple[Block, PointWork]]
    seconds: float = math.inf
    """After this it hands back the blocks that it has not begun."""
    inputs: Mapping[str, bytes] | None = None
    """The blocks' stored files, for a worker that cannot see the store."""

    def run(self) -> Report:
        report = Report()
        get: Getter = self.files.get
        if not self._sees_store():
            if self.inputs is None:
                return report
            get = self.inputs.get
        started = written = time.monotonic()
        for block, work in self.blocks:
            report.attempt(BlockIO(self.geometry, block, get), work)
            now = time.monotonic()
            if now - written > _WRITE_SECONDS and self._write(report):
                written = now
            if now - started > self.seconds or now - written > _RELAY_SECONDS:
                break
        self._write(report)
        report.seconds = time.monotonic() - started
        return report

    def _write(self, report: Report) -> bool:
        # Asked again: a task that outlived its run must not write into the next one's store.
        if report.unwritten and self._sees_store():
            with suppress(StoreError):
                report.unwritten.write(self.files)
                report.unwritten = Parcel()
        return not report.unwritten

    def _sees_store(self) -> bool:
        """The owner's token is new for each run, so a copy at the same path cannot pass."""
        started = time.monotonic()
        try:
            is_due = started >= _retry_times.get(self.token, -math.inf)
            return is_due and is_owner(self.files, self.token)
        except StoreError:
            _retry_times[self.token] = started + _RETRY_FACTOR * (time.monotonic() - started)
            return False


def compute(io: BlockIO, work: PointWork, theory: Sums | None = None) -> tuple[Outcome, Parcel]:
    """A point's first block also carries its theory, which is computed unless it is at hand."""
    with suppress(DamageError):
        record = io.record()
        if io.geometry.same_inside(record.extent):
            theory = {k: v for k, v in record.summary.items() if k not in SUM_NAMES}
        if io.geometry.is_current(io.block, record.extent) and not record.notes["unfinished"]:
            return Outcome(io.check().summary), Parcel()
    # The theory comes first, so that with cold kernels the other workers compile the rest.
    summary = dict(theory or work.theory()) if io.block.number == 0 else {}
    arrays, simulated, unfinished = io.salvage(), 0, {}
    if seeds := io.geometry.span(io.block):
        simulated = work.simulate(arrays, seeds)
        unfinished = work.estimate(arrays)
        summary |= work.sums(arrays)
    parcel = io.pack(arrays, summary, {"unfinished": list(unfinished)})
    return Outcome(summary, unfinished, simulated), parcel

"""One Dask task: bring some blocks up to date, reusing whatever of them is stored."""

import math
import pickle
import time
import traceback
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

from molsweep.cube.blocks import block_name, point_of
from molsweep.cube.schema import ESTIMATES
from molsweep.cube.sums import SUM_NAMES, Sums
from molsweep.definition.sweep import Sweep
from molsweep.support.activity import cautions_collected, working_on
from molsweep.support.user_code import Packed
from molsweep.worker.gaps import FAILED_SEEDS
from molsweep.worker.outbox import Outbox
from molsweep.worker.point import PointWork, work_at
from molsweep_store import DamageError, MolsweepError, StoreError
from molsweep_store.blocks import BlockIO, Getter, Parcel
from molsweep_store.claim import is_owner
from molsweep_store.files import Files
from molsweep_store.geometry import Block
from molsweep_store.layout import Layout

_RETRY_FACTOR = 20  # a store that failed is left alone for this many times as long as that took

_retry_times: dict[str, float] = {}


@dataclass(frozen=True)
class Outcome:
    summary: Sums
    unfinished: dict[str, str] = field(default_factory=dict)
    """The cause, for each estimator with cells that are not done."""
    simulated: int = 0
    failed_seeds: dict[int, str] = field(default_factory=dict)
    """The cause, for each seed that a user's simulator did not give."""
    cautions: frozenset[str] = frozenset()


@dataclass(frozen=True)
class Failure:
    cause: str


@dataclass(frozen=True)
class Brief:
    """What all of a run's tasks share."""

    files: Files
    token: str
    layout: Layout
    sweep: Sweep
    code: Mapping[str, Packed]

    def sees_store(self) -> bool:
        """The owner's token is new for each run, so a copy at the same path cannot pass."""
        started = time.monotonic()
        try:
            is_due = started >= _retry_times.get(self.token, -math.inf)
            return is_due and is_owner(self.files, self.token)
        except StoreError:
            _retry_times[self.token] = started + _RETRY_FACTOR * (time.monotonic() - started)
            return False

    def write(self, parcel: Parcel) -> bool:
        """Whether nothing is left unwritten."""
        # Asked again: a task that outlived its run must not write into the next one's store.
        if parcel and self.sees_store():
            with suppress(StoreError):
                parcel.write(self.files)
                return True
        return not parcel

    def pickled(self) -> bytes:
        """Users' estimators travel as `code`, and a worker needs no coordinates."""
        sweep = self.sweep.model_copy(update={"estimators": dict.fromkeys(self.sweep.estimators)})
        layout = replace(self.layout, coordinates={}, tables={}, history=self.layout.history[-1:])
        return pickle.dumps(replace(self, layout=layout, sweep=sweep))


@dataclass
class Report:
    outcomes: list[Outcome | Failure] = field(default_factory=list)
    """Of the task's first blocks. There are none if it needs the blocks' stored files."""
    unwritten: Parcel = field(default_factory=Parcel)
    """The files that the worker could not write, and the client must."""
    seconds: float = 0.0

    def attempt(self, brief: Brief, block: Block, get: Getter) -> Parcel:
        """Note how the block went. Gives its files."""
        layout, parcel = brief.layout, Parcel()
        try:
            with working_on(lambda: block_name(layout, block)):
                work = work_at(brief.sweep, layout, point_of(layout, block), brief.code)
                outcome, parcel = compute(BlockIO(layout.geometry, block, get), work)
        except MolsweepError as error:
            self.outcomes.append(Failure(str(error)))
        except Exception:
            self.outcomes.append(Failure(traceback.format_exc()))
        else:
            self.outcomes.append(outcome)
        return parcel


@dataclass(frozen=True, repr=False)
class Task:
    brief: bytes
    """Pickled once for all tasks."""
    blocks: Sequence[Block]
    seconds: float = math.inf
    """After this it hands back the blocks that it has not begun."""
    inputs: Mapping[str, bytes] | None = None
    """The blocks' stored files, for a worker that cannot see the store."""

    def run(self) -> Report:
        report, brief = Report(), _unpickled(self.brief)
        get: Getter = brief.files.get
        if not brief.sees_store():
            if self.inputs is None:
                return report
            get = self.inputs.get
        started, outbox = time.monotonic(), Outbox(brief.write)
        for block in self.blocks:
            outbox.add(report.attempt(brief, block, get))
            if time.monotonic() - started > self.seconds or outbox.is_stuck:
                break
        report.unwritten = outbox.close()
        report.seconds = time.monotonic() - started
        return report


@lru_cache(maxsize=2)
def _unpickled(data: bytes) -> Brief:
    brief: Brief = pickle.loads(data)
    return brief


def compute(io: BlockIO, work: PointWork, theory: Sums | None = None) -> tuple[Outcome, Parcel]:
    """A point's first block also carries its theory, which is computed unless it is at hand."""
    reused = {}  # estimates from another store, where this one keeps none
    with suppress(DamageError):
        record = io.record()
        if io.geometry.same_inside(record.extent):
            theory = {k: v for k, v in record.summary.items() if k not in (*SUM_NAMES, *ESTIMATES)}
        if io.geometry.is_current(io.block, record.extent):
            if not record.notes["unfinished"]:
                return Outcome(io.check().summary), Parcel()
            reused = {k: v for k, v in record.summary.items() if k in ESTIMATES}
    # The theory comes first, so that with cold kernels the other workers compile the rest.
    summary = dict(theory or work.theory()) if io.block.number == 0 else {}
    arrays, simulated, unfinished = io.salvage() | reused, 0, {}
    cautions: set[str] = set()
    if seeds := io.geometry.span(io.block):
        with cautions_collected() as cautions:
            simulated = work.simulate(arrays, seeds)
        unfinished = work.estimate(arrays)
        summary |= work.sums(arrays)
    failed: Any = arrays.get(FAILED_SEEDS, {})
    parcel = io.pack(arrays, summary, {"unfinished": [*unfinished, *["seeds"] * bool(failed)]})
    return Outcome(summary, unfinished, simulated, failed, frozenset(cautions)), parcel

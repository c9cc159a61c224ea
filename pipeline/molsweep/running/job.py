"""One pass over a store's unfinished blocks: makes their tasks and books their results."""

import time
from collections.abc import Mapping

from molsweep.cluster.connection import Cluster
from molsweep.cluster.dispatch import Dispatcher
from molsweep.cube.blocks import block_name, point_of
from molsweep.cube.tally import Tally
from molsweep.definition.files import slug
from molsweep.definition.sweep import Sweep
from molsweep.support.interrupts import uninterrupted
from molsweep.support.user_code import Packed
from molsweep.worker.point import work_at
from molsweep.worker.task import Outcome, Task
from molsweep_store.claim import require_owner
from molsweep_store.geometry import Block
from molsweep_store.ledger import State, blocks_in
from molsweep_store.writer import Writer

_CHECKPOINT_SECONDS = 0.5
_BOOKKEEPING_SHARE = 0.03
_MOST_CAUSES = 20


class SweepJob:
    def __init__(
        self, sweep: Sweep, code: Mapping[str, Packed], writer: Writer, cluster: Cluster
    ) -> None:
        self._sweep, self._code, self._writer, self._cluster = sweep, code, writer, cluster
        self._layout = writer.store.layout
        self.tally = Tally(writer.store, writer.ledger)
        self._is_saved, self._next_checkpoint = True, 0.0
        self.tasks = self.simulated = 0

    def run(self) -> None:
        reporter, todo = self._cluster.reporter, ~self._writer.ledger.finished()
        if not todo.any():
            return
        self._writer.ledger.notes["failures"] = {}
        dispatcher = Dispatcher(self._cluster.client(), self, slug(self._sweep.name), reporter)
        reporter.start(self._sweep.name, int(todo.size - todo.sum()), todo.size)
        try:
            dispatcher.run(blocks_in(todo))
        finally:
            reporter.stop()
            self._checkpoint()

    def task(self, block: Block, *, with_inputs: bool) -> Task:
        writer = self._writer
        work = work_at(self._sweep, self._layout, point_of(self._layout, block), self._code)
        inputs = writer.store.block(block).stored_files() if with_inputs else None
        return Task(writer.files, writer.token, self._layout.geometry, block, work, inputs)

    def describe(self, block: Block) -> str:
        return block_name(self._layout, block)

    def finish(self, block: Block, outcome: Outcome) -> None:
        if outcome.parcel:
            require_owner(self._writer.files, self._writer.token)
            outcome.parcel.write(self._writer.files)
        idle = self._writer.store.attrs["idle"]
        unfinished = {name: cause for name, cause in outcome.unfinished.items() if name not in idle}
        with uninterrupted():
            self.tally.add(block, outcome.summary, State.PARTIAL if unfinished else State.DONE)
            for name, cause in unfinished.items():
                self._note(block, f"Estimator {name}: {cause}")
            self.simulated += outcome.simulated
            self._count()

    def fail(self, block: Block, cause: str) -> None:
        with uninterrupted():
            self._writer.ledger.mark(block, State.FAILED)
            self._note(block, cause)
            self._count()

    def tick(self) -> None:
        started = time.monotonic()
        if started >= self._next_checkpoint and not self._is_saved:
            self._checkpoint()
            now = time.monotonic()
            self._next_checkpoint = now + max(
                _CHECKPOINT_SECONDS, (now - started) / _BOOKKEEPING_SHARE
            )

    def _checkpoint(self) -> None:
        if not self._is_saved:
            with uninterrupted():
                self.tally.flush()
                self._writer.checkpoint()
                self._writer.publish_tables()
                self._is_saved = True

    def _count(self) -> None:
        self.tasks, self._is_saved = self.tasks + 1, False
        self._cluster.reporter.advance()

    def _note(self, block: Block, cause: str) -> None:
        failures = self._writer.ledger.notes["failures"]
        cause = cause.strip()[-4000:]
        if cause not in failures and len(failures) >= _MOST_CAUSES:
            cause = "Other causes."
        failures.setdefault(cause, {"tasks": 0, "first": self.describe(block)})["tasks"] += 1

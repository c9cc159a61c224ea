"""One pass over a store's unfinished blocks: makes their tasks and books their results."""

import itertools
import time
import warnings
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from molsweep.cluster.connection import Cluster
from molsweep.cluster.crashes import Crash
from molsweep.cluster.dispatch import Dispatcher
from molsweep.cube.blocks import block_name, seed_name
from molsweep.cube.part import share_of
from molsweep.cube.tally import Tally
from molsweep.definition import cost
from molsweep.definition.files import slug
from molsweep.definition.sweep import Sweep
from molsweep.running.reuse.gathering import Gatherer
from molsweep.support.errors import RunError, warn
from molsweep.support.interrupts import uninterrupted
from molsweep.support.user_code import Packed
from molsweep.worker.task import Brief, Failure, Outcome, Report, Task
from molsweep_store.claim import require_owner
from molsweep_store.geometry import Block
from molsweep_store.ledger import State, blocks_in
from molsweep_store.writer import Writer

_CHECKPOINT_SECONDS = 0.5
_BOOKKEEPING_SHARE = 0.03
_MOST_CAUSES = 20
_MOST_SEEDS = 20  # that are listed with one cause
_MOST_CRASHES = 8  # blocks in a row, after which a run ends
_FIRST_CRASHES = 2  # the same for an estimator, while no block has finished


class SweepJob:
    def __init__(
        self, sweep: Sweep, code: Mapping[str, Packed], writer: Writer, cluster: Cluster
    ) -> None:
        self._sweep, self._writer, self._cluster = sweep, writer, cluster
        self._layout = writer.store.layout
        self._brief = Brief(writer.files, writer.token, self._layout, sweep, code)
        self._share = share_of(writer.store)
        self._wanted = int(self._share.sum())
        self.tally = Tally(writer.store, writer.ledger)
        self._is_saved, self._next_flush, self._next_checkpoint = True, 0.0, 0.0
        self.tasks = self.copied = self.simulated = self._crashes = 0
        self.item_seconds = cost.block_seconds(sweep, self._layout.dims["seed"].chunk)
        self.is_bulky = False
        self._cautions: set[str] = set()

    def gather(self, gatherer: Gatherer) -> None:
        """Take what other stores hold, and book the blocks that this finishes."""
        reporter, todo = self._cluster.reporter, self._todo()
        if not todo.any():
            return
        reporter.start(self._wanted - int(todo.sum()), self._wanted)
        try:
            for block, summary in gatherer.gather(self._sweep, self._writer, todo):
                with uninterrupted():
                    self.tally.add(block, summary, State.DONE)
                    self.copied, self._is_saved = self.copied + 1, False
                reporter.advance()
                self.tick()
            self._is_saved = False
        finally:
            reporter.stop()
            self._checkpoint()
        for line in gatherer.report():
            reporter.say(line)

    def run(self) -> None:
        reporter, todo = self._cluster.reporter, self._todo()
        # Blocks that failed come last, so that they cannot end every run before the others.
        failed = todo & (self._writer.ledger.state == State.FAILED)
        blocks = itertools.chain(blocks_in(todo & ~failed), blocks_in(failed))
        count = int(todo.sum())
        if not count:
            return
        self._writer.ledger.notes["failures"] = {}
        is_brief = cost.is_brief(self._sweep, self._layout.dims["seed"].chunk, count)
        if not (is_here := is_brief and self._cluster.is_optional):
            self._cluster.client()
        reporter.start(self._wanted - count, self._wanted)
        try:
            if is_here:
                self._run_here(blocks)
            if self.tasks < count:
                dispatcher = Dispatcher(self._cluster, self, slug(self._sweep.name))
                dispatcher.run(blocks, count - self.tasks)
        finally:
            reporter.stop()
            self._checkpoint()

    def _todo(self) -> Any:
        return self._share & ~self._writer.ledger.finished()

    def _run_here(self, blocks: Iterator[Block]) -> None:
        """Work in this process until it proves slow. The first block may have to compile."""
        deadline = None
        for block in blocks:
            report = Report(seconds=self.item_seconds)
            with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):  # as a worker
                report.unwritten = report.attempt(self._brief, block, self._writer.files.get)
            self.finish([block], report, worker="")
            self.tick()
            deadline = deadline or time.monotonic() + cost.BRIEF_SECONDS
            if time.monotonic() > deadline:
                return

    def task(self, items: Sequence[Block], seconds: float) -> Task:
        inputs = None
        if self.is_bulky:
            stored = (self._writer.store.block(block).stored_files() for block in items)
            inputs = {key: data for files in stored for key, data in files.items()}
        return Task(self._pickled_brief, items, seconds, inputs)

    @cached_property
    def _pickled_brief(self) -> bytes:
        return self._brief.pickled()

    def describe(self, item: Block) -> str:
        return block_name(self._layout, item)

    def finish(self, items: Sequence[Block], result: Report, worker: str) -> Sequence[Block]:
        if result.unwritten or not result.outcomes:
            require_owner(self._writer.files, self._writer.token)
            result.unwritten.write(self._writer.files)
        if result.outcomes:
            self.item_seconds = result.seconds / len(result.outcomes)
        elif not self.is_bulky:
            self.is_bulky = True
            self._cluster.reporter.say(
                f"Worker {worker} cannot see the store, so results travel through this client."
            )
        with uninterrupted():
            for block, outcome in zip(items, result.outcomes, strict=False):
                if isinstance(outcome, Failure):
                    self.fail(block, outcome.cause)
                else:
                    self._book(block, outcome)
        return items[len(result.outcomes) :]

    def fail(self, item: Block, cause: str) -> None:
        with uninterrupted():
            self._writer.ledger.mark(item, State.FAILED)
            self._note(item, cause)
            self._count()

    def crashed(self, item: Block, crash: Crash) -> None:
        self.fail(item, str(crash))
        self._crashes += 1
        is_hopeless = crash.step.startswith("the estimator") and self._crashes == self.tasks
        if self._crashes >= (_FIRST_CRASHES if is_hopeless else _MOST_CRASHES):
            raise RunError(
                f"The run was stopped because {self._crashes} blocks in a row crashed. The last "
                f"was {self.describe(item)}. {crash} Finished work is kept."
            )

    def tick(self) -> None:
        if self._is_saved or time.monotonic() < self._next_flush:
            return
        with uninterrupted():  # often, so that no long pause lets the workers run dry
            self.tally.flush()
        started = time.monotonic()
        self._next_flush = started + _CHECKPOINT_SECONDS
        if started >= self._next_checkpoint:
            self._checkpoint()
            self._next_checkpoint = started + (time.monotonic() - started) / _BOOKKEEPING_SHARE

    def _book(self, block: Block, outcome: Outcome) -> None:
        idle = self._writer.store.attrs["idle"]
        unfinished = {name: cause for name, cause in outcome.unfinished.items() if name not in idle}
        is_partial = unfinished or outcome.failed_seeds
        self.tally.add(block, outcome.summary, State.PARTIAL if is_partial else State.DONE)
        for cause in dict.fromkeys(outcome.failed_seeds.values()):
            seeds = [seed for seed, each in outcome.failed_seeds.items() if each == cause]
            self._note_seeds(block, seeds, f"Simulator {self._sweep.engine}: {cause}")
        for message in outcome.cautions - self._cautions:
            self._cautions.add(message)
            warn(message)
        for name, cause in unfinished.items():
            self._note(block, f"Estimator {name}: {cause}")
        self.simulated, self._crashes = self.simulated + outcome.simulated, 0
        self._count()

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

    def _note_seeds(self, block: Block, seeds: list[int], cause: str) -> None:
        """The first is told at once, since the rest may take hours to fail in the same way."""
        places = [seed_name(self._layout, block, seed) for seed in seeds]
        if not self._writer.ledger.notes["failures"]:
            self._cluster.reporter.say(f"Failed at {places[0]}; going on. {cause.strip()}")
        failure = self._note(block, cause, places[0])
        failure["seeds"] = [*failure.get("seeds", ()), *places][:_MOST_SEEDS]
        failure["lost"] = failure.get("lost", 0) + len(seeds)

    def _note(self, block: Block, cause: str, place: str = "") -> dict[str, Any]:
        failures = self._writer.ledger.notes["failures"]
        cause = cause.strip()[-4000:]
        if cause not in failures and len(failures) >= _MOST_CAUSES:
            cause = "Other causes."
        first = place or self.describe(block)
        failure: dict[str, Any] = failures.setdefault(cause, {"tasks": 0, "first": first})
        failure["tasks"] += 1
        return failure

"""Takes a store from whatever state it is in to the finished cube of a sweep."""

import time
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

from molsweep.cluster.connection import Cluster
from molsweep.cube.part import Part, share_of
from molsweep.cube.schema import layout_of, truths
from molsweep.definition import cost
from molsweep.definition.growth import held_labels, merged, require_same_simulator, stored_sweep
from molsweep.definition.review import review
from molsweep.definition.sweep import Sweep
from molsweep.running import shares
from molsweep.running.integrity import discard, find_damage
from molsweep.running.job import SweepJob
from molsweep.running.precision import Goal, worst_rel_se
from molsweep.running.provenance import store_attrs
from molsweep.running.rehearsal import Rehearsal
from molsweep.running.reuse.gathering import Gatherer
from molsweep.running.reuse.sources import Source
from molsweep.running.trial import try_simulator
from molsweep.support.errors import InputError, warn
from molsweep.support.interrupts import stoppable
from molsweep.support.kernels import on_compiling
from molsweep.support.user_code import Packed
from molsweep_store import DamageError, StoreAccessError
from molsweep_store.files import Files
from molsweep_store.layout import Layout
from molsweep_store.ledger import Ledger
from molsweep_store.restaging import recut_variables
from molsweep_store.store import Store
from molsweep_store.writer import Writer, writing

_TRIAL_SECONDS = 2.0  # a slower seed has a block to itself anyway


@dataclass
class Runner:
    sweep: Sweep
    code: Mapping[str, Packed]
    files: Files
    cluster: Cluster
    goal: Goal | None = None
    verify: bool = True
    part: Part | None = None
    sources: Sequence[Source] = ()
    keep_results: bool = False

    def run(self) -> None:
        self.cluster.reporter.name = self.sweep.name
        with Rehearsal(self.sweep) as rehearsal, on_compiling(lambda: self._compiling(rehearsal)):
            self._run()

    def _compiling(self, rehearsal: Rehearsal) -> None:
        """A first run on this machine has a core to spare until there are workers."""
        reporter, sweep = self.cluster.reporter, self.sweep
        is_first = not reporter.kernels
        reporter.compiling()
        if is_first and self.cluster.is_optional and not cost.has_users_code(sweep):
            rehearsal.begin()

    def _run(self) -> None:
        started, found = time.monotonic(), Store.find(self.files)
        sweep = self.target(found)[0] if found else self.sweep
        self._warnings = review(sweep)
        if found is None:
            self.target(None)  # after the review, since it may try a user's simulator
        for message in self._warnings:
            warn(message)
        self._note_extras(sweep)
        if idle := self._idle(found):
            self.cluster.reporter.say(f"No longer in the sweep, so not run: {', '.join(idle)}.")
        self._tasks = self._copied = self._simulated = 0
        self._gatherer = Gatherer(self.sources)
        with stoppable():
            if found is None or not self._is_finished(found):
                self._write(found)
        for line in self._gatherer.report():
            self.cluster.reporter.say(line)
        self.cluster.reporter.say(self._conclusion(time.monotonic() - started))

    def _conclusion(self, seconds: float) -> str:
        deeds = [f"copied {self._copied:,} blocks"] if self._copied else []
        deeds += [f"ran {self._tasks:,} task{'s' * (self._tasks > 1)}"] if self._tasks else []
        done = f"{' and '.join(deeds)} in {seconds:.1f} s" if deeds else "nothing to do"
        name = self.sweep.name + (f", part {self.part}" if self.part else "")
        return f"{name}: {done}, {self._simulated:,} seeds simulated; see {self.files.name}"

    def target(self, store: Store | None) -> tuple[Sweep, Layout]:
        """The definition and layout that the store should have. Refuses a sweep that cannot run."""
        if store is None:
            sweep, held = self.sweep, {}
        else:
            self._require_same_part(store)
            sweep = merged(store, self.sweep)
            if not self.keep_results:
                require_same_simulator(store, sweep)
            held = held_labels(store, sweep)
        if store and store.layout.sizes["seed"]:
            block = store.layout.dims["seed"].chunk
        else:
            block = self._first_block(sweep)
        cost.check_tasks(sweep, block)
        fingerprints = {label: packed.fingerprint for label, packed in self.code.items()}
        layout = layout_of(sweep, block, fingerprints, held)
        return sweep, layout.grown_from(store.layout if store else None)

    def _first_block(self, sweep: Sweep) -> int:
        """A gather takes its parts' size, so that their blocks can be copied whole."""
        for store in (each.store for each in self.sources if each.store and not self.part):
            if Part.held_by(store) and store.attrs["definition"] == sweep.to_json():
                return store.layout.dims["seed"].chunk
            if sweep.simulator and store.attrs["stream_versions"] == sweep.stream_versions:
                return sweep.store.block_seeds or store.layout.dims["seed"].chunk  # timed already
        likely = self.goal.likely_seeds if self.goal else 0
        block = cost.block_seeds(sweep, max(sweep.grid.seeds, likely), self._seed_seconds)
        return shares.even_block(sweep, block, self.part.of) if self.part else block

    @cached_property
    def _seed_seconds(self) -> float | None:
        """Of a user's simulator. Parts could not agree on it, so they do without."""
        sweep = self.sweep
        if not (sweep.simulator and (sweep.grid.seeds or self.goal)) or self.part:
            return None
        with ThreadPoolExecutor(1) as pool:  # the workers start meanwhile
            trying = pool.submit(try_simulator, sweep, sweep.simulator, _TRIAL_SECONDS)
            self.cluster.client()
            trial = trying.result()
        for message in trial.warnings:
            warn(message)
        return trial.slowest

    def _require_same_part(self, store: Store) -> None:
        if self.part and (held := Part.held_by(store)) != self.part:
            name, what = self.files.name, f"part {held}" if held else "a whole sweep"
            raise InputError(
                f"{name} holds {what}, not part {self.part}. Give each part a store of its own, "
                f"as it has without --store. With --reuse {name} it takes what is already there."
            )

    def _note_extras(self, sweep: Sweep) -> None:
        if len({(each.points, cost.values_per_seed(each)) for each in (sweep, self.sweep)}) > 1:
            self.cluster.reporter.say(
                f"{self.files.name} has labels that this sweep lacks. They are kept."
            )

    def _is_finished(self, store: Store) -> bool:
        """Asked without the lock, so that a finished store may be read-only."""
        sweep, layout = self.target(store)
        is_same = (layout, sweep.to_json()) == (store.layout, store.attrs["definition"])
        is_same &= sweep.stream_versions.items() <= store.attrs["stream_versions"].items()
        return is_same and Part.held_by(store) == self.part and self._is_sound(store)

    def _is_sound(self, found: Store) -> bool:
        """Whether the store lacks nothing of its own definition, or of the goal."""
        try:
            store, ledger = found.snapshot()
        except DamageError:
            return False
        if store.layout != found.layout or self._wakes_an_estimator(store):
            return False
        if store.staged or not ledger.settled or not ledger.finished()[share_of(store)].all():
            return False
        if self.goal and self._next_seeds(self.goal, store, ledger) > store.layout.sizes["seed"]:
            return False
        return not (self.verify and find_damage(store, ledger, ledger.finished()))

    def _write(self, found: Store | None) -> None:
        """A finished store of an earlier release is left as it is if it cannot be renewed."""
        lacks_code = self.sweep.estimators.keys() - self.code.keys()
        if lacks_code and not self.sweep.store.keep_estimates and self._is_only_older(found):
            obstacle = "needs the code of its estimators"
        else:
            try:
                with writing(self.files) as writer:
                    self._complete(writer)
                return
            except StoreAccessError:
                if not self._is_only_older(found):
                    raise
            obstacle = "cannot be written"
        self.cluster.reporter.say(
            f"{self.files.name} is finished, but {obstacle}, so it stays without the tables and "
            "corrections that this release would add."
        )

    def _is_only_older(self, store: Store | None) -> bool:
        """Whether the store holds this whole sweep, though an earlier release made it."""
        if store is None:
            return False
        sweep, layout = self.target(store)
        makers = store.layout.dims["estimator"].fingerprints or {}
        return (
            sweep.to_json() == stored_sweep(store).to_json()
            and layout.fingerprint == store.layout.fingerprint
            and Part.held_by(store) == self.part
            and all(makers.get(label) == code.fingerprint for label, code in self.code.items())
            and self._is_sound(store)
        )

    def _complete(self, writer: Writer) -> None:
        sweep = self._shape(writer)
        unchecked = writer.ledger.finished()
        self._compute(sweep, writer)
        if self.verify and (
            damage := find_damage(writer.store, writer.ledger, unchecked, copies=False)
        ):
            self.cluster.reporter.say(
                f"Recomputing {len(damage):,} damaged blocks: {damage[0].cause}"
            )
            discard(writer, damage)
            self._compute(sweep, writer)
        while self.goal and writer.ledger.finished().all():
            seeds = self._next_seeds(self.goal, writer.store, writer.ledger)
            if seeds == sweep.grid.seeds:
                break
            self.sweep = self.sweep.replace(grid={"seeds": seeds})
            sweep = self._shape(writer)
            self._compute(sweep, writer)
        writer.settle()
        for notice in dict.fromkeys(writer.notices):
            warn(notice)

    def _shape(self, writer: Writer) -> Sweep:
        store = writer.store if writer.exists else None
        sweep, layout = self.target(store)
        attrs: dict[str, Any] = store_attrs(sweep, self._warnings, store.attrs if store else {})
        if store and self._wakes_an_estimator(store):
            writer.ledger.reopen()
        if store and recut_variables(store.layout, layout):
            self.cluster.reporter.say(f"Rewriting the chunks of {self.files.name} to fit the grid.")
        if self.part:
            attrs |= self.part.attrs(shares.share(sweep, layout, self.part))
        goal = self.goal and asdict(self.goal)
        writer.shape(layout, attrs | {"goal": goal, "idle": self._idle(store)})
        writer.ledger.tables["truth"] = truths(layout)
        return sweep

    def _idle(self, store: Store | None) -> list[str]:
        """Users' estimators that were taken out of the sweep. They gain no more cells."""
        if store is None:
            return []
        dropped = store.attrs["definition"]["estimators"].keys() - self.sweep.estimators.keys()
        return sorted(dropped | {*store.attrs["idle"]} - self.code.keys())

    def _wakes_an_estimator(self, store: Store) -> bool:
        return not self.code.keys().isdisjoint(store.attrs["idle"])

    def _compute(self, sweep: Sweep, writer: Writer) -> None:
        job = SweepJob(sweep, self.code, writer, self.cluster)
        if self._gatherer:
            job.gather(self._gatherer)
        job.run()
        self._copied += job.copied
        self._tasks, self._simulated = self._tasks + job.tasks, self._simulated + job.simulated
        if job.tally.has_lost_blocks:
            self._compute(sweep, writer)

    def _next_seeds(self, goal: Goal, store: Store, ledger: Ledger) -> int:
        worst = worst_rel_se(ledger, self._idle(store))
        seeds = goal.next_seeds(ledger.layout.sizes["seed"], worst)
        if seeds == ledger.layout.sizes["seed"] and worst > goal.rel_se:
            warn(
                f"At {seeds:,} seeds the worst relative standard error is {worst:.3g}, short of "
                f"{goal.rel_se:g}. Raise max-seeds to go on."
            )
        return seeds

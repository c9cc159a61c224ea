"""Fills a store's unfinished blocks from other stores, before any task is sent.

It is done by the client, so no worker has to see the sources. A block that another store holds as
it stands is copied with its sums. Any other gets the cells that can be found, and a record that
says that it is unfinished, so that a task completes it as it would after a fault.
"""

import time
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import groupby
from typing import Any

import numpy as np

from molsweep.cube.schema import ESTIMATES
from molsweep.cube.sums import Sums
from molsweep.definition.sweep import Sweep
from molsweep.running.reuse.cells import Amounts, Arrays, Overlap, amounts_in, with_estimates
from molsweep.running.reuse.matching import Cube, Match, Points, obstacles
from molsweep.running.reuse.sources import Source
from molsweep.support.errors import InputError
from molsweep_store import DamageError, StoreError
from molsweep_store.blocks import RECORDS, BlockIO, Parcel
from molsweep_store.claim import require_owner
from molsweep_store.errors import ReplacedError
from molsweep_store.geometry import Block, Shape
from molsweep_store.store import Watch
from molsweep_store.writer import Writer

_BATCH_BYTES, _BATCH_SECONDS = 8_000_000, 0.5
_DECODED_BLOCKS = 2  # a large block of a source serves many small ones in turn


class Donor:
    """A source, and what it has given."""

    def __init__(self, source: Source) -> None:
        self.source, self.obstacle = source, source.obstacle
        self.match: Match | None = None
        self.taken: Amounts = Counter()
        self.shares_points = False

    def prepare(self, ours: Cube, known_points: dict[str, Points]) -> None:
        self.match, store = None, self.source.store
        if self.obstacle or store is None:
            return
        try:
            self.obstacle = "; ".join(obstacles(ours, store))
            self._recorded, self._watch = set(store.files.children(RECORDS)), Watch(store)
            self.match = None if self.obstacle else Match(ours, store, known_points)
        except (InputError, StoreError) as error:
            self.obstacle = str(error).rstrip(".")

    def blocks_with(self, points: Sequence[Shape], seeds: range) -> Iterator[BlockIO]:
        """Its written blocks that have any of these seeds."""
        if (store := self.source.store) is None:
            return
        geometry, size = store.layout.geometry, store.layout.dims["seed"].chunk
        for point in points:
            for number in range(seeds.start // size, max(seeds.stop - 1, 0) // size + 1):
                if geometry.block_name(block := Block(point, number)) in self._recorded:
                    yield store.block(block)

    def check(self) -> None:
        """Call it after a read, since another store may have taken the source's path."""
        self._watch.check()

    def give_up(self, error: StoreError) -> None:
        replaced = "another store has taken its place, or it was removed"
        self.match = None
        self.obstacle = replaced if isinstance(error, ReplacedError) else str(error).rstrip(".")

    def report(self) -> str:
        name, match = self.source.name, self.match
        remarks = [self.obstacle] if self.obstacle else []
        if match and self.shares_points:
            remarks += match.remarks()
        if self.taken:
            *first, last = (f"{amount:,} {what}" for what, amount in self.taken.items())
            taken = f"{', '.join(first)} and {last}" if first else last
            return f"Took {taken} from {name}{': ' * bool(remarks)}{'; '.join(remarks)}."
        if match and not self.shares_points:
            remarks.append(match.other_channels())
        elif match and not self._recorded:
            remarks = ["it has no finished block"]
        why = "; ".join(remarks) or "it holds no sound value that was still missing"
        return f"Took nothing from {name}: {why}."


@dataclass
class _Batch:
    parcel: Parcel = field(default_factory=Parcel)
    finished: list[tuple[Block, Sums]] = field(default_factory=list)
    size: int = 0
    started: float = field(default_factory=time.monotonic)

    def add(self, block: Block, parcel: Parcel, summary: Sums | None) -> None:
        self.parcel.add(parcel)
        self.finished += [] if summary is None else [(block, summary)]
        self.size += sum(map(len, (*parcel.chunks.values(), *parcel.records.values())))

    @property
    def is_due(self) -> bool:
        return self.size > _BATCH_BYTES or time.monotonic() - self.started > _BATCH_SECONDS


class Gatherer:
    def __init__(self, sources: Iterable[Source]) -> None:
        self._donors = [Donor(source) for source in sources]
        self._has_reported = False

    def __bool__(self) -> bool:
        return bool(self._donors)

    def gather(self, sweep: Sweep, writer: Writer, todo: Any) -> Iterator[tuple[Block, Sums]]:
        """Write what can be had of the blocks that `todo` picks. Yields the finished ones."""

        def written(batch: _Batch) -> list[tuple[Block, Sums]]:
            require_owner(writer.files, writer.token)
            batch.parcel.write(writer.files)
            return batch.finished

        with ThreadPoolExecutor(1) as pool:  # one batch is written while the next is read
            writing = pool.submit(written, _Batch())
            for batch in self._batches(Cube(sweep, writer.store), todo):
                finished, writing = writing.result(), pool.submit(written, batch)
                yield from finished
            yield from writing.result()

    def report(self) -> list[str]:
        """A line for each source, and on later calls one for each that has given more."""
        lines = [each.report() for each in self._donors if each.taken or not self._has_reported]
        for donor in self._donors:
            donor.taken.clear()
        self._has_reported = True
        return lines

    def _batches(self, ours: Cube, todo: Any) -> Iterator[_Batch]:
        known_points: dict[str, Points] = {}
        for donor in self._donors:
            donor.prepare(ours, known_points)
        self._decoded = lru_cache(_DECODED_BLOCKS)(_decoded)
        batch = _Batch()
        for point, places in groupby(map(np.ndarray.tolist, np.argwhere(todo)), lambda x: x[:-1]):
            experiment = ours.experiment_at(tuple(point))
            holders = {x: x.match.points.get(experiment, []) for x in self._donors if x.match}
            holders = {donor: points for donor, points in holders.items() if points}
            for donor in holders:
                donor.shares_points = True
            for *_, number in places if holders else ():
                io = ours.store.block(Block(tuple(point), number))
                seeds = io.geometry.span(io.block)
                offers = [(x, y) for x, at in holders.items() for y in x.blocks_with(at, seeds)]
                if offers:
                    whole = _unbooked(io) or _copied(io, offers)
                    batch.add(io.block, *(whole or (self._filled(io, offers), None)))
                if batch.is_due:
                    yield batch
                    batch = _Batch()
        self._decoded.cache_clear()
        yield batch

    def _filled(self, io: BlockIO, offers: list[tuple[Donor, BlockIO]]) -> Parcel:
        arrays, seeds, has_gained = None, io.geometry.span(io.block), False
        for donor, other in offers if seeds else ():
            try:
                theirs = donor.match and self._decoded(donor, other.block)
            except StoreError as error:
                donor.give_up(error)
                continue
            if donor.match and theirs:
                arrays = arrays or with_estimates(donor.match.ours.layout, io.salvage())
                overlap = Overlap(donor.match, seeds, other.geometry.span(other.block))
                donor.taken.update(taken := overlap.take(arrays, theirs))
                has_gained |= bool(taken)
        if not (arrays and has_gained):
            return Parcel()
        summary: Sums = {}
        with suppress(DamageError):  # the ledger may count on the sums that the block has
            if io.geometry.same_inside((record := io.record()).extent):
                summary = record.summary
        carried = {name: arrays[name] for name in ESTIMATES if name not in io.geometry.variables}
        return io.pack(arrays, summary | carried, {"unfinished": ["sums"]})


def _unbooked(io: BlockIO) -> tuple[Parcel, Sums] | None:
    """A run that was killed may have finished a block without booking it."""
    with suppress(DamageError):
        record = io.record()
        if io.geometry.is_current(io.block, record.extent) and not record.notes["unfinished"]:
            return Parcel(), io.check().summary
    return None


def _copied(io: BlockIO, offers: list[tuple[Donor, BlockIO]]) -> tuple[Parcel, Sums] | None:
    seeds = io.geometry.span(io.block)
    for donor, other in offers:
        if not (donor.match and donor.match.has_same_blocks):
            continue
        try:
            record = other.record()
            is_whole = other.geometry.same_inside(record.extent) and not record.notes["unfinished"]
            if is_whole and other.geometry.span(other.block, record.extent) == seeds:
                parcel = io.copy_of(other, record)
                donor.check()
                donor.taken.update(amounts_in(donor.match.ours.layout, len(seeds)))
                return parcel, record.summary
        except DamageError:
            continue  # its sound chunks are still of use
        except StoreError as error:
            donor.give_up(error)
    return None


def _decoded(donor: Donor, block: Block) -> Arrays | None:
    assert donor.source.store is not None
    layout, arrays = donor.source.store.layout, None
    io = donor.source.store.block(block)
    with suppress(DamageError):
        record = io.record()
        if record.extent in layout.history:  # or a run has grown the source since it was opened
            arrays = io.salvage(record)
    donor.check()
    return arrays

"""Fills a store's unfinished blocks from other stores, before any task is sent.

It is done by the client, so no worker has to see the sources. A block that another store holds as
it stands is copied with its sums. Any other gets the cells that can be found, and a record that
says that it is unfinished, so that a task completes it as it would after a fault.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from molsweep.cube.schema import ESTIMATES
from molsweep.cube.sums import Sums
from molsweep.definition.sweep import Sweep
from molsweep.running.reuse.cells import Arrays, Overlap, amounts_in, with_estimates
from molsweep.running.reuse.donors import Donor, Donors, Offer
from molsweep.running.reuse.matching import Cube
from molsweep.running.reuse.sources import Source, note_sources
from molsweep_store import DamageError, StoreError
from molsweep_store.blocks import BlockIO, Parcel
from molsweep_store.claim import require_owner
from molsweep_store.geometry import Block
from molsweep_store.writer import Writer

_BATCH_BYTES, _BATCH_SECONDS = 8_000_000, 0.5
_DECODED_BLOCKS = 2  # a large block of a source serves many small ones in turn
_NOTHING_NEW = "it holds no sound value that was still missing"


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
    def __init__(self, sources: Sequence[Source]) -> None:
        self._sources, self._has_reported = sources, False
        self._donors: Donors | None = None

    def __bool__(self) -> bool:
        return bool(self._sources)

    def gather(self, sweep: Sweep, writer: Writer, todo: Any) -> Iterator[tuple[Block, Sums]]:
        """Write what can be had of the blocks that `todo` picks. Yields the finished ones."""

        def written(batch: _Batch) -> list[tuple[Block, Sums]]:
            require_owner(writer.files, writer.token)
            batch.parcel.write(writer.files)
            return batch.finished

        note_sources(writer.ledger, self._sources)
        writer.checkpoint()
        ours = Cube(sweep, writer.store)
        self._donors = Donors(ours, self._sources)
        with ThreadPoolExecutor(1) as pool:  # one batch is written while the next is read
            writing = pool.submit(written, _Batch())
            for batch in _batches(ours, self._donors, todo):
                finished, writing = writing.result(), pool.submit(written, batch)
                yield from finished
            yield from writing.result()
        # The caller saves this, once the blocks that it has booked are in the summaries too.
        note_sources(writer.ledger, [])

    def report(self) -> list[str]:
        """A line for each source, and after a later gather one for each that has given more."""
        found = map(self._line, self._sources)
        lines = [line for line, has_given in found if has_given or not self._has_reported]
        self._donors, self._has_reported = None, True
        return lines

    def _line(self, source: Source) -> tuple[str, bool]:
        name, donors = source.name, self._donors
        donor = donors and donors.by_name.get(name)
        why = "; ".join(donor.remarks()) if donor else source.obstacle
        if donor and donor.taken:
            *first, last = (f"{amount:,} {what}" for what, amount in donor.taken.items())
            taken = f"{', '.join(first)} and {last}" if first else last
            return f"Took {taken} from {name}{': ' * bool(why)}{why}.", True
        why = why or (donors.obstacles.get(name, "") if donors else "no value was missing")
        return f"Took nothing from {name}: {why or _NOTHING_NEW}.", False


def _batches(ours: Cube, donors: Donors, todo: Any) -> Iterator[_Batch]:
    """A point at a time, so that few points' sums are held."""
    batch, decoded = _Batch(), lru_cache(_DECODED_BLOCKS)(Donor.decoded)
    for point in map(tuple, np.argwhere(todo.any(axis=-1)).tolist()):
        for block, offers in donors.offers(point, np.flatnonzero(todo[point]).tolist()):
            io = ours.store.block(block)
            whole = _unbooked(io) or _copied(io, offers)
            batch.add(block, *(whole or (_filled(io, offers, decoded), None)))
            if batch.is_due:
                yield batch
                batch = _Batch()
    yield batch


def _unbooked(io: BlockIO) -> tuple[Parcel, Sums] | None:
    """A run that was killed may have finished a block without booking it."""
    with suppress(DamageError):
        record = io.record()
        if io.geometry.is_current(io.block, record.extent) and not record.notes["unfinished"]:
            return Parcel(), io.check().summary
    return None


def _copied(io: BlockIO, offers: list[Offer]) -> tuple[Parcel, Sums] | None:
    seeds = io.geometry.span(io.block)
    for donor, other in offers:
        if donor.mishap or not donor.match.has_same_blocks:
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


def _filled(
    io: BlockIO, offers: list[Offer], decoded: Callable[[Donor, Block], Arrays | None]
) -> Parcel:
    arrays, seeds, has_gained = None, io.geometry.span(io.block), False
    for donor, other in offers if seeds else ():
        try:
            theirs = None if donor.mishap else decoded(donor, other.block)
        except StoreError as error:
            donor.give_up(error)
            continue
        if theirs:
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

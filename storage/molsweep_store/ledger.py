"""The owner's checkpoint: the state of every block and the tables, in one atomic file."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np

from molsweep_store import codec
from molsweep_store.codec import Array
from molsweep_store.files import LEDGER
from molsweep_store.geometry import Block, Extent, corner
from molsweep_store.layout import Layout

CHECKPOINT = f"{LEDGER}/checkpoint"
NEVER = -1


class State(IntEnum):
    MISSING = 0
    DONE = 1
    PARTIAL = 2
    """Written, but with cells that must be tried again."""
    FAILED = 3


@dataclass
class Ledger:
    layout: Layout
    state: Array
    generation: Array
    """The generation in which each block was last written, or NEVER."""
    tables: dict[str, Array]
    notes: dict[str, Any] = field(default_factory=dict)
    settled: bool = False
    """Whether the Zarr copies of the tables are known to match."""

    @classmethod
    def empty(cls, layout: Layout) -> "Ledger":
        grid = layout.geometry.grid
        tables = {
            name: np.full(layout.shape_of(name), table.fill_value, table.dtype)
            for name, table in layout.tables.items()
        }
        return cls(layout, np.zeros(grid, np.int8), np.full(grid, NEVER, np.int32), tables)

    @classmethod
    def from_bytes(cls, layout: Layout, data: bytes | None) -> "Ledger":
        """The checkpoint as `layout` sees it, which may have grown since."""
        header, arrays = codec.unseal(data, CHECKPOINT)
        ledger, then = cls.empty(layout), Extent(**header["extent"])
        if then.epoch != layout.geometry.extent.epoch:
            return ledger
        ledger.notes = header["notes"]
        ledger.settled = header["settled"] and then == layout.geometry.extent
        blocks = (*layout.outer, layout.split)
        targets = [("_state", ledger.state, blocks), ("_generation", ledger.generation, blocks)]
        targets += [
            (name, ledger.tables[name], layout.dims_of(name))
            for name, table in layout.tables.items()
            if then.tables.get(name, "") == table.version
        ]
        for name, target, dims in targets:
            if name in arrays:
                added = [axis for axis, dim in enumerate(dims) if dim not in then.sizes]
                stored = np.expand_dims(arrays[name], added)
                target[corner(stored.shape)] = stored
        for name, table in layout.tables.items():
            for axis, dim in enumerate(layout.dims_of(name)):
                outdated = layout.geometry.extent.outdated(then, dim)
                np.moveaxis(ledger.tables[name], axis, 0)[outdated] = table.fill_value
        if then.tables != layout.geometry.extent.tables:
            ledger.reopen()  # for good, since undoing the change would not restore the tables
        return ledger

    def to_bytes(self) -> bytes:
        extent = vars(self.layout.geometry.extent)
        header = {"extent": extent, "notes": self.notes, "settled": self.settled}
        return codec.seal(
            header, {"_state": self.state, "_generation": self.generation} | self.tables
        )

    def mark(self, block: Block, state: State) -> None:
        """A failure leaves what the block held before readable."""
        self.state[*block.point, block.number] = state
        if state != State.FAILED:
            written = NEVER if state == State.MISSING else len(self.layout.history) - 1
            self.generation[*block.point, block.number] = written

    def reopen(self) -> None:
        """Have every block looked at again. What they hold stays readable."""
        self.state[...] = State.MISSING

    def finished(self) -> Array:
        """Which blocks are done and lack nothing that growth has added."""
        return self.current(State.DONE)

    def current(self, state: State) -> Array:
        geometry = self.layout.geometry
        ends = np.arange(1, geometry.grid[-1] + 1) * geometry.chunks[geometry.split]
        ends = np.minimum(ends, geometry.extent.sizes[geometry.split])
        reach = [
            extent.sizes[geometry.split] if geometry.same_inside(extent) else -1
            for extent in self.layout.history
        ]
        return np.asarray((self.state == state) & (np.array(reach)[self.generation] >= ends))


def blocks_in(mask: Array) -> Iterator[Block]:
    """The chosen blocks, every point's first before any point's second."""
    for number, *point in np.argwhere(np.moveaxis(mask, -1, 0)):
        yield Block(tuple(map(int, point)), int(number))

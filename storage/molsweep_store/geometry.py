"""How a cube is cut into blocks and chunks, and which of its cells an earlier write covers."""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

Shape = tuple[int, ...]


@dataclass(frozen=True)
class Variable:
    """An array of the cube. The outer dimensions precede its `dims`."""

    dims: tuple[str, ...]
    dtype: str
    fill: float | int | None = None
    """What an unwritten cell holds; None is NaN."""
    attrs: dict[str, Any] = field(default_factory=dict)
    version: str = ""
    """What makes its values. When it changes they are cleared and made again."""

    @property
    def fill_value(self) -> float | int:
        return math.nan if self.fill is None else self.fill


@dataclass(frozen=True)
class Extent:
    """What the cube spanned in one generation. Each growth starts a new one."""

    sizes: dict[str, int]
    variables: list[str]
    revisions: dict[str, list[int]]
    """For some dimensions, a number for each label. Raising it discards that label's cells."""
    tables: dict[str, str] = field(default_factory=dict)
    """The version of each table, and of each variable that has one. Format 1 lists none."""
    epoch: int = 0
    """Raising it discards every cell."""

    def outdated(self, older: "Extent", dim: str) -> list[int]:
        """The positions along `dim` whose cells from the `older` generation no longer count."""
        pairs = zip(older.revisions.get(dim, []), self.revisions.get(dim, []), strict=False)
        return [position for position, (then, now) in enumerate(pairs) if then != now]


class Block(NamedTuple):
    """The unit of work: one point of the outer dimensions, and one stretch of the split one."""

    point: Shape
    number: int


@dataclass(frozen=True)
class Geometry:
    """All that a writer of one block needs. A chunk never spans two blocks."""

    outer: tuple[str, ...]
    split: str
    chunks: dict[str, int]
    variables: dict[str, Variable]
    extent: Extent
    separator: str

    @property
    def grid(self) -> Shape:
        """The number of blocks along each outer dimension, then along the split one.

        A point has a block even while the split dimension is empty, to carry its summary.
        """
        blocks = max(1, math.ceil(self.extent.sizes[self.split] / self.chunks[self.split]))
        return (*(self.extent.sizes[dim] for dim in self.outer), blocks)

    def span(self, block: Block, extent: Extent | None = None) -> range:
        """The block's positions along the split dimension."""
        first = block.number * self.chunks[self.split]
        size = (extent or self.extent).sizes[self.split]
        return range(first, min(first + self.chunks[self.split], size))

    def block_shape(self, variable: str, block: Block, extent: Extent | None = None) -> Shape:
        sizes = (extent or self.extent).sizes | {self.split: len(self.span(block, extent))}
        # Cells from before a dimension was added belong to its first label.
        return tuple(sizes.get(dim, 1) for dim in self.variables[variable].dims)

    def is_current(self, block: Block, extent: Extent) -> bool:
        """Whether a block that was written under `extent` lacks nothing now."""
        return self.same_inside(extent) and self.span(block, extent) == self.span(block)

    def same_inside(self, extent: Extent) -> bool:
        """Whether the cube has since grown, if at all, by more blocks or a longer last one."""
        inner = set(self.extent.sizes) - {*self.outer, self.split}
        return (
            extent.variables == self.extent.variables
            and extent.revisions == self.extent.revisions
            and (extent.tables, extent.epoch) == (self.extent.tables, self.extent.epoch)
            and all(extent.sizes.get(dim) == self.extent.sizes[dim] for dim in inner)
        )

    def chunk_shape(self, variable: str) -> Shape:
        return tuple(self.chunks[dim] for dim in self.variables[variable].dims)

    def chunks_of(self, variable: str, block: Block, extent: Extent) -> Iterator[Shape]:
        """The indices in the block of the chunks that `extent` covers and that still count."""
        if variable not in extent.variables or extent.epoch != self.extent.epoch:
            return iter(())
        if extent.tables.get(variable) != self.extent.tables.get(variable):
            return iter(())
        dims, shape = self.variables[variable].dims, self.block_shape(variable, block, extent)
        along = [
            sorted(
                {*range(math.ceil(size / self.chunks[dim]))} - {*self.extent.outdated(extent, dim)}
            )
            for dim, size in zip(dims, shape, strict=True)
        ]
        return itertools.product(*along)

    def chunk_key(self, variable: str, block: Block, chunk: Shape) -> str:
        dims = self.variables[variable].dims
        inner = [
            block.number if dim == self.split else i for dim, i in zip(dims, chunk, strict=True)
        ]
        return self.key(variable, [*block.point, *inner])

    def key(self, array: str, indices: Iterable[int]) -> str:
        return self.separator.join([f"{array}/c", *map(str, indices)])

    def block_name(self, block: Block) -> str:
        """Zero indices are left out, so a name outlives the addition of an outer dimension."""
        named = [f"{dim}.{i}" for dim, i in zip(self.outer, block.point, strict=True) if i]
        return "-".join([*named, f"{self.split}.{block.number}"])


def region(chunk: Shape, chunk_shape: Shape, shape: Shape) -> tuple[slice, ...]:
    """The part of an array of `shape` that a chunk holds."""
    return tuple(
        slice(min(i * step, size), min((i + 1) * step, size))
        for i, step, size in zip(chunk, chunk_shape, shape, strict=True)
    )


def corner(shape: Shape) -> tuple[slice, ...]:
    return tuple(slice(size) for size in shape)

"""Which channel point and seeds a block of the store holds."""

from typing import Any

from molsweep.definition.review import point_name
from molsweep_store.geometry import Block
from molsweep_store.layout import Layout


def point_of(layout: Layout, block: Block) -> dict[str, Any]:
    return {
        dim: layout.dims[dim].labels[i] for dim, i in zip(layout.outer, block.point, strict=True)
    }


def seed_name(layout: Layout, block: Block, seed: int) -> str:
    return ", ".join(filter(None, [point_name(point_of(layout, block)), f"seed {seed}"]))


def block_name(layout: Layout, block: Block) -> str:
    seeds, point = layout.geometry.span(block), point_name(point_of(layout, block))
    work = f"seeds {seeds[0]} to {seeds[-1]}" if seeds else "theory"
    return f"{point}, {work}" if point else work

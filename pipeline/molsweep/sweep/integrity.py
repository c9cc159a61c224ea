"""Finds damage in a store, and takes damaged blocks off the books."""

from typing import Any, NamedTuple

from molsweep.sweep.job import block_name
from molsweep.sweep.tally import Tally
from molsweep_store.geometry import Block
from molsweep_store.ledger import Ledger, State, blocks_in
from molsweep_store.store import Store
from molsweep_store.writer import Writer


class Damage(NamedTuple):
    where: str
    cause: str
    block: Block | None = None


def find_damage(store: Store, ledger: Ledger, among: Any, *, copies: bool = True) -> list[Damage]:
    """Check the blocks that the mask `among` picks and, with `copies`, the labels and tables."""
    blocks = store.damaged_blocks(blocks_in(among))
    found = [Damage(block_name(store.layout, block), cause, block) for block, cause in blocks]
    causes = store.damaged_copies(ledger) if copies else ()
    return found + [Damage("labels and summaries", cause) for cause in causes]


def discard(writer: Writer, damage: list[Damage]) -> None:
    blocks = [item.block for item in damage if item.block is not None]
    for block in blocks:
        writer.ledger.mark(block, State.MISSING)
    Tally(writer.store, writer.ledger).recount({block.point for block in blocks})
    writer.checkpoint()

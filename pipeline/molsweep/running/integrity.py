"""Finds damage in a store, and takes damaged blocks off the books."""

from contextlib import suppress
from typing import Any, NamedTuple

from molsweep.cube.blocks import block_name
from molsweep.cube.stored import Location, Options, open_store
from molsweep.cube.tally import Tally
from molsweep_store import DamageError, StoreAccessError, StoreBusyError
from molsweep_store.geometry import Block
from molsweep_store.ledger import NEVER, Ledger, State, blocks_in
from molsweep_store.store import Store
from molsweep_store.writer import Writer, writing


class Damage(NamedTuple):
    where: str
    cause: str
    block: Block | None = None


def verify(store: Location, *, storage_options: Options = None) -> list[Damage]:
    """Check every stored block, and mark damaged ones as pending if the store can be written."""
    opened = open_store(store, storage_options)
    try:
        opened, ledger = opened.snapshot()
    except DamageError as error:
        return [Damage("checkpoint", str(error))]
    damage = find_damage(opened, ledger, ledger.generation != NEVER)
    if damage:
        with suppress(StoreBusyError, StoreAccessError), writing(opened.files) as writer:
            discard(writer, damage)
            writer.publish_tables()
    return damage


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

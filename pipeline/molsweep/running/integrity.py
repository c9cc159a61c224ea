"""Finds damage in a store, and takes damaged blocks off the books."""

import time
from typing import Any, NamedTuple

import numpy as np

from molsweep.cube.blocks import block_name
from molsweep.cube.stored import Location, Options, open_store
from molsweep.cube.tally import Tally
from molsweep_store import DamageError, StoreAccessError, StoreBusyError
from molsweep_store.geometry import Block
from molsweep_store.ledger import NEVER, Ledger, State, blocks_in
from molsweep_store.root import ROOT, SPARE
from molsweep_store.store import Store
from molsweep_store.writer import Writer, writing

_WRITING_SECONDS = 1.0  # for a block's record to follow its chunks


class Damage(NamedTuple):
    where: str
    cause: str
    block: Block | None = None


def verify(store: Location, *, storage_options: Options = None) -> list[Damage]:
    """Check every stored block, and mark damaged ones as pending if the store can be written."""
    opened = open_store(store, storage_options)
    while True:
        try:
            opened, ledger = opened.snapshot()
        except DamageError as error:
            return [Damage("checkpoint", str(error))]
        suspects = find_damage(opened, ledger, ledger.generation != NEVER)
        if (damage := _confirmed(opened, suspects) if suspects else []) is not None:
            return damage


def _confirmed(store: Store, suspects: list[Damage]) -> list[Damage] | None:
    """What is damaged still, where a run was not just changing it. None if the store has grown."""

    def again(now: Store, ledger: Ledger) -> list[Damage] | None:
        if not (
            now.descends_from(store) and (now.layout, now.staged) == (store.layout, store.staged)
        ):
            return None
        among = np.zeros(ledger.state.shape, bool)
        for block in (item.block for item in suspects if item.block is not None):
            among[*block.point, block.number] = True
        return find_damage(now, ledger, among & (ledger.generation != NEVER))

    if not (damage := again(*store.snapshot())):  # with no claim, which would turn a run away
        return damage
    roots = [item for item in suspects if item.cause.startswith((f"{ROOT} ", f"{SPARE} "))]
    try:
        with writing(store.files) as writer:  # which mends the root
            if damage := again(writer.store, writer.ledger):
                discard(writer, damage)
                writer.publish_tables()
            return None if damage is None else roots + damage
    except StoreBusyError:
        time.sleep(_WRITING_SECONDS)
    except StoreAccessError:
        pass
    before = store.snapshot()
    damage, (after, ledger) = again(*before), store.snapshot()
    is_steady = (after, ledger.settled) == (before[0], before[1].settled)
    return damage if is_steady else None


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

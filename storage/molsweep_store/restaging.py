"""Moves stored blocks to the keys and chunk shapes of a grown layout, by way of a staging folder.

The old files are untouched until the root metadata says that the staged ones are complete.
"""

from contextlib import suppress

import numpy as np

from molsweep_store.blocks import RECORDS
from molsweep_store.errors import DamageError
from molsweep_store.geometry import Block
from molsweep_store.layout import Layout
from molsweep_store.ledger import blocks_in
from molsweep_store.store import STAGING, Store


def recut_variables(older: Layout, layout: Layout) -> list[str]:
    """The stored variables whose chunks take another shape, and so must be encoded again."""
    then, now = older.geometry, layout.geometry
    return [name for name in older.variables if then.chunk_shape(name) != now.chunk_shape(name)]


def stage(store: Store, layout: Layout) -> tuple[str, ...]:
    """Fill the staging folder, and name the variables whose chunks are there."""
    recut = recut_variables(store.layout, layout)
    has_new_keys = layout.outer != store.layout.outer
    moved = [name for name in store.layout.variables if has_new_keys and name not in recut]
    _link(store, layout, moved)
    if recut:
        _recut(store, layout, recut)
    return (*moved, *recut)


def install(store: Store) -> None:
    """Put the staged files in place. It may be cut short and begun again."""
    for name in store.staged:
        store.files.remove(name)
    keys = store.files.keys(STAGING)
    store.files.copy({key: key.removeprefix(f"{STAGING}/") for key in keys})


def _link(store: Store, layout: Layout, names: list[str]) -> None:
    older, targets = store.layout, {}
    for name in names:
        prefix = f"{name}/c{older.separator}"
        for key in store.files.keys(name):
            if key.startswith(prefix):
                stored = map(int, key.removeprefix(prefix).split(older.separator))
                indices = dict(zip(older.dims_of(name), stored, strict=False))
                moved = [indices.get(dim, 0) for dim in layout.dims_of(name)]
                targets[key] = f"{STAGING}/{layout.geometry.key(name, moved)}"
    store.files.copy(targets)


def _recut(store: Store, layout: Layout, names: list[str]) -> None:
    older, grown = store.layout, Store(store.files, layout, store.attrs)
    recorded = set(store.files.children(RECORDS))
    for block in blocks_in(np.ones(older.geometry.grid, bool)):
        if older.geometry.block_name(block) in recorded:
            indices = dict(zip(older.outer, block.point, strict=True))
            moved = Block(tuple(indices.get(dim, 0) for dim in layout.outer), block.number)
            with suppress(DamageError):  # a block with no sound record is computed afresh
                contents = grown.block(moved).recut_from(store.block(block), names)
                store.files.put({f"{STAGING}/{key}": data for key, data in contents.items()})

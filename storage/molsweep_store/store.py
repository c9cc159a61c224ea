"""A store as a reader sees it."""

import zlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from molsweep_store import codec, hierarchy, root
from molsweep_store.blocks import RECORDS, BlockIO
from molsweep_store.errors import DamageError, ReplacedError, UnusableStoreError
from molsweep_store.files import LEDGER, Files, is_clutter
from molsweep_store.geometry import Block, Extent
from molsweep_store.layout import Layout
from molsweep_store.ledger import CHECKPOINT, Ledger
from molsweep_store.root import FORMAT_VERSION, ROOT, SPARE

STAGING = f"{LEDGER}/staging"


@dataclass(frozen=True)
class Store:
    """A snapshot of a store's root metadata."""

    files: Files
    layout: Layout
    attrs: dict[str, Any]
    """The application's own metadata."""
    staged: tuple[str, ...] = ()
    """The variables whose chunks are in the staging folder, on their way to their keys."""
    version: int = FORMAT_VERSION
    identity: str = ""
    """Drawn when the store is made. Those of earlier releases have none."""

    @classmethod
    def open(cls, files: Files) -> "Store":
        if store := cls.find(files):
            return store
        raise UnusableStoreError(
            f"There is no store at {files.name}. Check the path, or run the sweep to create it."
        )

    @classmethod
    def find(cls, files: Files) -> "Store | None":
        """The store, or None where one may be created. Anything else there is refused."""
        if store := cls._read(files):
            return store
        names = [name for name in files.children() if not is_clutter(name)]
        if not names or (LEDGER in names and ROOT not in names and not files.children(RECORDS)):
            return None  # nothing, or a creation that was cut short
        if store := cls._read(files):  # a run may have been that quick
            return store
        if LEDGER in names:
            raise UnusableStoreError(
                f"{files.name}/{ROOT} is missing or damaged, and no sound copy says what its "
                "cells are. Restore that file from a backup, or run the sweep into a new store."
            )
        raise UnusableStoreError(
            f"{files.name} holds something other than a molsweep store, and is left as it is. "
            "Choose another path."
        )

    @classmethod
    def _read(cls, files: Files) -> "Store | None":
        """The spare copy is written first. Earlier releases leave it behind, or have none."""
        checkpoint = None
        first, spare = (cls._from(files, key) for key in (ROOT, SPARE))
        if first and not (
            spare and spare.descends_from(first) and spare.layout.history != first.layout.history
        ):
            return first
        if spare and not first:
            with suppress(DamageError):
                checkpoint = Extent(**codec.unseal(files.get(CHECKPOINT), CHECKPOINT)[0]["extent"])
        return spare if spare and checkpoint in (None, *spare.layout.history) else None

    @classmethod
    def _from(cls, files: Files, key: str) -> "Store | None":
        if (attrs := root.decoded(files.get(key), files.name)) is None:
            return None
        layout, staged = Layout.from_json(attrs.pop("layout")), attrs.pop("staged")
        version, identity = attrs.pop("format_version"), attrs.pop("store_id", "")
        if version == 1:
            staged = layout.variables if staged else ()
        return cls(files, layout, attrs, tuple(staged), version, identity)

    def root_attrs(self) -> dict[str, Any]:
        own = {"staged": self.staged, "layout": self.layout.to_json()}
        identity = {"store_id": self.identity} if self.identity else {}
        return root.encoded(self.attrs | own | identity)

    def descends_from(self, older: "Store") -> bool:
        """Whether this is the `older` store still, as it was or as it has grown since."""
        now, then = self.layout, older.layout
        return (
            (self.identity, self.attrs.get("created"))
            == (older.identity, older.attrs.get("created"))
            and now.history[: len(then.history)] == then.history
            and all(
                name in now.dims and now.dims[name].labels[: len(dim.labels)] == dim.labels
                for name, dim in then.dims.items()
            )
        )

    def snapshot(self) -> tuple["Store", Ledger]:
        """A store and a ledger that belong together, even while a run grows it."""
        checkpoint = self.files.get(CHECKPOINT)
        store = Store.open(self.files)  # read second, so it is never older than the checkpoint
        return store, Ledger.from_bytes(store.layout, checkpoint)

    def block(self, block: Block) -> BlockIO:
        return BlockIO(self.layout.geometry, block, self._get)

    def damaged_blocks(self, blocks: Iterable[Block]) -> Iterator[tuple[Block, str]]:
        for block in blocks:
            try:
                self.block(block).check()
            except DamageError as error:
                yield block, str(error)

    def damaged_roots(self) -> list[str]:
        """Whichever of the root's metadata and its spare copy do not say what this store is."""
        keys = [key for key in (ROOT, SPARE) if key == ROOT or self.files.get(key) is not None]
        return [key for key in keys if self._from(self.files, key) != self]

    def damaged_copies(self, ledger: Ledger) -> Iterator[str]:
        """Faults in the labels, tables and metadata, all of which can be written again."""
        if not ledger.settled:
            return
        yield from (f"{key} is missing, damaged or overwritten" for key in self.damaged_roots())
        tables = hierarchy.table_chunks(self.layout, ledger.tables)
        for chunk in (*hierarchy.label_chunks(self.layout), *tables):
            try:
                chunk.check(self.files)
            except DamageError as error:
                yield str(error)
        for name, array in hierarchy.arrays(self.layout).items():
            if not hierarchy.describes(root.document_in(self.files.get(f"{name}/{ROOT}")), array):
                yield f"{name}/{ROOT} is missing, or describes another array"

    def _get(self, key: str) -> bytes | None:
        return (self.files.get(f"{STAGING}/{key}") if self.staged else None) or self.files.get(key)


class Watch:
    """Notices when a store that was opened is removed, or another takes its place."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._seen: int | None = None

    def check(self) -> None:
        """Call it after a read, which then is known to have come from the right store."""
        files = self._store.files
        data = files.get(ROOT)
        if data is not None and zlib.crc32(data) == self._seen:
            return
        now = Store.find(files)
        if now is None or not now.descends_from(self._store):
            fate = "removed or moved" if now is None else "replaced by another store"
            raise ReplacedError(
                f"{files.name} has been {fate} since this cube was opened, so its counts and "
                "estimates cannot be read. Open the store that you want with ms.open. To keep a "
                "cube after its store has gone, call its load() beforehand."
            )
        self._seen = None if data is None else zlib.crc32(data)

"""A store as a reader sees it."""

import json
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from molsweep_store import hierarchy
from molsweep_store.blocks import RECORDS, BlockIO
from molsweep_store.errors import DamageError, UnusableStoreError
from molsweep_store.files import LEDGER, Files
from molsweep_store.geometry import Block
from molsweep_store.hierarchy import ROOT
from molsweep_store.layout import Layout
from molsweep_store.ledger import CHECKPOINT, Ledger

FORMAT = "molsweep-store"
FORMAT_VERSION = 2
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
        data = files.get(ROOT)
        if data is None:
            names = files.children()
            if not names or (LEDGER in names and not files.children(RECORDS)):
                return None  # nothing, or a creation that was cut short
            data = files.get(ROOT)  # a run may have been that quick
        try:
            attrs = dict(json.loads(data or b"")["attributes"])
        except (ValueError, LookupError, TypeError):
            attrs = {}
        if attrs.pop("format", None) != FORMAT:
            if LEDGER in files.children():
                raise _unreadable_root(files)
            raise UnusableStoreError(
                f"{files.name} holds something other than a molsweep store, and is left as it is. "
                "Choose another path."
            )
        if (version := attrs.pop("format_version", None)) not in range(1, FORMAT_VERSION + 1):
            raise UnusableStoreError(
                f"{files.name} has store format version {version}, newer than the version "
                f"{FORMAT_VERSION} that this release reads. Upgrade molsweep."
            )
        attrs.pop("coordinates", None)
        if attrs.pop("attributes_crc32", None) != _checksum(attrs):
            raise _unreadable_root(files)
        for name in attrs.pop("json_attributes", "").split():
            attrs[name] = json.loads(attrs[name])
        layout, staged = Layout.from_json(attrs.pop("layout")), attrs.pop("staged")
        if version == 1:
            staged = layout.variables if staged else ()
        return cls(files, layout, attrs, tuple(staged), version)

    def root_attrs(self) -> dict[str, Any]:
        """All are text or numbers, so that a reader can save the cube as netCDF."""
        attrs = self.attrs | {"staged": self.staged, "layout": self.layout.to_json()}
        texts = {name: json.dumps(x) for name, x in attrs.items() if not isinstance(x, str)}
        checked = attrs | texts | {"json_attributes": " ".join(texts)}
        name = {"format": FORMAT, "format_version": FORMAT_VERSION}
        return name | checked | {"attributes_crc32": _checksum(checked)}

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

    def damaged_copies(self, ledger: Ledger) -> Iterator[str]:
        """Faults in the labels, tables and metadata that only other Zarr readers use."""
        if not ledger.settled:
            return
        tables = hierarchy.table_chunks(self.layout, ledger.tables)
        for chunk in (*hierarchy.label_chunks(self.layout), *tables):
            try:
                chunk.check(self.files)
            except DamageError as error:
                yield str(error)
        root = json.loads(self.files.get(ROOT) or b"{}")
        for key in hierarchy.metadata_keys(self.layout):
            try:
                stored = json.loads(self.files.get(key) or b"")
                is_sound = stored == root["consolidated_metadata"]["metadata"][key.split("/")[0]]
            except (ValueError, LookupError, TypeError):
                is_sound = False
            if not is_sound:
                yield f"{key} is missing or differs from its copy in {ROOT}"

    def _get(self, key: str) -> bytes | None:
        return (self.files.get(f"{STAGING}/{key}") if self.staged else None) or self.files.get(key)


def _checksum(document: Any) -> int:
    return zlib.crc32(json.dumps(document, sort_keys=True).encode())


def _unreadable_root(files: Files) -> UnusableStoreError:
    return UnusableStoreError(
        f"{files.name}/{ROOT} is missing or damaged, and nothing else says what the stored cells "
        "are. Restore that file from a backup, or run the sweep into a new store."
    )

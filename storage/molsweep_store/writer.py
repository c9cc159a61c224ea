"""A store as its owner changes it. A kill at any step leaves it readable and resumable."""

import json
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

from molsweep_store import hierarchy, restaging
from molsweep_store.claim import claim, require_owner
from molsweep_store.errors import DamageError, StoreAccessError
from molsweep_store.files import SCRATCH, Files
from molsweep_store.guests import Guests
from molsweep_store.hierarchy import Chunk
from molsweep_store.layout import Layout
from molsweep_store.ledger import CHECKPOINT, Ledger
from molsweep_store.root import FORMAT_VERSION, ROOT, SPARE
from molsweep_store.store import STAGING, Store


class Writer:
    """The owner of a location. `store` and `ledger` exist once a store does."""

    store: Store
    ledger: Ledger

    def __init__(self, files: Files, token: str) -> None:
        self.files, self.token = files, token
        self.exists = False
        self._published: dict[str, bytes] = {}
        self.notices: list[str] = []
        """What became of variables that other programs added, for the user."""
        if store := Store.find(files):
            self.store, self.exists = store, True
            try:
                self.ledger = Ledger.from_bytes(store.layout, files.get(CHECKPOINT))
            except DamageError:  # the blocks' own records will fill it again
                self.ledger = Ledger.empty(store.layout)
            if store.damaged_roots():  # before anything is built on one of the two
                self._commit(store)
            self._install_staged()

    def shape(self, layout: Layout, attrs: dict[str, Any]) -> None:
        """Create the store, or grow it. `layout` is `grown_from` the one that it has."""
        older = self.store.layout if self.exists else None
        if older is not None and (layout, attrs) == (older, self.store.attrs):
            return
        if older is None:
            self.ledger = Ledger.empty(layout)
        else:
            guests = Guests.of(self.files, older)
            guests.refuse_clashes(layout)
            self.notices += guests.notices(older, layout)
        self.checkpoint()
        staged: tuple[str, ...] = ()
        if older is not None:
            staged = restaging.stage(self.store, layout)
            require_owner(self.files, self.token)  # staging may have taken long
            self._withdraw_tables(older, layout)
        self._publish(hierarchy.label_chunks(layout))
        identity = self.store.identity if self.exists else uuid.uuid4().hex
        self._commit(Store(self.files, layout, attrs, staged, identity=identity))
        self.ledger, self.exists = Ledger.from_bytes(layout, self.ledger.to_bytes()), True
        self._install_staged()
        self.publish_tables()

    def checkpoint(self, *, settled: bool = False) -> None:
        require_owner(self.files, self.token)
        self.ledger.settled = settled
        self.files.put({CHECKPOINT: self.ledger.to_bytes()})

    def publish_tables(self) -> None:
        self._publish(hierarchy.table_chunks(self.store.layout, self.ledger.tables))

    def settle(self) -> None:
        """Bring everything that other Zarr readers see into line with the ledger."""
        self.checkpoint()
        layout = self.store.layout
        self.notices += Guests.of(self.files, layout).notices(layout, layout)
        self._publish(hierarchy.label_chunks(layout))
        self.publish_tables()
        is_as_written = self._published.get(ROOT, b"") == self.files.get(ROOT)
        if not is_as_written:
            self._published.clear()
            self._commit(self.store)
        self.checkpoint(settled=True)

    def _commit(self, store: Store) -> None:
        guests = Guests.of(self.files, self.store.layout if self.exists else None)
        own = store.root_attrs()
        attrs = guests.attrs | {"": guests.attrs.get("", {}) | own}
        documents = hierarchy.metadata(store.layout, attrs, guests.fitting(store.layout))
        root = documents.pop(ROOT)
        self._put_changed(documents)
        self._put_changed({SPARE: json.dumps({"attributes": own}).encode()})
        self._put_changed({ROOT: root})
        self.store = replace(store, version=FORMAT_VERSION)

    def _publish(self, chunks: Iterable[Chunk]) -> None:
        self._put_changed({chunk.key: chunk.encoded() for chunk in chunks})

    def _put_changed(self, contents: dict[str, bytes]) -> None:
        self.files.put(
            {
                key: data
                for key, data in contents.items()
                if data != (self._published.get(key) or self.files.get(key))
            }
        )
        self._published |= contents

    def _withdraw_tables(self, older: Layout, layout: Layout) -> None:
        """Remove chunks that the new metadata would misread. Until rewritten they read as unset."""
        names = [name for name in older.tables if layout.history != older.history]
        names += [
            name for name, old in older.coordinates.items() if layout.coordinates.get(name) != old
        ]
        for name in names:
            array = older.array_names.get(name, name)
            if name in (*layout.tables, *layout.coordinates, *layout.dims):
                table = older.tables.get(name)
                rank = len(older.dims_of(name) if table else older.coordinates[name].dims)
                # Nested keys go with their folders, which a key of another rank may replace.
                self.files.remove(older.geometry.key(array, [0] * rank * (older.separator == ".")))
            else:
                self.files.remove(array)
        self._published.clear()

    def _install_staged(self) -> None:
        if self.store.staged:
            restaging.install(self.store)
            self._published.clear()
            self._commit(replace(self.store, staged=()))
        self.files.remove(STAGING)


@contextmanager
def writing(files: Files) -> Iterator[Writer]:
    Store.find(files)  # refuses a foreign path before anything is put there
    with claim(files) as token:
        for key in files.keys(SCRATCH):
            with suppress(StoreAccessError):
                files.remove(key)
        yield Writer(files, token)

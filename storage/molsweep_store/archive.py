"""A zipped store, which can be read where it lies."""

import os
import zipfile
import zlib
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple, NoReturn

from molsweep_store.errors import StoreAccessError, UnusableStoreError
from molsweep_store.files import LEDGER, Files, LocalFiles


class _Archive(NamedTuple):
    file: zipfile.ZipFile
    members: dict[str, zipfile.ZipInfo]
    """By their keys in the store."""


class ZippedFiles(Files):
    """The store may have been zipped from inside its folder, or from any folder above it."""

    def __init__(self, archive: LocalFiles) -> None:
        self.name, self._local = archive.name, archive

    def get(self, key: str) -> bytes | None:
        file, members = self._archive()
        if key not in members:
            return None
        with self._local.access("read"):
            try:
                return file.read(members[key])
            except (zipfile.BadZipFile, zlib.error, EOFError):
                return b""  # which fails its checksum, as any damaged file does
            except (RuntimeError, NotImplementedError):
                raise UnusableStoreError(
                    f"{self.name} is encrypted, or compressed in a way that Python cannot read. "
                    "Unzip it first."
                ) from None

    def children(self, prefix: str = "") -> list[str]:
        below = (key[len(prefix) :].lstrip("/") for key in self.keys(prefix))
        names = [*dict.fromkeys(key.partition("/")[0] for key in below)]
        return names if names or prefix else [self.name]  # even an empty archive is in the way

    def keys(self, prefix: str) -> list[str]:
        folder = f"{prefix}/" if prefix else ""
        return [key for key in self._archive().members if key.startswith(folder)]

    def put(self, contents: Mapping[str, bytes]) -> None:
        self._refuse()

    def remove(self, prefix: str) -> None:
        self._refuse()

    def copy(self, targets: Mapping[str, str]) -> None:
        self._refuse()

    def prepare(self) -> None:
        self._refuse()

    def _refuse(self) -> NoReturn:
        raise StoreAccessError(
            f"Cannot write {self.name}, since it is a zip archive. Unzip it, or run the sweep into "
            f"a new store with --reuse {self.name}."
        )

    def _archive(self) -> _Archive:
        with self._local.access("read"):
            try:
                found = self._local.root.stat()
            except FileNotFoundError:
                raise UnusableStoreError(f"{self.name} has been removed or moved.") from None
            version = (os.getpid(), found.st_ino, found.st_size, found.st_mtime_ns)
            return _opened(self._local.root, version)


@lru_cache(maxsize=16)
def _opened(path: Path, version: tuple[int, ...]) -> _Archive:
    """`version` has a file opened again once it is replaced, and in a forked process."""
    try:
        file = zipfile.ZipFile(path)
    except zipfile.BadZipFile as error:
        raise UnusableStoreError(f"{path} is a damaged archive: {error}. Copy it again.") from None
    members = {each.filename.replace("\\", "/"): each for each in file.infolist()}
    members = {
        name: each
        for name, each in members.items()
        if not name.endswith("/") and "__MACOSX" not in name.split("/")
    }
    parts = (f"/{name}".partition(f"/{LEDGER}/") for name in members)
    homes = sorted({f"{home}/"[1:] for home, is_ledger, _ in parts if is_ledger}) or [""]
    if len(homes) > 1:
        raise UnusableStoreError(
            f"{path} holds {len(homes)} stores, {homes[0]} and {homes[1]} among them. Unzip it, "
            "or zip each store by itself."
        )
    inside = {k.removeprefix(homes[0]): x for k, x in members.items() if k.startswith(homes[0])}
    return _Archive(file, inside)

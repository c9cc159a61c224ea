"""Whole-file reads and atomic, durable writes, on a local disk or behind a URL."""

import errno
import os
import re
import shutil
import uuid
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from molsweep_store.errors import StoreAccessError, StoreError, UnusableStoreError

LEDGER = "_ledger"
SCRATCH = f"{LEDGER}/scratch"


class Files(ABC):
    """Bytes under keys such as "a/b". Instances can be sent to other processes."""

    name: str

    @abstractmethod
    def get(self, key: str) -> bytes | None: ...

    @abstractmethod
    def put(self, contents: Mapping[str, bytes]) -> None:
        """Replace each file whole. On return all of them would survive a power cut."""

    @abstractmethod
    def children(self, prefix: str = "") -> list[str]:
        """The names directly below a key."""

    @abstractmethod
    def keys(self, prefix: str) -> list[str]:
        """The keys of all files below a key."""

    @abstractmethod
    def remove(self, prefix: str) -> None:
        """Remove a file or a tree, if it is there."""

    @abstractmethod
    def copy(self, targets: Mapping[str, str]) -> None:
        """Copy each key to its target, durably."""


class LocalFiles(Files):
    def __init__(self, root: Path) -> None:
        self.name = str(root)
        self.root = root.expanduser().absolute()

    def get(self, key: str) -> bytes | None:
        with (
            self.access("read"),
            suppress(FileNotFoundError, NotADirectoryError, IsADirectoryError),
        ):
            return (self.root / key).read_bytes()
        return None

    def put(self, contents: Mapping[str, bytes]) -> None:
        with self.access("write"):
            for key, data in contents.items():
                # Only `prepare` makes the scratch folder, so a store that is gone is not recreated.
                draft = self.root / SCRATCH / uuid.uuid4().hex
                try:
                    with draft.open("xb") as file:
                        file.write(data)
                        file.flush()
                        os.fsync(file.fileno())
                    draft.replace(self._cleared(key))
                except OSError:
                    draft.unlink(missing_ok=True)
                    raise
            self._sync_folders(contents)

    def children(self, prefix: str = "") -> list[str]:
        if (self.root / prefix).is_file():
            return [Path(self.name).name]
        with self.access("read"), suppress(FileNotFoundError):
            return [path.name for path in (self.root / prefix).iterdir()]
        return []

    def keys(self, prefix: str) -> list[str]:
        paths = (self.root / prefix).rglob("*")
        return [path.relative_to(self.root).as_posix() for path in paths if path.is_file()]

    def remove(self, prefix: str) -> None:
        path = self.root / prefix
        with self.access("write"), suppress(FileNotFoundError):
            if path.is_dir():
                shutil.rmtree(path)
            else:
                path.unlink()
            self._sync_folders([prefix])

    def copy(self, targets: Mapping[str, str]) -> None:
        for source, target in targets.items():
            try:  # files are replaced and never changed, so a link is as good as a copy
                os.link(self.root / source, self._cleared(target))
            except OSError:
                self.put({target: self.get(source) or b""})
        with self.access("write"):
            self._sync_folders(targets.values())

    def prepare(self) -> None:
        with self.access("write"):
            (self.root / SCRATCH).mkdir(parents=True, exist_ok=True)
            _sync(self.root.parent)

    @contextmanager
    def access(self, verb: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
            remedy = "Free some space" if is_full else f"Give this user {verb} access there"
            raise StoreAccessError(
                f"Cannot {verb} {self.name}: {error.strerror or error}. {remedy}, then run the "
                "same command again. Finished work is kept."
            ) from None

    def _cleared(self, key: str) -> Path:
        path = self.root / key
        if path.is_dir():
            shutil.rmtree(path)
        path.parent.mkdir(parents=True, exist_ok=True)
        return path

    def _sync_folders(self, keys: Iterable[str]) -> None:
        for folder in {parent for key in keys for parent in Path(key).parents}:
            _sync(self.root / folder)


def _sync(folder: Path) -> None:
    try:
        descriptor = os.open(folder, os.O_RDONLY)
    except PermissionError:  # Windows cannot open a folder
        return
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):
            raise
    finally:
        os.close(descriptor)


class RemoteFiles(Files):
    """An fsspec URL whose writes are atomic, as an object store's are."""

    def __init__(self, url: str, options: Mapping[str, Any]) -> None:
        self.name = url.rstrip("/")
        self._options = dict(options)
        endpoint = os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL")
        is_set = "endpoint_url" in {**options, **options.get("client_kwargs", {})}
        if url.startswith("s3") and endpoint and not is_set:
            self._options["endpoint_url"] = endpoint  # workers must not go to another server

    def __getstate__(self) -> dict[str, Any]:
        return {"name": self.name, "_options": self._options}

    def get(self, key: str) -> bytes | None:
        with self._access("read") as system, suppress(FileNotFoundError):
            return bytes(system.cat_file(self._path(key)))
        return None

    def put(self, contents: Mapping[str, bytes]) -> None:
        with self._access("write") as system:
            if contents:
                system.pipe({self._path(key): data for key, data in contents.items()})

    def children(self, prefix: str = "") -> list[str]:
        with self._access("read") as system, suppress(FileNotFoundError):
            paths = system.ls(self._path(prefix), detail=False)
            return [path.rpartition("/")[2] for path in paths if not path.endswith("/")]
        return []

    def keys(self, prefix: str) -> list[str]:
        with self._access("read") as system:
            return [path[len(self._path("")) + 1 :] for path in system.find(self._path(prefix))]

    def remove(self, prefix: str) -> None:
        with self._access("write") as system, suppress(FileNotFoundError):
            if paths := system.find(self._path(prefix)):
                system.rm(paths)

    def copy(self, targets: Mapping[str, str]) -> None:
        with self._access("write") as system:
            if targets:
                system.copy(*([*map(self._path, keys)] for keys in (targets, targets.values())))

    @cached_property
    def _system_and_root(self) -> tuple[Any, str]:
        import fsspec

        try:
            system, root = fsspec.url_to_fs(self.name, use_listings_cache=False, **self._options)
        except (ImportError, ValueError) as error:
            remedy = "Install the s3 extra" if self.name.startswith("s3") else "Check the URL"
            raise UnusableStoreError(f"Cannot open {self.name}: {error}. {remedy}.") from None
        return system, root

    def _path(self, key: str) -> str:
        return f"{self._system_and_root[1]}/{key}".rstrip("/")

    @contextmanager
    def _access(self, verb: str) -> Iterator[Any]:
        try:
            yield self._system_and_root[0]
        except StoreError:
            raise
        except Exception as error:  # each back end has exceptions of its own
            cause = f"{type(error).__name__}: {error}"
            for secret in _secrets(self._options):
                cause = cause.replace(secret, "***")
            raise StoreAccessError(
                f"Cannot {verb} {self.name}: {cause}. Check the address, the bucket and the "
                "credentials, then run the same command again. Finished work is kept."
            ) from None


def _secrets(options: Mapping[str, Any]) -> Iterator[str]:
    for name, value in options.items():
        if isinstance(value, Mapping):
            yield from _secrets(value)
        elif isinstance(value, str) and value and re.search("key|secret|token|pass", name):
            yield value


def files_at(location: str | os.PathLike[str], options: Mapping[str, Any] | None = None) -> Files:
    text = os.fspath(location).removeprefix("file://")
    if "://" not in text:
        return LocalFiles(Path(text))
    if re.search(r"://[^/]*:.*@|\?", text):
        raise UnusableStoreError(
            "The store's URL holds credentials or a query, which would show in logs. Put "
            "credentials in the environment or in storage_options instead."
        )
    return RemoteFiles(text, options or {})

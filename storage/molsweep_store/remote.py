"""Files in an object store, by way of fsspec."""

import os
import re
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import Any

from molsweep_store.errors import StoreAccessError, StoreError, UnusableStoreError
from molsweep_store.files import Files

_REQUESTS_AT_ONCE = 32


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
            _each(system.rm_file, system.find(self._path(prefix)))

    def copy(self, targets: Mapping[str, str]) -> None:
        with self._access("write") as system:
            sources = [*map(self._path, targets)]
            _each(system.cp_file, sources, [*map(self._path, targets.values())])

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


def _each(action: Callable[..., object], *paths: list[str]) -> None:
    """fsspec's bulk calls would read a path with brackets as a pattern, and hide a refusal."""
    with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
        list(pool.map(action, *paths))

"""Keeps compiled kernels on disk. A fault of the cache costs a compilation, and nothing more.

numba's own cache numbers a function's files through a shared index, so processes that save at once
can be handed each other's code, and it loads damaged machine code unchecked. Here each file is
named after all that its code depends on, the processor included, and carries a checksum.
"""

import getpass
import hashlib
import os
import pickle
import sys
import tempfile
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import platformdirs
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

from molsweep.support.sources import kernel_digest

_CHECKSUM_BYTES = hashlib.sha256().digest_size


class KernelCache(NullCache):  # type: ignore[misc]
    """One function's cache, with the methods that numba's dispatcher calls."""

    def __init__(self, function: Callable[..., Any], on_miss: Callable[[], None]) -> None:
        self._function, self._on_miss = function, on_miss
        # Taken now, so that it describes the source that was imported.
        self._source = kernel_digest(Path(function.__code__.co_filename))

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):
            context.refresh()
            path = self._path(signature, context.codegen())
            data = path.read_bytes()
            checksum, content = data[:_CHECKSUM_BYTES], data[_CHECKSUM_BYTES:]
            if checksum == _checksum(path, content):
                stored_signature, result = pickle.loads(content)
                if stored_signature == signature:
                    return CompileResult._rebuild(context, *result)
        self._on_miss()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(Exception):
            if result.library.has_dynamic_globals or " at 0x" in str(signature):
                return  # it holds addresses in this process
            path = self._path(signature, result.codegen)
            content = dumps((signature, result._reduce()))
            path.parent.mkdir(exist_ok=True)
            draft = path.with_suffix(f".{uuid.uuid4().hex}")
            try:
                draft.write_bytes(_checksum(path, content) + content)
                draft.replace(path)
            finally:
                draft.unlink(missing_ok=True)

    def _path(self, signature: Any, codegen: Any) -> Path:
        function = self._function
        captured = [dumps(cell.cell_contents) for cell in function.__closure__ or ()]
        software = sys.version, numba.__version__, numba.config.BOUNDSCHECK
        place = function.__module__, function.__qualname__, function.__code__.co_firstlineno
        identity = repr((place, captured, str(signature), software, codegen.magic_tuple()))
        name = f"{function.__name__}-{hashlib.sha256(identity.encode()).hexdigest()[:20]}.nbc"
        return cache_folder() / self._source / name


def _checksum(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()


@cache
def cache_folder() -> Path:
    """The first usual place that is this user's and can be written. OSError if there is none."""
    places: list[Callable[[], str]] = [
        lambda: numba.config.CACHE_DIR or platformdirs.user_cache_dir("molsweep"),
        lambda: f"{tempfile.gettempdir()}/molsweep-{getpass.getuser()}",
    ]
    for place in places:
        with suppress(OSError, KeyError):
            root = Path(place())
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            if hasattr(os, "getuid") and root.stat().st_uid != os.getuid():
                continue  # cached kernels are code: take none from another user
            tempfile.TemporaryFile(dir=root).close()
            return root
    raise OSError("no folder can hold the cache")

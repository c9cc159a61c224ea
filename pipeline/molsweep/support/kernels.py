"""Compiles numeric kernels with numba and caches them on disk."""

import getpass
import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs

from molsweep.support.sources import kernel_digest

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile `function` on first use.

    There is no fastmath, so arithmetic is IEEE and every CPU gives the same bits. The GIL is
    released, so a Dask worker keeps answering its scheduler.
    """
    folder = _cache_folder(Path(function.__code__.co_filename))
    users_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = folder  # numba reads this only while it decorates
    try:
        compile_lazily = numba.njit(cache=bool(folder), nogil=True, error_model="numpy")
        return cast(Function, compile_lazily(function))
    finally:
        numba.config.CACHE_DIR = users_folder


@cache
def _cache_folder(file: Path) -> str:
    """A writable folder of this user's, or "" if there is none.

    Its name changes with each source that `file`'s kernels can reach, because numba alone
    would not notice an edit to a kernel that is called from another file.
    """
    build = kernel_digest(file)
    places: list[Callable[[], str]] = [
        lambda: numba.config.CACHE_DIR or platformdirs.user_cache_dir("molsweep"),
        lambda: f"{tempfile.gettempdir()}/molsweep-{getpass.getuser()}",
    ]
    for place in places:
        try:
            root = Path(place())
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            if hasattr(os, "getuid") and root.stat().st_uid != os.getuid():
                continue  # cached kernels are code: take none from another user
            (root / build).mkdir(exist_ok=True)
            tempfile.TemporaryFile(dir=root / build).close()
        except (OSError, KeyError):
            continue
        return str(root / build)
    return ""

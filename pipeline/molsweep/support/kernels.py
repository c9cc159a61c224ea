"""Compiles numeric kernels with numba."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])
_watcher = threading.local()


def kernel(function: Function) -> Function:
    """Compile `function` on first use, and keep the result on disk.

    There is no fastmath, so arithmetic is IEEE. The GIL is released, so a Dask worker keeps
    answering its scheduler.
    """
    return _compiled(function)


def inner_kernel(function: Function) -> Function:
    """A kernel that makes and returns no array, so that counting references to them can go.

    That counting would otherwise be most of the cost of a call that is handed several.
    """
    return _compiled(function, _nrt=False)


def _compiled(function: Function, **options: bool) -> Function:
    """numba documents neither the two options nor its cache's interface. Both only save time."""
    public = {"nogil": True, "error_model": "numpy"}
    private = {"no_cfunc_wrapper": True, "_nrt": True} | options
    try:
        from numba.core.cpu import CPUTargetOptions

        known = {name: on for name, on in private.items() if hasattr(CPUTargetOptions, name)}
        compiled = numba.njit(**public, **known)(function)
    except Exception:
        compiled = numba.njit(**public)(function)
    # numba's own cache is no substitute: it misses an edit to a kernel that this one calls.
    with suppress(ImportError, AttributeError):
        from molsweep.support.kernel_cache import KernelCache

        compiled._cache = KernelCache(function, _announce)
    return cast(Function, compiled)


@contextmanager
def on_compiling(notify: Callable[[], object]) -> Iterator[None]:
    """Call `notify` before each kernel that this thread has to compile."""
    outer, _watcher.notify = getattr(_watcher, "notify", None), notify
    try:
        yield
    finally:
        _watcher.notify = outer


def _announce() -> None:
    if notify := getattr(_watcher, "notify", None):
        notify()

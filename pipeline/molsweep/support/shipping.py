"""Pickles users' code by value, for processes that lack its files."""

import functools
import gc
import importlib
import io
import marshal
import sys
import threading
from collections.abc import Collection
from types import CodeType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

_CACHED = type(functools.cache(abs))
_LOCKS = {type(make()): make for make in (threading.Lock, threading.RLock)}


def dumps(value: object, users_modules: Collection[str] = ()) -> bytes:
    """Whatever `users_modules` define goes whole, and what libraries define goes by name."""
    registered = cloudpickle.list_registry_pickle_by_value()
    modules = [sys.modules[name] for name in {*users_modules} - registered]
    try:
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        _Pickler(file := io.BytesIO(), users_modules).dump(value)
        return file.getvalue()
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def python_function_in(ufunc: np.ufunc) -> Any:
    """What `np.frompyfunc` made it from, or None for a compiled one."""
    if not ufunc.__name__.endswith("(vectorized)"):
        return None
    return next(filter(callable, gc.get_referents(ufunc)), None)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, file: io.BytesIO, users_modules: Collection[str]) -> None:
        super().__init__(file)
        self._users = users_modules

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, CodeType):  # with its file's name, for tracebacks
            return marshal.loads, (marshal.dumps(value),)
        if isinstance(value, ModuleType) and value.__name__ in self._users:
            members = {name: x for name, x in vars(value).items() if name != "__builtins__"}
            return _empty_module, (value.__name__,), members  # so that two may import each other
        if type(value) in _LOCKS:
            return _new_lock, (type(value).__name__,)
        if isinstance(value, functools.cached_property):
            return type(value), (value.func,), {"attrname": value.attrname}
        if isinstance(value, _CACHED) and not self._exporter(value):
            return _cached, (value.__wrapped__, value.cache_parameters())
        if isinstance(value, np.ufunc) and (function := python_function_in(value)):
            return np.frompyfunc, (function, value.nin, value.nout)
        if isinstance(value, np.ufunc) and (place := self._exporter(value)):
            return _imported, place
        reduced = super().reducer_override(value)
        if isinstance(value, type) and isinstance(reduced, tuple) and len(reduced) > 2:
            # Without its tracking id, a class that is unpickled here leaves the original alone.
            return reduced[0], (*reduced[1][:-2], None, reduced[1][-1]), *reduced[2:]
        return reduced

    def _exporter(self, value: Any) -> tuple[str, str] | None:
        """A library's module that holds `value`. Pickle would take any, the user's among them."""
        name, modules = value.__name__, dict(sys.modules)
        holders = [
            place
            for place, module in modules.items()
            if getattr(module, "__dict__", {}).get(name) is value
            and place not in self._users
            and getattr(module, "__spec__", None) is not None
            and place != "__main__"
        ]
        known = [place for place in holders if place.startswith(("numpy", "scipy"))]
        return (min(known or holders, key=len), name) if holders else None


def _empty_module(name: str) -> ModuleType:
    return ModuleType(name)


def _new_lock(kind: str) -> object:
    return next(make() for lock, make in _LOCKS.items() if lock.__name__ == kind)


def _cached(function: Any, settings: dict[str, Any]) -> Any:
    return functools.lru_cache(**settings)(function)


def _imported(module: str, name: str) -> Any:
    return getattr(importlib.import_module(module), name)

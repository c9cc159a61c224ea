"""A digest of what a user's function computes with, so that an edit is noticed.

It follows the function's code to the constants, helpers and classes that it uses. Comments, line
numbers and unrelated functions in the same file play no part. Installed libraries count by name.
"""

import dis
import functools
import hashlib
import inspect
import os
import site
import sys
import sysconfig
from collections.abc import Iterator
from importlib.machinery import PathFinder
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

import molsweep
import molsweep_store

_LIBRARY_FOLDERS = (
    *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
    *site.getsitepackages(),
    site.getusersitepackages(),
    *(str(Path(package.__file__ or "").parent) + os.sep for package in (molsweep, molsweep_store)),
)


def is_library(path: str) -> bool:
    return path.startswith(_LIBRARY_FOLDERS)


def code_name(code: CodeType) -> str:
    return f"{code.co_qualname}:{code.co_firstlineno}"


class CodeWalk:
    """The `fingerprint` of a callable, and the user's own `modules` that it needs.

    `late_imports` are the user's modules that it imports only when called, which no walk can see.
    """

    def __init__(self, function: object) -> None:
        self.modules: set[str] = set()
        self.late_imports: set[str] = set()
        self.files: dict[str, str] = {}
        self._home = (getattr(function, "__module__", None) or "").partition(".")[0]
        self._seen: dict[int, Any] = {}
        self._expanded: set[tuple[str, str]] = set()
        text = "\0".join(self._parts(function, ()))
        self.fingerprint = hashlib.sha256(text.encode(errors="replace")).hexdigest()[:16]

    def _is_users(self, name: str | None) -> bool:
        """The estimator's own package counts as the user's even when it is installed."""
        module = sys.modules.get(name or "")
        if name is None or module is None or name == "__main__":
            return True
        path = getattr(module, "__file__", None) or next(iter(getattr(module, "__path__", [])), "")
        is_home = name.partition(".")[0] == self._home != "molsweep"
        if path and (is_home or not is_library(path)) and path[-3:] != ".so":
            self.modules.add(name)
        return name in self.modules

    def _parts(self, value: Any, names: tuple[str, ...]) -> Iterator[str]:
        """`names` are those that the enclosing code mentions: perhaps a module's attributes."""
        if isinstance(value, str | bytes | int | float | complex | None):
            yield repr(value)
        elif isinstance(value, ModuleType):
            yield from self._module(value, names)
        elif isinstance(value, set | frozenset):
            yield from sorted("\0".join(self._parts(item, names)) for item in value)
        elif isinstance(value, tuple):
            yield f"tuple {len(value)}"
            yield from (part for item in value for part in self._parts(item, names))
        elif id(value) in self._seen:
            yield f"seen {list(self._seen).index(id(value))}"
        else:
            self._seen[id(value)] = value
            yield from self._parts(self._contents(value), self._names(value) or names)

    def _module(self, module: ModuleType, names: tuple[str, ...]) -> Iterator[str]:
        yield module.__name__
        for name in names if self._is_users(module.__name__) else ():
            if name in vars(module) and (module.__name__, name) not in self._expanded:
                self._expanded.add((module.__name__, name))
                yield from self._parts((name, vars(module)[name]), names)

    def _contents(self, value: Any) -> Any:
        if isinstance(value, list | dict):
            return tuple(value.items() if isinstance(value, dict) else value)
        if isinstance(value, CodeType):
            steps = [s for s in dis.get_instructions(value) if s.opname != "EXTENDED_ARG"]
            self.files[code_name(value)] = value.co_filename
            self.late_imports.update(_own_imports(value, steps))
            return value.co_varnames, tuple((step.opname, step.argval) for step in steps)
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            return value.shape, str(value.dtype), hashlib.sha256(value.tobytes()).hexdigest()
        if isinstance(value, functools.partial):
            return value.func, value.args, value.keywords
        if isinstance(value, MethodType):
            return value.__func__, value.__self__
        if isinstance(value, property):
            return (value.fget,)
        if isinstance(value, FunctionType) and self._is_users(value.__globals__.get("__name__")):
            return self._function(value)
        if hasattr(value, "__wrapped__") and not isinstance(value, type):
            return type(value).__qualname__, value.__wrapped__
        if isinstance(value, type) and self._is_users(value.__module__):
            members = [item for item in vars(value).items() if _is_behaviour(*item)]
            return value.__bases__, tuple(members)
        if isinstance(value, type) or inspect.isroutine(value):
            return getattr(value, "__module__", None), getattr(value, "__qualname__", None)
        if self._is_users(type(value).__module__) and hasattr(value, "__dict__"):
            return type(value), vars(value)
        try:
            return type(value), hashlib.sha256(cloudpickle.dumps(value)).hexdigest()
        except Exception:  # sending it to the workers will report this
            return (type(value),)

    def _function(self, function: FunctionType) -> Any:
        names, scope = self._names(function), function.__globals__
        return (
            function.__code__,
            function.__defaults__,
            function.__kwdefaults__,
            tuple(cell.cell_contents for cell in function.__closure__ or ()),
            tuple((name, scope[name]) for name in names if name in scope),
        )

    @staticmethod
    def _names(value: Any) -> tuple[str, ...]:
        code = value.__code__ if isinstance(value, FunctionType) else value
        if not isinstance(code, CodeType):
            return ()
        nested = (name for const in code.co_consts for name in CodeWalk._names(const))
        return tuple(dict.fromkeys([*code.co_names, *nested]))


def _own_imports(code: CodeType, steps: list[dis.Instruction]) -> Iterator[str]:
    for level, step in zip(steps, steps[2:], strict=False):
        if step.opname != "IMPORT_NAME" or step.argval.partition(".")[0] == "molsweep":
            continue
        places = [code.co_filename]
        if not level.argval:
            spec = PathFinder.find_spec(step.argval.partition(".")[0])
            places = [*(spec.submodule_search_locations or [spec.origin or ""])] if spec else []
        if places and not all(map(is_library, places)) and not places[0].endswith(".so"):
            yield step.argval or "."


def _is_behaviour(name: str, member: object) -> bool:
    is_special = name.startswith(("__", "_abc"))
    return not is_special or isinstance(member, FunctionType)

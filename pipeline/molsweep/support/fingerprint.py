"""A digest of what a user's function computes with, so that an edit is noticed.

It follows the function's code to the constants, helpers and classes that it uses, and objects to
the state that pickling sends. Comments, line numbers and unrelated functions in the same file play
no part, but a module of the user's that is used as such counts whole. Libraries count by name.
Code counts by its syntax, so that Python's version plays no part, or failing that by its bytecode.
"""

import copyreg
import dis
import hashlib
import os
import random
import site
import sys
import sysconfig
from collections.abc import Iterator
from importlib.machinery import PathFinder
from pathlib import Path
from types import CellType, CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any

import numpy as np

import molsweep
import molsweep_store
from molsweep.support.syntax import nested_code, syntax_of

_LIBRARY_FOLDERS = (
    *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
    *site.getsitepackages(),
    site.getusersitepackages(),
    *(str(Path(package.__file__ or "").parent) + os.sep for package in (molsweep, molsweep_store)),
)
_ATOMS = (str, bytes, int, float, complex, bool, type(None))
_GLOBAL_GENERATORS = [getattr(module.random, "__self__", None) for module in (random, np.random)]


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
        self._seen: dict[int, tuple[int, Any]] = {}
        text = "\0".join(self._parts(function))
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

    def _parts(self, value: Any) -> Iterator[str]:
        if type(value) in _ATOMS:
            yield repr(value)
        elif type(value) in (set, frozenset):
            yield from sorted("\0".join(self._parts(item)) for item in value)
        elif type(value) is tuple:
            yield f"tuple {len(value)}"
            yield from (part for item in value for part in self._parts(item))
        elif id(value) in self._seen:
            yield f"seen {self._seen[id(value)][0]}"
        else:
            self._seen[id(value)] = len(self._seen), value  # kept, so that its id is not reused
            yield from self._parts(self._contents(value))

    def _contents(self, value: Any) -> Any:
        if type(value) in (list, dict, MappingProxyType):
            return tuple(value if type(value) is list else value.items())
        if type(value) is np.ndarray and not value.dtype.hasobject:
            return value.shape, str(value.dtype), hashlib.sha256(value.tobytes()).hexdigest()
        if isinstance(value, ModuleType):
            return value.__name__, _members(value) if self._is_users(value.__name__) else ()
        if isinstance(value, type):
            if self._is_users(value.__module__):
                return value.__bases__, _members(value)
            return value.__module__, value.__qualname__
        if isinstance(value, CodeType):
            return self._code(value)
        if isinstance(value, FunctionType):
            return self._function(value)
        return _state(value)

    def _code(self, code: CodeType) -> Any:
        for each in nested_code(code):
            self.files[code_name(each)] = each.co_filename
            self.late_imports.update(_own_imports(each, _steps(each)))
        if syntax := syntax_of(code):
            return syntax
        steps = _steps(code)
        # dis leaves some constants unresolved, such as the names of a call's keywords.
        actions = tuple(
            (s.opname, code.co_consts[s.arg or 0] if s.opcode in dis.hasconst else s.argval)
            for s in steps
        )
        return code.co_varnames, code.co_exceptiontable, actions

    def _function(self, function: FunctionType) -> Any:
        scope = function.__globals__
        state = function.__defaults__, function.__kwdefaults__, function.__closure__, vars(function)
        if self._is_users(scope.get("__name__")):
            used = tuple((name, scope[name]) for name in _names(function.__code__) if name in scope)
            return function.__code__, state, used
        is_made = "<locals>" in function.__qualname__ or self._is_users(function.__module__)
        return function.__module__, function.__qualname__, state if is_made else ()


def _state(value: Any) -> Any:
    if isinstance(value, MethodType):
        return value.__func__, value.__self__
    if isinstance(value, property):
        return (value.fget,)
    if any(value is generator for generator in _GLOBAL_GENERATORS):
        return (type(value),)  # seeded anew in each process
    try:
        if isinstance(value, CellType):
            return (value.cell_contents,)
        if type(value).__module__.startswith("numba."):  # its pickle has a random id
            return type(value), value.__wrapped__
        reducer = copyreg.dispatch_table.get(type(value))
        reduced = reducer(value) if reducer else value.__reduce_ex__(4)
    except Exception:
        return type(value), getattr(value, "__wrapped__", None), getattr(value, "__dict__", None)
    if isinstance(reduced, str):
        return getattr(value, "__module__", None), reduced, getattr(value, "__wrapped__", None)
    return *reduced[:3], *(tuple(items or ()) for items in reduced[3:5])


def _steps(code: CodeType) -> list[dis.Instruction]:
    return [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]


def _names(code: CodeType) -> list[str]:
    return sorted({name for each in nested_code(code) for name in each.co_names})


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


def _members(owner: type | ModuleType) -> tuple[tuple[str, Any], ...]:
    """A dataclass or a named tuple counts by its fields, as Pythons differ in its methods."""
    members = dict(vars(owner))
    if "__dataclass_fields__" in members or "_field_defaults" in members:
        members = {name: x for name, x in members.items() if not _is_generated(x)}
        declared = members.get("__dataclass_fields__", {}).values()
        members["_declared"] = [(x.name, x.default, x.default_factory) for x in declared]
        members.pop("_make", None)
    return tuple(
        (name, member)
        for name, member in members.items()
        if not name.startswith(("__", "_abc"))
        or isinstance(member, FunctionType)
        or name == "__pydantic_fields__"
    )


def _is_generated(member: Any) -> bool:
    if isinstance(member, FunctionType):
        home = member.__globals__.get("__name__", "").partition("_")[0]
        is_helper = home in ("dataclasses", "reprlib", "collections", "namedtuple")
        return is_helper or member.__code__.co_qualname.startswith("__create_fn__")
    return type(member).__name__ == "_tuplegetter"

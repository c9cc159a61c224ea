"""A digest of what a user's function computes with, so that an edit is noticed.

It follows the function's code to the constants, helpers and classes that it uses, and objects to
the state that pickling sends. Comments, line numbers and unrelated functions in the same file play
no part, but a module of the user's that is used as such counts whole. Libraries count by name.
Code counts by its syntax, so that Python's version plays no part, or failing that by its bytecode.
"""

import copyreg
import dis
import functools
import hashlib
import importlib.util
import os
import random
import re
import site
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from importlib.machinery import PathFinder
from pathlib import Path
from types import CellType, CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any

import numpy as np

import molsweep
import molsweep_store
from molsweep.support.shipping import dumps, python_function_in
from molsweep.support.syntax import nested_code, syntax_of

_LIBRARY_FOLDERS = (
    *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
    *site.getsitepackages(),
    site.getusersitepackages(),
    *(str(Path(package.__file__ or "").parent) + os.sep for package in (molsweep, molsweep_store)),
)
_NEVER_USERS = {"molsweep", "numba", "numpy", "scipy", "sympy", *sys.stdlib_module_names}
_ATOMS = (str, bytes, int, float, complex, bool, type(None))
_GLOBAL_GENERATORS = [getattr(module.random, "__self__", None) for module in (random, np.random)]


def is_library(path: str) -> bool:
    return path.startswith(_LIBRARY_FOLDERS)


def innermost(function: Any) -> Any:
    """What the user wrote, inside any partial, decorator, method or callable object."""
    for _ in range(20):
        inner = function.func if isinstance(function, functools.partial) else None
        if isinstance(function, np.ufunc):
            inner = python_function_in(function)
        for name in ("__wrapped__", "__func__", "pyfunc"):
            inner = inner or getattr(function, name, None)
        if inner is None and not isinstance(function, FunctionType | type):
            call = getattr(type(function), "__call__", None)  # noqa: B004
            inner = call if isinstance(call, FunctionType) else None
        if inner is None:
            break
        function = inner
    return function


class CodeWalk:
    """The `fingerprint` of a callable, and the user's own `modules` that it needs.

    `late_imports` are the names that it imports from the user's files only when called. Those
    modules count once they are given as `late`. With `skips_opaque`, an object that cannot be
    pickled counts by its type alone, since its state may differ from one process to the next.
    """

    def __init__(
        self,
        function: object,
        late: Mapping[str, ModuleType] | None = None,
        *,
        skips_opaque: bool = False,
    ) -> None:
        self.modules: set[str] = set()
        self.late_imports: set[str] = set()
        self.files: set[str] = set()
        self.has_hidden_names = False
        """Whether it may reach globals that its code does not name."""
        homes = (getattr(x, "__module__", None) or "" for x in (function, innermost(function)))
        packages = (home.partition(".")[0] for home in homes)
        self._home = next((name for name in packages if name not in _NEVER_USERS), None)
        self._skips_opaque = skips_opaque
        self._seen: dict[int, tuple[int, Any]] = {}
        text = "\0".join(self._parts((function, *late.values()) if late else function))
        self.fingerprint = hashlib.sha256(text.encode(errors="replace")).hexdigest()[:16]

    def _is_users(self, name: str | None) -> bool:
        """The function's own package counts as the user's even when it is installed."""
        module = sys.modules.get(name or "")
        if name is None or module is None or name == "__main__":
            return True
        path = getattr(module, "__file__", None) or next(iter(getattr(module, "__path__", [])), "")
        is_home = name.partition(".")[0] == self._home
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
        if self._skips_opaque and _is_opaque(value):
            return type(value).__module__, type(value).__name__
        return _state(value)

    def _code(self, code: CodeType) -> Any:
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
        code = function.__code__
        is_lambdified = code.co_filename.startswith("<lambdifygenerated")
        if is_lambdified or self._is_users(scope.get("__name__")):
            used = tuple((name, scope[name]) for name in _names(code) if name in scope)
            if is_lambdified:
                return _lambdified(code), state, used
            self.files.add(code.co_filename)
            self.late_imports.update(_own_imports(code, scope.get("__package__")))
            self.has_hidden_names |= _hides_names(code, scope)
            return code, state, used
        is_made = "<locals>" in function.__qualname__ or self._is_users(function.__module__)
        return function.__module__, function.__qualname__, state if is_made else ()


def _state(value: Any) -> Any:
    if isinstance(value, MethodType):
        return value.__func__, value.__self__
    if isinstance(value, property):
        return (value.fget,)
    if isinstance(value, functools.cached_property):
        return (value.func,)
    if isinstance(value, np.ufunc) and (function := python_function_in(value)):
        return function, value.nin, value.nout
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
    if isinstance(value, np.vectorize):  # calling it fills a cache
        reduced = *reduced[:2], vars(value) | {"_ufunc": {}}, *reduced[3:]
    return *reduced[:3], *(tuple(items or ()) for items in reduced[3:5])


def _is_opaque(value: Any) -> bool:
    """Whether it cannot be pickled. The walk looks inside wrappers of functions all the same."""
    try:
        dumps(value)
    except Exception:
        is_holder = isinstance(value, CellType | MethodType | functools.partial | property)
        return not (is_holder or hasattr(type(value), "__wrapped__") or _is_instance(value))
    return False


def _is_instance(value: Any) -> bool:
    """Of a class that the user wrote, or around a function."""
    file = getattr(sys.modules.get(type(value).__module__), "__file__", None)
    return "__wrapped__" in getattr(value, "__dict__", {}) or bool(file and not is_library(file))


def _lambdified(code: CodeType) -> CodeType | str:
    """SymPy numbers its dummy symbols anew in each process."""
    if not (dummies := [name for name in code.co_varnames if re.match(r"_*Dummy_\d", name)]):
        return code
    text = syntax_of(code) or ""
    for number, name in enumerate(dummies):
        text = text.replace(repr(name), f"dummy {number}")
    return text or code


def _hides_names(code: CodeType, scope: dict[str, Any]) -> bool:
    names = _names(code)
    if "eval" not in names and "exec" not in names:
        return "globals" in names
    texts = [*(x for each in nested_code(code) for x in each.co_consts), *map(scope.get, names)]
    words = set(re.findall(r"\w+", " ".join(x for x in texts if isinstance(x, str))))
    return bool(words & scope.keys() - {*names})


def _steps(code: CodeType) -> list[dis.Instruction]:
    return [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]


def _names(code: CodeType) -> list[str]:
    return sorted({name for each in nested_code(code) for name in each.co_names})


def _own_imports(code: CodeType, package: str | None) -> Iterator[str]:
    """Each module of the user's that an import inside `code` may load, with its parents."""
    for steps in map(_steps, nested_code(code)):
        for level, members, step in zip(steps, steps[1:], steps[2:], strict=False):
            if step.opname != "IMPORT_NAME" or (level.argval and not package):
                continue
            name = importlib.util.resolve_name("." * level.argval + step.argval, package)
            parts = name.split(".")
            spec = None if parts[0] == "molsweep" else PathFinder.find_spec(parts[0])
            places = [*(spec.submodule_search_locations or [spec.origin or ""])] if spec else []
            if level.argval or (not all(map(is_library, places)) and places[0][-3:] != ".so"):
                yield from (".".join(parts[: i + 1]) for i in range(len(parts)))
                yield from (f"{name}.{member}" for member in members.argval or ())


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

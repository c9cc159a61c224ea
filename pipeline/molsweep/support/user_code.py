"""Packs users' functions for workers that lack their source, and calls them."""

import hashlib
import importlib
import inspect
import math
import pickle
import re
import sys
import traceback
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from functools import lru_cache
from itertools import dropwhile
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from molsweep.support.activity import working_on
from molsweep.support.errors import InputError
from molsweep.support.fingerprint import CodeWalk, innermost, is_library
from molsweep.support.loading import as_loading, imports_from, is_users_file, load, users_modules
from molsweep.support.shipping import dumps
from molsweep.support.syntax import syntax_of_file
from molsweep.support.watch import Watched

Function = Callable[..., Any]


class Role(NamedTuple):
    name: str
    arguments: str
    positional: int
    """How many arguments it is given by position."""
    patience: float
    """The seconds after which a call seems to hang."""


ESTIMATOR = Role("estimator", "(counts, known)", 2, 60)
MODEL = Role("model", "(start, end, *, its parameters)", 2, 10)
SIMULATOR = Role("simulator", "(start, end, rng, *, its parameters)", 3, math.inf)


@dataclass(frozen=True)
class Packed:
    """A function that a worker can run without having its source."""

    fingerprint: str
    code: bytes
    files: frozenset[str]
    """The user's own source files."""
    role: Role
    reference: str
    defined_at: str
    """As " (model.py, line 3)", for a message, if the function has a source."""

    def unpack(self) -> "Unpacked":
        return _unpacked(self)

    def raised(self, error: BaseException) -> str:
        """What happened, to follow the function's name in a sentence."""
        return _raised(error, self.files.__contains__, self.defined_at)

    def traceback(self, error: BaseException) -> str:
        """From the user's own code on, where the error arose in it."""
        frames = traceback.extract_tb(error.__traceback__)
        stack = traceback.format_list([*dropwhile(lambda f: f.filename not in self.files, frames)])
        last = "".join(traceback.format_exception_only(error))
        if not stack:
            return f"{last.rstrip().rstrip('.')}{self.defined_at}.\n"
        return "".join(["Traceback (most recent call last):\n", *stack, last])


class Unpacked:
    """Calls a user's function under watch, with the modules that it imports when called."""

    def __init__(self, packed: Packed) -> None:
        self._who, self._patience = (
            f"The {packed.role.name} {packed.reference}",
            packed.role.patience,
        )
        self._step = f"the {packed.role.name} {packed.reference}"
        self.function, self._modules = pickle.loads(packed.code)
        self.signature = _signature(self.function)
        """None for a compiled function that does not give it."""
        parameters = [*self.signature.parameters.values()] if self.signature else []
        leading = parameters[: packed.role.positional]
        given = [x for x in leading if x.kind in (x.POSITIONAL_ONLY, x.POSITIONAL_OR_KEYWORD)]
        self._named = [x for x in parameters[len(given) :] if x.kind is not x.VAR_POSITIONAL]
        is_ufunc = hasattr(self.function, "nin")  # it takes no keywords
        self._by_position = [x for x in self._named if is_ufunc or x.kind is x.POSITIONAL_ONLY]

    @property
    def defaults(self) -> dict[str, Any]:
        return {x.name: x.default for x in self._named if x.default is not x.empty}

    @property
    def names(self) -> list[str]:
        """Its arguments, but for those that are given by position."""
        return [x.name for x in self._named if x.kind is not x.VAR_KEYWORD]

    def takes(self, name: str) -> bool:
        return any(x.name == name or x.kind is x.VAR_KEYWORD for x in self._named)

    def misfit(self, names: Collection[str]) -> str | None:
        """Why it cannot be called with these keywords."""
        if self.signature is None:
            return None
        if extra := [name for name in names if not self.takes(name)]:
            return f"it has no argument {extra[0]!r}"
        single = [x for x in self._named if x.kind is not x.VAR_KEYWORD]
        missing = [x.name for x in single if x.default is x.empty and x.name not in names]
        return f"its argument {missing[0]!r} has no value" if missing else None

    def __call__(self, /, *arguments: Any, **named: Any) -> Any:
        with self.watched() as function:
            return function(*arguments, **named)

    @contextmanager
    def watched(self) -> Iterator[Function]:
        """The function for a short run of calls, which the watch takes as one."""
        imports = _importable(self._modules) if self._modules else nullcontext()
        with working_on(self._step), Watched(self._who, self._patience), imports:
            yield self._called_by_position if self._by_position else self.function

    def _called_by_position(self, /, *arguments: Any, **named: Any) -> Any:
        arguments += tuple(named.pop(each.name, each.default) for each in self._by_position)
        return self.function(*arguments, **named)


def pack(source: str | Function, folder: Path, role: Role = ESTIMATOR) -> Packed:
    """`source` is a function, "module:function" or "file.py:function", looked for in `folder`."""
    reference, before = reference_to(source), set(sys.modules)
    with imports_from(folder):
        function = load(source, folder, role.name) if isinstance(source, str) else source
        where = _defined_at(function)
        _check_signature(function, f"{reference}{where}", role)
        with as_loading(f"The {role.name} {reference!r}", folder):
            walk, late = _walked(function)
        fingerprint, files = walk.fingerprint, frozenset(walk.files)
        try:
            if walk.has_hidden_names and isinstance(source, str):
                raise pickle.PicklingError("it finds names by eval or globals")
            shipped = dumps((function, late), walk.modules)
            pickle.loads(shipped)
        except Exception as error:
            if (found := source if isinstance(source, str) else _reference_in_file(source)) is None:
                raise InputError(
                    f"The {role.name} {reference}{where} cannot be sent to workers: {error}. Make "
                    'that object inside the function, or move the code to a file and give "file.py:'
                    'function".'
                ) from None
            if not isinstance(source, str):
                return pack(found, folder, role)
            fingerprint, files = _whole_files(function, before)
            shipped = pickle.dumps(_FromFiles(found, folder.absolute(), role, fingerprint))
    return Packed(fingerprint, shipped, files, role, reference, where)


def is_source(source: object) -> bool:
    return callable(source) or (isinstance(source, str) and bool(re.fullmatch(r".+:\S+", source)))


def function_name(source: Any) -> str:
    if isinstance(source, str):
        return source.rpartition(":")[2]
    return str(getattr(getattr(source, "func", source), "__name__", type(source).__name__))


def reference_to(source: str | Function) -> str:
    """What a store records in place of the code."""
    return source if isinstance(source, str) else f"<python>:{function_name(source)}"


def raised_by(function: Function, error: BaseException) -> str:
    """`Packed.raised` for a function that is called as it is."""
    function = function.function if isinstance(function, Unpacked) else function
    return _raised(error, is_users_file, _defined_at(function))


def _raised(error: BaseException, is_own: Callable[[str], bool], defined_at: str) -> str:
    """With the last line of the user's own code that the error passed through."""
    own = [frame for frame in traceback.extract_tb(error.__traceback__) if is_own(frame.filename)]
    place = f" at {own[-1].filename}, line {own[-1].lineno}" if own else defined_at
    return f"raised {type(error).__name__}{place}: {str(error).rstrip('.')}"


def _defined_at(function: Function) -> str:
    code = getattr(innermost(function), "__code__", None)
    if code is None or code.co_filename.startswith("<lambdify"):
        return ""
    return f" ({code.co_filename}, line {code.co_firstlineno})"


@lru_cache(maxsize=32)
def _unpacked(packed: Packed) -> Unpacked:
    return Unpacked(packed)


def _walked(function: Function) -> tuple[CodeWalk, dict[str, ModuleType]]:
    """With the user's modules that the function imports only when it is called."""
    walk, late, tried = CodeWalk(function), {}, set[str]()
    while waiting := walk.late_imports - tried:
        for name in sorted(waiting):
            with suppress(ModuleNotFoundError):  # it may be a member of a module, or optional
                importlib.import_module(name)
        tried |= waiting
        late = users_modules(tried & sys.modules.keys())
        walk = CodeWalk(function, late)
    return walk, late


@contextmanager
def _importable(modules: Mapping[str, ModuleType]) -> Iterator[None]:
    hidden = {name: sys.modules[name] for name in modules if name in sys.modules}
    sys.modules.update(modules)
    try:
        yield
    finally:
        for name in modules:
            sys.modules.pop(name, None)
        sys.modules.update(hidden)


class _FromFiles(NamedTuple):
    """Code that cannot be pickled, such as a wrapped C library. Each process loads it anew."""

    reference: str
    folder: Path
    role: Role
    fingerprint: str

    def __reduce__(self) -> tuple[Any, ...]:
        return _loaded_anew, tuple(self)


def _loaded_anew(reference: str, folder: Path, role: Role, fingerprint: str) -> tuple[Any, Any]:
    before = set(sys.modules)
    with imports_from(folder):
        function = load(reference, folder, role.name)
        late = _walked(function)[1]
        if _whole_files(function, before)[0] != fingerprint:
            raise InputError(
                f"The {role.name} {reference} holds something that cannot be sent to workers, so "
                "each loads it from its file, which has changed or differs here. Run again, with "
                "the same file at the same path on every machine."
            )
    return function, late


def _whole_files(function: Function, loaded_before: set[str]) -> tuple[str, frozenset[str]]:
    """A fingerprint of all the code in the user's files, and of the data that can be read."""
    walk = CodeWalk(function, skips_opaque=True)
    modules = users_modules(walk.modules | (sys.modules.keys() - loaded_before))
    files = frozenset(filter(None, (vars(each).get("__file__") for each in modules.values())))
    text = "\0".join([walk.fingerprint, *sorted(map(syntax_of_file, files))])
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:16], files


def _reference_in_file(function: Function) -> str | None:
    """Where a function that was passed as such can be loaded from. A script is never run again."""
    module = sys.modules.get(getattr(function, "__module__", None) or "__main__")
    file, name = getattr(module, "__file__", None), function_name(function)
    if module is sys.modules["__main__"] or not file or is_library(file):
        return None
    return f"{file}:{name}" if getattr(module, name, None) is function else None


def _signature(function: Any) -> inspect.Signature | None:
    is_vectorized = isinstance(function, np.vectorize)  # which may not show what it wraps
    for each in (function.pyfunc if is_vectorized else function, innermost(function)):
        with suppress(ValueError):
            return inspect.signature(each)
    return None


def _check_signature(function: Any, name: str, role: Role) -> None:
    try:
        if signature := _signature(function):
            bind = signature.bind if role == ESTIMATOR else signature.bind_partial
            bind(*range(role.positional))
    except TypeError:
        raise InputError(
            f"The {role.name} {name} has the wrong form. Write a function of {role.arguments}."
        ) from None

"""Loads users' functions, and packs them for workers that lack their source."""

import importlib
import inspect
import re
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import dropwhile
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import cloudpickle

from molsweep.support.errors import InputError
from molsweep.support.fingerprint import CodeWalk, code_name, is_library

Function = Callable[..., Any]


class Role(NamedTuple):
    name: str
    arguments: str


ESTIMATOR = Role("estimator", "(counts, known)")
MODEL = Role("model", "(start, end, *, its parameters)")


@dataclass(frozen=True)
class Packed:
    """A function that a worker can run without having its source."""

    fingerprint: str
    code: bytes
    files: dict[str, str]
    """The file of each function, which cloudpickle does not keep."""

    def unpack(self) -> Function:
        function: Function = cloudpickle.loads(self.code)
        return function

    def place(self, error: BaseException) -> str:
        """The last line of the user's own code that the error passed through, for a message."""
        frames = [(code_name(f.f_code), line) for f, line in traceback.walk_tb(error.__traceback__)]
        own = [(self.files[name], line) for name, line in frames if name in self.files]
        return " at {}, line {}".format(*own[-1]) if own else ""

    def traceback(self, error: BaseException) -> str:
        """From the user's own code on, where the error arose in it."""
        frames = [(frame.f_code, line) for frame, line in traceback.walk_tb(error.__traceback__)]
        own = dropwhile(lambda frame: code_name(frame[0]) not in self.files, frames)
        stack = traceback.format_list(
            traceback.FrameSummary(self.files.get(code_name(c), c.co_filename), line, c.co_name)
            for c, line in own
        )
        heading = "Traceback (most recent call last):\n" if stack else ""
        return "".join([heading, *stack, *traceback.format_exception_only(error)])


def pack(source: str | Function, folder: Path, role: Role = ESTIMATOR) -> Packed:
    """`source` is a function, "module:function" or "file.py:function", looked for in `folder`."""
    with _imports_from(folder):
        function = _load(source, folder, role) if isinstance(source, str) else source
        _check_signature(function, source, role)
        walk = CodeWalk(function)
        if walk.late_imports:
            raise InputError(
                f"The {role.name} {source} imports {min(walk.late_imports)!r} inside a function, "
                "so that code cannot be sent to workers or watched for edits. Move the import to "
                "the top of its file."
            )
        registered = cloudpickle.list_registry_pickle_by_value()
        modules = [sys.modules[name] for name in walk.modules - registered]
        try:
            for module in modules:
                cloudpickle.register_pickle_by_value(module)
            return Packed(walk.fingerprint, cloudpickle.dumps(function), walk.files)
        except Exception as error:
            raise InputError(
                f"The {role.name} {source} cannot be sent to workers: {error}. Keep open files, "
                "locks and the like inside the function."
            ) from None
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)


def is_source(source: object) -> bool:
    return callable(source) or (isinstance(source, str) and bool(re.fullmatch(r".+:\S+", source)))


def function_name(source: Any) -> str:
    if isinstance(source, str):
        return source.rpartition(":")[2]
    return str(getattr(getattr(source, "func", source), "__name__", type(source).__name__))


def reference_to(source: str | Function) -> str:
    """What a store records in place of the code."""
    return source if isinstance(source, str) else f"<python>:{function_name(source)}"


def _load(reference: str, folder: Path, role: Role) -> Function:
    place, _, name = reference.rpartition(":")
    try:
        if place.endswith(".py"):
            path = folder / Path(place).expanduser()
            module = ModuleType(f"estimator_file_{path.stem.replace('.', '_')}")
            module.__file__, sys.modules[module.__name__] = str(path), module
            sys.path.insert(0, str(path.parent))
            if b"\0" in (source := path.read_bytes()):
                raise SyntaxError("it is in UTF-16 or is not text, and must be saved as UTF-8")
            exec(compile(source, path, "exec"), vars(module))
        else:
            module = importlib.import_module(place)
        function: Function = getattr(module, name)
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        own = [f for f in frames if not is_library(f.filename) and f.filename[0] != "<"]
        where = f" at {own[-1].filename}, line {own[-1].lineno}" if own else ""
        raise InputError(
            f"The {role.name} {reference!r} cannot be loaded: {type(error).__name__}{where}: "
            f"{error}. Correct the code or the name; files are looked for in {folder}."
        ) from None
    return function


def _check_signature(function: Any, source: object, role: Role) -> None:
    try:
        signature = inspect.signature(function)
        (signature.bind if role is ESTIMATOR else signature.bind_partial)(1, 2)
    except TypeError:
        raise InputError(
            f"The {role.name} {source} has the wrong form. Write a function of {role.arguments}."
        ) from None
    except ValueError:  # a compiled function may have no signature to check
        return


@contextmanager
def _imports_from(folder: Path) -> Iterator[None]:
    """Let users' modules be imported from source, then forget them so that an edit is seen."""
    path, loaded, settings = sys.path[:], set(sys.modules), sys.dont_write_bytecode
    sys.path.insert(0, str(folder))
    sys.dont_write_bytecode = True  # a cached file would hide an edit made in the same second
    importlib.invalidate_caches()
    try:
        yield
    finally:
        sys.path[:], sys.dont_write_bytecode = path, settings
        for name in set(sys.modules) - loaded:
            file = getattr(sys.modules[name], "__file__", None) or ""
            if file.endswith(".py") and not is_library(file):
                del sys.modules[name]

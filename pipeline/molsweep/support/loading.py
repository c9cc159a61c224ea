"""Finds a user's function by "file.py:function" or "module:function", and leaves no trace."""

import importlib
import os
import sys
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import reduce
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from molsweep.support.errors import InputError, suggest
from molsweep.support.fingerprint import is_library
from molsweep.support.watch import Watched


def load(reference: str, folder: Path, role: str) -> Any:
    """Call it within `imports_from(folder)`."""
    place, _, name = reference.rpartition(":")
    with as_loading(f"The {role} {reference!r}", folder):
        is_file = place.endswith(".py")
        module = _run(folder / Path(place).expanduser()) if is_file else _imported(place)
    try:
        return reduce(getattr, name.split("."), module)
    except AttributeError:
        own = [k for k, x in vars(module).items() if callable(x) and not k.startswith("_")]
        raise InputError(
            f"The {role} {reference!r} cannot be loaded: {place} has no attribute {name!r}. "
            + (suggest(name, own) if own else "Define it there, outside any `if` or function.")
        ) from None


@contextmanager
def as_loading(who: str, folder: Path) -> Iterator[None]:
    """Whatever a user's file raises as it is run becomes one error."""
    try:
        with Watched(f"{who}, while loading,", patience=20):
            yield
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        own = [(f.filename, f.lineno) for f in frames if is_users_file(f.filename)]
        cause = str(error)
        if isinstance(error, SyntaxError) and error.lineno:
            own, cause = [(error.filename or "", error.lineno)], error.msg
        where = " at {}, line {}".format(*own[-1]) if own else ""
        remedy = f"Correct the code or the name; files are looked for in {folder}."
        if own and isinstance(error, SystemExit):
            remedy = 'Put what the file does as a script under `if __name__ == "__main__":`.'
        elif own and isinstance(error, FileNotFoundError):
            remedy = "To find a file beside the code, write Path(__file__).with_name(NAME)."
        elif own:
            remedy = "Correct the code."
        raise InputError(
            f"{who} cannot be loaded: {type(error).__name__}{where}: {cause.rstrip('.')}. {remedy}"
        ) from None


@contextmanager
def imports_from(folder: Path) -> Iterator[None]:
    """Let users' modules be imported from source, then forget them so that an edit is seen."""
    path, loaded, settings = sys.path[:], set(sys.modules), sys.dont_write_bytecode
    working_folder, streams = Path.cwd(), (sys.stdout, sys.stderr)
    sys.path.insert(0, str(folder))
    sys.dont_write_bytecode = True  # a cached file would hide an edit made in the same second
    importlib.invalidate_caches()
    try:
        with warnings.catch_warnings(), np.errstate():
            yield
    finally:
        own = users_modules(set(sys.modules) - loaded)
        sys.path[:], sys.dont_write_bytecode = path, settings
        sys.stdout, sys.stderr = streams
        os.chdir(working_folder)
        for name in own:
            del sys.modules[name]


def users_modules(names: set[str]) -> dict[str, ModuleType]:
    """Those of these loaded modules that are the user's own source files, or folders of them."""
    found = {}
    for name in sorted(names):
        members = getattr(sys.modules[name], "__dict__", {})
        file = members.get("__file__") or ""
        places = [file] if file else list(members.get("__path__", ()))
        if places and not any(map(is_library, places)) and (not file or file.endswith(".py")):
            found[name] = sys.modules[name]
    return found


def is_users_file(file: str) -> bool:
    return not is_library(file) and not file.startswith("<")


def _imported(name: str) -> ModuleType:
    if name.endswith(".ipynb"):
        raise ImportError("a notebook cannot be imported, so pass the function itself from it")
    return importlib.import_module(name)


def _run(path: Path) -> ModuleType:
    # The name is part of the fingerprints that stores hold.
    module = ModuleType(f"estimator_file_{path.stem.replace('.', '_')}")
    module.__file__, sys.modules[module.__name__] = str(path), module
    if b"\0" in (source := path.read_bytes()):
        raise SyntaxError("it is in UTF-16 or is not text, and must be saved as UTF-8")
    top = home = path.resolve().parent
    while (top.parent / "__init__.py").exists():
        top = top.parent
    # As a member of the package that its folder is, the file may use relative imports.
    module.__package__ = ".".join(home.relative_to(top.parent).parts)
    sys.path.insert(0, str(path.parent))
    sys.path.append(str(top.parent))
    exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    return module

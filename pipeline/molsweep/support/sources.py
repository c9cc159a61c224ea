"""Digests of the installed source, which tell one build from another."""

import hashlib
import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path

import molsweep
import molsweep_store

PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(r"^from molsweep\.([\w.]+) import", re.MULTILINE)
_KERNELS = re.compile(r"^@(\w*kernel|overload|implements)\b", re.MULTILINE)


@cache
def build() -> str:
    """The version, with a digest of the source, since an edited copy keeps its version number."""
    folders = PACKAGE, Path(molsweep_store.__file__).parent
    digests = "".join(_digest(folder.rglob("*.py"))[:6] for folder in folders)
    return f"{molsweep.__version__}+{digests}"


@cache
def kernel_digest(file: Path) -> str:
    """A digest of `file`, the kernels that it imports, and those that implement an operation."""
    reached, waiting = set(), [file, *_implementers()]
    while waiting:
        if (path := waiting.pop()) not in reached:
            reached.add(path)
            waiting += _imports(path)
    return _digest(path for path in reached if path == file or _KERNELS.search(_text(path)))


@cache
def _implementers() -> list[Path]:
    return [path for path in PACKAGE.rglob("*.py") if "\n@implements(" in _text(path)]


def _imports(file: Path) -> list[Path]:
    stems = (PACKAGE.joinpath(*name.split(".")) for name in _IMPORT.findall(_text(file)))
    return [stem / "__init__.py" if stem.is_dir() else stem.with_suffix(".py") for stem in stems]


@cache
def _text(file: Path) -> str:
    return file.read_text(encoding="utf-8")


def _digest(files: Iterable[Path]) -> str:
    sources = (_text(path) for path in sorted(files, key=Path.as_posix))
    return hashlib.sha256("".join(sources).encode()).hexdigest()[:12]

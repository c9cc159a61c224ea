"""From a path or a URL to the files behind it."""

import fnmatch
import glob
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from molsweep_store.archive import ZippedFiles
from molsweep_store.errors import UnusableStoreError
from molsweep_store.files import Files, LocalFiles
from molsweep_store.remote import RemoteFiles


def files_at(location: str | os.PathLike[str], options: Mapping[str, Any] | None = None) -> Files:
    text = os.fspath(location)
    if text.startswith("file://") or "://" not in text:
        local = LocalFiles(_path_in(text) if text.startswith("file://") else Path(text))
        with local.access("read"):
            is_zipped = local.root.is_file() and _begins_as_a_zip(local.root)
        return ZippedFiles(local) if is_zipped else local
    if re.search(r"://[^/]*:.*@|\?", text):
        raise UnusableStoreError(
            "The store's URL holds credentials or a query, which would show in logs. Put "
            "credentials in the environment or in storage_options instead."
        )
    return RemoteFiles(text, options or {})


def is_pattern(location: str) -> bool:
    return bool(re.search(r"[*?]|\[.+\]", location.partition("://")[2] or location))


def matches(pattern: str, options: Mapping[str, Any] | None = None) -> list[str]:
    """The paths or URLs that a shell's pattern names. A path that exists stands for itself."""
    if pattern.startswith("file://") or "://" not in pattern:
        path = str(_path_in(pattern)) if pattern.startswith("file://") else pattern
        if os.path.lexists(path) or not is_pattern(path):
            return [pattern]
        return sorted(glob.glob(path, recursive=True))  # noqa: PTH207
    scheme, _, rest = pattern.rstrip("/").partition("://")
    bucket, *steps = rest.split("/")
    found = [f"{scheme}://{bucket}"]
    for step in steps:
        below = (
            (url, sorted(files_at(url, options).children()) if is_pattern(step) else [step])
            for url in found
        )
        found = [f"{url}/{x}" for url, names in below for x in names if _fits(x, step)]
    return found


def place_of(files: Files) -> str:
    """The same for two paths to one folder."""
    return os.path.realpath(files.root) if isinstance(files, LocalFiles) else files.name


def _begins_as_a_zip(path: Path) -> bool:
    """One that was cut short has no end by which to know it."""
    with path.open("rb") as file:
        return file.read(4) in (b"PK\3\4", b"PK\5\6")


def _fits(name: str, pattern: str) -> bool:
    return name == pattern or fnmatch.fnmatchcase(name, pattern)


def _path_in(url: str) -> Path:
    """A folder that has the very escapes in its name is still found."""
    from urllib.request import url2pathname

    written = re.sub("^file://(localhost(?=/))?", "", url)
    decoded = Path(url2pathname(written))
    return Path(written) if Path(written).exists() and not decoded.exists() else decoded

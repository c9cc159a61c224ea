"""From a path or a URL to the files behind it."""

import os
import re
import zipfile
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
            is_zipped = local.root.is_file() and zipfile.is_zipfile(local.root)
        return ZippedFiles(local) if is_zipped else local
    if re.search(r"://[^/]*:.*@|\?", text):
        raise UnusableStoreError(
            "The store's URL holds credentials or a query, which would show in logs. Put "
            "credentials in the environment or in storage_options instead."
        )
    return RemoteFiles(text, options or {})


def _path_in(url: str) -> Path:
    """A folder that has the very escapes in its name is still found."""
    from urllib.request import url2pathname

    written = re.sub("^file://(localhost(?=/))?", "", url)
    decoded = Path(url2pathname(written))
    return Path(written) if Path(written).exists() and not decoded.exists() else decoded

"""Digests of the installed source, which tell one build from another."""

import hashlib
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).parents[1]


@cache
def source_digest(*folders: Path, containing: str = "") -> str:
    """A digest of the Python files under `folders` that hold the text `containing`."""
    digest = hashlib.sha256()
    for folder in folders:
        for path in sorted(folder.rglob("*.py"), key=Path.as_posix):
            source = path.read_text(encoding="utf-8")
            if containing in source:
                digest.update(source.encode())
    return digest.hexdigest()[:12]

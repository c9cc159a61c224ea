"""The released code, to be measured beside today's in the same run."""

import io
import os
import subprocess
import tarfile
from pathlib import Path

COMMIT, LATEST = "54f40f1", "73e8959"
_PACKAGES = ("pipeline", "storage")


def released_environment(folder: Path, commit: str = COMMIT) -> dict[str, str]:
    """An environment in which `import molsweep` gives a released commit, taken from git."""
    target = folder / commit
    if not target.exists():
        command = ["git", "-C", str(Path(__file__).parents[1]), "archive", commit, *_PACKAGES]
        archive = subprocess.run(command, capture_output=True, check=True).stdout
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(target, filter="data")
    return os.environ | {"PYTHONPATH": os.pathsep.join(str(target / name) for name in _PACKAGES)}

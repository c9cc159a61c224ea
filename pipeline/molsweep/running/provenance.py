"""What a store records about its own making."""

import platform
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any

import molsweep
from molsweep.definition.sweep import Sweep
from molsweep.support.sources import build

_LIBRARIES = ("numpy", "numba", "zarr", "xarray", "dask", "distributed")


def store_attrs(sweep: Sweep, warnings: list[str], earlier: dict[str, Any]) -> dict[str, Any]:
    """`versions` lists each set of software that has written to the store."""
    software = {"molsweep": molsweep.__version__, "build": build()}
    software |= {"python": platform.python_version()} | {name: version(name) for name in _LIBRARIES}
    versions = earlier.get("versions", [])
    return {
        "definition": sweep.to_json(),
        "stream_versions": earlier.get("stream_versions", {}) | sweep.stream_versions,
        "created": earlier.get("created") or datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": versions if software in versions else [*versions, software],
        "warnings": warnings,
    }

"""Reads a store, finished or not. Nothing here imports or unpickles users' code."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from molsweep.cube.axes import real_units
from molsweep.cube.part import Part, share_of
from molsweep.cube.schema import made_by
from molsweep.definition.sweep import MISMATCH
from molsweep.numerics.status import Status
from molsweep.support.errors import as_path
from molsweep_store import DamageError, UnusableStoreError
from molsweep_store.claim import in_use
from molsweep_store.files import Files
from molsweep_store.lazy import dataset
from molsweep_store.ledger import Ledger, State
from molsweep_store.locations import files_at
from molsweep_store.slicing import sliceable
from molsweep_store.store import Store

Location = str | os.PathLike[str]
Options = Mapping[str, Any] | None


def open(store: Location, *, storage_options: Options = None, chunks: Any = None) -> xr.Dataset:
    """The store's cube. Per-seed variables are read, and checked, only when they are used.

    With `chunks={}` they are Dask arrays of one block a chunk, for cubes larger than memory.
    """
    opened, ledger = _snapshot(store, storage_options)
    layout, definition = opened.layout, opened.attrs["definition"]
    cube = dataset(opened, ledger, failed={"status": int(Status.FAILED)})
    orders = (
        definition["grid"] | definition["channel"] | {"versus": definition["grid"]["estimator"]}
    )
    orders |= {MISMATCH + name: x for name, x in definition.get("mismatch", {}).items()}
    orders |= definition["simulation"].get("options", {})
    for dim, order in orders.items():
        if dim in layout.dims and list(layout.dims[dim].labels) != order:
            cube = cube.sel({dim: order})
    cube = sliceable(cube)
    unknowns, channel = definition["grid"]["unknown"], definition["channel"]
    for variable in cube.variables.values():
        variable.attrs["units"] = real_units(variable.attrs["units"], unknowns, channel)
    finished = ledger.finished()
    cube.attrs = {
        "name": definition["name"],
        "engine": definition["engine"],
        "definition": json.dumps(definition),
        "complete": int(finished.all()),
        "tasks_failed": int((ledger.state >= State.PARTIAL).sum()),
    }
    if part := Part.held_by(opened):
        cube.attrs |= {"part": str(part), "part_complete": int(finished[share_of(opened)].all())}
    makers = layout.dims["estimator"].fingerprints or {}
    built_in = makers.keys() - definition["estimators"].keys()
    if outdated := sorted(name for name in built_in if makers[name] != made_by(name)):
        cube.attrs["outdated"] = ", ".join(outdated)
    cube.encoding["source"] = opened.files.name
    if chunks is None:
        return cube
    return cube.chunk(
        chunks or dict.fromkeys(layout.outer, 1) | {"seed": layout.dims["seed"].chunk}
    )


def status(store: Location, *, storage_options: Options = None) -> dict[str, Any]:
    """Progress, failures and provenance, as plain data."""
    opened, ledger = _snapshot(store, storage_options)
    finished, definition = ledger.finished(), opened.attrs["definition"]
    failures = {} if finished.all() else ledger.notes.get("failures", {})
    return {
        "name": definition["name"],
        "complete": bool(finished.all()),
        "running": in_use(opened.files),
        "tasks_done": int(finished.sum()),
        "tasks_failed": int((ledger.state >= State.PARTIAL).sum()),
        "tasks_total": int(finished.size),
        "seeds": definition["grid"]["seeds"],
        "block_seeds": opened.layout.dims["seed"].chunk,
        "engine": definition["engine"],
        "format_version": opened.version,
        "failures": [{**details, "cause": cause} for cause, details in failures.items()],
        **opened.attrs,
        "part": _part_status(opened, finished),
    }


def _part_status(store: Store, finished: Any) -> dict[str, Any] | None:
    if (part := Part.held_by(store)) is None:
        return None
    share = finished[share_of(store)]
    progress = {"tasks_done": int(share.sum()), "tasks_total": int(share.size)}
    return part._asdict() | progress | {"complete": bool(share.all())}


def store_files(store: Location, options: Options) -> Files:
    return files_at(as_path("a store's path", store), options)


def open_store(store: Location, options: Options) -> Store:
    try:
        return Store.open(store_files(store, options))
    except UnusableStoreError as error:
        likely = f"{os.fspath(store).removesuffix('.toml')}.zarr"
        hint = f" Did you mean {likely}?" if Path(likely).is_dir() else ""
        raise UnusableStoreError(f"{error}{hint}") from None


def _snapshot(store: Location, options: Options) -> tuple[Store, Ledger]:
    opened = open_store(store, options)
    try:
        return opened.snapshot()
    except DamageError as error:
        name = opened.files.name
        raise DamageError(f"In {name}, {error}. `molsweep resume {name}` rebuilds it.") from None

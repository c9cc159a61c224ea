"""Writes a cube as one NetCDF or MATLAB file."""

import functools
import json
from pathlib import Path

import psutil
import xarray as xr

from molsweep.cube import stored
from molsweep.support.errors import InputError, as_path, choose
from molsweep.tables import matlab
from molsweep.tables.formats import write_file
from molsweep.tables.provenance import provenance
from molsweep.tables.selection import Selection, Source, select, selection

_COPIES = 3  # of the largest variable, while it is read, converted and written
_REMEDY = "Keep less with --sel, as in --sel seed=0:999, or use --summaries."


def export(
    cube: Source,
    out: stored.Location,
    *,
    sel: Selection = None,
    summaries: bool = False,
    storage_options: stored.Options = None,
) -> Path:
    """Write the cube, with its labels, units and provenance, to a .nc or .mat file.

    `sel` may choose seeds too, though the summaries still cover all of them. With `summaries`,
    the variables that have a value for each seed are left out.
    """
    path = Path(as_path("out", out))
    write = _WRITERS[choose("The export's file type", path.suffix.lstrip("."), _WRITERS)]
    status = None
    if not isinstance(cube, xr.Dataset):
        status = stored.status(cube, storage_options=storage_options)
        cube = stored.open(cube, storage_options=storage_options)
    cube = select(cube, sel, by_seed=True)
    cube = cube.drop_dims("seed", errors="ignore") if summaries else cube
    _refuse_too_large(cube, most_bytes=matlab.MOST_BYTES if write is _mat else None)
    chosen = json.dumps(dict(selection(sel)), default=str, ensure_ascii=False)
    cube = cube.drop_attrs(deep=False).assign_attrs(provenance(cube, status), selection=chosen)
    write_file(path, functools.partial(write, cube))
    return path


def _refuse_too_large(cube: xr.Dataset, most_bytes: int | None) -> None:
    sizes = {name: each.size * each.dtype.itemsize for name, each in cube.variables.items()}
    largest = max(sizes, key=sizes.__getitem__)
    if most_bytes and sizes[largest] > most_bytes:
        raise InputError(
            f"{largest} takes {_gigabytes(sizes[largest])}, and a .mat file holds at most "
            f"{_gigabytes(most_bytes)} a variable. {_REMEDY} MATLAB also reads .nc, with ncread."
        )
    needed, free = sum(sizes.values()) + _COPIES * sizes[largest], psutil.virtual_memory().available
    if needed > free:
        raise InputError(
            f"The export needs about {_gigabytes(needed)} of memory, and {_gigabytes(free)} is "
            f"free. {_REMEDY}"
        )


def _gigabytes(size: int) -> str:
    return f"{size / 1e9:,.3g} GB"


def _netcdf(cube: xr.Dataset, path: Path) -> None:
    """The file is made in memory, since HDF5 crashes the process when a write fails."""
    packed = {"zlib": True, "complevel": 1}
    per_seed = [name for name, each in cube.data_vars.items() if "seed" in each.dims and each.size]
    import dask.config

    with dask.config.set(scheduler="synchronous"):  # a user's cluster cannot lock a file in memory
        data = cube.to_netcdf(engine="h5netcdf", encoding=dict.fromkeys(per_seed, packed))
    path.write_bytes(data)


def _mat(cube: xr.Dataset, path: Path) -> None:
    variables = {str(name): each for name, each in cube.variables.items()}
    names = matlab.legal_names(variables)
    descriptions = {"dims": {k: [names[str(dim)] for dim in x.dims] for k, x in variables.items()}}
    for kind in ("units", "long_name", "flag_values", "flag_meanings"):
        if found := {k: x.attrs[kind] for k, x in variables.items() if kind in x.attrs}:
            descriptions[kind] = found
    matlab.save(path, {name: x.values for name, x in variables.items()}, descriptions, cube.attrs)


_WRITERS = {"nc": _netcdf, "mat": _mat}

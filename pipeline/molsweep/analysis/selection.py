"""Selects from a cube by the labels that a user types."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from molsweep.channel.parameters import PARAMETERS, reject_bare_d, spelled_out
from molsweep.cube import stored
from molsweep.cube.schema import TABLES
from molsweep.definition.axes import is_axis
from molsweep.support.errors import InputError, brief, choose, warn
from molsweep.support.quantities import DIMENSIONLESS, to_number, unwrapped

Source = xr.Dataset | stored.Location
Selection = Mapping[str, Any] | None
_LISTED = 40
_ALL_SEEDS = "Summaries cover all finished seeds. For some of them, work from `cube.estimate`."


def as_cube(source: Source) -> xr.Dataset:
    """The summaries, with every dimension that the caller has picked one label of put back."""
    cube = source if isinstance(source, xr.Dataset) else stored.open(source)
    dims = {dim for table in TABLES.values() for dim in table.dims}
    lacking = [name for name in (*TABLES, *sorted(dims)) if name not in cube.variables]
    if lacking:
        raise InputError(
            f"The cube lacks {lacking[0]}. Pass all of it, and select without drop=True."
        )
    if empty := [dim for dim, size in cube.sizes.items() if not size and cube.truth.size]:
        raise InputError(f"The cube has no label left on {empty[0]}. Select at least one.")
    seeds = json.loads(cube.attrs.get("definition", "{}")).get("grid", {}).get("seeds")
    if seeds and "seed" in cube.coords and cube.seed.size != seeds:
        raise InputError(_ALL_SEEDS)
    for dim in sorted(dims - set(cube.dims)):
        holders = [name for name, table in TABLES.items() if dim in table.dims]
        rest = cube[list(TABLES)].drop_vars([*holders, dim])
        cube = rest.assign(cube[holders].expand_dims(dim))
    return cube


def partial_note(cube: xr.Dataset) -> str | None:
    if cube.attrs.get("complete", True):
        return None
    seeds = cube.counts_n if cube.n_seeds.size == 0 else cube.n_seeds
    low, high = int(seeds.min()), int(seeds.max())
    some = f"{low:,}" if low == high else f"{low:,} to {high:,}"
    return (
        f"The store is partial: these figures rest on {some} of {cube.sizes.get('seed', high):,} "
        "seeds. `molsweep resume` finishes it."
    )


def select(source: Source, sel: Selection) -> xr.Dataset:
    """Each value of `sel` is a label, a list, an inclusive slice, or text such as "1:5,10".

    No dimension is dropped. A partial store gives a warning.
    """
    cube = as_cube(source)
    for written, wanted in selection(sel).items():
        name = axis_name(cube, written)
        if name == "seed":
            raise InputError(_ALL_SEEDS)
        coordinate = cube[name]
        picks = positions(name, np.ravel(coordinate).tolist(), wanted)
        if coordinate.ndim > 1:
            raise InputError(
                f"{name} varies along two axes. Select on {' or '.join(map(str, coordinate.dims))}."
            )
        cube = cube.isel(dict.fromkeys(coordinate.dims, picks))
    if note := partial_note(cube):
        warn(note)
    return cube


def selection(sel: Selection) -> Mapping[str, Any]:
    if sel is not None and not isinstance(sel, Mapping):
        raise InputError(f'sel = {brief(sel)} is not a dict. Write it as in sel={{"xi": 10}}.')
    return sel or {}


def axis_name(cube: xr.Dataset, written: str) -> str:
    reject_bare_d("The axis", spelled_out(written))
    return choose("axis", spelled_out(written), map(str, cube.coords))


def positions(name: str, labels: list[Any], wanted: Any) -> list[int]:
    if isinstance(wanted := unwrapped(wanted), str) and wanted not in labels:
        wanted = [part.strip() for part in wanted.split(",")]
    picks: list[int] = []
    for item in map(unwrapped, wanted if is_axis(wanted) else [wanted]):
        try:
            found = _matching(name, labels, item)
        except InputError as error:
            raise InputError(
                f"{error} A range is LOW:HIGH, and each axis takes its own --sel."
            ) from None
        if not found:
            shown = [label_text(label) for label in labels]
            if len(shown) > _LISTED:
                shown[_LISTED - 5 : -4] = ["..."]
            raise InputError(
                f"{name} has no label {brief(item)}. It has: {', '.join(shown) or 'none'}."
            )
        picks += found
    if not picks:
        raise InputError(f"The selection on {name} is empty. Give at least one label.")
    return list(dict.fromkeys(picks))


def label_text(label: Any) -> str:
    return label if isinstance(label, str) else f"{label:.12g}"


def _matching(name: str, labels: list[Any], item: Any) -> list[int]:
    if not labels or isinstance(labels[0], str):
        text = spelled_out(item)
        if name == "unknown":
            reject_bare_d(name, text)
        exact = [i for i, label in enumerate(labels) if label == item]
        return exact or [i for i, label in enumerate(labels) if label.casefold() == text.casefold()]
    unit = PARAMETERS[name].unit if name in PARAMETERS else DIMENSIONLESS
    if isinstance(item, str) and item.count(":") == 1:
        item = slice(*(end.strip() or None for end in item.split(":")))
    if isinstance(item, slice):
        if item.step is not None:
            raise InputError(f"{name} = {item} has a step. List the labels instead.")
        low = -np.inf if item.start is None else to_number(name, item.start, unit)
        high = np.inf if item.stop is None else to_number(name, item.stop, unit)
        return [i for i, label in enumerate(labels) if low <= label <= high]
    number = to_number(name, item, unit)
    for digits in (17, 12, 6):  # so a label can be typed as a figure prints it
        found = [
            i
            for i, label in enumerate(labels)
            if f"{label:.{digits}g}" == f"{number:.{max(digits, 12)}g}"
        ]
        if len(found) == 1:
            return found
    return []

"""Selects from a cube by the labels that a user types."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from molsweep.channel.parameters import PARAMETERS, reject_bare_d, spelled_out
from molsweep.channel.quantities import DIMENSIONLESS, to_number
from molsweep.support.errors import InputError, brief, choose, warn
from molsweep.sweep import stored
from molsweep.sweep.axes import is_axis
from molsweep.sweep.schema import TABLES

Source = xr.Dataset | stored.Location
Selection = Mapping[str, Any] | None
_LISTED = 40


def as_cube(source: Source) -> xr.Dataset:
    return source if isinstance(source, xr.Dataset) else stored.open(source)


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
    for dim in ("unknown", "estimator", "xi", "S"):
        if dim not in cube.dims and dim in cube.coords:  # the caller has already picked one
            summaries = cube[[name for name in TABLES if name in cube]]
            holders = [name for name in summaries.data_vars if dim in TABLES[str(name)].dims]
            cube = summaries.drop_vars([*holders, dim]).assign(summaries[holders].expand_dims(dim))
    for written, wanted in (sel or {}).items():
        name = axis_name(cube, written)
        if name == "seed":
            raise InputError(
                "Summaries cover all finished seeds. Select seeds on `ms.open(store)`."
            )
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


def axis_name(cube: xr.Dataset, written: str) -> str:
    reject_bare_d("The axis", spelled_out(written))
    return choose("axis", spelled_out(written), map(str, cube.coords))


def positions(name: str, labels: list[Any], wanted: Any) -> list[int]:
    if isinstance(wanted, str) and wanted not in labels:
        wanted = [part.strip() for part in wanted.split(",")]
    picks: list[int] = []
    for item in wanted if is_axis(wanted) else [wanted]:
        found = _matching(name, labels, item)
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

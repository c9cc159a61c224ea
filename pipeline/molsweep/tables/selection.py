"""Selects from a cube by the labels that a user types."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from molsweep.channel.parameters import parameter_name, reject_bare_d, spelled_out
from molsweep.cube import stored
from molsweep.cube.axes import definition_of
from molsweep.cube.schema import INTERVAL_TABLES, NEWER_TABLES, TABLES
from molsweep.cube.trust import warn_if_outdated
from molsweep.support.errors import InputError, brief, warn
from molsweep.support.quantities import DIMENSIONLESS, is_axis, is_same, to_number, unwrapped

Source = xr.Dataset | stored.Location
Selection = Mapping[str, Any] | None
_LISTED = 40
_NEEDED = ("truth", "n_seeds", "mse", "mse_gap", "mse_exact", "crlb", "counts_n", "signal_steady")
_ALWAYS_AXES = {"unknown", "estimator", "versus", "xi", "S", "window", "rx"}
_ALL_SEEDS = "Summaries cover all finished seeds. For some of them, work from `cube.estimate`."


def as_cube(source: Source) -> xr.Dataset:
    """The cube, with every dimension that the caller has picked one label of put back."""
    cube = source if isinstance(source, xr.Dataset) else stored.open(source)
    lacking = [name for name in (*_NEEDED, *sorted(_ALWAYS_AXES)) if name not in cube.variables]
    if lacking:
        raise InputError(
            f"The cube lacks {lacking[0]}. Pass all of it, and select without drop=True."
        )
    empty = [dim for dim, size in cube.sizes.items() if not size and dim != "seed"]
    if empty and cube.truth.size:
        raise InputError(f"The cube has no label left on {empty[0]}. Select at least one.")
    unlabelled = {dim: np.arange(n) for dim, n in cube.sizes.items() if dim not in cube.coords}
    cube = (
        cube.assign_coords(unlabelled) if unlabelled else cube
    )  # as cubes may be joined along one
    for dim in sorted(_ALWAYS_AXES - set(cube.dims)):
        holders = [name for name in cube.data_vars if dim in _own_dims(str(name))]
        rest = cube.drop_vars([*holders, dim])
        cube = rest.assign(cube[holders].expand_dims(dim))
    return cube


def _own_dims(name: str) -> tuple[str, ...]:
    """Variables with a value for each seed are left as they are, so that they stay unread."""
    table = (TABLES | NEWER_TABLES | INTERVAL_TABLES).get(name)
    return table.dims if table else ()


def seeds_of(cube: xr.Dataset) -> int:
    """The seeds that a finished cell has."""
    return int(definition_of(cube).get("grid", {}).get("seeds", cube.sizes.get("seed", 0)))


def require_estimates(cube: xr.Dataset) -> None:
    if cube.sizes.get("unknown") == 0:
        raise InputError(
            "This sweep only simulates, so it has no MSE. Add unknown = [...] to its [grid] and "
            "run it again; the stored counts are reused."
        )


def require_seeds(cube: xr.Dataset) -> None:
    if not seeds_of(cube):
        raise InputError(
            "This sweep has seeds = 0, so it has exact errors only. Give it seeds and run it again."
        )


def partial_note(cube: xr.Dataset) -> str | None:
    if cube.attrs.get("complete", True):
        return None
    seeds = cube.counts_n if cube.n_seeds.size == 0 else cube.n_seeds
    low, high = int(seeds.min()), int(seeds.max())
    some = f"{low:,}" if low == high else f"{low:,} to {high:,}"
    remedy = "`molsweep resume` finishes it."
    if part := cube.attrs.get("part"):
        remedy = f"It is part {part}, and `molsweep run` with --reuse gathers the parts."
    return (
        f"The store is partial: these figures rest on {some} of {seeds_of(cube):,} seeds. {remedy}"
    )


def select(source: Source, sel: Selection, *, by_seed: bool = False) -> xr.Dataset:
    """Each value of `sel` is a label, a list, an inclusive slice, or text such as "1:5,10".

    No dimension is dropped, and seeds may be chosen only `by_seed`. A partial store is warned of.
    """
    cube = as_cube(source)
    if not by_seed and "seed" in cube.coords and cube.seed.size < seeds_of(cube):
        raise InputError(_ALL_SEEDS)
    if not by_seed and any(axis_name(cube, name) == "seed" for name in selection(sel)):
        raise InputError(_ALL_SEEDS)
    cube = chosen(cube, sel)
    if note := partial_note(cube):
        warn(note)
    warn_if_outdated(cube)
    return cube


def chosen(cube: xr.Dataset, sel: Selection) -> xr.Dataset:
    """A receiver may be chosen by its name too."""
    for written, wanted in selection(sel).items():
        name = axis_name(cube, written)
        if name == "rx" and _are_receivers(cube, wanted):
            name = "receiver"
        coordinate = cube[name]
        picks = positions(coordinate, wanted)
        if coordinate.ndim > 1:
            raise InputError(
                f"{name} varies along two axes. Select on {' or '.join(map(str, coordinate.dims))}."
            )
        cube = cube.isel(dict.fromkeys(coordinate.dims, picks))
    return cube


def _are_receivers(cube: xr.Dataset, wanted: Any) -> bool:
    written = wanted.split(",") if isinstance(wanted, str) else np.ravel(wanted).tolist()
    names = np.ravel(cube.coords.get("receiver", ())).tolist()
    return all(isinstance(each, str) and each.strip() in names for each in written)


def selection(sel: Selection) -> Mapping[str, Any]:
    if sel is not None and not isinstance(sel, Mapping):
        raise InputError(f'sel = {brief(sel)} is not a dict. Write it as in sel={{"xi": 10}}.')
    return sel or {}


def axis_name(cube: xr.Dataset, written: str) -> str:
    return parameter_name("axis", written, map(str, cube.coords))


def positions(coordinate: xr.DataArray, wanted: Any) -> list[int]:
    name, labels = str(coordinate.name), np.ravel(coordinate).tolist()
    unit = _unit_to_type(coordinate)
    if isinstance(wanted := unwrapped(wanted), str) and wanted not in labels:
        wanted = [part.strip() for part in wanted.split(",")]
    picks: list[int] = []
    for item in map(unwrapped, wanted if is_axis(wanted) else [wanted]):
        try:
            found = _matching(name, labels, item, unit)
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


def _unit_to_type(coordinate: xr.DataArray) -> str:
    """A count of molecules is typed as a bare number."""
    units = str(coordinate.attrs.get("units", DIMENSIONLESS))
    return DIMENSIONLESS if units == "molecules" else units


def _matching_text(name: str, labels: list[str], item: Any) -> list[int]:
    if item in labels:
        return [labels.index(item)]
    text = " ".join(map(spelled_out, str(item).split()))
    if name == "unknown":
        reject_bare_d(name, text)
    return [i for i, label in enumerate(labels) if label.casefold() == text.casefold()]


def _is_within(label: float, low: float, high: float) -> bool:
    """A label that passes an end by rounding alone is that end."""
    return is_same(label, min(max(label, low), high)) and low <= high


def _matching(name: str, labels: list[Any], item: Any, unit: str) -> list[int]:
    if not labels or isinstance(labels[0], str):
        return _matching_text(name, labels, item)
    if isinstance(item, str) and item.count(":") == 1:
        item = slice(*(end.strip() or None for end in item.split(":")))
    if isinstance(item, slice):
        if item.step is not None:
            raise InputError(f"{name} = {item} has a step. List the labels instead.")
        low = -np.inf if item.start is None else to_number(name, item.start, unit)
        high = np.inf if item.stop is None else to_number(name, item.stop, unit)
        return [i for i, label in enumerate(labels) if _is_within(label, low, high)]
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

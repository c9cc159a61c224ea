"""What a reader must know of a cell before trusting its figures, as flags and as short notes."""

import functools
from collections.abc import Iterable

import numpy as np
import xarray as xr

from molsweep.analysis.selection import seeds_of
from molsweep.cube.trust import undersampled

TROUBLED_FROM = 0.25
"""With this share of estimates clipped or ambiguous, the errors rest on the search range."""
_CUT_SHORT_FROM = 0.05


def failed_seeds(cube: xr.Dataset) -> xr.DataArray:
    """The seeds that were simulated, but for which the estimator gave no result."""
    if not cube.attrs.get("tasks_failed", not cube.attrs.get("complete", True)):
        return xr.zeros_like(cube["n_seeds"])
    shortfall = -cube["n_seeds"] + cube["counts_n"].min(["window", "rx"])
    return shortfall.clip(min=0)


def is_troubled(cube: xr.Dataset) -> xr.DataArray:
    return cube["clipped"] + cube["ambiguous"] >= TROUBLED_FROM


def has_no_mse(cube: xr.Dataset) -> xr.DataArray:
    """Where seeds are finished, but some gave no number."""
    return cube["mse"].isnull() & (cube["n_seeds"] > 0)


def is_cut_short(cube: xr.Dataset) -> xr.DataArray:
    """Where enough intervals stop at an end of the search range to bend coverage and width."""
    if "cut_short" not in cube:
        return xr.zeros_like(cube["mse"], dtype=bool)
    return cube["cut_short"] >= _CUT_SHORT_FROM


def cell_notes(cube: xr.Dataset) -> xr.DataArray:
    """For each estimator's cell, what is wrong with it, or an empty text."""
    failed, total = failed_seeds(cube), seeds_of(cube)
    is_unfinished = cube.n_seeds + failed < total
    return joined(
        remark(failed > 0, f"failed on {{:,}} of {total:,} seeds", failed),
        remark(is_unfinished, f"has {{:,}} of {total:,} seeds so far", cube.n_seeds),
        remark(has_no_mse(cube), "is unidentifiable"),
        remark(is_troubled(cube), "is {:.0%} clipped or ambiguous", cube.clipped + cube.ambiguous),
        remark(undersampled(cube), "has too few seeds to meet its rare errors"),
        between=", ",
    )


def comparison_notes(cube: xr.Dataset) -> xr.DataArray:
    """The notes of all the estimators in a cell, each under its name."""
    notes = cell_notes(cube)
    each = ((name, notes.sel(estimator=name, drop=True)) for name in cube.estimator.values)
    return joined(*(remark(note != "", "{} {}", name, note) for name, note in each))


def remark(where: xr.DataArray, template: str, *values: xr.DataArray | str) -> xr.DataArray:
    """The template, filled with each cell's values, wherever it applies."""
    where, *columns = xr.broadcast(where, *map(xr.DataArray, values))
    applies = where.values.astype(bool)
    rows = zip(*(column.values[applies].tolist() for column in columns), strict=True)
    texts = np.full(where.shape, "", dtype=object)
    texts[applies] = [template.format(*row) for row in rows] if columns else template
    return where.copy(data=texts).drop_attrs(deep=False)


def joined(*notes: xr.DataArray, between: str = "; ") -> xr.DataArray:
    """Cell by cell, the notes that are not empty."""
    aligned: Iterable[xr.DataArray] = xr.broadcast(*notes)
    first = next(iter(aligned))

    def join(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        result, has_more = left.copy(), right != ""
        pairs = zip(left[has_more], right[has_more], strict=True)
        result[has_more] = [f"{a}{between}{b}" if a else b for a, b in pairs]
        return result

    return first.copy(data=functools.reduce(join, (note.values for note in aligned)))

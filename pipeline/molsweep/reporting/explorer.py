"""Packs a cube's tables for explorer.js, which lets the reader slice them."""

import base64
import zlib
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from molsweep.cube.axes import assumption_names, definition_of
from molsweep.figures import facets, looks, ticks
from molsweep.tables import bounds, formats, labels
from molsweep.tables.labels import Point
from molsweep.tables.query import DEPENDENT, cautions
from molsweep.tables.selection import label_text, seeds_of


class View(NamedTuple):
    """A column of a table that the reader can chart."""

    title: str
    table: str
    column: str
    is_log: bool = False
    exact: str | None = None
    bound: str | None = None
    variance: str | None = None
    """Of `ml`, where it has no bound."""
    power: int = 0
    """Of the unknown's unit."""


_VIEWS = (
    View("Normalised MSE", "mse", "nmse", True, "nmse_exact", "nbound", "nvar_ml"),
    View("MSE", "mse", "mse", True, "mse_exact", "bound", "var_ml", power=2),
    View("Best estimator", "best", "mse_ratio", exact="mse_ratio_exact"),
    View("Bias", "mse", "bias", power=1),
    View("Coverage of the intervals", "mse", "coverage"),
    View("Mean width of the intervals", "mse", "width", True, power=1),
    View("Minimum S", "min-s", "min_S", True, "min_S_exact"),
    View("Mean counts", "signal", "counts_mean", exact="expected"),
)
_SAVED_NOTE = "saved note"  # it may speak of the columns that only a saved table has
_SAVED_ONLY = ("ncrlb", "efficiency", "bound_kind", _SAVED_NOTE)  # so that the notes stay in view
_SHAPES = {
    "o": "circle",
    "s": "square",
    "^": "triangle",
    looks.DOWN: "inverted_triangle",
    looks.DIAMOND: "diamond",
    "P": "plus",
    "X": "square_pin",
    "h": "hex",
    "*": "star",
    "p": "triangle_pin",
}


def opening_slice(cube: xr.Dataset) -> Point:
    """Where the report opens: most noise and data, right assumptions, and a middling channel."""

    def label(dim: str) -> Any:
        if dim not in labels.numeric_axes(cube):
            return cube[dim].values.tolist()[0]
        values = np.sort(cube[dim].values).tolist()
        if dim in ("xi", "S"):
            return values[-1]
        if dim in assumption_names(cube):
            return min(values, key=lambda factor: abs(factor - 1))
        return values[len(values) // 2]

    return {dim: label(dim) for dim in labels.swept_axes(cube)}


def packed(cube: xr.Dataset, tables: Mapping[str, pd.DataFrame]) -> dict[str, Any]:
    """Each table has a row for every combination of its axes' labels, the last axis fastest."""
    opening, unknowns = opening_slice(cube), cube.unknown.values.tolist()
    dims = dict.fromkeys(dim for table in tables.values() for dim in table.attrs["axes"])
    return {
        "name": cube.attrs["name"],
        "isSimulated": bool(seeds_of(cube)),
        "level": definition_of(cube)["grid"].get("confidence"),
        "views": [view._asdict() for view in _views(cube, tables)],
        "axes": {dim: _axis(cube, dim, opening.get(dim)) for dim in dims},
        "tables": {kind: _table(cube, kind, table) for kind, table in tables.items()},
        "bounds": {x: bounds.title(cube, x) for x in (*_bound_kinds(tables), bounds.VARIANCE)},
        "units": [[labels.unit(cube, x, power) for x in unknowns] for power in (1, 2)],
    }


def _views(cube: xr.Dataset, tables: Mapping[str, pd.DataFrame]) -> list[View]:
    """The page opens on the first. An error in a place or a moment is not normalised."""
    views = [view for view in _VIEWS if _has_values(tables.get(view.table), view)]
    is_absolute = any(labels.has_origin(cube, label) for label in cube.unknown.values.tolist())
    return sorted(views, key=lambda view: view.column != "mse") if is_absolute else views


def _bound_kinds(tables: Mapping[str, pd.DataFrame]) -> list[str]:
    return [*filter(None, tables["mse"].bound_kind.unique())] if "mse" in tables else []


def ringed_notes(table: pd.DataFrame) -> pd.Series:
    """Less what the page says once for all rows."""
    return cautions(table).str.replace(f"(; )?{DEPENDENT}", "", regex=True)


def _has_values(table: pd.DataFrame | None, view: View) -> bool:
    if table is None:
        return False
    names = (view.column, view.exact, view.bound, view.variance)
    return any(table[name].notna().any() for name in names if name in table)


def _look(look: looks.Look) -> dict[str, str]:
    colour = look["color"]
    return {"colour": colour, "darker": looks.darker(colour), "shape": _SHAPES[look["marker"]]}


def _axis(cube: xr.Dataset, dim: str, opening: Any) -> dict[str, Any]:
    values = cube[dim].values.tolist()
    is_numeric = dim in (*labels.numeric_axes(cube), "window")
    is_scale = dim in (*labels.swept_axes(cube), "window")
    return {
        "labels": values,
        "texts": [label_text(value) for value in values],
        "keys": [*_keys(cube, dim)],
        "ticks": labels.numbers_alike(values)
        if is_numeric
        else [*labels.distinct_names([*map(str, values)]).values()],
        "title": labels.axis_title(cube, dim) if is_scale else dim,
        "isScale": is_scale,
        "unit": labels.unit(cube, dim),
        "isNumeric": is_numeric,
        "isLog": is_numeric and ticks.is_log_spaced(values),
        "opening": 0 if opening is None else values.index(opening),
        "looks": [_look(look) for look in _looks_along(cube, dim)],
    }


def _keys(cube: xr.Dataset, dim: str) -> Iterable[str]:
    """What the legend calls each label's series."""
    values = cube[dim].values.tolist()
    if dim == "estimator":
        return map(labels.estimator_title, values)
    if dim == "window":
        return (f"window {value}" for value in values)
    return labels.captions(cube, dim)


def _looks_along(cube: xr.Dataset, dim: str) -> list[looks.Look]:
    values = cube[dim].values.tolist()
    if dim == "estimator":
        return [*looks.looks_in(cube).values()]
    if dim == "rx":
        return [*map(looks.receiver_look, values)]
    return [looks.ordered_look(place, len(values)) for place in range(len(values))]


def _table(cube: xr.Dataset, kind: str, table: pd.DataFrame) -> dict[str, Any]:
    constants = {name: table[name].iloc[0] for name in ("estimator", "versus") if kind == "min-s"}
    axes = [name for name in table.attrs["axes"] if name not in constants]
    swept = [name for name in axes if name in labels.swept_axes(cube)]
    usual = {"min-s": "xi"}.get(kind, "S")
    grid = xr.Dataset(coords={dim: cube[dim].values for dim in swept})
    x = "window" if kind == "signal" else facets.horizontal(grid, None, usual)
    order = [*table]
    if kind == "mse":
        table = table.assign(**{"note": ringed_notes(table), _SAVED_NOTE: table.note})
    names = [name for name in table if name not in table.attrs["axes"]]
    columns = [_column(table[name]) for name in names]
    numbers = np.concatenate([values for values, _ in columns]).astype("<f8")
    return {
        "axes": axes,
        "constants": constants,
        "largestS": int(cube.S.max()),
        "order": order,
        "shown": [
            x for x in formats.figure_columns(formats.abridged(table)) if x not in _SAVED_ONLY
        ],
        "x": x,
        "y": facets.horizontal(grid, None, "xi", but=x) if kind == "best" else None,
        "columns": [
            {"name": name, "texts": x} for name, (_, x) in zip(names, columns, strict=True)
        ],
        "deflated": base64.b64encode(zlib.compress(numbers.tobytes(), 3)).decode(),
    }


def _column(column: pd.Series) -> tuple[np.ndarray, list[Any] | None]:
    """Its numbers or, if it has none, the positions of its values in a list of them."""
    if pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column):
        return column.to_numpy(dtype=float, na_value=np.nan), None
    codes, texts = pd.factorize(column)
    return codes, [str(text) for text in texts]

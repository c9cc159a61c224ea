"""The cube's axes and unknowns in words, symbols and units, for any channel model."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from molsweep.cube import axes
from molsweep.definition.sweep import MISMATCH
from molsweep.definition.unknowns import Target
from molsweep.support.quantities import DIMENSIONLESS

Point = dict[str, Any]
"""One label for each of some axes."""

_NO_SCALE = ("unknown", "estimator", "versus", "seed", "window", "rx")
_TITLES = {
    "xi": "Noise mean ξ (molecules a window)",
    "S": "Observations S",
    "noise_ratio": "Ratio of the noise means, ξ₂/ξ₁",
}


def axes_of(data: xr.Dataset) -> list[str]:
    """The dimensions, in the order of a table's columns."""
    return [name for name in axes.axis_order(data) if name in data.dims]


def numeric_axes(data: xr.Dataset) -> list[str]:
    """Those that a figure can be drawn against."""
    return [dim for dim in axes_of(data) if dim not in _NO_SCALE]


def on_axes_of(cube: xr.Dataset, columns: Mapping[str, xr.Variable]) -> xr.Dataset:
    """The columns, with the labels and fixed values that the cube has for them."""
    dims = {dim for column in columns.values() for dim in column.dims}
    is_needed = {name: dims.issuperset(cube.variables[name].dims) for name in cube.coords}
    return cube.drop_vars([x for x in cube.variables if not is_needed.get(x)]).assign(columns)


def points(data: xr.Dataset, dims: Sequence[str]) -> list[Point]:
    labels = (data[dim].values.tolist() for dim in dims)
    return [dict(zip(dims, values, strict=True)) for values in itertools.product(*labels)]


def point_of(data: xr.Dataset | xr.DataArray) -> Point:
    """The labels that have been picked, and the values that are fixed."""
    return {str(k): x.values.item() for k, x in data.coords.variables.items() if not x.ndim}


def symbol(data: xr.Dataset, name: str) -> str:
    return axes.symbol(name, axes.is_users_model(data))


def unit(data: xr.Dataset, name: str, power: int = 1) -> str:
    """Of an axis or of a label of `unknown`, to the power 1 or 2. It is empty for a number."""
    base = axes.unit(name, axes.is_users_model(data))
    if base == DIMENSIONLESS:
        return ""
    return base if power == 1 else f"{base}²" if base.isalpha() else f"({base})²"


def with_unit(title: str, unit: str) -> str:
    return f"{title} in {unit}" if "(" in unit else f"{title} ({unit})" if unit else title


def axis_title(data: xr.Dataset, dim: str) -> str:
    if dim in _TITLES:
        return _TITLES[dim]
    if dim.startswith(MISMATCH):
        return f"Assumed {symbol(data, dim.removeprefix(MISMATCH))} over its true value"
    if axes.is_users_model(data) and dim != "delta":
        return dim
    meaning = data[dim].attrs.get("long_name", dim)
    return with_unit(f"{meaning[:1].upper()}{meaning[1:]}, {symbol(data, dim)}", unit(data, dim))


def short_title(data: xr.Dataset, dim: str) -> str:
    """For an axis that may be one panel high."""
    brief = {"xi": "Noise mean ξ", "S": _TITLES["S"]}
    return brief.get(dim) or with_unit(symbol(data, dim), unit(data, dim))


def estimate_title(data: xr.Dataset, unknown: str) -> str:
    return with_unit(f"Estimate of {symbol(data, Target.of(unknown).name)}", unit(data, unknown))


def estimator_title(name: str) -> str:
    return name.upper() if name in ("de", "rx1", "rx2", "ml") else name


def caption(data: xr.Dataset, point: Point) -> str:
    """Lines may break only between its parts."""

    def part(dim: str, label: Any) -> str:
        if dim == "unknown":
            return f"estimating {symbol(data, label)}"
        return f"{symbol(data, dim)} = {label:g} {unit(data, dim).replace('1/s', 's⁻¹')}".strip()

    return ", ".join(part(*item).replace(" ", "\xa0") for item in point.items())

"""The cube's axes and unknowns in words, symbols and units, for any channel model."""

import itertools
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from molsweep.channel import sketch
from molsweep.channel.scene import table
from molsweep.cube import axes
from molsweep.definition.sweep import MISMATCH
from molsweep.definition.unknowns import Target
from molsweep.support.quantities import DIMENSIONLESS

Point = dict[str, Any]
"""One label for each of some axes."""

VIEW = "_view"
"""A dimension of panels that show one scene from different sides."""
_NO_SCALE = ("unknown", "estimator", "versus", "seed", "window", "rx")
_TITLES = {
    "xi": "Noise mean ξ (molecules a window)",
    "S": "Number of windows S",
    "noise_ratio": "Ratio of the noise means, ξ₂/ξ₁",
    "window": "Window",
}
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def axes_of(data: xr.Dataset) -> list[str]:
    """The dimensions, in the order of a table's columns."""
    return [name for name in axes.axis_order(data) if name in data.dims]


def swept_axes(data: xr.Dataset) -> list[str]:
    """Those that a figure can be drawn against. Their labels are numbers or names."""
    return [dim for dim in axes_of(data) if dim not in _NO_SCALE]


def channel_axes(data: xr.Dataset) -> list[str]:
    return [dim for dim in axes.channel_names(data) if dim in data.dims and dim != VIEW]


def numeric_axes(data: xr.Dataset) -> list[str]:
    return [dim for dim in swept_axes(data) if data.variables[dim].dtype.kind in "iuf"]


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
    name = Target.of(name).name
    stated = data.variables[name].attrs.get("units") if name in data.coords else None
    base = str(stated or axes.unit(name, axes.is_users_model(data)))
    if base == DIMENSIONLESS or name == "xi":
        return ""
    base = re.sub(r"(?:\^|\*\*)(-?\d+)(?![.\d])", lambda found: found[1].translate(_RAISED), base)
    return base if power == 1 else f"{base}²" if base.isalpha() else f"({base})²"


def has_origin(data: xr.Dataset, unknown: str) -> bool:
    """Whether it is a place or a moment, whose error over its true value means nothing."""
    return not axes.is_users_model(data) and sketch.has_origin(Target.of(unknown).name)


def joined_names(names: Sequence[str]) -> str:
    return f"{', '.join(names[:-1])} and {names[-1]}" if names[1:] else names[0]


def power_of_ten(power: int) -> str:
    return f"10{str(power).translate(_RAISED)}"


def number(value: float, digits: int = 6) -> str:
    """As in print: 7.94×10⁻¹¹."""
    text = f"{value:.{digits}g}"
    return _scientific(value, digits) if "e" in text else text.replace("-", "−")


def numbers_alike(values: ArrayLike) -> list[str]:
    """All plain or all with a power of ten, and with enough digits to tell them apart."""
    numbers = np.ravel(values).tolist()
    is_plain = all(9.99e-4 <= abs(x) < 1e5 for x in numbers if x)
    for digits in (4, 6, 9, 17):
        texts = [
            number(x, 5 if digits < 5 and x % 1 == 0 else digits)
            if is_plain
            else _scientific(x, digits)
            for x in numbers
        ]
        if len(set(texts)) == len(set(numbers)):
            break
    return texts


def _scientific(value: float, digits: int) -> str:
    if not value:
        return "0"
    mantissa, _, power = f"{value:.{digits - 1}e}".replace("-", "−", int(value < 0)).partition("e")
    factor = mantissa.rstrip("0").rstrip(".")
    return ("" if factor == "1" else f"{factor}×") + power_of_ten(int(power))


def with_unit(title: str, unit: str) -> str:
    return f"{title} in {unit}" if "(" in unit else f"{title} ({unit})" if unit else title


def axis_title(data: xr.Dataset, dim: str) -> str:
    if dim in _TITLES:
        return _TITLES[dim]
    if dim.startswith(MISMATCH):
        return f"Assumed {symbol(data, dim.removeprefix(MISMATCH))} over its true value"
    meaning = data[dim].attrs.get("long_name", dim)
    if (
        meaning == dim
        or dim not in numeric_axes(data)
        or (axes.is_users_model(data) and dim != "delta")
    ):
        return with_unit(dim, unit(data, dim))
    sign = "" if meaning.endswith(f" {symbol(data, dim)}") else f", {symbol(data, dim)}"
    return with_unit(f"{meaning[:1].upper()}{meaning[1:]}{sign}", unit(data, dim))


def short_title(data: xr.Dataset, dim: str) -> str:
    """For an axis that may be one panel high."""
    brief = {"xi": "Noise mean ξ", "S": "Windows S"}
    return brief.get(dim) or with_unit(symbol(data, dim), unit(data, dim))


def unknown_title(data: xr.Dataset, label: str) -> str:
    """In symbols, but for a name that is a word."""

    def short(name: re.Match[str]) -> str:
        is_word = len(name[0]) > 2 and name[0] != "noise_ratio"
        return name[0] if is_word else symbol(data, name[0])

    return re.sub(r"\w+", short, label)


def estimate_title(data: xr.Dataset, unknown: str) -> str:
    return with_unit(
        f"Estimate of {unknown_title(data, Target.of(unknown).name)}", unit(data, unknown)
    )


def estimator_title(name: str) -> str:
    return re.sub(r"^(de|ml|ls)$|\brx\d+$", lambda found: found[0].upper(), name)


def scene_receivers(data: xr.Dataset) -> tuple[str, ...]:
    """The names of all of a scene's spheres, whichever are selected. Other channels have none."""
    return table.names_in(listing) if (listing := _scene(data)) else ()


def is_passive(data: xr.Dataset) -> bool:
    return table.is_passive(_scene(data))


def _scene(data: xr.Dataset) -> str:
    channel = {} if axes.is_users_model(data) else axes.definition_of(data).get("channel", {})
    return str(table.flattened(channel).get(table.RECEIVERS, ""))


def has_named_receivers(data: xr.Dataset) -> bool:
    return any(name != f"RX{number}" for number, name in receiver_names(data).items())


def receiver_names(data: xr.Dataset) -> dict[int, str]:
    """For each number along `rx`: the name that the user gave, or else RX1, RX2 and so on."""
    numbers, names = np.ravel(data.rx).tolist(), data.coords.get("receiver")
    is_named = names is not None and names.dims == data.rx.dims and names.dtype.kind not in "iuf"
    given = np.ravel(data.receiver).tolist() if is_named else [f"rx{n}" for n in numbers]
    return {n: x.upper() if x == f"rx{n}" else x for n, x in zip(numbers, given, strict=True)}


def shortened(text: str, most: int = 24) -> str:
    """A long name keeps both its ends, as names often differ only at one of them."""
    return text if len(text) <= most else f"{text[: most // 2]}…{text[1 - most // 2 :]}"


def distinct_names(names: Sequence[str], most: int = 24) -> dict[str, str]:
    """Each one shortened, and numbered if that makes some alike."""
    short = {name: shortened(name, most) for name in names}
    if len(set(short.values())) == len(short):
        return short
    return {name: f"{text} ({place})" for place, (name, text) in enumerate(short.items(), 1)}


def captions(data: xr.Dataset, dim: str) -> list[str]:
    return [caption(data, {dim: label}) for label in data[dim].values.tolist()]


def caption(data: xr.Dataset, point: Point) -> str:
    """Lines may break only between its parts."""

    def part(dim: str, label: Any) -> str:
        if dim == "unknown":
            return f"estimating {unknown_title(data, label)}"
        if dim == "estimator":
            return estimator_title(label)
        if dim == "rx":
            return receiver_names(data)[label]
        if isinstance(label, str):
            text = distinct_names(np.ravel(data.variables.get(dim, label)).tolist(), 40)[label]
            return text if dim in ("case", VIEW) else f"{dim} = {text}"
        units = unit(data, dim).replace("1/s", "s⁻¹")
        return f"{symbol(data, dim)} = {number(label, digits(dim))} {units}".strip()

    def digits(dim: str) -> int:
        values = np.ravel(data.variables.get(dim, ())).tolist()
        return 6 if len({f"{x:g}" for x in values}) == len(set(values)) else 12

    return ", ".join(part(*item).replace(" ", "\xa0") for item in point.items())

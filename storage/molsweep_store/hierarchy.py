"""The Zarr hierarchy that any reader sees: metadata, labels, coordinates and tables."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from molsweep_store import codec
from molsweep_store.codec import Array
from molsweep_store.errors import DamageError
from molsweep_store.files import LEDGER, Files
from molsweep_store.geometry import Shape, Variable, corner
from molsweep_store.layout import Dimension, Layout
from molsweep_store.root import ROOT

_UNSORTED = "Labels are in the order in which they were added. Use sortby before taking a slice."


class Chunk(NamedTuple):
    key: str
    variable: Variable
    shape: Shape
    values: Array

    def encoded(self) -> bytes:
        return codec.encode(self.variable, self.shape, self.values)

    def check(self, files: Files) -> None:
        stored = codec.decode(self.variable, self.shape, files.get(self.key), self.key)
        stored = stored[corner(self.values.shape)]
        if not np.array_equal(stored, self.values, equal_nan=self.variable.dtype == "float64"):
            raise DamageError(f"{self.key} holds other values than were written")


def label_chunks(layout: Layout) -> Iterator[Chunk]:
    """Their shape is fixed, so labels can be appended before the metadata admits them."""
    for name, dim in layout.dims.items():
        variable, step = _label_variable(name, dim), _label_chunk(dim)
        for index in range(math.ceil(len(dim.labels) / step)):
            labels = dim.labels[index * step : (index + 1) * step]
            values = np.array(labels, dtype="T" if dim.dtype == "str" else dim.dtype)
            yield Chunk(
                layout.geometry.key(layout.array_names[name], [index]), variable, (step,), values
            )


def table_chunks(layout: Layout, tables: Mapping[str, Array]) -> Iterator[Chunk]:
    """A table or a coordinate is one chunk, so each is replaced in one step."""
    arrays = {name: (layout.tables[name], values) for name, values in tables.items()}
    for name, coordinate in layout.coordinates.items():
        values = np.array(coordinate.values, "T" if coordinate.dtype == "str" else float)
        arrays[layout.array_names[name]] = Variable((), coordinate.dtype), values
    for name, (variable, values) in arrays.items():
        if values.size:
            yield Chunk(
                layout.geometry.key(name, [0] * values.ndim), variable, values.shape, values
            )


def arrays(layout: Layout) -> dict[str, dict[str, Any]]:
    """The metadata of each array."""
    arrays = {}
    for name, dim in layout.dims.items():
        arrays[name] = _array(layout, _label_variable(name, dim), (name,), (_label_chunk(dim),))
    for name, coordinate in layout.coordinates.items():
        arrays[name] = _array(
            layout, Variable((), coordinate.dtype, attrs=coordinate.attrs), coordinate.dims
        )
    for name, variable in layout.variables.items():
        dims = layout.dims_of(name)
        arrays[name] = _array(layout, variable, dims, [layout.dims[dim].chunk for dim in dims])
    for name, table in layout.tables.items():
        arrays[name] = _array(layout, table, layout.dims_of(name))
    return {layout.array_names.get(name, name): array for name, array in arrays.items()}


def metadata(
    layout: Layout, attrs: Mapping[str, Mapping[str, Any]], others: Mapping[str, Any]
) -> dict[str, bytes]:
    """Every zarr.json. The root's repeats the others, so that writing it changes all at once.

    `attrs` has further attributes of some arrays, and under "" the root's. `others` are nodes
    that the root lists too.
    """
    ours = arrays(layout)
    for name, array in ours.items():
        array["attributes"] = {**attrs.get(name, {}), **array["attributes"]}
    group = {"attributes": {}, "zarr_format": 3, "node_type": "group"}
    listed = {"kind": "inline", "must_understand": False, "metadata": {**others, **ours}}
    stored = layout.array_names
    coordinates = [stored[x] for x in (*layout.coordinates, *layout.dims)]
    coordinates = [name for name in coordinates if name not in layout.dims]
    root = group | {
        "attributes": {**attrs[""], "coordinates": " ".join(coordinates)},
        "consolidated_metadata": listed,
    }
    documents = {f"{name}/{ROOT}": array for name, array in ours.items()}
    documents |= {f"{LEDGER}/{ROOT}": group, ROOT: root}
    return {key: json.dumps(document).encode() for key, document in documents.items()}


def describes(stored: Mapping[str, Any], array: Mapping[str, Any]) -> bool:
    """Whether a stored zarr.json is that of the array, whatever attributes have been added."""
    wanted, attrs = json.loads(json.dumps(array)), stored.get("attributes")
    if not isinstance(attrs, dict) or any(
        attrs.get(k) != x for k, x in wanted["attributes"].items()
    ):
        return False
    # Zarr leaves out the dimensions of a scalar, and the byte order of single bytes.
    if wanted["data_type"] == "int8" and stored.get("codecs", [])[:1] == [{"name": "bytes"}]:
        wanted["codecs"][0] = {"name": "bytes"}
    return all(stored.get(key, []) == wanted[key] for key in wanted.keys() - {"attributes"})


def _array(
    layout: Layout, variable: Variable, dims: Sequence[str], chunks: Sequence[int] | None = None
) -> dict[str, Any]:
    """An array's metadata, as Zarr's version 3 specifies it. By default it is one chunk."""
    shape, is_text = [layout.sizes[dim] for dim in dims], variable.dtype == "str"
    chunks = [max(1, size) for size in shape] if chunks is None else chunks
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": shape,
        "dimension_names": dims,
        "data_type": "string" if is_text else variable.dtype,
        "fill_value": "" if is_text else "NaN" if variable.fill is None else variable.fill,
        "chunk_grid": _named("regular", chunk_shape=chunks),
        "chunk_key_encoding": _named("default", separator=layout.separator),
        "codecs": [
            _named("vlen-utf8") if is_text else _named("bytes", endian="little"),
            _named("zstd", level=codec.ZSTD_LEVEL, checksum=False),
            {"name": "crc32c"},
        ],
        "attributes": variable.attrs,
    }


def _named(name: str, **configuration: Any) -> dict[str, Any]:
    return {"name": name, "configuration": configuration}


def _label_variable(name: str, dim: Dimension) -> Variable:
    attrs = dim.attrs | ({"comment": _UNSORTED} if dim.is_unsorted else {})
    return Variable((name,), dim.dtype, None if dim.dtype == "float64" else -1, attrs)


def _label_chunk(dim: Dimension) -> int:
    return 65536 if isinstance(dim.labels, range) else 1024

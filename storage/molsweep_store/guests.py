"""Attributes and variables that other programs have added to a store. They are never changed."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from molsweep_store import codec, hierarchy
from molsweep_store.errors import DamageError, UnusableStoreError
from molsweep_store.files import LEDGER, Files, is_clutter
from molsweep_store.layout import Layout
from molsweep_store.root import ROOT, attributes_in, document_in, own_names

Document = dict[str, Any]


@dataclass(frozen=True)
class Guests:
    files: Files
    attrs: dict[str, dict[str, Any]]
    """Of each of the store's arrays, and under "" those of its root."""
    nodes: dict[str, Document]
    """Arrays and groups, by their paths."""

    @classmethod
    def of(cls, files: Files, layout: Layout | None) -> "Guests":
        """What is in a store besides that which `layout` describes."""
        if layout is None:
            return cls(files, {}, {})
        ours, data = hierarchy.arrays(layout), files.get(ROOT)
        attrs = {"": _without(attributes_in(data), own_names(attributes_in(data)))}
        for name, array in ours.items():
            stored = attributes_in(files.get(f"{name}/{ROOT}"))
            attrs[name] = _without(stored, {*array["attributes"]})
        names = {name for name in files.children() if not is_clutter(name)} - {*ours, LEDGER, ROOT}
        nodes = {path: node for name in sorted(names) for path, node in _nodes(files, name)}
        listed = (document_in(data).get("consolidated_metadata") or {}).get("metadata", {})
        # One in our own encoding that nobody has listed is what a growth that was cut short left.
        encodings = [array["codecs"] for array in ours.values()]
        nodes = {k: x for k, x in nodes.items() if k in listed or x.get("codecs") not in encodings}
        return cls(files, attrs, nodes)

    def refuse_clashes(self, layout: Layout) -> None:
        for name in hierarchy.arrays(layout):
            if name in self.nodes:
                raise UnusableStoreError(
                    f"{self.files.name} holds a variable {name} that another program added, and "
                    f"this sweep needs that name. Rename the folder {self.files.name}/{name}."
                )

    def fitting(self, layout: Layout) -> dict[str, Document]:
        """xarray refuses a whole store in which one array is shorter than its dimension."""
        return {path: node for path, node in self.nodes.items() if _fits(path, node, layout)}

    def notices(self, older: Layout, layout: Layout) -> Iterator[str]:
        """Where the store's own labels will no longer describe an added variable."""
        name = self.files.name
        for path in sorted(self.fitting(older).keys() - self.fitting(layout).keys()):
            yield (
                f"{name} has outgrown {path}, which another program added. Its files are kept, "
                "but xarray no longer lists it. Compute it again from the larger cube."
            )
        for path, node in self.nodes.items():
            for dim in _dims(path, node).keys() & older.dims.keys():
                if self._is_reordered(older, dim):
                    yield (
                        f"Adding {path} to {name} changed the order of the labels of {dim}, which "
                        f"has now been put back. So {path} may be in another order than its "
                        "labels. Compute it again from xr.open_zarr of the store, not ms.open."
                    )

    def _is_reordered(self, layout: Layout, dim: str) -> bool:
        for chunk in hierarchy.label_chunks(layout):
            if chunk.variable.dims == (dim,):
                with suppress(DamageError):
                    data = self.files.get(chunk.key)
                    stored = codec.decode(chunk.variable, chunk.shape, data, chunk.key)
                    if not np.array_equal(stored[: chunk.values.size], chunk.values):
                        return True
        return False


def _nodes(files: Files, path: str) -> Iterator[tuple[str, Document]]:
    if "node_type" in (node := document_in(files.get(f"{path}/{ROOT}"))):
        yield path, _without(node, {"consolidated_metadata"})
        for name in files.children(path) if node["node_type"] == "group" else ():
            yield from _nodes(files, f"{path}/{name}")


def _dims(path: str, node: Document) -> dict[str, int]:
    """An array in a group of its own shares no dimension with the cube."""
    names = () if "/" in path else node.get("dimension_names") or ()
    return dict(zip(names, node.get("shape", ()), strict=False))


def _fits(path: str, node: Document, layout: Layout) -> bool:
    return all(layout.sizes.get(dim, size) == size for dim, size in _dims(path, node).items())


def _without(table: Mapping[str, Any], names: set[str]) -> dict[str, Any]:
    return {name: value for name, value in table.items() if name not in names}

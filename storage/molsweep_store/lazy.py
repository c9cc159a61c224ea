"""The store as a lazy xarray Dataset that shows finished blocks only, and checks what it reads."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from molsweep_store.codec import Array
from molsweep_store.errors import DamageError
from molsweep_store.geometry import Block, Shape, corner
from molsweep_store.layout import Dimension
from molsweep_store.ledger import NEVER, Ledger, State
from molsweep_store.store import Store, Watch


class _BlockArray(BackendArray):
    def __init__(self, store: Store, ledger: Ledger, name: str, failed: int | None) -> None:
        self._store, self._name, self._failed = store, name, failed
        self._watch = Watch(store)
        self._state, self._generation = ledger.state.copy(), ledger.generation.copy()
        self._variable = store.layout.variables[name]
        self._masked = "_FillValue" in self._variable.attrs and not ledger.finished().all()
        self.shape = store.layout.shape_of(name)
        self.dtype = np.dtype("float64" if self._masked else self._variable.dtype)

    def __getitem__(self, key: Any) -> Any:
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.OUTER, self._read
        )

    def _read(self, key: tuple[Any, ...]) -> Array:
        try:
            return self._values(key)
        finally:
            self._watch.check()

    def _values(self, key: tuple[Any, ...]) -> Array:
        layout = self._store.layout
        steps = [layout.dims[dim].chunk for dim in layout.dims_of(self._name)]
        wanted = [_positions(part, size) for part, size in zip(key, self.shape, strict=True)]
        values = np.empty([positions.size for positions in wanted], self.dtype)
        for parts in itertools.product(*map(_by_chunk, wanted, steps)):
            chunk, targets, sources = zip(*parts, strict=True)
            values[_outer(targets)] = self._chunk(chunk).reshape(steps)[_outer(sources)]
        if self._masked:
            values[values == self._variable.fill] = np.nan
        return values[
            tuple(0 if isinstance(part, int | np.integer) else slice(None) for part in key)
        ]

    def _chunk(self, index: Shape) -> Array:
        geometry = self._store.layout.geometry
        outer, at = len(geometry.outer), self._variable.dims.index(geometry.split)
        block = Block(index[:outer], index[outer + at])
        chunk = (*index[outer : outer + at], 0, *index[outer + at + 1 :])
        place = (*block.point, block.number)
        has_failed = self._failed is not None and self._state[place] == State.FAILED
        fill = self._failed if has_failed else self._variable.fill_value
        values = np.full(geometry.chunk_shape(self._name), fill, self._variable.dtype)
        if self._generation[place] != NEVER:
            extent = self._store.layout.history[self._generation[place]]
            if chunk in geometry.chunks_of(self._name, block, extent):
                stored = self._checked(block, chunk)
                values[corner(stored.shape)] = stored
        return values

    def _checked(self, block: Block, chunk: Shape) -> Array:
        io, geometry = self._store.block(block), self._store.layout.geometry
        try:
            record = io.record()
            if chunk not in geometry.chunks_of(self._name, block, record.extent):
                raise DamageError(f"{io.record_key} does not cover the cells that it should")
            return io.read_chunk(record, self._name, chunk)
        except DamageError as error:
            name = self._store.files.name
            raise DamageError(
                f"In {name}, {error}. If a run has changed the store since it was opened, open it "
                f"again. Otherwise `molsweep resume {name}` recomputes that block."
            ) from None


def _positions(part: Any, size: int) -> Array:
    return np.arange(*part.indices(size)) if isinstance(part, slice) else np.atleast_1d(part)


def _by_chunk(positions: Array, step: int) -> list[tuple[int, Array, Array]]:
    """For each chunk that is touched: its index, the places in the result, and those in it."""
    order = np.argsort(positions // step, kind="stable")
    chunks, firsts = np.unique(positions[order] // step, return_index=True)
    groups = np.split(order, firsts[1:])
    return [
        (int(i), group, positions[group] % step) for i, group in zip(chunks, groups, strict=False)
    ]


def _outer(indices: tuple[Array, ...]) -> Any:
    if all((np.diff(index) == 1).all() for index in indices):
        return tuple(slice(index[0], index[-1] + 1) for index in indices)
    return np.ix_(*indices)


def _index(dim: Dimension) -> Any:
    if isinstance(dim.labels, range):
        return pd.RangeIndex(len(dim.labels))
    return np.array(dim.labels, dtype=object if dim.dtype == "str" else dim.dtype)


def dataset(store: Store, ledger: Ledger, failed: Mapping[str, int]) -> xr.Dataset:
    """`failed` gives, for some variables, what the unwritten cells of a failed block read as.

    A variable with a `_FillValue` is float, with NaN for those cells, until every block is done.
    """
    layout = store.layout
    coords = {name: (name, _index(dim), dim.attrs) for name, dim in layout.dims.items()}
    labels = {
        name: (c.dims, np.array(c.values, object) if c.dtype == "str" else c.values, c.attrs)
        for name, c in layout.coordinates.items()
    }
    variables = {}
    for name, variable in layout.variables.items():
        cells = indexing.LazilyIndexedArray(_BlockArray(store, ledger, name, failed.get(name)))
        attrs = {key: value for key, value in variable.attrs.items() if key != "_FillValue"}
        variables[name] = xr.Variable(layout.dims_of(name), cells, attrs)
    for name, table in layout.tables.items():
        variables[name] = xr.Variable(layout.dims_of(name), ledger.tables[name].copy(), table.attrs)
    return xr.Dataset(variables, coords | labels)

"""The store alone, with no molecules: layouts that gain dimensions, tables and versions."""

import contextlib
import itertools
import os
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from molsweep_store.files import LocalFiles
from molsweep_store.geometry import Variable
from molsweep_store.layout import Dimension, Layout
from molsweep_store.lazy import dataset
from molsweep_store.ledger import State, blocks_in
from molsweep_store.store import Store
from molsweep_store.writer import writing

SEPARATORS = pytest.mark.parametrize("separator", ["/", "."], ids=["format 1", "format 2"])


def toy(outer=(), width=2, ratios=0, rows=5, **changes):
    dims = {name: Dimension((7.0, 8.0), "float64") for name in outer}
    dims["row"] = Dimension(range(rows), "int64", 4)
    dims["column"] = Dimension(range(width), "int64", width)
    extra = ("ratio",) if ratios else ()
    dims |= {name: Dimension(range(ratios), "int64", ratios) for name in extra}
    variables = {
        "plain": Variable(("row",), "float64"),
        "wide": Variable((*extra, "row", "column"), "float64"),
    }
    tables = {"total": Variable((*extra, "column"), "float64")}
    return replace(Layout(dims, tuple(outer), "row", variables, tables, {}), **changes)


def files():
    return LocalFiles(Path("toy.zarr"))


def reshape(layout, *, fill=False):
    with writing(files()) as writer:
        writer.shape(layout.grown_from(writer.store.layout if writer.exists else None), {})
        for block in blocks_in(~writer.ledger.finished() & fill):
            io = writer.store.block(block)
            arrays = io.salvage()
            for values in arrays.values():
                unset = np.isnan(values)
                values[unset] = np.random.default_rng(block.number).random(unset.sum())
            io.pack(arrays, {}, {}).write(writer.files)
            writer.ledger.mark(block, State.DONE)
            writer.ledger.tables["total"][...] = 1
        writer.settle()
    return read()


def read():
    store, ledger = Store.open(files()).snapshot()
    return dataset(store, ledger, {}).load().assign_attrs(complete=ledger.finished().all())


def old_part(cube):
    first = {dim: 0 for dim in ("ratio", "place") if dim in cube.dims}
    return cube.isel(first, drop=True).isel(column=slice(2))


@SEPARATORS
@pytest.mark.parametrize(
    "growth", [{"ratios": 3}, {"width": 9}, {"ratios": 2, "width": 9, "outer": ["place"]}]
)
def test_stored_cells_keep_their_labels_in_new_dimensions_and_chunks(separator, growth):
    before = reshape(toy(separator=separator), fill=True)
    grown = reshape(toy(**growth))
    assert not grown.complete
    assert old_part(grown).equals(before)
    assert grown.wide.count() == before.wide.size and grown.total.count() == before.total.size
    filled = reshape(toy(**growth), fill=True)
    assert filled.complete and filled.wide.notnull().all() and old_part(filled).equals(before)
    for consolidated in (True, False):
        assert xr.open_zarr("toy.zarr", chunks=None, consolidated=consolidated).equals(filled)
    blocks = 2 * filled.sizes.get("place", 1)
    assert len(files().keys("wide")) == blocks + 1  # one chunk a block, and the metadata


class Killed(BaseException):
    pass


@SEPARATORS
def test_death_at_any_step_of_reshaping_loses_no_cell(separator, monkeypatch):
    before = reshape(toy(separator=separator), fill=True)
    shutil.copytree("toy.zarr", "original")
    grown, steps = toy(["place"], width=9, ratios=2), []
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)

    def mortal(action):
        def act(*args, **options):
            steps.append(action)
            if len(steps) > last:
                raise Killed
            return action(*args, **options)

        return act

    for last in itertools.count(0, 3):  # noqa: B007
        shutil.rmtree("toy.zarr")
        shutil.copytree("original", "toy.zarr")
        steps.clear()
        with monkeypatch.context() as patch, contextlib.suppress(Killed):
            for name in ("replace", "link", "unlink", "rmdir"):
                patch.setattr(os, name, mortal(getattr(os, name)))
            reshape(grown)
            break
        assert old_part(read()).equals(before)
        assert old_part(reshape(grown)).equals(before)
    assert last > 40


def test_a_new_table_or_version_reopens_the_blocks_and_keeps_their_cells():
    before, total = reshape(toy(), fill=True), toy().tables["total"]
    added = reshape(toy(tables={"total": total, "more": total}))
    assert not added.complete and added.more.isnull().all()
    assert added.drop_vars("more").equals(before)
    assert reshape(toy(), fill=True).complete
    revised = reshape(toy(tables={"total": replace(total, version="2")}))
    assert not revised.complete and revised.total.isnull().all()
    assert revised.wide.equals(before.wide)
    assert not reshape(toy()).complete


def test_a_new_fingerprint_discards_every_cell_for_good():
    before = reshape(toy(fingerprint="a"), fill=True)
    assert reshape(toy()).identical(before)
    for fingerprint in "ba":
        cube = reshape(toy(fingerprint=fingerprint))
        assert not cube.complete and not any(cube.count().values())


def test_an_empty_split_dimension_has_one_block_and_no_fixed_size():
    assert not reshape(toy(rows=0)).complete
    assert reshape(toy(rows=0), fill=True).complete
    assert not reshape(toy(rows=0, width=3)).complete
    layout = toy(rows=20, width=3)
    layout.dims["row"] = replace(layout.dims["row"], chunk=16)
    assert reshape(layout, fill=True).wide.notnull().all()
    assert xr.open_zarr("toy.zarr").wide.encoding["chunks"][0] == 16

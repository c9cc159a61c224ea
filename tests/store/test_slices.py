"""Slices of an axis that has grown out of order."""

import pytest
import xarray as xr

from common import small_sweep


def test_unsorted_labels_say_so_to_other_readers(run):
    run(small_sweep())
    assert "comment" not in xr.open_zarr("cube.zarr").xi.attrs
    run(small_sweep(grid={"xi": [0, 5, 10]}))
    plain = xr.open_zarr("cube.zarr")
    assert "sortby" in plain.xi.attrs["comment"]
    assert plain.sortby("xi").sel(xi=slice(0, 10)).xi.values.tolist() == [0, 5, 10]


@pytest.mark.parametrize("xi", [[5], [0, 10, 5], [0, 5, 10]])
def test_a_slice_of_a_grown_cube_drops_no_label(run, xi):
    run(small_sweep())
    cube = run(small_sweep(grid={"xi": xi}))
    for labelled in (cube, cube.mse.load(), cube.counts.isel(seed=0)):
        assert sorted(labelled.sel(xi=slice(0, 10)).xi.values) == [0, 5, 10]
        assert labelled.sel(xi=slice(4, 6)).xi.values.tolist() == [5]


def test_a_slice_that_cannot_be_taken_in_place_asks_for_a_sort(run):
    cube = run(small_sweep(grid={"xi": [0, 10, 5]}))
    with pytest.raises(KeyError, match="sortby"):
        cube.sel(xi=slice(0, 5))
    assert cube.sortby("xi").sel(xi=slice(0, 5)).xi.values.tolist() == [0, 5]

"""What people do to a store between runs: annotate it, zip it, link it, and make it again."""

import pickle
import shutil
import warnings
import zipfile
from pathlib import Path

import pytest
import xarray as xr
import zarr

import molsweep as ms
from common import DATA, assert_same, contents, simulated_seeds, small_sweep
from molsweep.running import integrity
from molsweep_store.claim import claim
from molsweep_store.files import LocalFiles

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
WIDER = small_sweep(grid={"xi": [0, 10, 5]})


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    store = tmp_path_factory.mktemp("original") / "cube.zarr"
    with warnings.catch_warnings(action="ignore"):
        ms.run(small_sweep(), store)
    return store


@pytest.fixture
def store(original):
    return shutil.copytree(original, Path("cube.zarr"))


def add_rmse(store):
    rmse = ms.open(store).mse ** 0.5
    rmse.to_dataset(name="rmse").to_zarr(store, mode="a")
    return rmse


def test_added_attributes_outlive_resuming_and_growth(store):
    group = zarr.open_group(store, mode="r+", use_consolidated=False)
    group.attrs["comment"], group["mse"].attrs["checked"] = "for chapter 3", True
    assert ms.verify(store) == []
    assert_same(ms.run(WIDER, store), ms.run(WIDER, "fresh.zarr"))
    plain = xr.open_zarr(store)
    assert (plain.attrs["comment"], plain.mse.attrs["checked"]) == ("for chapter 3", True)


@pytest.mark.parametrize("version", [1, 2])
def test_a_store_with_no_spare_copy_may_be_annotated(version):
    shutil.unpack_archive(DATA / f"store-v{version}.zip", "old.zarr")
    before = ms.open("old.zarr").load()
    zarr.open_group("old.zarr", mode="r+").attrs["comment"] = "for chapter 3"
    assert_same(ms.open("old.zarr"), before)


def test_an_added_variable_is_kept(store, original, capsys):
    rmse = add_rmse(store)
    assert_same(ms.open(store), ms.open(original))
    assert_same(ms.resume(store), ms.open(original))
    assert simulated_seeds(capsys) == 0
    assert ms.verify(store) == []
    ms.run(small_sweep(grid={"seeds": 50}), store)
    plain = xr.open_zarr(store, chunks=None)
    assert plain.attrs["format"] == "molsweep-store"
    assert (plain.rmse.values == rmse.values).all()


def test_a_variable_that_the_store_outgrows_is_kept_but_not_listed(store):
    add_rmse(store)
    before = contents(store / "rmse")
    with pytest.warns(ms.MolsweepWarning, match="has outgrown rmse"):
        ms.run(WIDER, store)
    assert "rmse" not in xr.open_zarr(store)
    assert contents(store / "rmse") == before


def test_labels_that_xarray_has_reordered_are_put_back_with_a_warning(store):
    cube = ms.run(small_sweep(grid={"xi": [5, 0, 10]}), store).load()
    add_rmse(store)
    with pytest.warns(ms.MolsweepWarning, match="rmse may be in another order"):
        ms.resume(store)
    assert xr.open_zarr(store).mse.reindex_like(cube.mse).equals(cube.mse)


def test_an_added_variable_is_never_overwritten(store):
    ms.open(store).mse.to_dataset(name="coverage").to_zarr(store, mode="a")
    with pytest.raises(ms.StoreError, match="needs that name"):
        ms.run(small_sweep(grid={"confidence": 0.9}), store)


def test_a_lost_root_is_reported_and_mended(store, original):
    (store / "zarr.json").unlink()
    assert [item.cause.split()[0] for item in ms.verify(store)] == ["zarr.json"]
    xr.testing.assert_equal(xr.open_zarr(store, chunks=None), ms.open(original))


def test_a_root_from_before_a_growth_does_not_undo_it(store):
    stale = zarr.open_group(store, mode="r+")
    grown = ms.run(WIDER, store).load()
    stale.attrs["comment"] = "late"
    assert_same(ms.open(store), grown)
    ms.resume(store)
    assert xr.open_zarr(store).sizes["xi"] == 3


def test_a_spare_copy_older_than_the_ledger_is_not_trusted(store):
    spare = (store / "_ledger/root.json").read_bytes()
    ms.run(WIDER, store)
    (store / "_ledger/root.json").write_bytes(spare)
    assert ms.open(store).sizes["xi"] == 3
    (store / "zarr.json").unlink()
    with pytest.raises(ms.StoreError, match="no sound copy"):
        ms.open(store)


@pytest.mark.parametrize("inside", ["", "cube.zarr/", "thesis/cube.zarr/"])
def test_a_zipped_store_is_read_by_its_path(store, inside):
    with zipfile.ZipFile("cube.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for path in store.rglob("*"):
            archive.write(path, inside + str(path.relative_to(store)))
        archive.writestr(f"__MACOSX/{inside}_ledger/._checkpoint", "")
    assert_same(pickle.loads(pickle.dumps(ms.open("cube.zip"))), ms.open(store))
    assert ms.verify("cube.zip") == []
    assert_same(ms.run(small_sweep(), "cube.zip"), ms.open(store))
    with pytest.raises(ms.StoreError, match="is a zip archive"):
        ms.run(WIDER, "cube.zip")


def test_an_archive_of_two_stores_or_none_is_refused(store):
    for name in "ab":
        shutil.copytree(store, f"both/{name}.zarr")
    with pytest.raises(ms.StoreError, match="holds 2 stores"):
        ms.open(shutil.make_archive("both", "zip", "both"))
    with pytest.raises(ms.StoreError, match="something other"):
        ms.open(shutil.make_archive("none", "zip", store / "mse"))


def test_an_archive_that_was_cut_short_is_named(store):
    archive = Path(shutil.make_archive("cube", "zip", store))
    archive.write_bytes(archive.read_bytes()[:-500])
    with pytest.raises(ms.StoreError, match="is a damaged archive"):
        ms.open(archive)


def test_a_folder_with_only_a_file_managers_clutter_is_empty(original):
    Path("new.zarr").mkdir()
    Path("new.zarr/.DS_Store").write_bytes(b"\0")
    assert_same(ms.run(small_sweep(), "new.zarr"), ms.open(original))


@pytest.mark.parametrize("path", ["link", "link/cube.zarr"])
def test_a_dangling_link_is_named(path):
    Path("link").symlink_to("purged")
    with pytest.raises(ms.StoreError, match="link is a link to purged, which does not exist"):
        ms.run(small_sweep(), path)


def test_a_file_in_the_way_is_named():
    Path("notes").touch()
    with pytest.raises(ms.StoreError, match="notes is a file, not a folder"):
        ms.run(small_sweep(), "notes/cube.zarr")


def test_a_store_of_links_grows_apart_from_its_original(store):
    shutil.copytree(
        store.absolute(), "links.zarr", copy_function=lambda a, b: Path(b).symlink_to(a)
    )
    before = contents(store)
    ms.run(small_sweep(grid={"seeds": 50}), "links.zarr")
    assert contents(store) == before
    ms.run(WIDER, store)
    other = small_sweep(channel={"k": [0.8, 1]}, grid={"xi": [0, 10, 7], "seeds": 50})
    assert_same(ms.run(other, "links.zarr"), ms.run(other, "fresh.zarr"))


READS = {
    "mean": lambda cube: cube.estimate.mean().item(),
    "one count": lambda cube: cube.counts.isel(seed=0, xi=0).values,
    "load": lambda cube: cube.load(),
    "dask": lambda cube: cube.chunk().status.compute(scheduler="sync"),
    "pickled": lambda cube: pickle.loads(pickle.dumps(cube)).signal.values,
    "nc": lambda cube: ms.export(cube, "all.nc"),
    "mat": lambda cube: ms.export(cube, "all.mat"),
    "figure": lambda cube: ms.plot_estimates(cube, sel={"unknown": "v", "xi": 0, "S": 1}),
}


def test_an_open_cube_says_that_its_store_has_been_replaced(store, original):
    cube = ms.open(store)
    assert cube.estimate.isel(seed=0).notnull().any()
    shutil.rmtree(store)
    with pytest.raises(ms.StoreError, match="has been removed"):
        cube.load()
    ms.run(small_sweep(channel={"v": 3}), store)
    for read in READS.values():
        with pytest.raises(ms.StoreError, match="has been replaced"):
            read(cube)
    assert not list(Path().glob("all.*"))
    assert cube.mse.equals(ms.open(original).mse)


def test_a_copy_that_grew_another_way_is_another_store(store):
    shutil.copytree(store, "twin.zarr")
    before, cube = ms.open(store), ms.run(WIDER, store)
    ms.run(small_sweep(grid={"xi": [0, 10, 7]}), "twin.zarr")
    shutil.rmtree(store)
    Path("twin.zarr").rename(store)
    assert before.counts.equals(ms.open(store).counts.sel(xi=[0, 10]))
    with pytest.raises(ms.StoreError, match="has been replaced"):
        cube.load()


@pytest.mark.parametrize("is_busy", [False, True])
@pytest.mark.parametrize(
    "change", [{"grid": {"noise_ratio": [1, 2]}}, {"channel": {"k": [0.8, 1.2]}}]
)
def test_verify_finds_no_damage_in_a_store_that_grows_under_it(
    store, monkeypatch, request, change, is_busy
):
    find_damage = integrity.find_damage

    def grow_first(*arguments):
        monkeypatch.setattr(integrity, "find_damage", find_damage)
        ms.run(small_sweep(**change), store)
        if is_busy:
            (owner := claim(LocalFiles(store))).__enter__()
            request.addfinalizer(lambda: owner.__exit__(None, None, None))
        return find_damage(*arguments)

    monkeypatch.setattr(integrity, "find_damage", grow_first)
    monkeypatch.setattr(integrity, "_WRITING_SECONDS", 0)
    assert ms.verify(store) == []
    assert ms.status(store)["complete"]

"""A run that takes cells from other stores gives the cube of a fresh run, and redoes nothing."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import molsweep as ms
from common import DATA, assert_same, contents, small_sweep, stored_sweep
from molsweep.cube import schema
from molsweep.cube.schema import made_by
from molsweep.running.reuse import gathering
from molsweep_store.files import LocalFiles
from work import counted, here  # noqa: F401

pytestmark = [
    pytest.mark.filterwarnings("ignore::molsweep.MolsweepWarning"),
    pytest.mark.usefixtures("here"),
]
ESTIMATES_A_SEED = 2 * 3 * 2 * 2


def reused(sweep, *sources, store="new.zarr"):
    """The work that it took, once the cube is known to be right and the sources untouched."""
    before = [contents(source) for source in sources]
    with counted() as work:
        cube = ms.run(sweep, store, reuse=sources)
    assert [contents(source) for source in sources] == before
    assert_same(cube, ms.run(sweep, f"fresh-{store}"))
    assert ms.verify(store) == []
    return work


def test_two_stores_merge_and_a_label_is_dropped(capsys):
    ms.run(small_sweep(channel={"v": [6, 9]}, grid={"xi": [10, 7, 0]}), "a.zarr")
    ms.run(small_sweep(channel={"v": 3}, grid={"seeds": 25}, store={"block_seeds": 4}), "b.zarr")
    work = reused(small_sweep(channel={"v": [3, 6]}), "a.zarr", "b.zarr")
    assert work == {"simulated": 15, "estimated": 15 * ESTIMATES_A_SEED}
    said = capsys.readouterr().err
    assert "Took 40 simulated seeds, 480 counts and 960 estimates from a.zarr." in said
    assert "Took 25 simulated seeds, 300 counts and 600 estimates from b.zarr." in said


@pytest.mark.parametrize(
    "source",
    [
        {},
        {"store": {"block_seeds": 64}, "grid": {"seeds": 70}},
        {"grid": {"unknown": ["k", "mu", "v"], "estimator": ["rx2", "joint", "de", "rx1"]}},
        {"grid": {"noise_ratio": [2, 1], "S": [7, 3, 1]}, "mismatch": {"D": [1.1, 1]}},
        {"channel": {"d1": None, "separation": [50, 40], "mu": [1000, 10]}},
    ],
)
@pytest.mark.parametrize("keeps", [True, False])
def test_nothing_that_a_source_holds_is_computed(source, keeps):
    ms.run(small_sweep(**source), "a.zarr")
    assert not +reused(small_sweep(store={"keep_estimates": keeps}), "a.zarr")


def test_only_the_gaps_between_taken_seeds_are_simulated():
    ms.run(small_sweep(store={"block_seeds": 4}), "a.zarr")
    for number in (0, 3):
        Path(f"a.zarr/_ledger/blocks/seed.{number}").unlink()
    assert reused(small_sweep(), "a.zarr") == {"simulated": 8, "estimated": 8 * ESTIMATES_A_SEED}


def test_a_damaged_chunk_costs_only_its_own_cells():
    ms.run(small_sweep(), "a.zarr")
    shutil.copytree("a.zarr", "b.zarr")
    shutil.copy("a.zarr/estimate/c.0.1.0.0.0", "a.zarr/estimate/c.0.1.0.0.1")
    assert +reused(small_sweep(), "a.zarr") == {"estimated": 16 * ESTIMATES_A_SEED // 3}
    Path("b.zarr/signal/c.1.0.0").write_bytes(b"")
    assert not +reused(small_sweep(), "a.zarr", "b.zarr", store="other.zarr")


@pytest.mark.parametrize(
    ("source", "reason"),
    [
        ({"engine": "first-passage"}, "engine is 'first-passage' there and 'poisson' here"),
        ({"channel": {"v": 3}}, "v is 3.0 there and 6.0 here"),
        ({"simulation": {"warmup": 1}}, "warmup is 1.0 there and not given here"),
        ({"simulation": {"entropy": 5}}, "entropy is 5 there and 0 here"),
        ({"grid": {"seeds": 0}}, "it holds no sound value that was still missing"),
    ],
)
def test_it_says_why_a_store_gave_nothing(capsys, source, reason):
    ms.run(small_sweep(**source), "a.zarr")
    assert reused(small_sweep(), "a.zarr")["simulated"] == 40
    assert f"Took nothing from a.zarr: {reason}." in capsys.readouterr().err


def test_estimates_of_other_bounds_or_versions_are_made_again(capsys, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(schema, "made_by", lambda name: "older" if name == "de" else made_by(name))
        ms.run(small_sweep(bounds={"v": [5.9, 6.1]}), "a.zarr")
    assert +reused(small_sweep(), "a.zarr") == {"estimated": 40 * 4 * 4}
    said = capsys.readouterr().err
    assert "for de were made with other code or another version" in said
    assert "for v were made with other bounds" in said


@pytest.mark.parametrize(
    ("grid", "redone", "remark"),
    [
        ({"xi_known": True}, 2, ": its estimates for rx1, rx2 were made with another xi_known."),
        ({"pair": ["rx1", "rx2"]}, 0, "."),
    ],
)
def test_a_setting_costs_only_the_estimators_that_use_it(capsys, grid, redone, remark):
    ms.run(small_sweep(grid=grid), "a.zarr")
    assert reused(small_sweep(), "a.zarr")["estimated"] == 40 * ESTIMATES_A_SEED * redone // 3
    assert f"from a.zarr{remark}\n" in capsys.readouterr().err


def test_bounds_are_not_copied_from_a_sweep_that_knew_the_noise():
    ms.run(small_sweep(grid={"estimator": "de", "xi_known": True}), "a.zarr")
    assert not +reused(small_sweep(grid={"estimator": "de"}), "a.zarr")


def test_counts_of_another_stream_version_are_left(monkeypatch, capsys):
    with monkeypatch.context() as patch:
        patch.setattr("molsweep.simulation.engines.NOISE_STREAM_VERSION", 0)
        ms.run(small_sweep(), "a.zarr")
    assert reused(small_sweep(), "a.zarr")["simulated"] == 40
    assert "version of the random streams" in capsys.readouterr().err


def test_short_records_give_their_estimates_only(capsys):
    ms.run(small_sweep(), "a.zarr")
    work = reused(small_sweep(grid={"S": [1, 3, 5]}), "a.zarr")
    assert work["simulated"] == 40
    assert "Took 960 estimates from a.zarr: its counts end at S = 3" in capsys.readouterr().err


def test_it_feeds_a_store_that_grows_or_is_damaged():
    wider = small_sweep(grid={"xi": [0, 10, 5], "estimator": ["de", "rx1", "rx2", "joint"]})
    ms.run(wider, "a.zarr")
    ms.run(small_sweep(grid={"seeds": 20}), "new.zarr")
    assert not +reused(wider, "a.zarr")
    Path("new.zarr/signal/c.1.0.0").unlink()
    assert not +reused(wider, "a.zarr")


def test_it_serves_every_step_towards_a_precision():
    goal = {"until_rel_se": 0.05, "max_seeds": 2000}
    first = ms.run(small_sweep(store={"block_seeds": 256}), "a.zarr", **goal)
    with counted() as work:
        assert_same(ms.run(small_sweep(), "new.zarr", reuse="a.zarr", **goal), first)
    assert first.sizes["seed"] > 40 and not +work


def test_a_zipped_store_of_the_first_format_gives_its_counts():
    shutil.unpack_archive(DATA / "stores-54f40f1.zip")
    sweep = stored_sweep("grown.zarr")
    archive = shutil.make_archive("old", "zip", ".", "grown.zarr")
    with counted() as work:
        cube = ms.run(sweep, "new.zarr", reuse=archive)
    assert work["simulated"] == 0
    np.testing.assert_array_equal(cube.counts, ms.open("grown.zarr").counts)
    np.testing.assert_allclose(cube.estimate, ms.run(sweep, "fresh.zarr").estimate, rtol=1e-6)


def test_a_source_that_is_replaced_meanwhile_is_given_up(monkeypatch, capsys):
    ms.run(small_sweep(), "a.zarr")
    ms.run(small_sweep(channel={"v": 3}), "other.zarr")
    batches = gathering._batches

    def swap(*arguments):
        shutil.copytree("other.zarr", "a.zarr", dirs_exist_ok=True)
        return batches(*arguments)

    monkeypatch.setattr(gathering, "_batches", swap)
    for name, block in ("whole", 16), ("cells", 8):
        shutil.rmtree("a.zarr")
        ms.run(small_sweep(), "a.zarr")
        cube = ms.run(small_sweep(store={"block_seeds": block}), name, reuse="a.zarr")
        assert "Took nothing from a.zarr: another store" in capsys.readouterr().err
        assert_same(cube, ms.run(small_sweep(), "fresh.zarr"))


@pytest.mark.slow
@pytest.mark.parametrize("block", [16, 32])
def test_a_death_at_any_write_of_a_gather_loses_nothing(monkeypatch, block):
    fresh = ms.run(small_sweep(), "a.zarr")
    sweep, put = small_sweep(store={"block_seeds": block}), LocalFiles.put
    monkeypatch.setattr(gathering, "_BATCH_BYTES", 0)

    class Death(BaseException):
        pass

    for last in range(100):
        writes = iter(range(last))

        def dying(files, new, writes=writes):
            if new and "_ledger/owner" not in new and next(writes, None) is None:
                raise Death
            put(files, new)

        with counted() as work:
            try:
                with monkeypatch.context() as patch:
                    patch.setattr(LocalFiles, "put", dying)
                    ms.run(sweep, f"{last}.zarr", reuse="a.zarr")
                break
            except Death:
                assert_same(ms.run(sweep, f"{last}.zarr", reuse="a.zarr"), fresh)
        assert not +work
    assert 10 < last < 99


def test_patterns_and_paths(cli, monkeypatch):
    monkeypatch.setenv("HOME", str(Path.cwd()))
    ms.run(small_sweep(), "old/a[1].zarr")
    Path("old/killed.zarr/_ledger").mkdir(parents=True)
    Path("old/notes.zarr").write_text("no store")
    for number, reuse in enumerate(["~/old/*.zarr", Path("old/a[1].zarr"), Path("old").glob("a*")]):
        with counted() as work:
            ms.run(small_sweep(), f"new{number}.zarr", reuse=reuse)
        assert not +work
    for reuse, message in [
        ("nowhere/*.zarr", "matches no store"),
        ("old/n*", "matches no store"),
        ("old", "is not a store"),
        ("a.zarr", "is not a store"),
        ([ms.open("new0.zarr")], "A Dataset was given"),
        (ms.open("new0.zarr"), "A Dataset was given"),
    ]:
        with pytest.raises(ms.InputError, match=message):
            ms.run(small_sweep(), "refused.zarr", reuse=reuse)
    assert not Path("refused.zarr").exists()
    said = cli("resume", "new0.zarr", "--reuse", "new0*", "--reuse", "old/k*").stderr
    assert "new0.zarr: it is the store that this run writes" in said
    assert "killed.zarr: its run ended before it stored anything" in said

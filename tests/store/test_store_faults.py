import contextlib
import errno
import itertools
import os
import resource
import shutil
import subprocess
from pathlib import Path

import pytest
import xarray as xr

import molsweep as ms
from common import assert_same, chunk_stamps, contents, simulated_seeds, small_sweep
from molsweep_store import DamageError
from molsweep_store.claim import claim
from molsweep_store.files import LocalFiles
from processes import MOLSWEEP, write_sweep


def flip(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 4
    path.write_bytes(data)


HARMS = {
    "flipped": flip,
    "truncated": lambda path: path.write_bytes(path.read_bytes()[:-9]),
    "emptied": lambda path: path.write_bytes(b""),
    "deleted": Path.unlink,
}


@pytest.fixture(scope="module")
def original(run, tmp_path_factory):
    store = tmp_path_factory.mktemp("original") / "cube.zarr"
    run(small_sweep(), store)
    return store


@pytest.fixture
def store(original):
    return shutil.copytree(original, Path("cube.zarr"))


@pytest.mark.parametrize("harm", HARMS)
@pytest.mark.parametrize(
    ("key", "simulated"),
    [
        ("signal/c.1.0.0", 16),
        ("counts/c.0.1.0.0", 0),
        ("estimate/c.0.2.0.0.1", 0),
        ("status/c.0.0.0.0.1", 0),
        ("_ledger/blocks/seed.1", 16),
    ],
)
def test_a_damaged_block_is_never_read_and_is_redone_alone(
    store, original, client, cli, capsys, harm, key, simulated
):
    HARMS[harm](store / key)
    with pytest.raises(DamageError, match="molsweep resume"):
        ms.open(store).load()
    assert "seeds 16 to 31" in cli("verify", store, status=1).stdout
    assert ms.status(store)["tasks_done"] == 2
    assert (ms.open(store).n_seeds == 24).all()
    before = chunk_stamps(store)
    assert_same(ms.resume(store, client), ms.open(original))
    assert simulated_seeds(capsys) == simulated
    assert {
        path.name.split(".")[1] for path, _ in chunk_stamps(store).items() - before.items()
    } <= {"1"}
    cli("verify", store)


def test_a_lost_record_is_noticed_even_without_verifying(store, run):
    (store / "_ledger/blocks/seed.1").unlink()
    grown = small_sweep(grid={"seeds": 70})
    assert_same(run(grown, verify=False), run(grown, "fresh.zarr"))


def test_a_chunk_in_another_chunks_place_is_damage(store, original, run):
    shutil.copy(store / "signal/c.0.0.0", store / "signal/c.1.0.0")
    with pytest.raises(DamageError, match="other values"):
        ms.open(store).load()
    assert_same(run(small_sweep()), ms.open(original))


@pytest.mark.parametrize("harm", ["flipped", "deleted"])
@pytest.mark.parametrize("key", ["_ledger/checkpoint", "mse/c.0.0.0.0", "xi/c.0", "mse/zarr.json"])
def test_damaged_summaries_and_labels_are_rebuilt(store, original, run, capsys, harm, key):
    HARMS[harm](store / key)
    assert ms.verify(store)
    assert_same(run(small_sweep()), ms.open(original))
    assert simulated_seeds(capsys) == 0
    assert ms.verify(store) == []
    xr.testing.assert_equal(xr.open_zarr(store, chunks=None), ms.open(original))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (r"entropy\": 0", r"entropy\": 1"),
        (r"v\": 6.0", r"v\": 7.0"),
        ("[0.0, 10.0]", "[0.0, 11.0]"),
    ],
)
def test_an_altered_definition_is_mended_from_its_copy_or_refused(store, original, cli, old, new):
    def alter(path):
        text = path.read_text()
        assert old in text
        path.write_text(text.replace(old, new, 1))

    alter(store / "zarr.json")
    assert_same(ms.resume(store), ms.open(original))
    assert (store / "zarr.json").read_text() == (original / "zarr.json").read_text()
    alter(store / "zarr.json")
    alter(store / "_ledger/root.json")
    assert "missing or damaged" in cli("resume", store, status=2).stderr


@pytest.mark.parametrize("kind", ["file", "folder", "zarr"])
def test_a_path_that_holds_something_else_is_left_alone(cli, kind):
    sweep = write_sweep(Path("s.toml"))
    if kind == "zarr":
        xr.Dataset({"a": 1}).to_zarr("mine", consolidated=False)
    else:
        path = Path("mine" if kind == "file" else "mine/notes.txt")
        path.parent.mkdir(exist_ok=True)
        path.write_text("precious")
    before = contents(".")
    assert "Choose another path" in cli("run", sweep, "--store", "mine", status=2).stderr
    assert contents(".") == before


class Killed(BaseException):
    pass


@pytest.mark.slow
@pytest.mark.parametrize("grow", [False, True], ids=["creating", "growing"])
def test_death_at_any_write_needs_no_clean_up(run, original, monkeypatch, grow):
    """Once the owner dies, it writes nothing more: not even what its `finally` clauses would."""
    sweep = (
        small_sweep(channel={"mu": [500, 1000]}, grid={"xi": [5, 0, 10]}) if grow else small_sweep()
    )
    expected = run(sweep, "fresh.zarr").load()
    changes, last = [], None

    def mortal(action):
        def act(*args, **options):
            changes.append(args[-1])
            if len(changes) > last:
                raise Killed
            return action(*args, **options)

        return act

    for last in itertools.count(0, 23 if grow else 13):  # noqa: B007
        shutil.rmtree("cube.zarr", ignore_errors=True)
        if grow:
            shutil.copytree(original, "cube.zarr")
        changes.clear()
        with monkeypatch.context() as patch, contextlib.suppress(Killed):
            patch.setattr("molsweep_store.claim._BEAT_SECONDS", 1e6)
            for name in ("replace", "link", "unlink", "rmdir"):
                patch.setattr(os, name, mortal(getattr(os, name)))
            run(sweep)
            break
        if grow:
            old = ms.open(original).counts
            held = ms.open("cube.zarr").counts
            held = held.sel(mu=1000) if "mu" in held.dims else held
            assert held.sel(xi=old.xi).equals(old)
        assert_same(run(sweep), expected)
        xr.testing.assert_equal(
            xr.open_zarr("cube.zarr", chunks=None).reindex_like(expected), expected
        )
    assert last > 80


def test_files_reach_the_disk_before_their_names_and_those_before_the_return(monkeypatch):
    files, events, replace = LocalFiles(Path("files")), [], os.replace
    files.prepare()
    monkeypatch.setattr(os, "fsync", lambda descriptor: events.append(os.fstat(descriptor).st_ino))
    monkeypatch.setattr(os, "replace", lambda *paths: (replace(*paths), events.append("named")))
    files.put({"a/b": b"data"})
    file, *folders = (Path(name).stat().st_ino for name in ("files/a/b", "files/a", "files"))
    assert events[:2] == [file, "named"] and set(events[2:]) == set(folders)


@pytest.mark.slow
def test_a_full_disk_is_one_error_and_resumable(spawn, run):
    sweep = write_sweep(
        Path("s.toml"), grid={"S": 20, "seeds": 20_000}, store={"block_seeds": 16384}
    )
    expected = run(sweep)

    def fill_the_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (400_000, 400_000))

    process = spawn("run", sweep, "--workers", 1, preexec_fn=fill_the_disk)
    errors = process.communicate()[1]
    assert process.returncode == 1 and "Traceback" not in errors
    assert "error: Cannot write s.zarr: File too large. Free some space" in errors
    assert_same(run(sweep, "s.zarr"), expected)


@pytest.mark.slow
def test_a_read_only_store_can_be_read_but_not_grown(run):
    sweep = write_sweep(Path("s.toml"), grid={"seeds": 5})
    run(sweep, "s.zarr")
    powerless = ["setpriv", "--bounding-set", "-dac_override"] if os.geteuid() == 0 else []

    def command(*arguments):
        return subprocess.run([*powerless, *MOLSWEEP, *arguments], capture_output=True, text=True)

    subprocess.run(["chmod", "-R", "a-w", "s.zarr"], check=True)
    unchanged = command("run", sweep)
    refused = command("run", write_sweep(sweep, grid={"seeds": 9}))
    subprocess.run(["chmod", "-R", "u+w", "s.zarr"], check=True)
    assert unchanged.returncode == 0, unchanged.stderr
    assert refused.returncode == 1
    assert refused.stderr.startswith("error: Cannot write s.zarr: Permission denied. Give this")
    assert_same(run(sweep, "s.zarr"), run(sweep))


@pytest.mark.parametrize("code", [errno.ENOSYS, 524])
def test_a_file_system_with_no_locks_falls_back_on_the_lease(run, original, monkeypatch, code):
    def unsupported(*_):
        raise OSError(code, "no locks here")

    monkeypatch.setattr("fcntl.flock", unsupported)
    with claim(LocalFiles(Path("cube.zarr"))), pytest.raises(ms.StoreError, match="in use"):
        run(small_sweep())
    assert_same(run(small_sweep()), ms.open(original))

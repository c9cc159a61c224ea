"""A user's simulator as the engine, on real workers."""

import json
import signal
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
from pytest import approx

import molsweep as ms
from common import PAPER, assert_same, simulated_seeds, tasks_done, within_noise

N1, N2 = PAPER.signal()
SIMULATOR = f"""
import ctypes, os, subprocess, sys, time
from pathlib import Path
import numpy as np

def simulate(start, end, rng, *, mu, gain=1):
    counts = rng.poisson(np.outer([{N1}, {N2}], gain * mu / 1000 + 0 * end))
    here = Path(__file__).parent
    pass
    return counts
"""
SWEEP = """
engine = "mine.py:simulate"
channel = { d1 = 20, d2 = 20, v = 6, D = 79.4, k = 0.8, mu = 1000, delta = 0.5 }
grid = { unknown = "mu", estimator = ["de", "rx2"], xi = [0, 5], S = [1, 4], seeds = 24 }
store = { block_seeds = 8 }
"""


def write(step="pass"):
    Path("mine.py").write_text(SIMULATOR.replace("pass", step))
    Path("mine.toml").write_text(SWEEP)
    return ms.Sweep.from_file("mine.toml")


def with_gain(sweep, gain, **changes):
    return sweep.replace(simulation={"options": {"gain": gain}}, **changes)


def test_it_meets_the_theory_and_a_low_one_meets_the_matching_mismatch(run):
    grid = {"unknown": "v", "seeds": 2000, "xi": 5}
    sweep = with_gain(write(), [1, 0.9], grid=grid, store={"block_seeds": 512})
    cube = run(sweep)
    true, low = cube.sel(gain=1), cube.sel(gain=0.9)
    assert within_noise(((true.mse - true.mse_exact) / true.mse_se).values)
    assert not within_noise(((low.mse - low.mse_exact) / low.mse_se).values)
    for estimator in ("de", "rx2"):
        asked = {"estimator": estimator, "xi": 5, "S": [1, 4], "mismatch": {"mu": 1 / 0.9}}
        exact, cell = (
            ms.exact_mse(PAPER.replace(mu=900), "v", **asked),
            low.sel(estimator=estimator),
        )
        assert within_noise((cell.mse.values.ravel() - exact) / cell.mse_se.values.ravel())
    assert low.mean_ratio.values == approx(0.9, abs=0.01)
    for what in ("mse", "best"):
        rows = ms.query(cube, what)
        assert (rows.note.str.contains("10% below the model") == (rows.gain == 0.9)).all()
    counts = ms.simulate(
        PAPER, engine="mine.py:simulate", options={"gain": 0.9}, windows=4, seeds=[7, 1999], xi=5
    )
    np.testing.assert_array_equal(low.counts.sel(xi=5, seed=[7, 1999]), counts)


def test_blocks_parts_and_reuse_change_no_bit(run, capsys):
    sweep = with_gain(write(), [1, 2], grid={"confidence": 0.9})
    cube = run(sweep)
    assert_same(run(sweep.replace(store={"block_seeds": 1}), "ones.zarr"), cube)
    timed = sweep.replace(store={"block_seeds": None})
    assert_same(run(timed, "timed.zarr"), cube)
    for part in (1, 2):
        run(timed, f"part{part}.zarr", part=(part, 3))
    capsys.readouterr()
    assert_same(run(timed, "whole.zarr", reuse="part*.zarr"), cube)
    assert simulated_seeds(capsys) == 16
    run(with_gain(sweep, 2, grid={"xi": 3}), "one.zarr", reuse="cube.zarr")
    assert simulated_seeds(capsys) == 0
    run(with_gain(sweep, 2, grid={"S": 3}), "shorter.zarr", reuse="cube.zarr")
    assert simulated_seeds(capsys) == 24


def test_growth_uses_the_stored_signal_and_refuses_what_would_spoil_it(run, capsys):
    sweep = with_gain(write(), 1)
    run(sweep)
    grown = sweep.replace(grid={"xi": [0, 5, 9], "unknown": ["mu", "v"], "S": [1, 2, 4]})
    run(grown)
    assert simulated_seeds(capsys) == 0
    cube = run(grown := with_gain(grown, [0.5, 1])).load()
    assert simulated_seeds(capsys) == 24
    assert_same(cube, run(grown, "fresh.zarr"))
    with pytest.raises(ms.InputError, match=r"grid.S.*same first windows"):
        run(grown.replace(grid={"S": 5}))
    with pytest.raises(ms.InputError, match=r"simulation.options.gain"):
        run(with_gain(grown, 3))
    write("unused = 1")
    with pytest.raises(ms.InputError, match=r"(?s)has been edited.*new store.*--keep-results"):
        run(grown)
    assert_same(run(grown, keep_results=True), cube)
    assert_same(run(grown), cube)
    assert simulated_seeds(capsys) == 0


def test_seeds_are_added_until_a_goal_and_a_store_of_none_takes_any_edit(run):
    sweep = with_gain(write(), 1.2, grid={"seeds": 0}, store={"block_seeds": 64})
    run(sweep)
    write("unused = 1")
    cube = run(sweep, until_rel_se=0.2)
    assert (cube.mse_se <= 0.2 * cube.mse).all()


def test_an_edit_to_the_model_keeps_the_signal(run, capsys):
    def model(share):
        return lambda start, end, mu: np.outer([share, 0.25], mu * (end - start))

    def sweep(share):
        channel = ms.custom_channel(model(share), mu=1000, delta=0.5)
        estimators = {"mine": lambda counts, known: known.invert(counts[:, 0, 0], (1, 0))}
        return write().replace(channel=channel, bounds={"mu": [0, 5000]}, estimators=estimators)

    before = run(sweep(0.02)).load()
    run(sweep(0.054), "reused.zarr", reuse="cube.zarr")
    assert simulated_seeds(capsys) == 0
    after = run(sweep(0.054))
    assert simulated_seeds(capsys) == 0
    assert (before.mean_p < 1e-9).all()
    assert (after.mean_p > 1e-3).all()
    assert_same(after, fresh := run(sweep(0.054), "fresh.zarr"))
    assert_same(ms.open("reused.zarr"), fresh)


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("print('no mesh'); 1 / 0", ["mine.py", "line 9", "ZeroDivisionError", "no mesh"]),
        ("ctypes.string_at(0)", ["crashed", "mine.py, line 9"]),
        ("counts = counts + 0.5", ["whole number"]),
        pytest.param("os._exit(0)", ["status 0", "line 9"], marks=pytest.mark.slow),
        pytest.param("counts = -counts", ["whole number"], marks=pytest.mark.slow),
        pytest.param("counts = counts[:, 1:]", ["4 real numbers"], marks=pytest.mark.slow),
        pytest.param("counts = counts[0]", ["has rx1, rx2"], marks=pytest.mark.slow),
    ],
)
def test_a_seed_fails_by_itself_and_is_tried_again(fault, words, run, cli, client, capsys):
    sweep = write(f"if counts[1, 0] % 7 == 0 and (here / 'broken').exists(): {fault}")
    sweep = sweep.replace(grid={"confidence": 0.9})
    whole = run(sweep, "whole.zarr")
    lost = np.flatnonzero(whole.signal[:, 0, 1] % 7 == 0)
    Path("broken").touch()
    cube = run(sweep)
    assert 0 < len(lost) < 8
    assert (cube.n_seeds == 24 - len(lost)).all()
    kept = whole.drop_sel(seed=lost)
    assert cube.mse.values == approx(((kept.estimate - 1000) ** 2).mean("seed").values)
    assert cube.counts_mean.values == approx(kept.counts.mean("seed").values)
    assert cube.coverage.notnull().all()
    assert ms.query(cube, "mse").note.str.contains(f"{24 - len(lost)} of 24 seeds").all()
    shown = cli("status", "cube.zarr").stdout
    assert all(word in shown for word in [*words, f"seed {lost[0]}"]), shown
    Path("broken").unlink()
    where = ("--scheduler", client.scheduler.address)
    assert "--engine FILE.py:FUNCTION" in cli("resume", "cube.zarr", *where, status=2).stderr
    resumed = cli("resume", "cube.zarr", "--engine", "mine.py:simulate", *where)
    assert f" {len(lost)} seeds simulated" in resumed.stderr
    assert_same(ms.open("cube.zarr"), whole)


@pytest.mark.parametrize(
    ("step", "words"),
    [
        ("counts = np.random.default_rng(1).poisson(99, counts.shape)", "two seeds the same"),
        ("counts = np.random.poisson(99, counts.shape)", "one seed different counts"),
    ],
)
def test_ignoring_rng_is_warned_of(step, words, client):
    sweep = write(step).replace(store={"block_seeds": None})
    assert words in " ".join(ms.plan(sweep).warnings)
    with pytest.warns(ms.MolsweepWarning, match=words):
        ms.run(sweep, client=client)


@pytest.mark.slow
def test_a_slow_simulator_gets_blocks_of_one_seed_and_holds_up_no_plan(client):
    def slow(start, end, rng, seconds):
        time.sleep(seconds)
        return np.ones((2, len(end)))

    sweep = write().replace(engine=slow, store={"block_seeds": None}, grid={"seeds": 2})
    found = ms.plan(sweep.replace(simulation={"options": {"seconds": 3600}}))
    assert (found.block_seeds, found.is_lower_limit) == (1, True)
    with pytest.warns(ms.MolsweepWarning, match="does not use rng"):
        ms.run(sweep.replace(simulation={"options": {"seconds": 3}}), "cube.zarr", client=client)
    assert ms.status("cube.zarr")["block_seeds"] == 1


def test_each_call_has_an_empty_folder_that_is_then_removed():
    log = Path("log").absolute()

    def messy(start, end, rng, scratch):
        assert not any(Path().iterdir())
        assert scratch == Path.cwd() == Path(tempfile.gettempdir())
        Path("out.txt").touch()
        with log.open("a") as file:
            print(scratch, file=file)
        return rng.poisson(3, (2, len(end)))

    ms.simulate(PAPER, engine=messy, seeds=3)
    folders = set(log.read_text().split())
    assert len(folders) == 3
    assert not any(Path(folder).parent.exists() for folder in folders)


STARTS_A_PROGRAM = (
    "child = subprocess.Popen(['sleep', '600'], start_new_session=True); "
    "print(child.pid, os.getpid(), os.getcwd(), file=open(here / 'started', 'a'), flush=True); "
    "sum(range(10**18))"
)


def wait_for(condition):
    deadline = time.monotonic() + 180
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.1)


@pytest.mark.slow
@pytest.mark.parametrize("is_shared", [False, True])
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_run_leaves_no_program_and_no_folder(how, is_shared, spawn, client):
    write(STARTS_A_PROGRAM)
    where = ("--scheduler", client.scheduler.address) if is_shared else ("--workers", 1)
    process, log = spawn("run", "mine.toml", *where), Path("started")
    wait_for(lambda: log.exists() and len(log.read_text().splitlines()) > 1)  # the trial is first
    process.send_signal(how)
    for line in log.read_text().splitlines():
        *programs, folder = line.split()
        wait_for(lambda ids=programs: not any(psutil.pid_exists(int(x)) for x in ids))
        wait_for(lambda name=folder: not Path(name).parent.exists())


@pytest.mark.slow
def test_kills_change_no_bit(spawn, run):
    sweep = write(
        "simulate.calls = getattr(simulate, 'calls', 0) + 1; "
        "time.sleep(600 * (simulate.calls > 20 and (here / 'slowly').exists()))"
    )
    Path("slowly").touch()
    process = spawn("run", "mine.toml", "--workers", 1)
    wait_for(lambda: tasks_done("mine.zarr"))
    process.kill()
    process.wait()
    wait_for(lambda: not ms.status("mine.zarr")["running"])
    assert not ms.status("mine.zarr")["complete"]
    Path("slowly").unlink()
    assert_same(run(sweep, "mine.zarr"), run(sweep))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"simulation": {"options": {"gian": 2}}}, "Did you mean 'gain'"),
        ({"simulation": {"options": {"mu": 2}}}, "both a parameter"),
        ({"simulation": {"options": {"xi": 2}}}, "the cube already uses"),
        ({"simulation": {"dt": 0.1}}, r"under \[simulation.options\]"),
        ({"engine": "poisson", "simulation": {"options": {"gain": 2}}}, "simulator of your own"),
        ({"engine": "mine.py"}, "names no function"),
        ({"engine": "mine.py:simulat"}, "Did you mean 'simulate'"),
        ({"engine": lambda start, end: end}, "wrong form"),
        ({"engine": lambda start, end, rng, width: end}, "'width' has no value"),
    ],
)
def test_a_wrong_definition_is_refused_before_anything_runs(changes, words, run):
    with pytest.raises(ms.InputError, match=words):
        run(write().replace(**changes))
    assert not Path("cube.zarr").exists()


def test_options_arrive_as_written_and_their_axes_reach_tables_and_figures(run, cli):
    def typed(start, end, rng, *, steps, wall, scale, d1, separation):
        assert (type(steps), wall, type(scale), separation - d1) == (int, "rough", float, 20)
        return {"rx2": rng.poisson(N2 * steps, len(end)), "rx1": rng.poisson(N1, len(end))}

    options = {"steps": [1, 2], "wall": "rough", "scale": 2.0}
    cube = run(write().replace(engine=typed, simulation={"options": options}))
    assert cube.attrs["complete"]
    assert cube.mean_ratio.sel(steps=2).values == approx(2, rel=0.05)
    shown = cli("query", "cube.zarr", "mse", "--sel", "steps=2", "--format", "json")
    assert {row["steps"] for row in json.loads(shown.stdout)} == {2}
    assert "assumed model" in cli("query", "cube.zarr", "mse").output
    for kind in ("mse", "bias", "signal"):
        cli("plot", "cube.zarr", kind, "--out", f"{kind}.svg")
    cli("report", "cube.zarr")
    cli("export", "cube.zarr", "--out", "all.nc")

"""A sweep cut into parts for a job array, and gathered again."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import molsweep as ms
from common import assert_same, contents, simulated_seeds, small_sweep, tasks_done
from molsweep.cube.part import Part
from molsweep.cube.schema import layout_of
from molsweep.definition import cost
from molsweep.running import shares
from processes import kill_family, wait_until, write_sweep
from work import counted, here  # noqa: F401

pytestmark = pytest.mark.filterwarnings("ignore::molsweep.MolsweepWarning")
SWEEP = small_sweep(channel={"mu": [1000, 100]}, store={"block_seeds": 8})


def shares_of(sweep, parts):
    """Each part's seeds, over (part, point, block)."""
    block = shares.even_block(sweep, cost.block_seeds(sweep, sweep.grid.seeds), parts)
    layout = layout_of(sweep, block, {}, {}).grown_from(None)
    masks = [shares.share(sweep, layout, Part(i + 1, parts)) for i in range(parts)]
    return np.array(masks) * np.diff([*range(0, sweep.grid.seeds, block), sweep.grid.seeds])


@pytest.mark.usefixtures("here")
@pytest.mark.parametrize("keeps", [True, False])
def test_parts_gather_to_one_runs_cube_and_nothing_is_done_twice(keeps, capsys):
    sweep = SWEEP.replace(store={"keep_estimates": keeps}, grid={"confidence": 0.9})
    with counted() as whole:
        undisturbed = ms.run(sweep, "whole.zarr")
    with counted() as work:
        cubes = [ms.run(sweep, part=(number, 4)) for number in (1, 2, 4)]
        assert work["simulated"] < 80
        lost = 80 - work["simulated"]
        assert_same(ms.run(sweep, reuse="small.part-*.zarr"), undisturbed)
    assert work == whole == {"simulated": 80, "estimated": undisturbed.n_seeds.sum()}
    assert re.search(
        rf"copied \d blocks and ran {lost // 8} tasks? .* {lost} seeds", capsys.readouterr().err
    )
    assert [(x.part, x.part_complete, x.complete) for x in cubes][-1] == ("4/4", 1, 0)
    assert ms.verify("small.zarr") == [] and ms.status("small.zarr")["part"] is None


@pytest.mark.usefixtures("here")
def test_a_part_is_a_partial_store_that_resumes_and_says_which_it_is(cli):
    file = write_sweep(Path("s.toml"), grid={"unknown": "v", "seeds": 50}, store={"block_seeds": 2})
    store = "s.part-03-of-10.zarr"
    cli("run", file, "--part", "3/10")
    part = json.loads(cli("status", store, "--format", "json").stdout)["part"]
    assert part == {"number": 3, "of": 10, "tasks_done": 3, "tasks_total": 3, "complete": True}
    assert re.search(r"part +3/10.*\nstate +its share is done", cli("status", store).stdout)
    assert ms.open(store).n_seeds.max() == 6 == ms.open(store).estimate.count("seed").max()
    assert "nothing to do" in cli("run", file, "--part", "3/10").stderr

    next(Path(store).glob("signal/c*")).unlink()
    cli("verify", store, status=1)
    assert "finishes it" in cli("status", store).stdout
    assert "part 3/10: ran 1 task " in cli("resume", store).stderr

    before = contents(store)
    refused = cli("run", file, "--part", "4/10", "--store", store, status=2)
    assert "holds part 3/10, not part 4/10" in refused.stderr
    assert "--until-rel-se" in cli("resume", store, "--until-rel-se", 0.1, status=2).stderr
    assert contents(store) == before
    assert "44 seeds simulated" in cli("run", file, "--store", store).stderr
    assert ms.status(store)["complete"] and ms.status(store)["part"] is None


@pytest.mark.usefixtures("here")
def test_a_part_takes_only_its_share_from_an_earlier_gather():
    ms.run(SWEEP, "earlier.zarr")
    longer = SWEEP.replace(grid={"seeds": 60})
    with counted() as work:
        for number in (1, 2):
            cube = ms.run(longer, part=(number, 2), reuse="earlier.zarr")
            assert not cube.complete
        gathered = ms.run(longer, "earlier.zarr", reuse="small.part*")
    assert work["simulated"] == 2 * 20
    assert_same(gathered, ms.run(longer, "fresh.zarr"))


@pytest.mark.usefixtures("here")
def test_theory_alone_and_more_parts_than_blocks(cli):
    file = write_sweep(Path("s.toml"), channel={"v": [3, 6]}, grid={"unknown": "v", "seeds": 0})
    for number in (1, 2, 3):
        cli("run", file, "--part", f"{number}/3")
    said = cli("run", file, "--reuse", *Path().glob("s.part*")).stderr  # as a shell expands it
    assert "copied 2 blocks in" in said and "3-of-3.zarr: it has no finished block" in said
    assert_same(ms.open("s.zarr"), ms.run(file, "fresh.zarr"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--part", "0/10"], "no part 0 of 10. Number the jobs from 1 to 10"),
        (["--part", "11/10"], "no part 11 of 10"),
        (["--part", "1/0"], "number of parts"),
        (["--part", "/10"], "write --part 3/10"),
        (["--part", "3"], "write --part 3/10"),
        (["--part", "1/2", "--until-rel-se", "0.1"], "a part has only its share"),
        (["--reuse", "parts/*.zarr"], "matches no store"),
        (["other.toml"], "takes one sweep"),
    ],
)
def test_bad_input_is_refused_before_anything_runs(cli, arguments, message):
    assert message in cli("run", "joint-vs-de", *arguments, status=2).stderr
    assert not list(Path().iterdir())


@pytest.mark.parametrize("mu", [[100, 10_000], [100, 1000, 10_000], [1e2, 3e2, 1e3, 3e3, 1e4]])
@pytest.mark.parametrize("seeds", [100, 333, 2000])
def test_shares_are_disjoint_whole_and_even_in_molecules(mu, seeds):
    sweep = SWEEP.replace(
        engine="brownian", channel={"mu": mu}, grid={"seeds": seeds}, store={"block_seeds": None}
    )
    dealt = shares_of(sweep, 10)
    assert ((dealt > 0).sum(axis=0) == 1).all()
    molecules = dealt.sum(axis=-1) @ mu
    assert molecules.max() < 1.15 * molecules.mean()


def test_one_costly_block_weighs_as_much_as_many_cheap_ones():
    channel = {"mu": [9000, *range(1000, 1009)]}
    one_block = {"grid": {"seeds": 1024}, "store": {"block_seeds": 1024}}
    dealt = shares_of(SWEEP.replace(engine="brownian", channel=channel, **one_block), 2)
    assert sorted((dealt > 0).sum(axis=(1, 2))) == [1, 9]


def test_shares_depend_on_neither_the_order_of_labels_nor_rounding(monkeypatch):
    sweep = SWEEP.replace(channel={"mu": [10, 100, 1000]}, grid={"seeds": 100})
    dealt, exact = shares_of(sweep, 7), cost.seconds_per_seed
    assert (shares_of(sweep.replace(channel={"mu": [1000, 100, 10]}), 7)[:, ::-1] == dealt).all()
    errors = np.random.default_rng(0)
    monkeypatch.setattr(cost, "seconds_per_seed", lambda *x: exact(*x) * errors.normal(1, 1e-14))
    assert (shares_of(sweep, 7) == dealt).all()


@pytest.mark.slow
@pytest.mark.usefixtures("here")
def test_a_gather_that_is_killed_is_finished_by_resume(spawn, capsys):
    grid = {"unknown": "v", "xi": 5, "S": 2, "seeds": 600, "exact": False}
    file = write_sweep(Path("s.toml"), grid=grid, store={"block_seeds": 1})
    whole = ms.run(file, "whole.zarr")
    gather = spawn("run", file, "--reuse", "whole.zarr")
    wait_until(lambda: any(Path("s.zarr").glob("signal/c*")))
    kill_family(gather)
    assert not ms.status("s.zarr")["complete"]
    assert_same(ms.resume("s.zarr"), whole)
    assert simulated_seeds(capsys) == 0
    assert b"whole.zarr" not in b"".join(contents("s.zarr").values())


@pytest.mark.slow
def test_a_job_array_with_one_job_killed_and_one_never_started(spawn, run):
    """The commands of the manual's SLURM scripts."""
    grid = {"unknown": "v", "xi": [0, 5], "S": [1, 20], "seeds": 24_000}
    file = write_sweep(Path("s.toml"), "first-passage", channel={"mu": [300, 3000]}, grid=grid)
    options = ("--workers", 1, "--no-dashboard")
    jobs = {
        i: spawn("run", file, "--part", f"{i}/4", "--store", f"parts/{i}.zarr", *options)
        for i in (1, 2, 3)
    }
    wait_until(lambda: tasks_done("parts/2.zarr"), 300)
    kill_family(jobs.pop(2))
    said = [job.communicate()[1] for job in jobs.values()]
    assert [job.returncode for job in jobs.values()] == [0, 0]
    killed = ms.status("parts/2.zarr")
    assert 0 < killed["tasks_done"] < killed["part"]["tasks_total"]

    gather = spawn("run", file, "--reuse", "parts/*.zarr", *options)
    said.append(gather.communicate()[1])
    assert gather.returncode == 0
    rescued = re.search(r"Took ([\d,]+) simulated seeds.* from parts/2", said[-1])[1]
    simulated = [rescued, *(re.search(r"([\d,]+) seeds simulated", text)[1] for text in said)]
    assert sum(int(number.replace(",", "")) for number in simulated) == 2 * 24_000
    assert (
        int(rescued.replace(",", "")) >= ms.open("parts/2.zarr").n_seeds.isel(xi=0, S=0).sum() / 3
    )
    assert_same(ms.open("s.zarr"), run(file, "undisturbed.zarr"))

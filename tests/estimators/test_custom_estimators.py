import sys
from pathlib import Path

import numpy as np
import pytest

import molsweep as ms
from common import PAPER, assert_same, chunk_stamps, simulated_seeds, small_sweep
from molsweep.support.user_code import pack
from processes import write_sweep

MINE = """
import numpy as np
from helper import centre

def median_de(counts, known):
    return known.invert(centre(counts[:, :, 1] - counts[:, :, 0]))
"""
HELPER = "import numpy as np\nSHIFT = 0\ndef centre(x):\n    return np.median(x, axis=1) + SHIFT\n"


@pytest.fixture
def project():
    folder = Path("project")
    folder.mkdir()
    (folder / "mine.py").write_text(MINE)
    (folder / "helper.py").write_text(HELPER)
    return folder


def sweep_file(project, *estimators):
    grid = {"unknown": ["v", "k"], "estimator": ["de", *estimators], "S": [1, 3], "seeds": 40}
    return write_sweep(project / "s.toml", grid=grid, store={"block_seeds": 16})


def mean_de(counts, known):
    return known.invert((counts[:, :, 1] - counts[:, :, 0]).mean(axis=1))


def test_a_users_copy_of_de_gives_des_cells(run):
    cube = run(small_sweep(grid={"estimator": ["de", mean_de]}))
    ours, theirs = cube.sel(estimator="de"), cube.sel(estimator="mean_de")
    np.testing.assert_allclose(theirs.estimate, ours.estimate, rtol=1e-10)
    assert (theirs.status == ours.status).all() and theirs.nmse_exact.isnull().all()


@pytest.mark.parametrize("source", ["mine.py:median_de", "mine:median_de"])
def test_code_named_in_a_file_reaches_workers_that_lack_it(run, project, source):
    cube = run(sweep_file(project, source)).sel(unknown="v", xi=0, S=3)
    middle = cube.counts.diff("rx").median("window").squeeze().values
    expected = ms.Known.of(PAPER, "v").invert(middle).estimate
    np.testing.assert_array_equal(cube.estimate.sel(estimator="median_de"), expected)


@pytest.mark.parametrize("unknown", ["d2", "v", "mu", "k", "D"])
def test_an_estimator_is_not_shown_the_truth(unknown):
    def at(value):
        channel = PAPER.replace(**{unknown: value}, **{"d1": 40 - value} if unknown == "d2" else {})
        known = ms.Known.of(channel, unknown, (1, 30))
        return repr(vars(known)), repr(known.model)

    assert at(5) == at(17)


def test_adding_and_editing_redo_only_its_own_cells(run, project, capsys):
    run(sweep_file(project))
    others = chunk_stamps("cube.zarr") | chunk_stamps("cube.zarr", "estimate")
    sweep = sweep_file(project, "mine.py:median_de")
    added = run(sweep).load()
    stamps = chunk_stamps("cube.zarr", "estimate")
    (project / "mine.py").write_text(f"# a remark\n{MINE}\ndef unrelated(): ...")
    run(sweep)
    assert chunk_stamps("cube.zarr", "estimate") == stamps

    (project / "helper.py").write_text(HELPER.replace("SHIFT = 0", "SHIFT = 5"))
    edited = run(sweep)
    assert simulated_seeds(capsys) == 0
    assert (
        others.items()
        <= (chunk_stamps("cube.zarr") | chunk_stamps("cube.zarr", "estimate")).items()
    )
    assert (edited.bias != added.bias).sel(estimator="median_de").all()
    assert_same(edited, run(sweep, "fresh.zarr"))


@pytest.mark.parametrize(
    "code",
    [
        "def f(c, k, q=1): return q",
        "T = {'a': [1]}\ndef f(c, k): return T",
        "f = (lambda q: lambda c, k: q)(1)",
        "from numpy import log1p as g\nf = lambda c, k: g",
        "def f(c, k): return c.clip(min1=0)",
        "def f(c, k): return f.gain\nf.gain = 1",
        "class A:\n q = 1\n def __call__(s, c, k): return s.q\nf = A()",
        "import typing\nclass P(typing.NamedTuple):\n g = lambda s: 1\np = P()\nf = lambda c, k: p",
        "import pydantic\nclass P(pydantic.BaseModel):\n q: int = 1\nf = lambda c, k: P()",
        "import collections\nT = collections.defaultdict(lambda: 1)\nf = lambda c, k: T",
        "import numpy\ng = numpy.vectorize(lambda x: 1)\nf = lambda c, k: g",
        "import numpy\ng = numpy.array([1]).dot\nf = lambda c, k: g",
        "import numba\n@numba.njit\ndef g(): return 1\nf = lambda c, k: g()",
        "import scipy.stats\nprior = scipy.stats.norm(6, 1)\nf = lambda c, k: prior",
        "import twin\nGAIN = 1\nf = lambda c, k, name='GAIN': getattr(twin, name)",
    ],
)
def test_any_edit_changes_the_fingerprint(code):
    prints = []
    for text in (code, code, code.replace("1p", "2").replace("1", "2")):
        Path("e.py").write_text(text)
        Path("twin.py").write_text(text.removeprefix("import twin"))
        np.random.random()  # the global generator's state is no edit
        prints.append(pack("e.py:f", Path.cwd()).fingerprint)
    assert prints[0] == prints[1] != prints[2]


def test_an_estimator_may_change_its_copy_of_known_and_mask_its_answers(run):
    def miscalibrated(counts, known):
        known.parameters["mu"] *= 1.5
        return mean_de(counts, known)

    def masked(counts, known):
        return np.ma.masked_less(counts[:, 0, 0], 27)

    plain = run(small_sweep(grid={"estimator": "de"})).load()
    cube = run(small_sweep(grid={"estimator": ["de", miscalibrated, masked]}))
    assert_same(cube.sel(estimator=["de"], versus=["de"]), plain)
    assert (cube.bias.sel(unknown="v", estimator="miscalibrated") < -1).all()
    hidden = cube.estimate.sel(estimator="masked").isnull()
    assert (hidden == (cube.counts.sel(window=0, rx=1) < 27)).all() and hidden.any()


@pytest.mark.parametrize("keep", [True, False])
def test_an_estimator_may_leave_the_sweep_and_return(run, client, keep):
    sweep = small_sweep(store={"keep_estimates": keep})
    assert not run(sweep, estimators={"mine": mean_de, "broken": lambda c, k: None}).complete
    cube = run(sweep, until_rel_se=0.12).sel(estimator=["de", "mine", "broken"])
    seeds = cube.sizes["seed"]
    assert cube.complete and ms.resume("cube.zarr", client).complete and 100 <= seeds < 1000
    assert cube.n_seeds.min(["unknown", "xi", "S"]).values.tolist() == [seeds, 40, 0]
    whole = sweep.replace(grid={"seeds": seeds}, estimators={"mine": mean_de, "broken": mean_de})
    assert_same(run(whole), run(whole, "fresh.zarr"))


def test_damage_beside_a_broken_estimator_costs_one_block(run):
    run(small_sweep(estimators={"broken": lambda c, k: None}))
    Path("cube.zarr/signal/c.1.0.0").unlink()
    ms.verify("cube.zarr")
    assert (ms.open("cube.zarr").n_seeds.sel(estimator="de") == 24).all()


def test_an_import_may_stand_inside_the_function(run, project):
    code = "def late(counts, known):\n    from {} import {}\n    return counts[:, 0, 0]\n"
    (project / "mine.py").write_text(code.format("helper", "centre"))
    assert run(sweep_file(project, "mine.py:late")).attrs["complete"]
    (project / "mine.py").write_text(code.format("scipy.stats", "trim_mean"))
    assert run(project / "s.toml").attrs["complete"]


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("1 / 0", ["mine.py", "in broken", "ZeroDivisionError"]),
        ("counts.mean()", ["shape ()", "one real number a seed"]),
        ("__import__('sys').exit(3)", ["SystemExit: 3"]),
    ],
)
def test_a_broken_estimator_fails_alone(run, cli, project, capsys, body, cause):
    (project / "mine.py").write_text(f"def broken(counts, known):\n    return {body}\n")
    cube = run(sweep_file(project, "mine.py:broken"))
    assert not cube.attrs["complete"]
    assert (cube.status.sel(estimator="broken") == ms.Status.FAILED).all()
    assert cube.n_seeds.max(["unknown", "xi", "S"]).values.tolist() == [40, 0]
    status = cli("status", "cube.zarr").stdout
    assert all(words in status for words in cause), status
    (project / "mine.py").write_text("def broken(counts, known):\n    return counts[:, 0, 0]\n")
    assert run(project / "s.toml").attrs["complete"] and simulated_seeds(capsys) == 0


@pytest.mark.parametrize(
    ("code", "words"),
    [
        ("", "has no attribute 'f'"),
        ("def f(:", "SyntaxError"),
        ("def f(counts, known): pass".encode("utf-16-le").decode(), "saved as UTF-8"),
        ("def f(x): ...", "(counts, known)"),
    ],
)
def test_code_that_cannot_be_loaded_is_bad_input(cli, project, code, words):
    (project / "mine.py").write_text(code)
    assert words in cli("run", sweep_file(project, "mine.py:f"), status=2).stderr


def test_a_store_never_runs_code_by_itself(run, cli, client, project):
    source = f"{(project / 'mine.py').absolute()}:median_de"
    expected = run(sweep_file(project, source)).load()
    Path("cube.zarr/estimate/c.0.1.0.0.1").unlink()
    (project / "mine.py").write_text(f"open('imported', 'w').close()\n{MINE}")
    cli("verify", "cube.zarr", status=1)
    for command, *rest in (["status"], ["query", "mse"], ["report"]):
        cli(command, "cube.zarr", *rest)
    where = ("--scheduler", client.scheduler.address)
    assert "--estimator median_de=" in cli("resume", "cube.zarr", *where, status=1).stderr
    assert not Path("imported").exists() and "helper" not in sys.modules
    cli("resume", "cube.zarr", *where, "--estimator", source)
    assert_same(ms.open("cube.zarr"), expected)

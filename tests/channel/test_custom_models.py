from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import molsweep as ms
from common import PAPER, assert_same, simulated_seeds, within_noise
from molsweep.channel.custom.names import RESERVED
from molsweep.cube import schema

LEAKY = """
def leaky(start, end, *, rate, share):
    total = rate * (end - start)
    return share * total, (1 - share) * total
"""
SWEEP = """
channel = { model = "model.py:leaky", rate = [100, 300], share = 0.2, delta = 0.5 }
bounds = { share = [0, 1], rate = [0, 2000] }
store = { block_seeds = 256 }

[grid]
unknown = ["share", "rate"]
estimator = ["de", "rx1", "rx2", "joint"]
xi = [0, 4]
S = [1, 5]
seeds = 500
"""


def leaky(start, end, *, rate, share):
    total = rate * (end - start)
    return share * total, (1 - share) * total


def papers_signal(start, end, *, d2, v, D, k, mu):
    a = v / (2 * D)
    kappa = np.sqrt(a * a + k / D)
    scale = mu * (end - start) / np.sinh(kappa * 40)
    d1 = 40 - d2
    return scale * np.exp(-a * d1) * np.sinh(kappa * d2), scale * np.exp(a * d2) * np.sinh(
        kappa * d1
    )


@pytest.fixture
def project():
    folder = Path("project")
    folder.mkdir()
    (folder / "model.py").write_text(LEAKY)
    (folder / "leaky.toml").write_text(SWEEP)
    return folder


@pytest.mark.parametrize("unknown", ["d2", "v", "mu", "k", "D"])
def test_a_copy_of_the_papers_signal_gives_the_papers_numbers(unknown):
    copy = ms.custom_channel(papers_signal, **{k: x for k, x in PAPER.values.items() if k != "d1"})
    bounds, grid = ms.Known.of(PAPER, unknown).bounds, {"xi": [[0], [10]], "S": [1, 7]}
    counts = ms.simulate(PAPER, engine="poisson", windows=7, seeds=50, xi=2)
    ours, theirs = (ms.estimate(counts, each, unknown, bounds=bounds) for each in (copy, PAPER))
    for name in ("estimate", "low", "high"):
        assert ours[name].values == approx(theirs[name].values, rel=1e-6)
    assert (ours.status == theirs.status).all()
    for name in ("de", "rx1", "rx2", "joint"):
        ours = ms.exact_mse(copy, unknown, estimator=name, bounds=bounds, **grid)
        assert ours == approx(ms.exact_mse(PAPER, unknown, estimator=name, **grid), rel=1e-6)
    for bound in ("de", "joint", "known-xi"):
        ours = ms.crlb(copy, unknown, bound=bound, **grid)
        assert ours == approx(ms.crlb(PAPER, unknown, bound=bound, **grid), rel=1e-6)


def test_windows_that_do_not_add_up_are_summed_one_by_one():
    def sampled(start, end, *, amount):
        return amount / end, 3 * amount / end

    channel, ends = ms.custom_channel(sampled, delta=2, amount=4000), 2 * np.arange(1, 6)
    total = (1 / ends).sum()
    mse = ms.exact_mse(channel, "amount", estimator="rx2", S=5, bounds=(0, 1e5))
    assert mse == approx(4000 / (3 * total), rel=1e-9)
    assert ms.crlb(channel, "amount", S=5, bound="known-xi") == approx(4000 / (4 * total))


def test_a_symmetric_model_is_blind_and_one_with_a_kink_is_not():
    def even(start, end, *, rate):
        return rate * (end - start), (rate * 3) * (end - start) / 3

    def kinked(start, end, *, rate):
        return 0 * start + 5, (end - start) * (rate + 2 * max(rate - 101.3, 0))

    blind = ms.custom_channel(even, delta=1, rate=100)
    assert np.isnan(ms.exact_mse(blind, "rate", bounds=(0, 500)))
    assert ms.crlb(blind, "rate") == np.inf
    known = ms.Known.of(ms.custom_channel(kinked, delta=1, rate=100), "rate", (0, 500))
    assert known.invert([101, 104.3], (0, 1)).estimate == approx([101, 102.3], rel=1e-9)


def test_a_model_in_a_file_reaches_workers_and_meets_its_theory(run, project):
    cube = run(project / "leaky.toml")
    assert cube.attrs["engine"] == "poisson"
    assert cube.truth.sel(rate=300).values.tolist() == [0.2, 300]
    assert cube.signal_steady.isnull().all()
    assert cube.window_end.sel(rate=100).values.tolist() == [0.5, 1, 1.5, 2, 2.5]
    by_hand = 50 / (2 * 50) ** 2  # Var(g2 − g1)/(∂mean/∂share)² in one window
    cell = {"rate": 100, "unknown": "share", "estimator": "de", "xi": 0, "S": 5}
    assert cube.mse_exact.sel(cell).item() == approx(by_hand / 5, rel=1e-6)
    assert within_noise(((cube.mse - cube.mse_exact) / cube.mse_se).values)
    assert not within_noise(((cube.mse - 1.3 * cube.mse_exact) / cube.mse_se).values)
    channel = ms.custom_channel(leaky, delta=0.5, rate=300, share=0.2)
    counts = ms.simulate(channel, windows=5, seeds=500, xi=4)
    np.testing.assert_array_equal(cube.counts.sel(rate=300, xi=4), counts)


def test_an_edit_is_noticed_and_a_comment_is_not(run, project, capsys):
    sweep = ms.Sweep.from_file(project / "leaky.toml").replace(grid={"seeds": 20, "S": 1})
    before = run(sweep).load()
    (project / "model.py").write_text("# A remark.\n" + LEAKY)
    run(sweep)
    assert simulated_seeds(capsys) == 0
    (project / "model.py").write_text(LEAKY.replace("rate * (", "2 * rate * ("))
    after = run(sweep)
    assert (after.signal_expected == 2 * before.signal_expected).all()
    assert_same(after, run(sweep, "fresh.zarr"))


def test_a_store_never_loads_a_model_by_itself(run, cli, project, client):
    run(ms.Sweep.from_file(project / "leaky.toml").replace(grid={"seeds": 20, "S": 1}))
    Path("model.py").write_text("open('ran', 'w')\n" + LEAKY)
    for command in (["status"], ["verify"], ["query", "mse"]):
        cli(command[0], "cube.zarr", *command[1:])
    assert "--model FILE.py:FUNCTION" in cli("resume", "cube.zarr", status=2).stderr
    assert not Path("ran").exists()
    where = ("--scheduler", client.scheduler.address)
    resumed = cli("resume", "cube.zarr", "--model", "project/model.py:leaky", *where)
    assert "nothing to do" in resumed.stderr or "0 seeds simulated" in resumed.stderr


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("return 1 / 0", ["ZeroDivisionError", "model.py, line 3", "rate = 100, share = 0.2"]),
        ("return -total, total", ["returned -50 for RX1", "rate = 100, share = 0.2"]),
        ("return total, total * float('nan')", ["returned nan for RX2", "rate = 100"]),
        ("return total.sum()", ["not an array of", "rate = 100"]),
        ("return total, total[:-1]", ["not an array of", "share = 0.2"]),
        ("return total, 1j * total", ["not an array of"]),
        ("return total, (0.9 - share) * total", ["for RX2", "share = 0.9", "[bounds]"]),
        ("return total, total * (2 + (share * 1e13) % 1)", ["not a smooth function of share"]),
    ],
)
def test_a_faulty_model_gets_one_clear_error(cli, project, body, words):
    (project / "model.py").write_text(LEAKY.lstrip().rpartition("return")[0] + body)
    message = cli("run", project / "leaky.toml", status=2).stderr
    assert message.count("error:") == 1
    assert all(word in message for word in words), message
    assert not Path("leaky.zarr").exists()


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("share = 0.2", "share = 0.2, bias = 1", ["'bias'", "the cube already uses"]),
        ("share = 0.2", "share = 0.2, s = 1", ["'s'", "the cube already uses"]),
        ("share = 0.2", "share = 0.2, Rate = 1", ["has no argument 'Rate'"]),
        ("share = 0.2", "share = 0.2, other = 1", ["does not fit", "'other'"]),
        (", delta = 0.5", "", ["delta is missing"]),
        (", rate = [0, 2000]", "", ["no default range", "[bounds] rate"]),
        ('"share", "rate"]', '"v"]', ["grid.unknown", "share"]),
        ("model.py:leaky", "model.py:tight", ["The model", "cannot be loaded"]),
        ("model.py:leaky", "leaky", ["file.py:function"]),
        ("store =", 'engine = "brownian"\nstore =', ["follows molecules", "poisson"]),
    ],
)
def test_a_wrong_definition_is_refused(cli, project, old, new, words):
    (project / "leaky.toml").write_text(SWEEP.replace(old, new))
    message = cli("run", project / "leaky.toml", status=2).stderr
    assert all(word in message for word in words), message


NEW_NAMES = sorted({*schema.NEWER_TABLES, *schema.SIMULATOR_TABLES, "receiver", "case"} - RESERVED)


def test_every_name_of_the_cube_is_reserved_or_gives_way():
    for kind in ("COUNTS", "ESTIMATES", "JOINT_NOISE", "TABLES", "INTERVAL_TABLES"):
        for name, variable in getattr(schema, kind).items():
            assert {each.casefold() for each in (name, *variable.dims)} <= {*RESERVED, *NEW_NAMES}


@pytest.mark.parametrize("as_axes", [False, True])
def test_a_parameter_keeps_a_name_that_the_cube_has_gained(run, as_axes):
    def model(start, end, **values):
        return values["rate"] * (end - start), sum(values.values()) * (end - start)

    values = {name: [n + 1.0] if as_axes else n + 1.0 for n, name in enumerate(NEW_NAMES)}
    channel = {"model": model, "rate": 40, "delta": 1} | values
    grid = {"unknown": "rate", "estimator": ["rx1", "ml"], "S": [1, 2], "seeds": 5}
    cube = run(ms.Sweep(channel=channel, grid=grid, bounds={"rate": [0, 400]}))
    assert all(cube[name].values.tolist() == value for name, value in values.items())
    for kind in ("mse", "best"):
        assert len(ms.query(cube, kind)) >= 2
    assert ms.plot_mse(cube).axes and ms.report("cube.zarr").exists()


def test_a_models_parameter_may_be_named_as_a_built_in_one(run):
    def odd(start, end, *, separation, D, copy):
        return separation * (end - start), (copy - D) * (end - start)

    channel = {"model": odd, "separation": [10, 20], "D": -30, "copy": 5, "δ": 1}
    grid = {"unknown": "D", "estimator": "rx2", "seeds": 0}
    cube = run(ms.Sweep(channel=channel, grid=grid, bounds={"D": [-200, 5]}))
    assert cube.mse_exact.values.ravel() == approx([35, 35])


def test_huge_counts_at_the_far_end_of_a_range_hide_nothing():
    def growing(start, end, *, r):
        return np.outer([20, 80], (end - start) * np.exp(r * (start + end) / 2))

    channel = ms.custom_channel(growing, delta=0.5, r=0.1)
    near, far = (ms.exact_mse(channel, "r", S=40, xi=10, bounds=(0, end)) for end in (1, 10))
    assert far == approx(near, rel=1e-8) == approx(ms.crlb(channel, "r", S=40, xi=10), rel=0.01)


def test_a_narrow_feature_is_found_or_refused():
    def saturating(start, end, *, c):
        return np.outer([-100 * np.expm1(-c), 10 * c - 300 * np.expm1(-c)], end - start)

    def spike(start, end, *, c):
        return np.outer([1, c + 500 * np.exp(-(((c - 1) / 1e-4) ** 2))], end - start)

    channel = ms.custom_channel(saturating, delta=1, c=1)
    near, far = (ms.exact_mse(channel, "c", S=10, bounds=(0, end)) for end in (10, 1e7))
    assert far == approx(near, rel=1e-6)
    with pytest.raises(ms.InputError, match=r"too abruptly near c = 1.*Narrow \[bounds\]"):
        ms.exact_mse(ms.custom_channel(spike, delta=1, c=1), "c", bounds=(0, 7))
    pulse = ms.Channel(d1=1e4, d2=1e4, v=1e3, D=79.4, k=0, N=1e4, delta=0.1)
    known = ms.Known.of(pulse, "v", start=9.9, S=5)
    assert known.signal(1e3)[1] == approx(np.diff(pulse.absorbed([9.9, 10.4])[1])[0] / 5)
    assert known.invert(1000, (0, 1)).status == ms.Status.AMBIGUOUS


@pytest.mark.parametrize("moment", [0.5, 0.6, 1.2, 1.5])
def test_an_impulse_on_an_edge_falls_in_one_window(moment):
    def impulse(start, end, *, size):
        return np.outer([0, size], (start <= moment) & (moment < end))

    channel = ms.custom_channel(impulse, delta=0.1, size=1000)
    assert ms.exact_mse(channel, "size", S=20, bounds=(0, 1e4)) == approx(1000)


def test_an_answer_over_windows_first_is_refused_even_for_two_windows():
    channel = ms.custom_channel(lambda start, end: np.column_stack([start, end]), delta=1)
    with pytest.raises(ms.InputError, match="transpose it"):
        ms.simulate(channel, windows=2)


@pytest.mark.parametrize("share", [0, 0.96, 1])
def test_a_bound_needs_no_value_at_which_the_model_fails(share):
    channel = ms.custom_channel(leaky, delta=0.5, rate=300, share=share)
    assert ms.crlb(channel, "share", bound="joint", xi=1) == approx(152 / 300**2)


def test_a_parameter_may_be_named_as_a_key_of_the_grid(run):
    channel = {"model": lambda a, b, *, seeds: (b, seeds * b), "seeds": [1, 8], "delta": 1}
    cube = run(ms.Sweep(channel=channel, grid={"seeds": 8}))
    assert cube.signal_expected.sel(rx=2).values.tolist() == [[1], [8]]


def test_many_trials_at_once_are_each_trial_alone_and_a_fault_names_its_own():
    kept = np.zeros(5)

    def unruly(start, end, *, rate):
        end -= start  # it spoils its arguments, and gives one array every time
        kept[: end.size] = rate * end
        return kept[: end.size]

    model, rates = ms.custom_channel(unruly, rate=1, delta=0.5).model, np.arange(6.0)
    edges = model.windows(0, 5).edges
    assert (model.expected(*edges, {"rate": rates}) == 0.5 * rates[:, None, None]).all()
    with pytest.raises(ms.InputError, match=r"With rate = -2, .* not negative"):
        model.expected(*edges, {"rate": np.array([3.0, 2, 1, -2, 4])})

"""Named cases, and bits as an axis: the cube, its growth and its refusals."""

import numpy as np
import pytest
import xarray as xr

import molsweep as ms
from common import PAPER, assert_same, contents, simulated_seeds, small_sweep
from models import BALL, OWN

CASES = {"plain": {}, "fast": {"v": 10}, "offset": {"d1": 15, "d2": "0.025 mm"}}


def with_cases(cases=CASES, **changes):
    return small_sweep(cases=cases, **changes)


def assert_same_values(cube, other):
    for name in other.data_vars:
        np.testing.assert_array_equal(cube[name].transpose(*other[name].dims), other[name], name)


def test_a_case_has_the_values_of_a_plain_sweep(tmp_path):
    cube = ms.run(with_cases(channel={"k": [0.4, 0.8]}), tmp_path / "cases")
    assert cube.mse.dims[:2] == ("case", "k") and list(cube.case) == list(CASES)
    assert list(cube.v) == [6, 10, 6] and list(cube.d2) == [20, 20, 25] and cube.D.ndim == 0
    assert list(cube.truth.sel(unknown="v", k=0.4)) == [6, 10, 6]
    for name, values in CASES.items():
        plain = ms.run(small_sweep(channel={"k": [0.4, 0.8], **values}), tmp_path / name)
        assert_same_values(cube.sel(case=name), plain)


def test_a_derived_distance_and_a_default_follow_the_cases(tmp_path):
    lengths = {"d1": None, "d2": [10, 20], "separation": 40}
    cases = {"near": {"separation": 30}, "late": {"t0": 0.5}}
    cube = ms.run(with_cases(cases, channel=lengths, grid={"seeds": 0}), tmp_path / "s")
    assert cube.d1.dims == ("case", "d2") and cube.d1.values.tolist() == [[20, 10], [30, 20]]
    assert list(cube.t0) == [0, 0.5]


def test_a_file_may_leave_to_its_cases_what_they_all_give(tmp_path):
    (file := tmp_path / "three.toml").write_text(
        "[channel]\nd1 = 20\nd2 = 20\nv = 6\nmu = 1000\ndelta = 0.5\n"
        '[cases."Ca²⁺"]\nD = "7.9e-10 m^2/s"\nk = 0.1\n[cases.glucose]\nD = 600\nk = 0.8\n'
    )
    sweep = ms.Sweep.from_file(file)
    assert sweep.channel_at({"case": "Ca²⁺"}) == PAPER.replace(D=790, k=0.1)
    assert sweep.channel_at({"case": "glucose"}) == PAPER.replace(D=600)
    with pytest.raises(ms.InputError, match="case"):
        sweep.channel_at({})


def test_cases_work_with_a_scene_and_with_a_users_model(tmp_path):
    scene = {
        "receivers": {"a": {"x": 14, "radius": 5}},
        "v": 0,
        "D": 79,
        "k": 1,
        "N": 99,
        "delta": 1,
    }
    cases = {"big": {"a_radius": 8}, "far": {"receivers": {"a": {"x": 20}}}}
    cube = ms.run(ms.Sweep(channel=scene, cases=cases, grid={"seeds": 2}), tmp_path / "scene")
    assert list(cube.a_radius) == [8, 5] and list(cube.a_x) == [14, 20]
    sweep = ms.Sweep(channel=OWN, cases={"slow": {"lag": 9}, "as it is": {}})
    assert sweep.channel_at({"case": "slow"}) == OWN.replace(lag=9)


def test_a_store_grows_by_a_case(tmp_path, capsys):
    store = tmp_path / "s"
    ms.run(small_sweep(channel={"v": 10}), store)
    ms.run(with_cases({"fast": {"v": 10}, "plain": {}}), store)
    assert simulated_seeds(capsys) == 40
    grown = ms.run(with_cases(), store)
    assert simulated_seeds(capsys) == 40
    fresh = ms.run(with_cases(), tmp_path / "fresh")
    assert_same(grown.sel(case=list(CASES)), fresh)
    for same in with_cases({"offset": CASES["offset"]}), small_sweep():
        assert_same(ms.run(same, store).sel(case=list(CASES)), fresh)
    assert_same(ms.resume(store).sel(case=list(CASES)), fresh)


def test_cases_may_be_restated_over_another_base(tmp_path):
    first = ms.run(with_cases({"a": {}, "b": {"v": 10}}), tmp_path / "s").load()
    restated = with_cases({"a": {"v": 6}, "b": {}, "c": {"k": 2}}, channel={"v": 10})
    grown = ms.run(restated, tmp_path / "s")
    assert list(grown.v) == [6, 10, 10] and list(grown.k) == [0.8, 0.8, 2]
    assert_same_values(grown.sel(case=["a", "b"]), first)
    assert_same_values(grown, ms.run(restated, tmp_path / "fresh"))


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        ({"cases": {"fast": {"v": 11}}}, "cases.fast.v: 10.0 in the store, 11.0 now"),
        ({"cases": {"fast": {"v": 10, "k": 2}}}, "cases.fast.k"),
        ({"channel": {"v": 7}}, "cases.plain.v"),
        ({"channel": {"D": 7}}, "channel.D"),
        ({"cases": None, "channel": {"v": [6, 10]}}, "channel.v"),
        ({"cases": None, "channel": {"v": 7}}, "channel.v"),
    ],
)
def test_a_stored_case_cannot_change(tmp_path, edit, cause):
    sweep = with_cases(grid={"seeds": 2})
    ms.run(sweep, tmp_path / "s")
    before = contents(tmp_path / "s")
    with pytest.raises(ms.InputError, match=cause):
        ms.run(sweep.replace(**edit), tmp_path / "s")
    assert contents(tmp_path / "s") == before


@pytest.mark.parametrize(
    ("cases", "remedy"),
    [
        ({"a": {"speed": 1}}, "no key 'speed'"),
        ({"a": {"xi": 1}}, "no key 'xi'"),
        ({"a": {"k": 1}}, "channel.k is an axis"),
        ({"a": {"v": [1, 2]}}, "a case of its own"),
        ({"a": {"D": -1}}, "cases.a.D"),
        ({"a": {"radius": 5}, "b": {}}, "replaces nothing"),
        ({"a": {"t0": 1, "u2": 1}}, "In cases.a, .* cannot go with u1"),
        ({"a": {"exactly_N": False}}, "for all"),
        ({"a": 5}, "not a table"),
        ([{"v": 1}], r"\[cases.NAME\]"),
    ],
)
def test_a_case_that_makes_no_sense_is_refused(cases, remedy):
    with pytest.raises(ms.InputError, match=remedy):
        ms.Sweep(channel=PAPER.values | {"k": [0.4, 0.8]}, cases=cases)


def test_cases_are_reused_from_plain_sweeps_and_gathered_from_parts(tmp_path, capsys):
    ms.run(small_sweep(channel={"v": [6, 10]}), tmp_path / "flows")
    reused = ms.run(with_cases(), tmp_path / "s", reuse=[tmp_path / "flows"])
    assert simulated_seeds(capsys) == 40
    parts = [tmp_path / f"part{i}" for i in (1, 2)]
    for i, part in enumerate(parts, 1):
        ms.run(with_cases(), part, part=(i, 2))
    assert_same(ms.run(with_cases(), tmp_path / "gathered", reuse=parts), reused)


def test_figure_3_is_one_sweep(tmp_path):
    def counts(name):
        sweep = ms.Sweep.from_file(name).replace(grid={"seeds": 3})
        return ms.run(sweep, tmp_path / name).counts

    whole, flows = counts("paper-signal"), counts("paper-signal-flow")
    assert (whole.sel(case=["fast", "plain"]).values == flows.values).all()
    assert (whole.sel(case="offset").values == counts("paper-signal-offset").values).all()


def test_bits_can_be_an_axis_that_grows(tmp_path, capsys):
    def sweep(bits):
        channel = BALL.values | {"bits": bits, "period": 0.2, "exactly_N": True}
        return ms.Sweep(channel=channel, grid={"unknown": "distance", "S": 12, "seeds": 5})

    one = ms.run(sweep("0101"), tmp_path / "s").load()
    assert one.bits.item() == "0101"
    both = ms.run(sweep(["11", "0101"]), tmp_path / "s")
    assert simulated_seeds(capsys) == 5
    xr.testing.assert_equal(both.mse.sel(bits="0101").drop_vars("bits"), one.mse.drop_vars("bits"))
    alone = ms.simulate(sweep("11").channel_at({}), windows=12, seeds=5)
    assert (both.signal.sel(bits="11").values == alone.values).all()


def test_an_unknown_release_time_of_a_steady_stream_needs_a_warmup(tmp_path):
    sweep = small_sweep(grid={"unknown": "t0", "seeds": 2})
    for asked in (
        lambda: ms.run(sweep, tmp_path / "s"),
        lambda: ms.fisher(PAPER, ["t0", "v"], S=9),
        lambda: ms.crlb(PAPER.replace(t0=1), "t0"),
    ):
        with pytest.raises(ms.InputError, match="Give a warmup"):
            asked()
    cube = ms.run(sweep.replace(simulation={"warmup": 0}), tmp_path / "s")
    assert cube.truth.item() == 0 and np.isfinite(cube.crlb_ml.sel(S=3)).all()


def test_an_estimate_takes_one_case_or_one_train_of_a_sweep_file():
    fast = ms.simulate(PAPER.replace(v=10), windows=20)[0]
    chosen = ms.estimate(fast, "paper-signal", "k", estimator="de", settings={"case": "fast"})
    assert chosen.estimate == ms.estimate(fast, PAPER.replace(v=10), "k", estimator="de").estimate
    with pytest.raises(ms.InputError, match="--set case=fast"):
        ms.estimate(fast, "paper-signal", "k")
    train = BALL.replace(t0=0.23, bits="0110", period=0.4)
    asked = ms.simulate(train, windows=40)[0], "synchronisation", "distance"
    found = ms.estimate(*asked, estimator="ml", settings={"bits": "0110"})
    assert found.low < 10.5 and found.high > 9.5 and found.high - found.low < 2
    with pytest.raises(ms.InputError, match="--set bits=1111000"):
        ms.estimate(*asked, estimator="ml")

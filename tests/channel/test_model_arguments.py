"""What a user's model may be given, and may give back."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
import xarray as xr
from pytest import approx

import molsweep as ms
from common import PAPER, assert_same, simulated_seeds

TRAIN = """
import numpy as np

def train(start, end, *, d, D, bits, pulses, gain=2):
    assert (type(bits), type(pulses)) == (str, int)
    rate = gain * (d / 1e-5 + D / 1e-9) * sum(int(bits[i]) * 2**i for i in range(pulses))
    return rate * (end - start)
"""
SWEEP = """
[channel]
model = "train.py:train"
d = ["10 um", "20 um"]
D = ["1000 um^2/s", 3e-9]
delta = 1
fixed = { bits = "0101", pulses = 3 }
units = { d = "m", D = "m^2/s" }

[grid]
unknown = ["d", "D"]
estimator = "rx1"
S = 50
seeds = 8

[bounds]
d = [-1e-5, "100 um"]
D = [-1e-9, 1e-8]
"""


@pytest.fixture
def train():
    Path("train.py").write_text(TRAIN)
    Path("train.toml").write_text(SWEEP)
    return ms.Sweep.from_file("train.toml")


def test_d_and_D_with_units_and_fixed_values_go_from_a_file_to_every_export(train, run, cli):
    cube = run(train)
    assert cube.signal_expected.isel(window=0, rx=0).values.tolist() == [[8, 12], [16, 20]]
    assert cube.mse_exact.sel(d=1e-5, D=1e-9).values.ravel() == approx([1e-12, 1e-20], rel=1e-6)
    assert (cube.d.units, cube.D.units) == ("m", "m^2/s")
    rows = json.loads(
        cli("query", "cube.zarr", "mse", "--sel", "d=20um", "--format", "json").stdout
    )
    assert {(row["d"], row["D"]) for row in rows} == {(2e-5, 1e-9), (2e-5, 3e-9)}
    rows = ms.query(cube, "mse", sel={"unknown": "D", "D": 3e-9})
    assert set(rows.unknown) == {"D"}
    for kind in ("mat", "nc"):
        cli("export", "cube.zarr", "--out", f"all.{kind}")
    assert {"d", "D"} <= {*scipy.io.loadmat("all.mat")} & {*xr.open_dataset("all.nc").coords}
    cli("query", "cube.zarr", "mse", "--out", "mse.xlsx")
    table = pd.read_excel("mse.xlsx")
    assert ({*table["d"]}, {*table["D"]}) == ({1e-5, 2e-5}, {1e-9, 3e-9})
    folders = [path.name.casefold() for path in Path("cube.zarr").iterdir()]
    assert len(set(folders)) == len(folders)
    assert xr.open_zarr("cube.zarr").coords["d_"].values.tolist() == [1e-5, 2e-5]
    assert not ms.verify("cube.zarr")


def test_variables_carry_the_unknowns_unit(train, run):
    cube = run(train.replace(grid={"unknown": "D"}))
    assert (cube.bias.units, cube.mse.units) == ("m^2/s", "(m^2/s)²")


def test_other_fixed_values_are_another_sweep(train, run, capsys):
    cube = run(train).load()
    assert_same(ms.resume("cube.zarr", model="train.py:train", workers=1), cube)
    assert simulated_seeds(capsys) == 0
    other = train.replace(channel={"fixed": {"bits": "111", "pulses": 3}})
    with pytest.raises(ms.InputError, match=r"channel.fixed.bits: '0101' in the store, '111' now"):
        run(other)
    assert run(other, "other.zarr", reuse=["cube.zarr"]).signal_expected.min() == 28
    assert simulated_seeds(capsys) == 4 * 8


def test_an_argument_with_a_default_can_be_unknown_or_misjudged(train, run):
    before = run(train, "before.zarr")
    changes = {"grid": {"unknown": "gain"}, "bounds": {"gain": [0, 10]}}
    cube = run(train.replace(**changes), "before.zarr").sel(unknown="gain")
    assert (cube.truth == 2).all()
    assert cube.mse_exact.sel(d=1e-5, D=1e-9).item() == approx(2**2 / (8 * 50), rel=1e-6)
    fresh = run(train.replace(**changes))
    np.testing.assert_array_equal(fresh.signal, before.signal)
    wrong = run(train.replace(mismatch={"gain": 0.5}), "wrong.zarr")
    assert wrong.mse_exact.sel(d=1e-5, D=1e-9, unknown="d").item() == approx(4.04e-10, rel=1e-6)
    channel = ms.custom_channel(lambda start, end, *, a, b=2: (a * end, b * end), a=1, delta=1)
    assert ms.crlb(channel, "b", S=3, bound="known-xi") == approx(2 / 6)


def test_estimate_and_design_take_fixed_values_and_units(train, cli):
    Path("counts.csv").write_text("t,rx1\n" + "".join(f"{t},14\n" for t in range(1, 11)))
    given = ("train.toml", "--unknown", "D", "--set", "d=10um", "--format", "json")
    for more, D in ((), 2.5e-9), (("--set", "bits=0110"), 1e-9 / 6), (("--set", "gain=1"), 6e-9):
        found = cli("estimate", "counts.csv", "--channel", *given, "--estimator", "rx1", *more)
        assert json.loads(found.stdout)[0]["estimate"] == approx(D)
        assert "is text" not in found.stderr
    cli("design", *given, "--set", "D=1e-9", "--estimator", "rx1", "--rel-error", "0.1")


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"a": "0101"}, r"would lose its first 0.*\[channel.fixed\]"),
        ({"a": "left"}, r"not a plain number.*\[channel.fixed\]"),
        ({"a": "1e-9 m^2/s"}, r"\[channel.units\]"),
        ({"a": "1 s", "units": {"a": "m"}}, "wrong dimension"),
        ({"a": 1, "units": {"b": "m"}}, "The name in units = 'b'"),
        ({"a": 1, "fixed": {"a": 1}}, "both in"),
        ({"fixed": {"a": np.ones(2)}}, "functools.partial"),
        ({"fixed": {"a": {1: 2}}}, "cannot be recorded"),
    ],
)
def test_a_value_that_would_be_misread_is_refused(given, words):
    with pytest.raises(ms.InputError, match=words):
        ms.custom_channel(lambda start, end, a: end, delta=1, **given)


def test_digits_in_quotes_are_warned_of_and_a_float_for_range_is_explained():
    with pytest.warns(ms.MolsweepWarning, match="taken as the number 1011"):
        ms.Sweep(channel={"model": lambda s, e, bits: e, "bits": "1011", "delta": 1})
    with pytest.raises(ms.InputError, match=r"whole number.*\[channel.fixed\]"):
        ms.custom_channel(lambda s, e, n: sum(e for _ in range(n)), n=3, delta=1).window_signal(1)


def test_a_call_cannot_change_a_fixed_list_and_a_parameter_may_be_called_fixed():
    channel = ms.custom_channel(lambda s, e, x: e * x.pop(), fixed={"x": [1, 2]}, delta=1)
    assert channel.window_signal(1) == channel.window_signal(1) == (2,)
    assert channel.replace(fixed={"x": [5]}).window_signal(1) == (5,)
    keys = {"fixed": {"start": 1, "stop": 2}, "units": 3, "delta": 1}
    sweep = ms.Sweep(channel={"model": lambda s, e, fixed, units: e * fixed * units} | keys)
    assert sweep.channel_at({"fixed": 2}).window_signal(1) == (6,)


def test_case_is_forgiven_only_where_nothing_is_ambiguous():
    channel = ms.custom_channel(lambda s, e, ab, AB, k: e * ab * k, ab=1, AB=2, k=3, delta=1)
    assert channel.replace(K=1, AB=5).window_signal(1) == (1,)
    with pytest.raises(ms.InputError, match="could mean 'AB' or 'ab'"):
        channel.replace(Ab=1)


@pytest.mark.parametrize(
    ("answer", "names", "means"),
    [
        (lambda e: e, ["rx1"], [2]),
        (lambda e: list(e), ["rx1"], [2]),
        (lambda e: pd.Series(e), ["rx1"], [2]),
        (lambda e: (e,), ["rx1"], [2]),
        (lambda e: (e, 0, 3 * e), ["rx1", "rx2", "rx3"], [2, 0, 6]),
        (lambda e: np.outer([1, 2, 3], e), ["rx1", "rx2", "rx3"], [2, 4, 6]),
        (lambda e: {"near": e, "far": e / 2}, ["near", "far"], [2, 1]),
        (lambda e: {"rx2": e, "rx1": e / 2}, ["rx1", "rx2"], [1, 2]),
    ],
)
def test_receivers_in_each_form(answer, names, means):
    channel = ms.custom_channel(lambda start, end: answer(end), delta=1)
    assert list(channel.window_signal(2)) == means
    assert ms.simulate(channel, windows=3).receiver.values.tolist() == names


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (lambda e, n: (e,) * int(n), "always be the same"),
        (lambda e, n: (e,) * 65, "limit of 64"),
        (lambda e, n: np.outer(e, [1, 2, 3]), "transpose it"),
        (lambda e, n: {}, "not an array"),
    ],
)
def test_receivers_that_change_or_are_too_many_are_refused(answer, words):
    model = {"model": lambda start, end, n: answer(end, n), "n": [2, 3], "delta": 1}
    with pytest.raises(ms.InputError, match=words):
        ms.run(ms.Sweep(channel=model, grid={"estimator": "rx1", "S": 3}), "cube.zarr")
    assert not Path("cube.zarr").exists()


def convolved(start, end, *, N):
    total = N * np.convolve([1, 0, 1, 1], np.exp(-start) - np.exp(-end))[: len(start)]
    return 0.2 * total, 0.8 * total


def summed(start, end, *, N):
    """The same, with each window from its own edges."""
    lags = 0.5 * np.array([[0], [2], [3]])
    total = np.exp(-np.maximum(start - lags, 0)) - np.exp(-np.maximum(end - lags, 0))
    return np.outer([0.2 * N, 0.8 * N], total.sum(axis=0))


@pytest.mark.parametrize(("warmup", "S"), [(0, 4), (0.5, 4), (1, 1), (2, 7)])
def test_a_convolution_is_asked_from_zero(warmup, S):
    ours, twin = (ms.custom_channel(f, N=1000, delta=0.5) for f in (convolved, summed))
    asked = {"xi": 5, "S": S, "warmup": warmup, "bounds": (1, 10_000)}
    assert ms.exact_mse(ours, "N", **asked) == approx(ms.exact_mse(twin, "N", **asked))
    times = warmup + np.array([2, 0.5, 1.5])
    np.testing.assert_allclose(ours.window_signal(times), twin.window_signal(times))


def test_only_a_store_whose_convolution_was_asked_wrongly_is_computed_again():
    def fingerprint(model, warmup):
        channel = ms.custom_channel(model, N=1000, delta=0.5)
        sweep = ms.Sweep(channel=channel, grid={"S": 4}, simulation={"warmup": warmup})
        return sweep.model_fingerprint

    assert fingerprint(summed, 0.5) == fingerprint(summed, 0)
    assert fingerprint(convolved, 0.5) != fingerprint(convolved, 0)


@pytest.mark.parametrize(
    ("model", "warmup", "words"),
    [
        (convolved, 0.3, "Make the warmup a multiple of delta"),
        (lambda s, e, N: N * e / e.sum(), 0, "how many windows follow it"),
        (lambda s, e, N: N * np.convolve(e, [1, 1, 1], "same"), 0.5, "how many windows follow it"),
        (lambda s, e, N: N * np.random.default_rng().random(e.size), 0, "other values each time"),
    ],
)
def test_other_dependence_on_the_windows_asked_for_is_refused(model, warmup, words):
    with pytest.raises(ms.InputError, match=words):
        ms.simulate(ms.custom_channel(model, N=1000, delta=0.5), windows=8, warmup=warmup)


def test_a_model_need_not_hold_before_its_warmup():
    def late(start, end):
        assert start.min() >= 4
        return end

    assert ms.custom_channel(late, delta=0.5).window_signal([4.5, 6])[0].tolist() == [4.5, 6]


def test_d1_points_to_d2_and_a_set_of_unknowns_brings_ml():
    for unknown in ("d1", [["d1", "D"]]):
        with pytest.raises(ms.InputError, match=r"cannot be estimated\. Ask for d2"):
            ms.Sweep(channel=PAPER, grid={"unknown": unknown})
    assert "ml" not in ms.Sweep(channel=PAPER, grid={"unknown": ["v", "k"]}).grid.estimator
    mixed = ms.Sweep(channel=PAPER, grid={"unknown": [["v", "k"]]})
    assert mixed.grid.estimator == ("de", "rx1", "rx2", "ml")

"""Scenes through sweeps, `estimate` and `design`."""

import json
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import molsweep as ms
from common import DATA

BOUNDS = json.loads((DATA / "scenes.json").read_text())["bounds"]
PLACE = ["x", "y", "z"]
FILE = """
[channel]
v = 6
D = 79.4
k = 0.8
N = 10000
delta = 0.1
x = [-3, 0]

[channel.receivers]
a = { x = 14, y = 3, radius = 5 }
b = { y = "0.012 mm", z = 6, radius = 4, reactivity = [15, 40] }

[grid]
unknown = "N"
estimator = ["ml", "de"]
pair = ["b", "a"]
S = 8
seeds = 40

[mismatch]
a_radius = [1, 1.1]
"""


def sweep_of(row, **grid):
    grid = {"unknown": [row["unknowns"]], "estimator": "ml", "xi": row["xi"], "S": row["S"]} | grid
    return ms.Sweep(channel=row["channel"], grid=grid)


@pytest.mark.parametrize("row", BOUNDS, ids=["place", "passive", "passive, 10 ms"])
def test_the_reference_bounds(row, run):
    cube = run(sweep_of(row, seeds=0))
    assert cube.crlb_ml.values.ravel() == approx(row["crlb_ml"], rel=1e-3)
    assert cube.var_ml.values.ravel() == approx(row.get("var_ml", row["crlb_ml"]), rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("row", [BOUNDS[0], BOUNDS[-1]], ids=["place", "passive, 10 ms"])
def test_ml_has_its_variance_and_its_intervals_cover(row, run):
    cube = run(sweep_of(row, seeds=3000, confidence=0.95))
    ratios, coverages = (cube.mse / cube.var_ml).values.ravel(), cube.coverage.values.ravel()
    assert ratios == approx(1, abs=0.2)
    assert ((coverages > 0.92) & (coverages < 0.97)).all()


def test_a_passive_sphere_has_an_exact_mse_only_for_independent_counts(run):
    sweep = sweep_of(BOUNDS[1], unknown="N", estimator=["rx1", "ml"], seeds=20)
    assert (sweep.engine, sweep.dt) == ("brownian", None)
    real, assumed = run(sweep), run(sweep.replace(engine="poisson"), "poisson.zarr")
    assert real.mse_exact.isnull().all() and (real.var_ml > 1.1 * real.crlb_ml).all()
    assert assumed.mse_exact.sel(estimator="rx1").notnull().all()
    assert assumed.var_ml.values == approx(real.crlb_ml.values)


def test_a_sweep_says_that_poisson_draws_independent_counts(cli):
    Path("s.toml").write_text(
        'engine = "poisson"\n[channel]\nv = 0\nD = 80\nk = 0\nN = 100\ndelta = 0.1\n'
        "receivers.a = { x = 8, radius = 5, passive = true }"
    )
    assert "independent counts" in cli("plan", "s.toml").stderr


def test_a_receivers_numbers_are_axes_and_mismatches(run):
    Path("scene.toml").write_text(FILE)
    sweep = ms.Sweep.from_file("scene.toml")
    cube = run(sweep)
    assert list(cube.receiver.values) == ["a", "b"] and cube.b_y == 12
    assert cube.b_reactivity.units == "µm/s" and cube.mse.dims[:2] == ("x", "b_reactivity")
    channel = sweep.channel_at({"x": -3, "b_reactivity": 40})
    expected = cube.signal_expected.sel(x=-3, b_reactivity=40).transpose("rx", "window")
    assert expected.values == approx(np.array(channel.window_signal(0.1 * np.arange(1, 9))))
    bias = cube.bias.sel(estimator="ml", unknown="N")
    assert (abs(bias.sel(mismatch_a_radius=1)) < 200).all()
    assert (bias.sel(mismatch_a_radius=1.1) < -600).all()
    counts = cube.counts.load()
    grown = run(sweep.replace(channel={"a_y": [3, 4]}))
    assert (grown.counts.sel(a_y=3) == counts).all()
    with pytest.raises(ms.InputError, match="must not be mixed"):
        run(
            sweep.replace(
                channel={"receivers": {"a": {"x": 14, "y": 3, "radius": 5}}},
                grid={"pair": None, "estimator": "ml"},
            )
        )


def test_one_impossible_point_among_many_is_refused_before_anything_runs():
    axes = {"x": {"start": -50, "stop": 50, "step": 1}, "y": {"start": -50, "stop": 50, "step": 1}}
    with pytest.raises(ms.InputError, match=r"x = 8, channel.y = 6.* is inside"):
        ms.Sweep(
            channel=BOUNDS[1]["channel"]
            | axes
            | {"receivers": {"a": {"x": 8, "y": 6, "radius": 0.5}}}
        )


@pytest.mark.slow
def test_a_radius_is_estimated_by_every_kind_of_estimator(run):
    Path("scene.toml").write_text(FILE.partition("[mismatch]")[0])
    grid = {"unknown": "a_radius", "estimator": ["ml", "ls", "de", "peak-time rx1"], "seeds": 400}
    sweep = ms.Sweep.from_file("scene.toml").replace(
        channel={"x": 0, "b_reactivity": 15}, grid=grid
    )
    cube = run(sweep).squeeze()
    assert cube.mse.sel(estimator="ml") == approx(cube.crlb_ml.item(), rel=0.25)
    totals = cube.sel(estimator=["de", "peak-time rx1"])
    assert (abs(totals.mse - totals.mse_exact) < 4 * totals.mse_se).all()


def scene(*centres, **keys):
    spheres = {
        f"s{i}": {"x": x, "y": y, "z": z, "radius": 4} for i, (x, y, z) in enumerate(centres)
    }
    return ms.Channel(
        **{"v": 6, "D": 79.4, "k": 0.8, "N": 2e4, "delta": 0.25} | keys, receivers=spheres
    )


@pytest.mark.slow
def test_three_receivers_in_a_plane_cannot_tell_its_sides_apart():
    flat = scene((14, 0, 0), (-7, 12, 0), (-7, -12, 0), x=2, y=1, z=7)
    counts = ms.simulate(flat, windows=6, xi=1)[0]
    found = ms.estimate(counts, flat.replace(x=0, y=0, z=0), PLACE).squeeze()
    assert found.status.values.tolist() == ["ok", "ok", "ambiguous"]
    assert abs(found.estimate.values) == approx([2, 1, 7], abs=1)
    above = ms.estimate(counts, flat, PLACE, bounds={"z": (0, 30)}).squeeze()
    assert above.status.values.tolist() == ["ok"] * 3


def test_no_estimate_lies_inside_a_sphere():
    """The range of x passes through the sphere, and the counts are those of a place beside it."""
    near = scene((0, 0, 0), x=-4.05, v=0, N=300)
    for counts in ms.simulate(near, windows=4, seeds=3):
        found = ms.estimate(counts, near, "x", estimator="ml", xi=0)
        assert 4 < abs(found.estimate.item()) < 4.5
    with pytest.raises(ms.InputError, match=r"inside the absorbing receiver s0.*\[bounds\]"):
        ms.estimate(counts, near, "x", estimator="rx1", xi=0)


@pytest.mark.parametrize("passive", [False, True])
def test_a_place_is_found_from_a_brief_release(passive):
    """The middle of the search range is the sphere's centre."""
    sphere = {"radius": 4, "passive": passive}
    channel = scene((0, 0, 0), x=-12, v=20).replace(mu=1e5, duration=0.1, receivers={"a": sphere})
    counts = ms.simulate(channel, windows=6)[0]
    found = ms.estimate(counts, channel.replace(x=30), "x", estimator="ml", xi=0)
    assert found.estimate.item() == approx(-12, abs=1)


def test_steady_passive_counts_have_their_variance(run):
    channel = ms.Channel(**BOUNDS[1]["channel"]).replace(mu=1000, k=5, delta=0.02)
    grid = {"unknown": "mu", "estimator": ["ml", "rx1"], "S": 30, "xi_known": True}
    cube = run(ms.Sweep(channel=channel, grid=grid | {"seeds": 600, "confidence": 0.95})).squeeze()
    assert (abs(cube.mse - cube.var_ml) < 4 * cube.mse_se).all() and cube.var_ml > 3 * cube.crlb_ml
    assert (abs(cube.coverage - 0.95) < 4 * cube.coverage_se).all()


def test_design_places_a_receiver():
    """A passive sphere catches the most of a pulse on the axis of the flow."""
    channel = ms.Channel(**BOUNDS[1]["channel"]).replace(a_x=15, v=30, N=3000)
    plan = ms.design(channel, "N", rel_error=0.05, estimator="ml", vary="a_y", within=(-9, 12))
    assert plan.value == approx(0, abs=0.1)


@pytest.mark.slow
def test_design_places_an_absorbing_receiver_clear_of_the_others():
    channel = scene((14, 0, 0), (14, 12, 0), N=5000)
    with pytest.warns(ms.MolsweepWarning, match="at an end"):
        plan = ms.design(channel, "N", rel_error=0.05, estimator="rx2", vary="s1_y")
    assert plan.value == approx(9, abs=0.05)  # a quarter of a radius from its neighbour

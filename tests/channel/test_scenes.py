"""Scenes of absorbing spheres, beside answers that owe nothing to their series."""

import dataclasses
import json
import math

import numpy as np
import pytest
from pytest import approx
from scipy import special

import molsweep as ms
from common import DATA, PAPER, fits_poisson
from molsweep.channel.scene import absorption

REFERENCE = json.loads((DATA / "scenes.json").read_text())
SCENES = {row["name"]: ms.Channel(**row["channel"]) for row in REFERENCE["absorbing"]}
FOUR, MIXED = SCENES["four round the transmitter"], SCENES["four of mixed kinds"]
STILL = {"v": 0, "D": 79.4, "k": 0, "N": 1, "delta": 0.1}
ENDS = 0.1 * np.arange(1, 21)


def shares(channel):
    return np.array(channel.replace(mu=1 / channel.delta).signal())


def scene(*spheres, **medium):
    keys = "x", "y", "z", "radius", "reactivity"
    receivers = {f"s{i}": dict(zip(keys, x, strict=False)) for i, x in enumerate(spheres)}
    return ms.Channel(**STILL | medium, receivers=receivers)


@pytest.mark.parametrize("row", REFERENCE["absorbing"], ids=lambda row: row["name"])
def test_the_reference_counts(row):
    channel = ms.Channel(**row["channel"])
    assert shares(channel) == approx(row["share_ever_absorbed"], rel=1e-6)
    for t, counts in row["absorbed"].items():
        assert channel.absorbed(float(t)) == approx(counts, rel=1e-6)


@pytest.mark.parametrize("h", [0.01, 20, 5000])
def test_one_partly_absorbing_sphere(h):
    r, R, D, t = 13, 5, STILL["D"], np.geomspace(0.03, 1e4, 12)
    z, b = (r - R) / np.sqrt(4 * D * t), h / D + 1 / R
    late = np.exp(-z * z) * special.erfcx(z + b * np.sqrt(D * t))
    exact = R / r * (1 - 1 / (b * R)) * (special.erfc(z) - late)
    assert scene((3, 4, 12, R, h)).absorbed(t)[0] == approx(exact, rel=1e-9, abs=0)


def test_a_far_source_sees_the_capacitances():
    far = 1e9
    pair = scene((0, 0, 0, 1), (5, 0, 0, 2), y=far)
    assert far * shares(pair) == approx([0.6614395, 1.7408675], rel=1e-7)


@pytest.mark.parametrize(
    "changes", [{}, {"v": -39, "k": 0, "d1": 12}, {"d1": 2, "d2": 3}, {"N": 1e4, "delta": 0.1}]
)
def test_two_equal_spheres_on_the_axis_are_the_pair(changes):
    """Its own series is good to 1e-7, so it also shows that the error estimates are honest."""
    pair = PAPER.replace(radius=10, **changes)
    both = {"a": {"x": -pair.d1 - 10, "radius": 10}, "b": {"x": pair.d2 + 10, "radius": 10}}
    same, ends = pair.replace(receivers=both), pair.delta * np.arange(1, 13)
    exact, errors = np.array(pair.window_signal(ends)), np.array(same.error_estimate(ends))
    assert (abs(same.window_signal(ends) - exact) <= errors + 1e-9 * exact).all()
    assert (errors <= 1e-6 * exact + 1e-9 * pair.value(pair.scale)).all()
    if pair.settles:
        steady = np.array(pair.signal())
        assert (abs(same.signal() - steady) <= same.error_estimate() + 1e-9 * steady).all()
        assert same.settling_time() == pair.settling_time()


def test_an_error_estimate_covers_the_error(monkeypatch):
    tight = scene((12, 0, 0, 6, 10), (12, 9, 0, 2), v=30, N=1e4, x=10, y=14)
    found, errors = np.array(tight.window_signal(ENDS)), np.array(tight.error_estimate(ENDS))
    monkeypatch.setattr(absorption, "FIRST_RUNG", 9)
    misses = abs(found - tight.window_signal(ENDS))
    assert (misses <= errors).all()
    assert (misses > 1e-3 * errors).any()


def test_a_schedule_adds_its_releases_errors():
    once = np.array(FOUR.error_estimate([0.3, 0.8]))
    assert FOUR.replace(bits="101", period=0.25).error_estimate(0.8) == approx(once.sum(axis=1))


@pytest.mark.parametrize("seed", range(3))
def test_turning_about_the_flow_or_moving_changes_nothing(seed):
    generator = np.random.default_rng(seed)
    turn, shift = np.exp(2j * np.pi * generator.random()), generator.uniform(-300, 300, 3)
    moved = {}
    for prefix in ("", *(f"{name}_" for name in MIXED.receivers)):
        x, y, z = (MIXED.value(prefix + axis) for axis in "xyz")
        place = np.add([x, ((y + 1j * z) * turn).real, ((y + 1j * z) * turn).imag], shift)
        moved |= {prefix + axis: value for axis, value in zip("xyz", place, strict=True)}
    ends = ENDS[[1, 4, 19]]
    before = np.array(MIXED.window_signal(ends))
    assert np.array(MIXED.replace(**moved).window_signal(ends)) == approx(before, rel=1e-7)
    assert np.array(MIXED.replace(y=2).window_signal(ends)) != approx(before, rel=1e-2)


def test_a_place_has_the_same_counts_alone_and_among_others():
    places = np.random.default_rng(0).uniform(-6, 6, (3, 5))
    edges = FOUR.windows(0, 6).edges
    together = FOUR.expected(*edges, dict(zip("xyz", places, strict=True)))
    for (x, y, z), counts in zip(places.T, together, strict=True):
        assert (FOUR.replace(x=x, y=y, z=z).expected(*edges, {})[0] == counts).all()


def cluster(count, seed):
    """Radii of 6, 2 and 4 in turn, each half the smaller radius from a neighbour."""
    generator, spheres = np.random.default_rng(seed), [(12, 0, 0, 6)]
    while len(spheres) < count:
        radius, (*centre, other) = (6, 2, 4)[len(spheres) % 3], generator.choice(spheres)
        way = generator.normal(size=3)
        place = centre + way / np.linalg.norm(way) * (radius + other + 0.501 * min(radius, other))
        gaps = (math.dist(place, x[:3]) - x[3] - radius - min(radius, x[3]) / 2 for x in spheres)
        if min(gaps) >= 0 and np.linalg.norm(place) >= 2 * radius:
            spheres.append((*place, radius))
    return spheres


@pytest.mark.slow
@pytest.mark.parametrize(("count", "flow"), [(2, 5), (3, -5), (4, 5), (4, 0)])
def test_the_corners_of_the_stated_range(count, flow):
    spheres = [(*x, 25) if i == 2 else x for i, x in enumerate(cluster(count, count))]
    channel = scene(*spheres, v=flow * 79.4 / 6, k=0.3, N=1e5, delta=0.05)
    means = 4 * np.transpose(channel.window_signal(ENDS / 2))
    totals = ms.simulate(channel, engine="brownian", windows=20, seeds=4).sum("seed").values
    assert fits_poisson(totals, means)


@pytest.mark.parametrize(("h", "v"), [(3, 79), (40, -20)], ids=["pressed against it", "upstream"])
def test_brownian_has_no_step_bias_at_a_partly_absorbing_sphere(h, v):
    """A flow that holds molecules against the surface also puts a pole in the inversion's way."""
    channel = scene((6, 1, 0, 5, h), v=v, N=1e5, delta=0.02)
    totals = ms.simulate(channel, engine="brownian", windows=15, seeds=2, dt=0.05).sum("seed")
    means = 2 * np.transpose(channel.window_signal(ENDS[:15] / 5))
    assert fits_poisson(totals.values, means)
    wrong = 2 * np.transpose(channel.replace(s0_reactivity=1.1 * h).window_signal(ENDS[:15] / 5))
    assert not fits_poisson(totals.values, wrong)


def test_sixteen_far_spheres_are_nearly_each_alone():
    spheres = [(300 * np.cos(i), 300 * np.sin(i), 5.0 * i - 40, 1) for i in range(16)]
    alone = np.array([1 / math.hypot(*x[:3]) for x in spheres])
    assert (0.9 * alone < shares(scene(*spheres))).all() and (shares(scene(*spheres)) < alone).all()


@pytest.mark.parametrize(
    ("channel", "cause"),
    [
        (scene((12, 0, 0, 5), (12, 10.001, 0, 5)), "two spheres are too close"),
        (scene((12, 0, 0, 5), (12, 20, 0, 5), v=900), "the flow is too strong"),
    ],
)
def test_what_cannot_reach_the_tolerance_is_refused(channel, cause):
    with pytest.raises(ms.InputError, match=cause):
        shares(channel)


BALL = {"x": 12, "radius": 5}


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"receivers": {"a": BALL, "b": BALL | {"y": 9}}}, "Receivers a and b overlap"),
        ({"receivers": {"a": BALL, "b": BALL | {"y": 10}}}, "Receivers a and b touch"),
        ({"receivers": {"a": BALL}, "x": 10}, "x = 10, y = 0, z = 0 is inside the absorbing"),
        ({"receivers": {"a": {"radius": 5}}}, "missing coordinate is 0"),
        ({"receivers": {"a": BALL, "b": {"radius": 1, "passive": True}}}, "b is passive and a"),
        ({"receivers": {"a": BALL | {"passive": True, "reactivity": 3}}}, "has no reactivity"),
        ({"receivers": {"a": BALL | {"passive": "yes"}}}, "neither true nor false"),
        ({"receivers": {"v": BALL}}, "collides with the parameter v"),
        ({"receivers": {"a": BALL, "a_x": BALL}}, "collides with the parameter a_x"),
        ({"receivers": {"a": BALL, "A": BALL}}, "ignore letter case"),
        ({"receivers": {"mismatch": BALL}}, r"axes of \[mismatch\]"),
        ({"receivers": {"rx2": BALL}}, "the estimator rx2"),
        ({"receivers": {"left one": BALL}}, "cannot name a receiver"),
        ({"receivers": {"a": {"x": 12}}}, "a has no radius"),
        ({"receivers": {"a": {"x": 12, "raduis": 5}}}, "no key 'raduis'.*radius"),
        ({"receivers": {"a": BALL | {"radius": -1}}}, "a_radius = -1"),
        ({"receivers": {"a": BALL | {"reactivity": "3 s"}}}, "a_reactivity"),
        ({"receivers": [BALL]}, "not a table of spheres"),
        ({"receivers": {"a": BALL}, "a_x": 13}, "given both"),
        ({"receivers": {"a": BALL}, "radius": 5}, "both receivers and radius"),
        ({"receivers": {"a": BALL}, "u1": 5}, "stand still"),
        ({"distance": 10, "x": 3}, "but no receivers"),
    ],
)
def test_an_impossible_scene_is_refused_with_its_cause(keywords, cause):
    with pytest.raises(ms.InputError, match=cause):
        ms.Channel(**STILL, **keywords)


def test_a_scene_is_a_value():
    assert list(MIXED.receivers) == ["a", "b", "c", "e"] and MIXED.b_reactivity == 15
    assert (
        ms.Channel(**dataclasses.asdict(MIXED))
        == MIXED
        == eval(repr(MIXED), vars(ms) | {"Channel": ms.Channel})
    )
    assert dataclasses.replace(MIXED, y=3) == MIXED.replace(y="3e-6 m") != MIXED
    assert MIXED.replace(b_reactivity=None).receivers["b"] == {"x": 2, "y": 12, "z": 6, "radius": 4}
    assert MIXED.replace(receivers={"d": BALL}).values.keys() >= {"d_x", "x"}
    assert MIXED.replace(distance=7) == ms.Channel(
        **STILL | {"v": 12, "k": 0.8, "N": 1e4}, distance=7
    )


def test_the_range_of_a_place_comes_from_the_receivers_alone():
    for axis in "xyz":
        low, high = FOUR.default_bounds(axis)
        assert FOUR.replace(x=-30, y=1, z=0).default_bounds(axis) == (low, high)
        assert low < -40 and high > 40


def test_a_place_inside_a_sphere_has_no_counts():
    inside = {"x": np.array([12.0, 12]), "y": np.array([12.0, 12]), "z": np.array([8.0, 6])}
    assert FOUR.is_possible(inside).tolist() == [False, True]
    with pytest.raises(ms.InputError, match=r"inside the absorbing receiver a.*\[bounds\]"):
        FOUR.expected(*FOUR.windows(0, 2).edges, inside)


def test_a_scene_in_metres_is_noticed():
    assert 's0_radius = "5e-06 m"' in scene((1.2e-5, 0, 0, 5e-6)).units_warning()

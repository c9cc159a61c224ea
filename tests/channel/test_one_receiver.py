"""One absorbing receiver, on a line and as a sphere. test_models.py has its engines."""

import mpmath
import numpy as np
import pytest
from pytest import approx

import molsweep as ms
from common import channel_rows
from models import BALL, LONE


@pytest.mark.parametrize(("channel", "row"), channel_rows("one_receiver"))
def test_absorbed_molecules_match_the_reference(channel, row):
    assert channel.absorbed(row["t"]) == approx([row["absorbed"]], rel=1e-7)


def share_by(t, d, v, D, k):
    """The textbook form, which needs many digits."""
    w, spread = mpmath.sqrt(v * v + 4 * D * k), mpmath.sqrt(2 * D * t)
    near = mpmath.exp((v - w) * d / (2 * D)) * mpmath.ncdf((w * t - d) / spread)
    return near + mpmath.exp((v + w) * d / (2 * D)) * mpmath.ncdf(-(w * t + d) / spread)


def accrued_by(t, d, v, D, k):
    w, spread = mpmath.sqrt(v * v + 4 * D * k), mpmath.sqrt(2 * D * t)
    near = mpmath.exp((v - w) * d / (2 * D)) * mpmath.ncdf((w * t - d) / spread)
    return (t + d / w) * share_by(t, d, v, D, k) - 2 * d / w * near


@pytest.mark.parametrize("emission", ["N", "mu"])
def test_every_window_keeps_its_relative_accuracy(emission):
    """Far into both tails, for brief windows, and in flows from feeble to fierce."""
    generator, exact = np.random.default_rng(0), share_by if emission == "N" else accrued_by
    for _ in range(150):
        d, D, peclet, decay, late, brief = 10 ** generator.uniform(
            [-2, -2, -6, -8, -1.5, -7], [4, 4, 3, 1, 1.5, 0.5]
        )
        v, k = generator.choice([-0.1, 1]) * peclet * D / d, decay * D / d**2
        start = late * d * d / (2 * D + abs(v) * d)
        channel = ms.Channel(distance=d, v=v, D=D, k=k, delta=1, **{emission: 1})
        found = channel.between(np.array([start]), np.array([brief * start]))[0, 0]
        with mpmath.workdps(150):
            t, length, *values = map(mpmath.mpf, (start, brief * start, d, v, D, k))
            right = float(exact(t + length, *values) - exact(t, *values))
        assert found == approx(right, rel=1e-9, abs=1e-130), channel


@pytest.mark.parametrize("radius", [None, 5])
@pytest.mark.parametrize("v", [-40, 0, 150])
def test_a_second_receiver_far_away_changes_nothing(radius, v):
    times, one = [0.05, 0.3, 1], LONE.replace(distance=10, radius=radius, v=v)
    two = one.replace(d1=400, d2=10)
    assert one.absorbed(times)[0] == approx(two.absorbed(times)[1], rel=1e-7)
    assert one.signal()[0] == approx(two.signal()[1], rel=1e-7)


@pytest.mark.parametrize("sign", [-1, 1])
def test_a_sphere_is_covered_up_to_the_stated_flow(sign):
    channel = BALL.replace(v=sign * 10 * BALL.D / BALL.radius)
    two = channel.replace(d1=2000, d2=channel.distance)
    assert channel.absorbed([0.1, 1])[0] == approx(two.absorbed([0.1, 1])[1], rel=1e-6)
    with pytest.raises(ms.InputError, match="flow is too strong"):
        channel.replace(v=20 * channel.v).absorbed(1)


def test_many_distances_at_once_are_those_taken_one_by_one():
    model, distances = BALL.replace(v=60).model, np.geomspace(1, 100, 7)
    edges = model.windows(0, 20).edges
    each = [model.replace(distance=x).expected(*edges, {})[0] for x in distances]
    assert model.expected(*edges, {"distance": distances}) == approx(np.array(each), rel=1e-7)


def test_a_channel_has_one_entry_for_its_receiver():
    assert len(LONE.signal()) == len(LONE.window_signal([1, 2])) == 1
    assert ms.simulate(BALL, windows=3, seeds=2).shape == (2, 3, 1)
    assert ms.Channel(distance="0.02 mm", v=6, D=79.4, k=0.8, mu=1000, delta=0.5) == LONE
    assert LONE.replace(d1=3, d2=4).replace(distance=20) == LONE


@pytest.mark.parametrize(
    ("keys", "remedy"),
    [
        ({"d2": 5}, "distance alone"),
        ({"separation": 50}, "distance alone"),
        ({"u2": 1}, "stands still"),
        ({"distance": 0}, "above 0|positive"),
        ({"distance": None}, "distance for one receiver"),
        ({"d": 20}, "'distance' for one receiver"),
    ],
)
def test_other_layouts_are_refused(keys, remedy):
    with pytest.raises(ms.InputError, match=remedy):
        ms.Channel(**LONE.values | keys)


def test_a_noise_ratio_is_refused():
    with pytest.raises(ms.InputError, match="second receiver"):
        ms.simulate(BALL, xi=1, noise_ratio=2)


def test_a_distance_in_metres_is_noticed():
    assert 'distance = "2e-05 m"' in LONE.replace(distance=2e-5).units_warning()
    assert LONE.units_warning() is None


def test_a_signal_that_never_settles_needs_a_warmup():
    with pytest.raises(ms.InputError, match="Give a warmup"):
        ms.simulate(LONE.replace(v=0, k=0))
    assert ms.simulate(LONE.replace(v=0, k=0), warmup=10).sum() > 0

import csv

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import molsweep as ms
from common import DATA, PAPER
from models import MOVING
from molsweep.channel.moving import windows
from molsweep.numerics.erfcx import erfcx, mean_and_fall
from strategies import channels, powers

with (DATA / "absorbed_models.csv").open() as file:
    ROWS = [{k: float(x) for k, x in row.items() if x} for row in csv.DictReader(file)]

emissions = st.sampled_from(["mu", "N"])
signed = st.builds(lambda sign, size: sign * size, st.sampled_from([-1, 1]), powers(-3, 2))


@pytest.mark.parametrize("row", [row for row in ROWS if "radius" not in row])
def test_absorbed_matches_the_reference(row):
    channel = ms.Channel(**{k: x for k, x in row.items() if k not in ("t", "rx1", "rx2")})
    assert channel.absorbed(row["t"]) == approx((row["rx1"], row["rx2"]), rel=1e-8)


def flux(c, birth, age):
    """Over (rx, ...). Seen from the flow, the source is reflected in each receiver by turns."""
    walls = (-c["d1"] + c["u1"] * birth, c["d2"] + c["u2"] * birth)
    speeds, D = (c["u1"] - c["v"], c["u2"] - c["v"]), c["D"]
    images = [(0.0, 0.0, 1)]
    for first in (0, 1):
        x, log_weight, sign = images[0]
        for turn in range(first, first + 24):
            wall, speed = walls[turn % 2], speeds[turn % 2]
            x, log_weight, sign = 2 * wall - x, log_weight - speed * (wall - x) / D, -sign
            images.append((x, log_weight, sign))

    def outflow(at):
        terms = (s * (at - x) * np.exp(w - (at - x) ** 2 / (4 * D * age)) for x, w, s in images)
        return sum(terms) * np.exp(-c["k"] * age) / np.sqrt(16 * np.pi * D * age**3)

    return np.array([-outflow(walls[0] + speeds[0] * age), outflow(walls[1] + speeds[1] * age)])


def by_reflection(c, t, last_birth=None):
    """N_j(t), by a plain product rule over birth and age."""
    nodes, weights = np.polynomial.legendre.leggauss(16)
    edges = np.append(0, np.geomspace(1e-3, 1, 10))[:, None]
    x = (edges[:-1] + np.diff(edges, axis=0) * (1 + nodes) / 2).ravel()
    w = (np.diff(edges, axis=0) * weights / 2).ravel()
    if "N" in c:
        return c["N"] * t * flux(c, 0, t * x) @ w
    span = last_birth or t
    births, gaps = span * np.append(x / 2, 1 - x / 2)[:, None], span * np.append(w, w) / 2
    lives = t - births
    return c["mu"] * (lives * flux(c, births, lives * x**3) * 3 * x**2) @ w @ gaps


@pytest.mark.parametrize("emission", [{"mu": 1000}, {"N": 1000}], ids=["stream", "pulse"])
@pytest.mark.parametrize(
    "changes",
    [
        {"u1": 3.9, "u2": -3.5, "k": 0},
        {"u1": -40, "u2": 70, "v": -25, "d1": 3},
        {"u1": 2, "u2": 2, "v": 2, "k": 0},
        {"u1": 1, "u2": -1, "v": 0, "k": 0},
        {"u1": -3, "u2": -1, "v": 1e-3, "k": 1e-5, "d2": 6},
        {"u1": 3, "u2": 30, "v": 60, "k": 5},
    ],
    ids=["closing", "fleeing", "carried by the flow", "still water", "nearly still", "strong flow"],
)
def test_absorbed_matches_images_reflected_by_turns(changes, emission):
    channel = PAPER.replace(**changes, **emission)
    for t in (0.7, 4.5):
        assert np.array(channel.absorbed(t)) == approx(by_reflection(channel.values, t), rel=1e-8)


@settings(max_examples=150)
@given(channels(), emissions, powers(-2, 1))
def test_receivers_at_rest_give_the_fixed_lines_counts(channel, emission, share):
    edges = np.arange(6.0), np.ones(6)
    starts, lengths = (x * share * channel.settling_time() / 6 for x in edges)
    line = channel.replace(**{emission: 1})
    moving = line.with_unknowns(["u1"])
    assert moving.geometry == "moving"
    assert line.freeing(["u1"]).model == moving  # the released name
    expected = line.means(line.values, starts, lengths)
    floor = 1e-20 * expected.max() + 1e-200  # the fixed line cuts a pulse's tail off
    assert moving.means(moving.values, starts, lengths) == approx(expected, rel=1e-8, abs=floor)


@pytest.mark.parametrize("engine", ["brownian", "first-passage", "poisson"])
def test_zero_velocities_give_the_papers_channel_and_its_streams(engine):
    at_rest = ms.Channel(**PAPER.values, u1=0, u2="0 mm/s")
    assert at_rest == PAPER == MOVING.replace(u1=0, u2=0)
    assert ms.simulate(at_rest, engine=engine).equals(ms.simulate(PAPER, engine=engine))


def test_a_pulse_sees_only_velocities_relative_to_the_flow():
    pulse, times = PAPER.replace(N=1e4, v=-4), np.linspace(0.1, 6, 20)
    carried = pulse.replace(v=-1, u1=3, u2=3)
    assert np.array(carried.window_signal(times)) == approx(
        np.array(pulse.window_signal(times)), rel=1e-10
    )


@settings(max_examples=300)
@given(channels(), emissions, signed, signed, powers(-2, 2))
def test_any_trial_adds_up_and_makes_no_molecules(channel, emission, u1, u2, share):
    """Receivers may pass the transmitter or meet."""
    t = share * channel.settling_time()
    model = channel.replace(**{emission: 1}).with_unknowns(["u1"])
    values = model.values | {"u1": u1 * channel.separation / t, "u2": u2 * channel.separation / t}
    parts = model.means(values, np.arange(7) * t / 7, np.full(7, t / 7)) / model.emitted(t)
    whole = model.means(values, np.zeros(1), np.array([t]))[0] / model.emitted(t)
    assert parts.sum(axis=0) == approx(whole, rel=1e-8, abs=1e-13)
    assert parts.min() >= 0 and whole.sum() <= 1 + 1e-8


def trial(t, **changes):
    return MOVING.means(MOVING.values | changes, np.zeros(1), np.array([t]))[0]


def test_a_receiver_past_the_transmitter_takes_all_that_follows():
    under_way = by_reflection(MOVING.values | {"u2": -8}, 4, last_birth=2.5)
    assert trial(4, u2=-8) == approx(under_way + np.array([0, 1500]), rel=1e-7)


def test_round_off_far_out_in_a_tail_refuses_no_trial():
    """RX1 flees, and has 1e-105 of a molecule left to absorb."""
    speed = -28.090317481141362  # the round-off depends on every digit
    model = PAPER.replace(d1=0.1, d2=0.9, v=-0.01, D=1, k=0, mu=1, u1=speed, u2=speed)
    means = model.means(model.values, np.arange(7) * 1.3 / 7, np.full(7, 1.3 / 7))
    assert means[1:] == approx(np.tile([0, 1.3 / 7], (6, 1)), rel=1e-8, abs=1e-20)


@pytest.mark.parametrize("emission", [{"mu": 1000}, {"N": 1e4}])
def test_receivers_that_have_met_have_absorbed_everything(emission):
    model = PAPER.replace(k=0, u1=9, u2=-5, **emission)
    means = model.means(model.values, np.zeros(1), np.array([7.0]))
    assert means.sum() == approx(model.emitted(7), rel=1e-8)


@pytest.mark.parametrize(
    "at", [{"u1": 4}, {"u1": 8, "u2": -8}, {"u1": 10, "u2": 2}], ids=["reach", "tie", "meeting"]
)
def test_trials_are_continuous_where_the_formula_changes(at):
    below, above = (trial(5, **at | {"u1": at["u1"] + step}) for step in (-1e-8, 1e-8))
    assert below == approx(trial(5, **at), rel=1e-7) == above


@pytest.mark.parametrize("emission", [{"mu": 1000}, {"N": 1e4}])
def test_a_receiver_that_reaches_the_transmitter_is_refused(emission):
    channel = PAPER.replace(u1=1, u2=-4, **emission)
    assert ms.simulate(channel, windows=9).shape == (1, 9, 2)
    for action in (
        lambda: channel.absorbed([1, 5]),
        lambda: channel.window_signal(6),
        lambda: channel.sensitivity("v", S=10),
        lambda: ms.simulate(channel, windows=10, engine="brownian"),
        lambda: ms.simulate(channel, warmup=4.75, engine="poisson"),
    ):
        with pytest.raises(ms.InputError, match=r"RX2 reaches the transmitter at t = 5 s.*fewer"):
            action()
    with pytest.raises(ms.InputError, match=r"RX1 reaches .* 2 s \(d1 = 20, u1 = 10\)"):
        channel.replace(u1=10).absorbed(6)


def test_the_sensitivity_is_right_just_before_a_receiver_reaches_the_transmitter():
    """The first steps of a numerical derivative reach past the kink at u1 = 4.049."""
    channel = PAPER.replace(d1=200, d2=200, v=-19.85, u1=4.009, u2=-1.215, delta=9.878)
    below, above = (channel.replace(u1=4.009 + h).absorbed(5 * 9.878)[0] for h in (-1e-5, 1e-5))
    assert channel.sensitivity("u1", S=5)[0] == approx((above - below) / 2e-5 / 5, rel=1e-6)


def test_a_velocity_in_metres_is_noticed():
    assert 'write u2 = "2e-06 m/s"' in MOVING.replace(u2=2e-6).units_warning()
    assert MOVING.units_warning() is None


def test_moving_spheres_and_a_steady_signal_are_refused():
    with pytest.raises(ms.InputError, match="radius cannot go with u1 or u2"):
        MOVING.replace(radius=10)
    with pytest.raises(ms.InputError, match="no steady signal"):
        MOVING.signal()


def test_an_integral_that_has_not_converged_is_refused(monkeypatch):
    """The kernels' Python forms see the lowered limit."""
    monkeypatch.setattr(windows, "_MOST_PANELS", 2)
    monkeypatch.setattr(windows, "_integral", windows._integral.py_func)
    monkeypatch.setattr("molsweep.channel.moving.model.arrivals", windows.arrivals.py_func)
    with pytest.raises(ms.InputError, match=r"do not converge to 1e-7 at d1 = 20"):
        MOVING.absorbed(6)


def test_an_arrival_too_sharp_for_floats_is_refused():
    sharp = MOVING.replace(N=1, k=0, D=1e-12)
    assert sharp.absorbed(9) == approx((0, 1), rel=1e-7)
    with pytest.raises(ms.InputError, match="do not converge to 1e-7"):
        sharp.replace(D=1e-30).absorbed(9)


@mp.workdps(40)
@pytest.mark.parametrize("z", [0.0, 0.3, 4.0, 14.9, 15.0, 80.0])
def test_scaled_error_functions_match_mpmath(z):
    def exact(x):
        return mp.exp(x * x) * mp.erfc(x)

    y = 0.99 / (50 + z)
    below, above = exact(mp.mpf(z) - y), exact(mp.mpf(z) + y)
    assert erfcx(z) == approx(float(exact(mp.mpf(z))), rel=1e-13)
    expected = float((below + above) / 2), float((below - above) / (2 * y))
    assert mean_and_fall(z, y) == approx(expected, rel=1e-11)

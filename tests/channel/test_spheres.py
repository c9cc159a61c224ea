"""The theory of two spheres, against the reference tables and independent methods."""

import csv
import itertools
import math

import mpmath as mp
import numpy as np
import pytest
from pytest import approx
from scipy import special

import molsweep as ms
from common import DATA, PAPER
from models import SPHERES
from molsweep.numerics.response import readings

STILL = SPHERES.replace(v=0, k=0)
TIGHT = SPHERES.replace(d1=1, d2=1, radius=50)


def rows_of(name):
    with (DATA / f"{name}.csv").open() as file:
        rows = [{k: float(x) for k, x in row.items() if x} for row in csv.DictReader(file)]
    return [row for row in rows if "radius" in row]


@pytest.mark.parametrize("row", rows_of("signal_spheres") + rows_of("absorbed_models"))
def test_the_reference_tables_are_met(row):
    channel = ms.Channel(**{k: x for k, x in row.items() if k not in ("t", "rx1", "rx2")})
    found = channel.absorbed(row["t"]) if "t" in row else channel.signal()
    assert found == approx((row["rx1"], row["rx2"]), rel=1e-8)


def kelvin(d1, d2, radius):
    """The charges that a unit charge induces on two earthed spheres."""
    centres, shares = (-d1 - radius, d2 + radius), [0.0, 0.0]
    for first in range(2):
        charge, place = 1.0, 0.0
        for turn in range(first, first + 2000):
            offset = place - centres[turn % 2]
            charge, place = -charge * radius / abs(offset), centres[turn % 2] + radius**2 / offset
            shares[turn % 2] -= charge
    return shares


@pytest.mark.parametrize("layout", [(15, 25, 10), (1, 1, 50), (1, 200, 0.1), (1e-3, 3, 20)])
def test_a_still_medium_gives_kelvins_images(layout):
    d1, d2, radius = layout
    assert STILL.replace(d1=d1, d2=d2, radius=radius).shares() == approx(kelvin(*layout), rel=1e-9)


@pytest.mark.parametrize("k", [0, 0.8])
def test_one_far_sphere_leaves_the_single_sphere_formula(k):
    c, times = SPHERES.replace(d1=1e13, v=0, k=k, N=1), np.geomspace(0.01, 1e4, 25)
    lead, lag, decay = (
        c.d2 / np.sqrt(4 * c.D * times),
        np.sqrt(k * times),
        math.sqrt(k / c.D) * c.d2,
    )
    both = np.exp(-decay) * special.erfc(lead - lag) + np.exp(decay) * special.erfc(lead + lag)
    assert c.absorbed(times)[1] == approx(c.radius / (c.radius + c.d2) * both / 2, rel=1e-9, abs=0)


def lone_transform(c, s):
    """The share that RX2 would absorb alone, were k higher by s."""
    a, r = mp.mpf(c.v) / (2 * c.D), mp.mpf(c.d2) + c.radius
    x = mp.sqrt(a * a + (c.k + s) / c.D) * mp.matrix([r, c.radius])
    older, bessel, total = [1, 1], [1, 1], 0  # kₙ(x)/k₀(x) at the transmitter and the surface
    for n in range(36):
        tilt = mp.hyp0f1(n + 1.5, (a * c.radius / 2) ** 2) * (-a * c.radius) ** n
        total += tilt / mp.fac2(2 * n - 1) * bessel[0] / bessel[1]
        older, bessel = bessel, [older[j] + (2 * n + 1) / x[j] * bessel[j] for j in range(2)]
    return total * c.radius / r * mp.exp(a * r - x[0] + x[1])


@pytest.mark.parametrize(("v", "t"), [(79.4, 0.15), (79.4, 1.5), (-79.4, 0.6)])
def test_the_strongest_flow_matches_an_inversion_in_many_digits(v, t):
    channel = SPHERES.replace(d1=1e4, d2=50, v=v, mu=1)
    with mp.workdps(25):
        expected = mp.invertlaplace(lambda s: lone_transform(channel, s) / s**2, t)
    assert channel.absorbed(t)[1] == approx(float(expected), rel=1e-9, abs=0)


def collocated(c, terms):
    """Both shares, from a least-squares fit of the series to points on both surfaces."""
    a, n = c.v / (2 * c.D), np.arange(terms)
    kappa, centres = math.sqrt(a * a + c.k / c.D), (-c.d1 - c.radius, c.d2 + c.radius)

    def series(across, z, centre):
        r = np.hypot(across, z - centre)[:, None]
        bessel = special.kve(n + 0.5, kappa * r) / special.kve(n + 0.5, kappa * c.radius)
        decay = np.sqrt(c.radius / r) * np.exp(kappa * (c.radius - r))
        return bessel * decay * special.eval_legendre(n, (z - centre)[:, None] / r)

    angles = np.pi * (np.arange(2 * terms) + 0.5) / (2 * terms)
    across = np.append(np.tile(c.radius * np.sin(angles), 2), 0)
    z = np.append(np.add.outer(centres, c.radius * np.cos(angles)), 0)
    basis = np.hstack([series(across, z, centre) for centre in centres])
    wanted = np.repeat(np.eye(2), angles.size, axis=0) * np.exp(a * z[:-1, None])
    own = np.linalg.pinv(basis[: angles.size, :terms])
    weights = np.zeros((2 * terms, 2))
    for j in [0, 1] * 200:  # by turns, as one fit would lose a far sphere's share in round-off
        rows = slice(j * angles.size, (j + 1) * angles.size)
        weights[j * terms : (j + 1) * terms] += own @ (wanted[rows] - basis[rows] @ weights)
    return basis[-1] @ weights


@pytest.mark.parametrize(
    ("channel", "terms"),
    [
        (TIGHT.replace(v=15.8), 140),
        (SPHERES.replace(d1=3, d2=1, v=-79, k=0), 70),
        (SPHERES.replace(d1=1, d2=200, v=15.88, radius=50), 70),
        (SPHERES.replace(d1=1, d2=200, v=-19.85, radius=0.1, k=0), 20),
    ],
)
def test_spheres_in_a_flow_match_a_fit_to_their_surfaces(channel, terms):
    assert channel.shares() == approx(collocated(channel, terms), rel=1e-7, abs=0)


def corners(radii):
    """The corners of the range in which no channel may be refused."""
    lengths = [(1, 1), (1, 200), (200, 200)]
    for radius, (d1, d2), flow, k in itertools.product(radii, lengths, (-1, 0, 1), (0, 0.8)):
        v = flow * PAPER.D * min(10 / radius, 50 / d2)
        yield PAPER.replace(d1=d1, d2=d2, radius=radius, v=v, k=k, N=1)


@pytest.mark.parametrize("radii", [(0.1, 3), pytest.param((20, 50), marks=pytest.mark.slow)])
def test_arrival_times_transform_back_throughout_the_promised_range(radii):
    """Weighting arrivals by exp(−st) is more degradation, whose shares need no inversion."""
    for channel in corners(radii):
        s = channel.k + channel.D / channel.d2**2 + abs(channel.v) / channel.d2
        logs = np.arange(-19, 4, 0.02)
        weights = 0.02 * np.exp(logs - np.exp(logs))
        expected = approx(channel.replace(k=channel.k + s).shares(), rel=1e-7, abs=0)
        assert np.dot(channel.absorbed(np.exp(logs) / s), weights) == expected, channel
        stream = channel.replace(mu=s)
        assert np.dot(stream.absorbed(np.exp(logs) / s), weights) == expected, channel
        for emitter in (channel, stream):
            assert np.min(emitter.window_signal(np.geomspace(1e-3, 1e6, 40))) >= 0


def test_a_narrow_gap_between_large_spheres_is_a_line():
    line = PAPER.replace(d1=0.1, d2=0.3, delta=1e-4)
    times = 1e-4 * np.arange(1, 6)
    assert line.replace(radius=25).absorbed(times)[1] == approx(line.absorbed(times)[1], rel=0.02)


def test_a_transmitter_on_a_sphere_gives_it_everything():
    means = SPHERES.expected(*SPHERES.windows(0, 3).edges, {"d2": np.array([0, 1e-12, 40])})
    assert means == approx(np.tile([[[0, 500]], [[0, 500]], [[500, 0]]], (3, 1)), abs=1e-8)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"v": 300}, "flow is too strong.* 37.8"),
        ({"v": -1e9}, "flow is too strong"),
        ({"d1": 0.01, "d2": 0.03, "radius": 40}, "too close.* 1e\\+03 times"),
    ],
)
def test_what_cannot_converge_is_refused(changes, cause):
    for ask in (lambda x: x.signal(), lambda x: x.replace(N=1).absorbed(1)):
        with pytest.raises(ms.InputError, match=f"{cause}.*Lower"):
            ask(SPHERES.replace(**changes))


def test_whatever_is_not_refused_is_right():
    """The same channel in other units is inverted along other lines, with other round-off."""
    refused, times = 0, np.geomspace(0.05, 3, 20)
    for v in np.arange(100, 260, 10):
        channel = SPHERES.replace(v=v, N=1)
        scaled = channel.replace(d1=26, d2=26, radius=13, v=1.3 * v, D=1.69 * channel.D)
        try:
            assert np.array(channel.absorbed(times)) == approx(
                np.array(scaled.absorbed(times)), rel=1e-7, abs=3e-10
            )
        except ms.InputError:
            refused += 1
    assert 0 < refused < 14


def test_the_sensitivity_to_k_grows_without_limit_in_a_still_medium():
    nearly = STILL.replace(k=1e-14)
    fall = np.subtract(nearly.signal(), STILL.signal())
    assert nearly.sensitivity("k") == approx(fall / (2 * nearly.k), rel=1e-5)
    with pytest.raises(ms.InputError, match="no sensitivity to k"):
        STILL.sensitivity("k")


def test_a_radius_in_metres_is_noticed():
    assert 'write radius = "1e-05 m"' in SPHERES.replace(radius=1e-5).units_warning()
    assert SPHERES.replace(radius=0.1, d1=200, d2=200).units_warning() is None


def test_spheres_cannot_move():
    with pytest.raises(ms.InputError, match="radius cannot go with u1 or u2"):
        SPHERES.replace(u2=1)


@pytest.mark.parametrize(("k", "cause"), [(0, "never settles"), (1e-4, "takes .* s to settle")])
def test_a_signal_that_does_not_settle_needs_a_warmup(k, cause):
    channel = STILL.replace(k=k)
    for engine in ("brownian", "first-passage", "poisson"):
        with pytest.raises(ms.InputError, match=f"{cause}.*Give a warmup"):
            ms.simulate(channel, engine=engine)
    assert ms.simulate(channel, warmup=5).sum() > 0
    assert channel.window_signal(1000)[0] < 0.99 * channel.signal()[0]


@pytest.mark.parametrize("channel", [SPHERES, SPHERES.replace(k=0), STILL.replace(k=0.01)])
def test_the_settling_time_is_no_longer_than_it_needs_to_be(channel):
    time, pulse = channel.settling_time(), channel.replace(N=1)
    early, late = (1 - np.divide(pulse.absorbed(t), pulse.shares()) for t in (0.9 * time, time))
    assert late.max() < 1e-5 < early.max()


@pytest.mark.parametrize("channel", [SPHERES.replace(v=-79), STILL.replace(radius=50, d1=2, d2=3)])
def test_default_search_ranges_hold_the_value_and_converge(channel):
    for name in ("v", "D", "radius"):
        low, high = channel.default_bounds(name)
        assert low < channel.value(name) < high
        assert (channel.average(channel.windows(0, 4), {name: np.array([low, high])}) > 0).all()


def test_a_pulse_that_a_narrow_gap_has_used_up_can_be_tabulated():
    channel = TIGHT.replace(N=1e4, radius=25)
    windows = channel.windows(3, 10)
    trials = np.array([15, 80, 700.0])
    table = readings(channel.response("D", channel.default_bounds("D"), windows), trials)
    assert abs(table[:2].T - channel.average(windows, {"D": trials})).max() < 1e-9


@pytest.mark.parametrize("late", [False, True])
@pytest.mark.parametrize("channel", [SPHERES, STILL, SPHERES.replace(d2=200, v=19, radius=0.1)])
def test_quantiles_invert_the_arrival_law(channel, late):
    law, chances = channel.arrival_laws()[1], np.geomspace(1e-6, 0.5, 9)
    times, density = law.quantile(chances, late=late)
    reached = law.within(0 * times, times) / law.share
    assert (1 - reached if late else reached) == approx(chances, rel=1e-6)
    slope = law.within(times, 1e-8 * times) / (1e-8 * times * law.share)
    assert density == approx(slope, rel=1e-5)


@pytest.mark.filterwarnings("ignore:The implied noise")
def test_d2_is_recovered_from_a_smoldyn_run():
    """Smoldyn misses up to 6% of the molecules, as if both spheres were further away."""
    guess = SPHERES.replace(d1=10, d2=30)
    found = ms.estimate(DATA / "smoldyn_spheres.csv", guess, "d2", estimator="de").squeeze()
    allowed = -0.06 * np.diff(SPHERES.signal())[0] / np.diff(SPHERES.sensitivity("d2"))[0]
    assert abs(found.estimate - 20) < allowed < 0.4
    on_a_line = ms.estimate(DATA / "smoldyn_spheres.csv", PAPER, "d2", estimator="de")
    assert abs(on_a_line.estimate - 20) > 2

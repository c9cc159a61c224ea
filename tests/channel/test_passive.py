"""Passive spheres: their means, and their covariance beside that of Brownian particles."""

import json

import numpy as np
import pytest
from pytest import approx
from scipy import integrate, stats

import molsweep as ms
from common import DATA, within_noise
from molsweep.channel.scene.presence import inside_chance
from molsweep.channel.windows import Windows

REFERENCE = json.loads((DATA / "scenes.json").read_text())


def passive(*spheres, **changes):
    keys = "x", "y", "z", "radius"
    receivers = {
        f"s{i}": dict(zip(keys, x, strict=True)) | {"passive": True} for i, x in enumerate(spheres)
    }
    channel = ms.Channel(v=6, D=79.4, k=0.8, N=300, delta=0.02, receivers=receivers)
    return channel.replace(**changes)


ONE, TWO = (8, 6, 0, 5), ((6, 2, 0, 4), (9, -3, 5, 3))


@pytest.mark.parametrize("row", REFERENCE["passive"])
def test_the_reference_counts(row):
    for t, counts in row["inside"].items():
        assert ms.Channel(**row["channel"]).window_signal(float(t)) == approx(counts, rel=1e-7)


def test_the_chance_inside_is_the_noncentral_chi_square():
    offsets, radii = 10 ** np.random.default_rng(0).uniform(-3, 1.1, (2, 500))
    found = list(map(inside_chance, offsets, radii))
    assert found == approx(stats.ncx2.cdf(radii**2, 3, offsets**2), rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("sphere", "changes", "end", "peak"),
    [
        (ONE, {}, 3, 0.2),
        ((1, 1, 0, 5), {"v": -40, "k": 0}, 2, 0.1),
        ((5, 0, 0, 5), {}, 1, 0.1),
        ((1e4, 0, 0, 30), {"v": 1e4, "k": 0.1}, 1.02, 1),
    ],
    ids=["outside", "inside", "on the surface", "a narrow pulse"],
)
def test_a_rate_is_a_train_of_pulses(sphere, changes, end, peak):
    pulse = passive(sphere, N=1, **changes)
    breaks = [x for x in peak * np.array([1e-4, 1e-2, 0.98, 0.99, 1, 1.01]) if x < end]
    total, _ = integrate.quad(
        lambda t: pulse.window_signal(t)[0], 0, end, points=breaks, epsrel=1e-10
    )
    assert pulse.replace(mu=1).window_signal(end)[0] == approx(total, rel=1e-8)


def test_the_steady_signal_of_still_water():
    """The concentration mu/4πDr is harmonic, so its mean over a sphere is that at the centre."""
    channel = passive(ONE, mu=1000, v=0, k=0)
    assert channel.signal()[0] == approx(1000 * 5**3 / (3 * 79.4 * 10), rel=1e-10)
    with pytest.raises(ms.InputError, match="never settles"):
        channel.settling_time()


def test_the_signal_settles_when_it_says():
    channel = passive(*TWO, mu=1000)
    time = channel.settling_time()
    assert channel.window_signal(time) == approx(channel.signal(), rel=1e-5)
    assert channel.window_signal(0.7 * time) != approx(channel.signal(), rel=1e-5)


def covariance(channel, windows, is_steady=False):
    """Over (cell, cell)."""
    cells = np.eye(windows.count * len(channel.receivers))
    weights = cells.reshape(windows.count, -1, len(cells))
    means = np.transpose(channel.window_signal(windows.ends)).ravel()
    return np.diag(means) + channel.excess(channel.values, windows, weights, is_steady)


@pytest.mark.parametrize(
    ("channel", "warmup"),
    [
        (passive(*TWO), 0.1),
        (passive(*TWO, v=150), 0),
        (passive((1, 1, 0, 5), k=10), 0),
        (passive((1, 1, 0, 5), exactly_N=True), 0),
        (passive(*TWO, mu=3000), 0.1),
        (passive((1, 1, 0, 5), mu=600, k=15), None),
        (passive(*TWO, mu=4000, bits="101", period=0.07, duration=0.05, t0=0.01), 0.1),
    ],
    ids=["pulse", "flow", "from inside", "exactly N", "rate", "steady", "bits"],
)
def test_brownian_particles_have_the_means_and_the_covariance(channel, warmup):
    seeds, count = 6000, 8
    windows = channel.windows(channel.settling_time() if warmup is None else warmup, count)
    counts = ms.simulate(channel, windows=count, seeds=seeds, warmup=warmup).values
    means = np.transpose(channel.window_signal(windows.ends)).ravel()
    is_lit, exact = means > 0.3, covariance(channel, windows, warmup is None)
    rests, exact = (counts.reshape(seeds, -1) - means)[:, is_lit], exact[is_lit][:, is_lit]
    assert within_noise(rests.mean(axis=0) / np.sqrt(exact.diagonal() / seeds))
    products = rests[:, :, None] * rests[:, None]
    found, errors = products.mean(axis=0), products.std(axis=0) / np.sqrt(seeds)
    assert within_noise((found - exact) / errors)
    assert not within_noise((found - np.diag(means[is_lit])) / errors)


def test_the_covariance_beside_a_plain_sum_over_the_sphere():
    """Two samples of two spheres, by the midpoint rule in a cube of points."""
    channel, (early, late) = passive(*TWO, v=40), (0.12, 0.2)
    (*centre, radius), (*other, size) = TWO
    nodes = stats.qmc.Sobol(3, rng=0).random(2**16) * 2 - 1
    points = centre + radius * nodes[np.linalg.norm(nodes, axis=1) < 1]
    density = stats.multivariate_normal([40 * early, 0, 0], 2 * 79.4 * early).pdf(points)
    spread = 2 * 79.4 * (late - early)
    offsets = np.square(points + np.array([40 * (late - early), 0, 0]) - other).sum(axis=1)
    again = stats.ncx2.cdf(size**2 / spread, 3, offsets / spread)
    exact = 300 * np.exp(-0.8 * late) * (density * again).mean() * 4 / 3 * np.pi * radius**3
    assert covariance(channel, channel.windows(0, 60))[2 * 5, 2 * 9 + 1] == approx(exact, rel=2e-3)


def test_uneven_samples_are_some_of_the_even_ones():
    channel, kept = passive(*TWO), np.array([2, 3, 7, 8, 20, 39])
    even = channel.windows(0, 40)
    uneven = Windows.uneven(*(x[kept] for x in even.edges), channel.delta)
    cells = (2 * kept[:, None] + [0, 1]).ravel()
    whole = covariance(channel, even)[cells][:, cells]
    assert covariance(channel, uneven) == approx(whole, abs=3e-4 * whole.max())


def test_brownian_is_the_default_and_needs_no_step():
    channel = passive(*TWO)
    counts = ms.simulate(channel, windows=12, seeds=3)
    assert (ms.simulate(channel, engine="brownian", windows=7, seeds=2, dt=5) == counts).all()
    assert counts.sum("window").values.tolist() == [
        [232, 18],
        [219, 22],
        [234, 13],
    ]  # pins the stream


def test_poisson_says_that_its_counts_are_independent():
    with pytest.warns(ms.MolsweepWarning, match="independent counts"):
        counts = ms.simulate(passive(ONE, N=3000), engine="poisson", windows=12, seeds=2000).values
    assert within_noise(np.corrcoef(counts[:, 10, 0], counts[:, 11, 0])[0, 1] * np.sqrt(2000))


@pytest.mark.parametrize(
    ("engine", "exact", "cause"),
    [("first-passage", False, "absorb none"), ("poisson", True, "count them again")],
)
def test_an_engine_that_does_not_apply_is_refused(engine, exact, cause):
    with pytest.raises(ms.InputError, match=cause):
        ms.simulate(passive(ONE, exactly_N=exact), engine=engine)

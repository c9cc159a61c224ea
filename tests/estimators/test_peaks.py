"""The peak estimators, against a reference table, a slow twin and simulation."""

import itertools

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats

import molsweep as ms
from common import PAPER, channel_rows, within_noise
from molsweep.definition.review import review
from molsweep.estimators.peaks.laws import largest_count, leading_window

pytestmark = pytest.mark.filterwarnings("ignore::molsweep.MolsweepWarning")
PEAKS = ["peak-time", "peak-height"]
SPHERE = ms.Channel(distance=10, radius=5, v=0, D=79.4, k=0, N=2000, delta=0.05)


def cube_of(run, channel, unknown, engine="poisson", bounds=None, **grid):
    grid = {"unknown": unknown, "estimator": PEAKS, "S": 20, "seeds": 200} | grid
    return run(ms.Sweep(engine=engine, channel=channel, grid=grid, bounds=bounds)).squeeze()


@pytest.mark.parametrize("name", PEAKS)
def test_exact_mses_meet_the_reference(name):
    for channel, row in channel_rows("peaks"):
        options = {"xi": row["xi"], "S": int(row["S"]), "bounds": (row["low"], row["high"])}
        mse = ms.exact_mse(channel, row["unknown"], estimator=name, **options)
        assert mse == approx(row[name], rel=1e-4)


def test_the_laws_are_those_of_every_outcome():
    means = np.array([0.4, 2.5, 0.0, 1.7])
    outcomes = np.array([*itertools.product(range(22), repeat=4)])
    chances = stats.poisson.pmf(outcomes, means).prod(axis=1)
    assert leading_window(means) == approx(np.bincount(outcomes.argmax(1), chances), abs=1e-12)
    assert largest_count(means)[1][:22] == approx(np.bincount(outcomes.max(1), chances), abs=1e-12)
    assert largest_count(means[1:2], 3)[1] == approx(largest_count(np.full(3, 2.5))[1], abs=1e-15)


def test_the_laws_hold_at_huge_counts():
    means = 1e12 + np.array([0, 1e6])
    assert leading_window(means)[1] == approx(stats.norm.cdf(0.5**0.5), rel=1e-5)
    levels, chances = largest_count(np.full(2, 1e12))
    assert (levels - 1e12) @ chances == approx(1e6 / np.pi**0.5, rel=1e-5)
    levels, chances = largest_count(np.array([6e4]))
    masses = stats.poisson.pmf(levels, 6e4)
    assert chances == approx(masses / masses.sum(), rel=1e-8, abs=1e-14)


@pytest.mark.parametrize("engine", ["poisson", "first-passage", "brownian"])
def test_simulated_mses_agree_with_the_exact_ones(run, engine):
    channel, bounds = SPHERE.replace(N=200), {"distance": [2, 40]}
    cube = cube_of(run, channel, "distance", engine, bounds, xi=[0, 2], seeds=1500)
    assert within_noise((cube.mse - cube.mse_exact) / cube.mse_se)
    assert not within_noise((cube.mse - cube.mse_exact.values[:, ::-1]) / cube.mse_se)


def test_estimates_solve_their_equations(run):
    cube = cube_of(run, SPHERE, "distance", xi=30, xi_known=True, seeds=6)
    ends = cube.window_end.values
    for seed, counts in enumerate(cube.counts.values):
        by_time, by_height = (SPHERE.replace(distance=x) for x in cube.estimate.values[:, seed])
        top = optimize.minimize_scalar(
            lambda t, found=by_time: -found.window_signal(t)[0],
            bounds=(0.05, 2),
            options={"xatol": 1e-9},
        )
        assert top.x == approx(ends[counts.argmax()], rel=1e-6)
        assert by_height.window_signal(ends)[0].max() == approx(counts.max() - 30, rel=1e-8)


def test_a_peak_in_the_first_window_is_clipped(run):
    cube = cube_of(run, SPHERE.replace(distance=2), "distance", bounds={"distance": [1, 40]})
    by_time = cube.sel(estimator="peak-time")
    assert (by_time.status == ms.Status.CLIPPED).all() and (by_time.estimate == 1).all()
    assert by_time.range_share_exact == approx(1)


@pytest.mark.parametrize("channel", [SPHERE, SPHERE.replace(N=None, mu=1000, k=1)])
def test_a_peak_that_does_not_move_is_unidentifiable(run, channel):
    unknown = "N" if channel is SPHERE else "distance"
    sweep = ms.Sweep(
        engine="poisson", channel=channel, grid={"unknown": unknown, "estimator": PEAKS}
    )
    assert any(f"peak-time is blind to {unknown}" in warning for warning in review(sweep))
    cube = cube_of(run, channel, unknown, seeds=1500)
    assert (cube.status.sel(estimator="peak-time") == ms.Status.UNIDENTIFIABLE).all()
    by_height = cube.sel(estimator="peak-height")
    assert within_noise((by_height.mse - by_height.mse_exact) / by_height.mse_se)


def test_a_peak_that_moves_both_ways_is_ambiguous(run):
    """A pulse peaks as early in a flow towards the receiver as in one away from it."""
    channel = ms.Channel(distance=20, v=15, D=79.4, k=0, N=1e6, delta=0.05)
    cube = cube_of(run, channel, "v", bounds={"v": [-40, 40]}, seeds=20)
    by_time = cube.sel(estimator="peak-time")
    assert (by_time.status == ms.Status.AMBIGUOUS).all()
    assert by_time.estimate.mean() == approx(-15, abs=2)


def test_a_narrow_pulse_is_found_in_a_wide_range():
    tube = ms.Channel(distance="10 cm", v="1 cm/s", D="1e-10 m^2/s", k=0, N=500, delta="5 ms")
    for name, most in (("peak-time", 3), ("peak-height", 110)):
        assert 0 < ms.exact_mse(tube, "v", estimator=name, S=40, warmup=9.9) < most**2


def test_a_peak_that_the_search_would_miss_is_refused():
    def spike(start, end, *, place):
        return 100 * np.exp(-(((place - 3.21) / 1e-4) ** 2) - start)

    channel = ms.custom_channel(spike, place=3.21, delta=0.5)
    with pytest.raises(ms.InputError, match=r"Narrow \[bounds\] place"):
        ms.exact_mse(channel, "place", estimator="peak-height", S=5, bounds=(0, 100))


@pytest.mark.parametrize(
    ("name", "words"),
    [("peak-time", "needs one of the 2 receivers"), ("peak_height rx3", "from rx1 to rx2")],
)
def test_a_receiver_must_be_named_among_several(name, words):
    with pytest.raises(ms.InputError, match=words):
        ms.exact_mse(PAPER, "v", estimator=name)
    with pytest.raises(ms.InputError, match=words):
        ms.plan(ms.Sweep(channel=PAPER, grid={"unknown": "v", "estimator": name}))

"""`ml` and `ls` on any kind of record: receivers, known noise, uneven windows, repeats, length."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import least_squares
from scipy.stats import t as student

import molsweep as ms
from common import PAPER, within_noise
from models import PULSE
from molsweep.channel.background import Background
from molsweep.channel.windows import Windows
from molsweep.estimators import ml
from molsweep.estimators.ml import grid, likelihood, search
from molsweep.estimators.ml.surface import forget_surfaces
from molsweep.numerics.cuts import cuts
from slow_ml import SlowSearch, drawn, posed, truths

OK, AMBIGUOUS, UNIDENTIFIABLE = ms.Status.OK, ms.Status.AMBIGUOUS, ms.Status.UNIDENTIFIABLE
SQUARES = ml.Objective.SQUARES
BALL = ms.Channel(distance=10, radius=5, v=0, D=79.4, k=0, N=2000, delta=0.05)
BOUNDS = {"gain": (0, 500), "lag": (0.1, 20)}


def row_of(count):
    def receivers(start, end, *, gain, lag):
        return tuple(gain * (end - start) * np.exp(-end / (lag * n)) for n in range(1, count + 1))

    return ms.custom_channel(receivers, delta=0.5, gain=60, lag=2)


def uneven(delta, count=14):
    rng = np.random.default_rng(5)
    lengths, gaps = delta * rng.uniform(0.3, 3, count), delta * rng.choice([0, 0.7], count)
    return Windows.uneven(np.cumsum(lengths + gaps) - lengths, lengths, delta)


def counted(problem, xi, seeds, **background):
    """Poisson counts round the problem's own means."""
    real = replace(problem, background=replace(problem.background, **background))
    means = real.means(truths(problem)[:, 0], xi)
    return np.random.default_rng(8).poisson(means, (seeds, *means.shape))


def is_covered(fit, truth, level):
    shares = ((fit.ends[..., 0] < truth) & (truth < fit.ends[..., 1])).mean(axis=1)
    return within_noise((shares - level) / np.sqrt(level * (1 - level) / fit.xi.size))


RECORDS = {
    "one receiver": (BALL, "distance D", {}),
    "three": (row_of(3), "gain lag", {"bounds": BOUNDS}),
    "three and their noise ratio": (row_of(3), "lag noise_ratio", {"bounds": BOUNDS}),
    "sixty-four": (row_of(64), "lag", {"bounds": BOUNDS}),
    "two and their noise ratio": (PULSE, "v N noise_ratio", {}),
}


@pytest.mark.parametrize("xi_known", [False, True])
@pytest.mark.parametrize("case", RECORDS)
def test_uneven_repeated_windows_give_the_greatest_likelihood(case, xi_known):
    channel, unknowns, options = RECORDS[case]
    background = Background(2.0, is_known=xi_known)
    problem = posed(channel, unknowns, background=background, repeats=3, **options)
    problem = replace(problem, windows=uneven(channel.delta))
    counts, slow = counted(problem, 2.0, 2, ratio=1.5), SlowSearch(problem, tries=600)
    fit = ml.maximise(problem, counts, tabulated=False)
    assert (fit.xi == 2).all() == xi_known
    for one, top, height in zip(
        counts, np.vstack([fit.estimate, fit.xi]).T, fit.log_likelihood, strict=True
    ):
        assert slow.heights(one, top[None])[0] == approx(height, abs=1e-6)
        assert -1e-2 < slow.best(one, starts=2) - height < 1e-5


@pytest.mark.parametrize("xi_known", [False, True])
def test_they_attain_the_bound_that_fisher_gives_for_them(xi_known):
    windows, background = uneven(BALL.delta), Background(6.0, is_known=xi_known)
    problem = replace(posed(BALL, "distance", background=background, repeats=4), windows=windows)
    fit = ml.maximise(problem, counted(problem, 6.0, 3000), confidence=0.9)
    squares, rows = (fit.estimate[0] - 10) ** 2, np.transpose([windows.edges[0], windows.ends])

    def is_attained(**options):
        options = {"xi": 6, "windows": rows, "repeats": 4, "xi_known": xi_known} | options
        bound = np.linalg.inv(ms.fisher(BALL, "distance", **options))[0, 0]
        return within_noise((squares.mean() - bound) / (squares.std() / squares.size**0.5))

    assert is_attained() and is_covered(fit, 10, 0.9)
    assert not is_attained(repeats=3) and not is_attained(xi_known=not xi_known)


def test_one_receivers_steady_counts_tell_something_only_if_the_noise_is_known():
    line = ms.Channel(distance=20, v=6, D=79.4, k=0.8, mu=1000, delta=0.5)
    for objective in ml.Objective.POISSON, SQUARES:
        blind = ml.maximise(*drawn(line, "mu", start=None, seeds=3), objective)
        assert (blind.status == UNIDENTIFIABLE).all()
        problem, counts = drawn(line, "mu", start=None, seeds=3, xi_known=True)
        wanted = 1000 * (counts.mean(axis=(1, 2)) - 10) / line.signal()[0]
        assert ml.maximise(problem, counts, objective).estimate[0] == approx(wanted, rel=1e-9)


def test_stray_counts_where_no_noise_is_allowed_still_give_the_greatest_likelihood():
    late = BALL.replace(t0=0.23)
    problem = drawn(late, "distance t0", xi=0, xi_known=True)[0]
    counts, slow = drawn(late, "distance", xi=1, seeds=12)[1], SlowSearch(problem, tries=300)
    fit = ml.maximise(problem, counts)
    tops = np.vstack([fit.estimate, fit.xi]).T
    reached = [slow.heights(one, top[None])[0] for one, top in zip(counts, tops, strict=True)]
    assert reached == approx(ml.maximise(problem, counts, tabulated=False).log_likelihood, abs=0.01)
    assert reached[0] > slow.best(counts[0], starts=2) - 0.01


def scipys(problem, readings):
    """The unknowns and then ξ, or for other readings each receiver's offset."""
    size = len(problem.unknowns)

    def residuals(x):
        if problem.has_counts:
            return np.ravel(problem.means(x[:size], x[size]) - readings)
        return np.ravel(problem.means(x[:size], 0) + x[size:] - readings)

    start = np.append(truths(problem), np.ones(1 if problem.has_counts else problem.receivers))
    low = np.where((np.arange(start.size) == size) & problem.has_counts, 0, -np.inf)
    tight = dict.fromkeys(["xtol", "ftol", "gtol"], 1e-15)
    return least_squares(residuals, start, "3-point", (low, np.inf), x_scale="jac", **tight)


@pytest.mark.parametrize(
    ("channel", "unknowns", "xi"),
    [(BALL, "distance", 2), (BALL, "distance", 0), (PAPER, "v D", 10), (PULSE, "d2 N k", 3)],
)
def test_least_squares_are_scipys(channel, unknowns, xi):
    problem, counts = drawn(channel, unknowns, xi=xi, seeds=4)
    fit = ml.maximise(problem, counts, SQUARES)
    wanted = np.transpose([scipys(problem, one).x for one in counts])
    assert fit.estimate == approx(wanted[:-1], rel=1e-6)
    assert fit.xi == approx(wanted[-1], abs=1e-5)
    assert fit.estimate != approx(ml.maximise(problem, counts).estimate, rel=1e-4)


def test_least_squares_intervals_allow_for_the_counts_unequal_variances():
    problem, counts = drawn(BALL, "distance", xi=0.5, S=60, seeds=3000)
    fit = ml.maximise(problem, counts, SQUARES, confidence=0.9)
    assert is_covered(fit, 10, 0.9)
    spread = ml.linearised(problem, counts[:200], fit.maximum[:, :200], fit.xi[:200], SQUARES)
    assert spread.covariance[:, 0, 0].mean() == approx(fit.estimate.var(), rel=0.1)


def test_least_squares_do_not_take_an_empty_record_to_be_exact():
    problem, nothing = drawn(BALL, "N", xi=0, xi_known=True)[0], np.zeros((1, 20, 1), int)
    high = ml.maximise(problem, nothing, SQUARES, confidence=0.95).ends[0, 0, 1]
    assert 1.92 < high / 2000 * BALL.absorbed(1.0)[0] < 4  # molecules that might have come


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e6])
def test_readings_of_any_size_have_an_offset_for_each_receiver(unit):
    channel = row_of(3).replace(gain=60 * unit)
    bounds = BOUNDS | {"gain": (0, 500 * unit)}
    problem = replace(
        posed(channel, "gain lag", bounds=bounds, has_counts=False), windows=uneven(0.5)
    )
    noise = np.random.default_rng(2).normal([-40, 3, 900], 1, (1, 14, 3))
    readings = problem.means(truths(problem)[:, 0], 0) + unit * noise
    fit = ml.maximise(problem, readings, SQUARES, confidence=0.95)
    found = ml.linearised(problem, readings, fit.maximum, fit.xi, SQUARES)

    peer = scipys(replace(problem, model=row_of(3).model), readings[0] / unit)
    units, spare = np.array([unit, 1, unit, unit, unit]), 42 - 5
    errors = np.sqrt(np.diag(np.linalg.inv(peer.jac.T @ peer.jac)) * 2 * peer.cost / spare)
    assert np.append(fit.estimate, found.offsets) / units == approx(peer.x, rel=1e-6)
    assert np.diag(found.covariance[0]) ** 0.5 / units == approx(errors, rel=1e-4)
    for lag in fit.ends[1, 0]:  # all else is linear
        shape, centred = (
            problem.means(np.array([1, lag]), 0),
            readings[0] - readings[0].mean(axis=0),
        )
        squares = np.linalg.lstsq((shape - shape.mean(axis=0)).reshape(-1, 1), centred.ravel())[1]
        rise = squares / unit**2 / (2 * peer.cost) - 1
        assert spare * rise == approx(student.ppf(0.975, spare) ** 2, rel=1e-3)


def test_a_multiplier_deepens_each_seeds_cut_and_leaves_its_estimate():
    problem, counts = drawn(PAPER, "v mu", seeds=3)
    factors = np.array([[0.25, 1, 30], [9, 2, 1]])
    plain = ml.maximise(problem, counts)
    fit = ml.maximise(problem, counts, confidence=0.9, multiplier=factors)
    assert fit.estimate == approx(plain.estimate, rel=1e-6)
    for (i, seed), factor in np.ndenumerate(factors):
        heights = ml.profile(problem, counts[[seed]], problem.unknowns[i], fit.ends[i, seed])[0]
        assert fit.log_likelihood[seed] - heights == approx(factor * cuts(0.9)[0], rel=2e-3)


def test_an_interval_at_a_turning_point_has_the_deeper_cut():
    problem, counts = posed(PAPER, "D", start=1e4), np.tile([100, 260], (1, 20, 1))
    fit = ml.maximise(problem, counts, confidence=0.95)
    assert fit.status.item() == ms.Status.CLIPPED and np.isnan(fit.rival).all()
    falls = fit.log_likelihood - ml.profile(problem, counts, "D", fit.ends[0, 0])[0]
    assert falls == approx(2.5692, abs=2e-3)  # half the 95% point of ½χ²₁ + ½χ²₂


def mirrored(start, end, *, x, y, gain):
    return tuple(gain * np.exp(-((x - at) ** 2 + y**2) / (30 * end)) for at in (-4, 0, 5))


@pytest.mark.parametrize("gain", [20, 2e3, 2e6])
def test_a_mirror_image_is_never_screened_out(gain):
    channel = ms.custom_channel(mirrored, delta=0.5, x=1, y=3.3, gain=gain)
    problem, counts = drawn(channel, "x y", xi=1, seeds=30, bounds={"x": (-9, 9), "y": (-5, 17)})
    fit = ml.maximise(problem, counts)
    assert (fit.status.T == [OK, AMBIGUOUS]).all()
    assert fit.rival[1] == approx(-fit.estimate[1], abs=0.01)


def test_a_narrow_pulse_is_found_with_the_true_value_as_the_guess():
    tube = ms.Channel(d1="10 cm", d2="10 cm", v="1 cm/s", D="1e-10 m^2/s", k=0, N=500, delta="5 ms")
    problem, counts = drawn(tube, "v", S=40, start=9.9, xi=1, seeds=20)
    fit = ml.maximise(problem, counts, tabulated=False)
    assert (fit.status == OK).all() and fit.estimate == approx(1e4, rel=1e-4)


def test_a_narrow_pulse_is_found_in_a_long_record_from_its_merged_windows(monkeypatch):
    monkeypatch.setattr(grid, "_MOST_NUMBERS", 2**19)  # as few nodes as a longer record has
    tube = ms.Channel(distance=1e5, v=1.013e4, D=20, k=0, N=2000, delta=2e-3)
    problem, counts = drawn(tube, "v", S=6000, xi=1, seeds=2, bounds={"v": (1e3, 9e4)})
    assert ml.maximise(problem, counts).estimate == approx(1.013e4, rel=1e-4)
    monkeypatch.setattr(search, "_FEW_WINDOWS", 10**6)
    assert ml.maximise(problem, counts).estimate != approx(1.013e4, rel=1e-4)


@pytest.mark.slow
def test_a_long_record_takes_memory_in_proportion_to_itself():
    def peak(S):
        problem, counts = drawn(PAPER, "D", S=S)
        forget_surfaces()
        tracemalloc.start()
        fit = ml.maximise(problem, counts, confidence=0.95)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert fit.ends[0, 0, 0] < 79.4 < fit.ends[0, 0, 1]
        return most

    peak(100)
    assert peak(100_000) < peak(10_000) + 400 * 90_000


def test_batches_and_chunks_change_no_digit(monkeypatch):
    problem, counts = drawn(PAPER, "v D", seeds=9)
    whole = ml.maximise(problem, counts, confidence=0.95)
    monkeypatch.setattr(likelihood, "_BATCH_NUMBERS", 3000)
    monkeypatch.setattr("molsweep.estimators.ml.shapes._CHUNK_NUMBERS", 500)
    for part, twin in zip(whole, ml.maximise(problem, counts, confidence=0.95), strict=True):
        np.testing.assert_array_equal(part, twin)

"""The tests of a fit keep their level, and intervals allow for what the data show."""

import warnings

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize, signal, stats

import molsweep as ms
from common import FALSE_ALARM, PAPER

PULSE = PAPER.replace(N=1e4, delta=0.1)
STEADY = np.add(PAPER.signal(), 10)


def simulated(channel, **options):
    return ms.simulate(channel, **{"engine": "poisson"} | options).values


def warned(*arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ms.MolsweepWarning)
        fit = ms.estimate(*arguments, **options)
    return fit, " ".join(str(item.message) for item in caught)


def correlated(means, seeds, lag1=0.5):
    """Poisson counts over (seed, window, rx) that follow each other."""
    white = np.random.default_rng(0).normal(size=(seeds, len(means) + 20, 2))
    normal = signal.lfilter([np.sqrt(1 - lag1**2)], [1, -lag1], white, axis=1)[:, 20:]
    return stats.poisson.ppf(stats.norm.cdf(normal), means).astype(int)


def pooled(runs):
    frames = (pd.DataFrame(run, columns=["rx1", "rx2"]).assign(run=n) for n, run in enumerate(runs))
    return ms.read_counts(pd.concat(frames, ignore_index=True), cumulative=False)


def is_near(hits, rate):
    return stats.binomtest(int(np.sum(hits)), np.size(hits), rate).pvalue > FALSE_ALARM


def covers(fit, truth):
    return ((fit.low < truth) & (truth < fit.high)).values


@pytest.mark.parametrize(
    ("channel", "windows", "xi", "unknowns"),
    [
        (PAPER.replace(N=200, delta=0.25), 12, 0.1, ["v", "N"]),
        pytest.param(PAPER.replace(N=400, delta=0.1), 30, 0, ["v", "N"], marks=pytest.mark.slow),
        pytest.param(PULSE, 30, 10, ["D"], marks=pytest.mark.slow),
        pytest.param(
            PULSE.replace(v=40, k=0.04, exactly_N=True), 12, 0.5, ["v"], marks=pytest.mark.slow
        ),
    ],
)
def test_p_value_keeps_its_level(channel, windows, xi, unknowns):
    counts = simulated(channel, windows=windows, xi=xi, seeds=1500)
    chances = warned(counts, channel, unknowns, estimator="ml")[0].p_value.values
    chances = chances[np.isfinite(chances)]
    assert chances.size > 1000 and is_near(chances < 0.05, 0.05), (chances < 0.05).mean()
    assert not is_near(chances < 0.05, 0.11)


def test_a_drift_has_a_test_of_its_own_and_no_second_chi_square():
    counts = np.random.default_rng(0).poisson(STEADY * np.linspace(0.96, 1.04, 1000)[:, None])
    fit, said = warned(counts, PAPER, "v", estimator="ml", warmup=20)
    assert fit.p_value > 0.05 and "poorly" in fit.note.item()
    assert "drift" in said and "χ²" not in said


def test_a_misfits_warning_quotes_the_tables_chi_square():
    fit, said = warned(simulated(PULSE, windows=30)[0, 3:], PULSE, "v", estimator=["de", "ml"])
    assert f"χ² = {fit.chi2.values[1]:.4g} on {fit.dof.values[1]:.0f} degrees" in said
    assert all("poorly" in note for note in fit.note.values)


@pytest.mark.parametrize(("xi", "fitted"), [(0, 1), (20, 2)])
def test_a_noise_mean_that_rests_at_0_takes_no_degree_of_freedom(xi, fitted):
    large = PULSE.replace(N=1e6)
    means = np.column_stack(large.window_signal(np.arange(4, 14) / 10))
    fit = ms.estimate(np.rint(means) + xi - 2, large, "v", estimator="ml", warmup=0.3)
    assert (fit.xi > 0) == (xi > 0) and fit.dof == 20 - fitted


def test_pooled_realizations_have_the_covariance_of_their_sum():
    runs, times = simulated(PULSE, windows=20, xi=5, seeds=4), np.arange(1, 21) / 10
    fit = ms.estimate(pooled(runs), PULSE, "N", estimator="ml")
    shape = np.ravel(PULSE.window_signal(times)) / PULSE.N
    slopes = np.array([shape, np.ones(40)])
    covariance = np.linalg.inv(
        4 * slopes / (fit.estimate.item() * shape + fit.xi.item()) @ slopes.T
    )
    errors = np.sqrt(np.diag(covariance))
    assert fit.se == approx(errors[0], rel=1e-5)
    assert fit.correlation.values == approx(covariance[0] / errors[0] / errors, rel=1e-5)


def test_every_column_of_ml_on_sparse_counts():
    """Cells are merged, and the fit to them is not the fit to the windows."""
    channel = PAPER.replace(N=600, delta=0.1)
    counts = simulated(channel, windows=30, xi=0.5)[0]
    fit = ms.estimate(counts, channel, "N", estimator="ml")
    shape = np.column_stack(channel.window_signal(np.arange(1, 31) / 10)) / 600
    means, cells = fit.estimate.item() * shape + fit.xi.item(), []
    for rx in (0, 1):
        own = [np.zeros(4)]
        for row in np.column_stack([means[:, rx], counts[:, rx], shape[:, rx], np.ones(30)]):
            own[-1] += row
            own += [np.zeros(4)] * bool(own[-1][0] >= 10)
        cells += [*own[:-2], own[-2] + own[-1]]
    expected, seen, *slopes = np.transpose(cells)
    least = optimize.minimize(lambda x: ((seen - x @ slopes) ** 2 / expected).sum(), [600, 0.5]).fun
    assert fit.xi > 0 and fit.dof == len(cells) - 2
    assert (fit.chi2, fit.p_value) == approx(
        (least, stats.chi2.sf(least, len(cells) - 2)), rel=1e-4
    )


@pytest.mark.parametrize("warmup", [None, 20])
def test_correlation_is_seen_in_the_residuals_of_any_fit(warmup):
    for counts in correlated(np.tile(STEADY, (100, 1)), 8):
        fit, said = warned(counts, PAPER, "v", estimator="de", warmup=warmup)
        assert "correlation between windows" in said and "--errors residuals" in said
        assert "correlated" in fit.note.item()


def test_over_dispersion_is_noted_and_the_offered_option_restores_the_level():
    counts = np.random.default_rng(0).negative_binomial(STEADY, 0.5, (800, 20, 2))
    plain, said = warned(counts, PAPER, "v", estimator="de")
    assert "--errors residuals" in said and "over-dispersed" in plain.note.values[0]
    assert not is_near(covers(plain, 6), 0.95)
    scaled, said = warned(counts, PAPER, "v", estimator="de", errors="residuals")
    assert said == "" and is_near(covers(scaled, 6), 0.955) and (scaled.note == "").all()


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ["de", "ml", "ls"])
def test_intervals_from_the_residuals_allow_for_correlation_in_a_pulse(estimator):
    channel = PULSE.replace(delta=0.02, N=3e4)
    counts = correlated(
        np.column_stack(channel.window_signal(np.arange(1, 151) / 50)) + 1, 400, 0.6
    )
    plain, scaled = (
        warned(counts, channel, "v", estimator=estimator, errors=x)[0] for x in (None, "residuals")
    )
    assert not is_near(covers(plain, 6), 0.95) and is_near(covers(scaled, 6), 0.95)


@pytest.mark.parametrize("warmup", [None, 20])
def test_intervals_from_the_realizations_are_students(warmup):
    """For mu, `de` is linear in the counts, so each realization has an estimate of its own."""
    generator, large = np.random.default_rng(5), PAPER.replace(mu=1e5)
    runs = generator.poisson(
        generator.normal(1, 0.02, (12, 1, 1)) * large.signal() + 500, (12, 9, 2)
    )
    own = np.diff(runs.mean(axis=1)).ravel() / np.diff(large.signal()) * 1e5
    options = {"estimator": ["de", "ml"], "warmup": warmup}
    assert "--errors realizations" in warned(pooled(runs), large, "mu", **options)[1]
    fit, said = warned(pooled(runs), large, "mu", errors="realizations", **options)
    low, high = stats.t.interval(0.95, 11, own.mean(), stats.sem(own))
    assert (fit.high - fit.low).values == approx(high - low, rel=2e-3) and said == ""
    assert fit.se[1] == approx(stats.sem(own), rel=1e-3)
    with pytest.raises(ms.InputError, match="10 or more, and the record has 9"):
        ms.estimate(pooled(runs[:9]), large, "mu", errors="realizations")


def test_a_misfit_that_all_realizations_share_is_still_found():
    runs = simulated(PULSE, windows=33, xi=2, seeds=12)
    assert warned(pooled(runs), PULSE, "v", estimator="ml", errors="realizations")[1] == ""
    fit, said = warned(pooled(runs[:, 2:]), PULSE, "v", estimator="ml", errors="realizations")
    assert "depart from it alike" in said and "poorly" in fit.note.item()


@pytest.mark.slow
def test_several_records_from_spheres_are_fitted():
    channel = PULSE.replace(radius=10)
    counts = simulated(channel, windows=40, xi=10, seeds=2)
    for given in (counts, pooled(counts)):
        fit = ms.estimate(given, channel, ["d2", "v", "D"], estimator="ml")
        assert (abs(fit.estimate.T - [20, 6, 79.4]) < 4 * fit.se.T).all()

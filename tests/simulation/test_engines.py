import warnings

import numpy as np
import pyddm
import pytest
from hypothesis import given, settings
from scipy.integrate import cumulative_simpson

import molsweep as ms
from common import PAPER, fits_poisson, within_noise
from molsweep.simulation.brownian import coarsest_step
from molsweep.simulation.engine import Experiment
from molsweep.simulation.engines import ENGINES
from molsweep.simulation.first_passage.quantiles import quantile_table, travel_time
from strategies import channels

PARTICLE_ENGINES = ["first-passage", "brownian"]


def scores(counts, means):
    """Standard scores of the means, variance-to-mean ratios and correlations of the columns."""
    n, means = len(counts), np.broadcast_to(means, counts.shape[1:]).ravel()
    columns = counts.reshape(n, -1)
    ratios = (columns.var(axis=0, ddof=1) / means - 1) / np.sqrt((2 + 1 / means) / n)
    correlations = np.corrcoef(columns.T)[np.triu_indices(means.size, 1)] * n**0.5
    return np.concatenate(
        [(columns.mean(axis=0) - means) / np.sqrt(means / n), ratios, correlations]
    )


@pytest.mark.parametrize("engine", ENGINES)
def test_counts_are_independent_poisson_with_the_steady_means(engine):
    counts = ms.simulate(PAPER.replace(mu=250), engine=engine, windows=6, seeds=1500, xi=2).values
    means = np.array(PAPER.signal()) / 4 + 2
    assert within_noise(scores(counts, means))
    assert not within_noise(scores(counts, means * 1.04))
    assert not within_noise(scores(counts[:, [0, 1, 1]], means))


@pytest.mark.parametrize("engine", ENGINES)
def test_start_up_follows_the_expected_transient(engine):
    totals = ms.simulate(PAPER, engine=engine, windows=6, seeds=600, warmup=0).sum("seed").values
    ends = 0.5 * np.arange(1, 7)
    assert fits_poisson(totals, 600 * np.transpose(PAPER.window_signal(ends)))
    assert not fits_poisson(totals, 600 * np.transpose(PAPER.window_signal(ends + 0.03)))


@pytest.mark.parametrize(
    ("dt", "seconds"),
    [
        (0.01, 8000),
        *(
            pytest.param(*x, marks=pytest.mark.slow)
            for x in [(1e-3, 4000), (0.05, 15000), (0.13, 15000)]
        ),
    ],
)
def test_the_time_step_adds_no_bias(dt, seconds):
    means = ms.simulate(PAPER, engine="brownian", windows=2 * seconds, dt=dt).mean(
        ["seed", "window"]
    )
    error = np.sqrt(np.array(PAPER.signal()) / (2 * seconds))
    assert within_noise((means.values - PAPER.signal()) / error)
    assert not within_noise((means.values[0] - 26.2) / error[0])  # with no bridge correction


@pytest.mark.slow
@pytest.mark.parametrize(
    "channel",
    [
        PAPER.replace(u1=-1, u2=2, mu=1e6),
        PAPER.replace(u1=3.5, u2=-2, v=-3, k=0, mu=5e5),
        PAPER.replace(u1=-30, u2=-3.9, v=-12, N=3e6),
    ],
    ids=["parting", "closing in", "pulse"],
)
def test_the_coarsest_step_adds_no_bias_between_moving_receivers(channel):
    dt = coarsest_step(Experiment(channel, 10))
    counts = ms.simulate(channel, engine="brownian", windows=10, dt=dt).values[0]
    ends = 0.5 * np.arange(1, 11)
    assert fits_poisson(counts, np.transpose(channel.window_signal(ends)))
    assert not fits_poisson(counts, np.transpose(channel.window_signal(ends + 0.03)))


def test_the_coarsest_step_is_judged_where_the_gap_is_narrowest():
    closing = PAPER.replace(u1=3.9, u2=-3.9)
    with warnings.catch_warnings(action="error"):
        ms.simulate(closing, engine="brownian", windows=2, dt=0.05)
    with pytest.warns(ms.MolsweepWarning, match="Use dt = 0.0001 or less"):
        ms.simulate(closing, engine="brownian", windows=10, dt=0.05)


def oracle_counts(channel, windows):
    """Expected counts from PyDDM's first-passage densities."""
    fine, half = 100, channel.separation / 2
    step = channel.delta / fine
    model = pyddm.Model(
        drift=pyddm.DriftConstant(drift=channel.v / half),
        noise=pyddm.NoiseConstant(noise=(2 * channel.D) ** 0.5 / half),
        bound=pyddm.BoundConstant(B=1),
        IC=pyddm.ICPoint(x0=(channel.d1 - half) / half),
        dx=0.005,
        dt=step,
        T_dur=windows * channel.delta,
    )
    solution = model.solve_analytical()
    densities = np.array([solution.pdf("error"), solution.pdf("correct")]) * np.exp(
        -channel.k * model.t_domain()
    )
    shares = cumulative_simpson(densities, dx=step, initial=0)
    absorbed = channel.mu * cumulative_simpson(shares, dx=step, initial=0)
    return np.diff(absorbed[:, ::fine]).T


@pytest.mark.parametrize("engine", PARTICLE_ENGINES)
@pytest.mark.parametrize(
    "channel",
    [
        PAPER.replace(mu=2e5, delta=0.08),
        PAPER.replace(mu=4e6, delta=0.006, v=150),
        PAPER.replace(mu=1e5, delta=0.12, k=0, d1=15, d2=25),
        PAPER.replace(mu=2e7, delta=0.001, d1=1, d2=39),
    ],
    ids=["paper", "strong flow", "no degradation", "next to a receiver"],
)
def test_arrival_times_fit_pyddm(engine, channel):
    totals = (
        ms.simulate(channel, engine=engine, windows=40, seeds=6, warmup=0, dt=0.007)
        .sum("seed")
        .values
    )
    assert fits_poisson(totals, 6 * oracle_counts(channel, 40))
    assert not fits_poisson(totals, 6 * oracle_counts(channel.replace(D=channel.D * 1.3), 40))


@settings(max_examples=15)
@given(channels())
def test_the_quantile_table_inverts_the_arrival_law(channel):
    law = channel.arrival_laws()[0]
    table = quantile_table(law)
    for mantissa in np.geomspace(1e4, 2**52 - 1, 25).astype(np.int64).tolist():
        for late in (False, True):
            exact = law.quantile(np.array([(mantissa + 0.5) * 2.0**-53]), late=late)[0][0]
            assert travel_time(table, np.uint64(mantissa << 12 | late)) == pytest.approx(
                exact, rel=1e-6
            )


@pytest.mark.parametrize("engine", ENGINES)
def test_a_count_depends_on_its_labels_alone(engine):
    few = ms.simulate(PAPER, engine=engine, windows=2, seeds=3, xi=4)
    assert ms.simulate(PAPER, engine=engine, windows=7, seeds=5, xi=4)[:3, :2].equals(few)
    assert not ms.simulate(PAPER, engine=engine, windows=2, seeds=3, xi=4, entropy=1).equals(few)


def test_a_coarse_step_is_warned_of_and_the_offered_one_is_unbiased():
    narrow = PAPER.replace(d1=3, d2=5)
    with pytest.warns(ms.MolsweepWarning, match="Use dt = 0.01 or less"):
        ms.simulate(narrow, engine="brownian", dt=0.1)
    totals = ms.simulate(narrow, engine="brownian", dt=0.01, windows=4000).sum(["seed", "window"])
    assert fits_poisson(totals, 4000 * np.array(narrow.signal()))


@pytest.mark.parametrize("engine", PARTICLE_ENGINES)
def test_a_laboratory_channel(engine):
    tube = ms.Channel(d1="1 cm", d2="10 cm", v="1 cm/s", D="1e-7 m^2/s", k=0.05, mu=400, delta=0.5)
    totals = ms.simulate(tube, engine=engine, windows=24, seeds=30, warmup=0, dt=0.01).sum("seed")
    assert fits_poisson(totals, 30 * np.transpose(tube.window_signal(0.5 * np.arange(1, 25))))

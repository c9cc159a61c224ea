"""Works out every column of every table again, from the stored counts, with numpy and scipy alone.

The unknown is mu, in which the signals are linear, so that each estimate has a closed form.
"""

import functools
import itertools
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import xlogy

import molsweep as ms
from common import PAPER
from molsweep.tables.caveats import ON_RANGE
from molsweep.tables.formats import RANGE_SHARES
from molsweep.tables.query import KINDS

pytestmark = pytest.mark.filterwarnings("ignore::molsweep.MolsweepWarning")
WEIGHTS = {"de": np.array([-1, 1]), "rx1": np.array([1, 0]), "rx2": np.array([0, 1])}
SEEDS, LEVEL, GRID_S = 150, 0.9, [1, 2, 3, 5, 8, 12]
GRID = {"xi": [0, 1, 5], "S": GRID_S, "noise_ratio": [1, 1.5], "confidence": LEVEL}
KAPPA = np.sqrt((6 / 2 / 79.4) ** 2 + 0.8 / 79.4)
GAMMA = (
    0.5 * np.exp(np.array([-1, 1]) * 6 / 2 / 79.4 * 20) * np.sinh(20 * KAPPA) / np.sinh(40 * KAPPA)
)


@pytest.fixture(scope="module")
def cube(run, tmp_path_factory):
    grid = GRID | {"unknown": "mu", "seeds": SEEDS}
    sweep = ms.Sweep(engine="poisson", channel=PAPER.values | {"mu": [15, 1000]}, grid=grid)
    return run(sweep, tmp_path_factory.mktemp("columns") / "cube.zarr").load()


def standard_error(values):
    return np.std(values, ddof=1) / np.sqrt(len(values))


class Point:
    """One emission rate and one noise."""

    def __init__(self, cube, mu, noise_ratio, xi):
        self.mu, self.ratio, self.noise = mu, noise_ratio, xi * np.array([1, noise_ratio])
        self.means = mu * GAMMA + self.noise
        self.counts = cube.counts.sel(mu=mu, noise_ratio=noise_ratio, xi=xi).values

    def unclipped(self, name, S):
        return self.counts[:, :S].sum(axis=1) @ WEIGHTS[name] / S / (GAMMA @ WEIGHTS[name])

    def errors(self, name, S):
        return self.unclipped(name, S).clip(0, 10 * self.mu) - self.mu

    def law(self, name, means):
        """The totals that an estimator can meet, and their chances."""
        totals = np.arange(int(means.max() + 12 * np.sqrt(means.max()) + 12))
        first, second = stats.poisson.pmf(totals, means[:, None])
        if name == "de":
            return np.arange(-totals[-1], totals[-1] + 1), np.convolve(second, first[::-1])
        return totals, first if name == "rx1" else second

    def exact_errors(self, name, S):
        totals, chances = self.law(name, S * self.means)
        return (totals / S / (GAMMA @ WEIGHTS[name])).clip(0, 10 * self.mu) - self.mu, chances

    def exact(self, name, S):
        errors, chances = self.exact_errors(name, S)
        return chances @ errors**2

    def range_shares(self, name, S):
        """Simulated and exact. Only the range's upper end is no physical limit."""
        laws = (self.errors(name, S), np.full(SEEDS, 1 / SEEDS)), self.exact_errors(name, S)
        at_end = [chances[errors == 9 * self.mu].sum() for errors, chances in laws]
        mses = [chances @ errors**2 for errors, chances in laws]
        return [max(p, p * (9 * self.mu) ** 2 / mse) for p, mse in zip(at_end, mses, strict=True)]

    def crlb(self, S):
        """One more expected molecule at RX2 moves the difference up by one, and at RX1 down."""
        _, here = self.law("de", self.means)
        slope = GAMMA[1] * (np.roll(here, 1) - here) + GAMMA[0] * (np.roll(here, -1) - here)
        return 1 / S / np.sum(slope[here > 1e-20] ** 2 / here[here > 1e-20])

    def bound(self, name, S):
        slopes = np.stack([GAMMA, [1, self.ratio]] if name == "de" else [GAMMA * WEIGHTS[name]])
        return np.linalg.inv(S * slopes / self.means @ slopes.T)[0, 0]

    def interval(self, name, S):
        """The ends of the range in which the profile likelihood is within the χ² cut of its top."""
        totals = self.counts[:, :S].sum(axis=1)

        def likelihood(mu):
            means = S * mu[:, None] * GAMMA
            if name == "de":  # the likeliest noise solves a quadratic
                gap, total = means[:, 1] - means[:, 0], totals.sum(axis=1)
                first = (
                    total - 2 * gap + np.sqrt((total - 2 * gap) ** 2 + 8 * totals[:, 0] * gap)
                ) / 4
                means = np.stack([first, first + gap], axis=1)
            return (xlogy(totals, means) - means)[:, WEIGHTS[name] != 0].sum(axis=1)

        best = self.errors(name, S) + self.mu
        floor = likelihood(best) - stats.chi2.ppf(LEVEL, 1) / 2
        for end in (0, 10 * self.mu):
            inside, outside = best, np.full(SEEDS, float(end))
            for _ in range(35):
                middle = (inside + outside) / 2
                is_in = likelihood(middle) >= floor
                inside, outside = np.where(is_in, middle, inside), np.where(is_in, outside, middle)
            yield inside

    def gap(self, ours, theirs, S, comparisons):
        """The mean difference of squared errors, and its margin at 95% over all the comparisons."""
        gaps = self.errors(ours, S) ** 2 - self.errors(theirs, S) ** 2
        return gaps.mean(), stats.t.isf(0.025 / comparisons, SEEDS - 1) * standard_error(gaps)

    def clipped(self, name, S):
        free = self.unclipped(name, S)
        return np.mean((free < 0) | (free > 10 * self.mu))

    def note(self, name, S):
        share = self.clipped(name, S)
        notes = [ON_RANGE] * bool(max(self.range_shares(name, S)) > 0.05)
        return ", ".join(notes + [f"is {share:.0%} clipped or ambiguous"] * bool(share >= 0.25))


def mse_row(point, row):
    name, S, mu = row.estimator, row.S, point.mu
    errors, (low, high) = point.errors(name, S), point.interval(name, S)
    mse, mse_se, crlb = np.mean(errors**2), standard_error(errors**2), point.crlb(S)
    bound, covered = point.bound(name, S), np.mean((low <= mu) & (mu <= high))
    cut = np.isclose(high, 10 * mu, rtol=1e-8).mean()
    notes = [point.note(name, S), f"{cut:.0%} of its intervals are cut short" * bool(cut >= 0.05)]
    is_unlike = name == "de" and not 1 / 1.1 <= bound / crlb <= 1.1
    return {
        "truth": mu,
        "bias": errors.mean(),
        "bias_se": standard_error(errors),
        "mse": mse,
        "mse_se": mse_se,
        "nmse": mse / mu**2,
        "nmse_se": mse_se / mu**2,
        "mse_exact": point.exact(name, S),
        "nmse_exact": point.exact(name, S) / mu**2,
        "crlb": crlb,
        "ncrlb": crlb / mu**2,
        "efficiency": crlb / mse,
        "efficiency_se": crlb * mse_se / mse**2,
        "bound": bound,
        "nbound": bound / mu**2,
        "bound_kind": "joint" if name == "de" else name,
        "range_share": point.range_shares(name, S)[0],
        "range_share_exact": point.range_shares(name, S)[1],
        "clipped": point.clipped(name, S),
        "ambiguous": 0,
        "coverage": covered,
        "coverage_se": np.sqrt(covered * (1 - covered) / SEEDS),
        "cut_short": cut,
        "width": np.mean(high - low),
        "n_seeds": SEEDS,
        "n_failed": 0,
        "note": "; ".join(filter(None, [*notes, "compare with bound, not crlb" * is_unlike])),
    }


def min_s_row(point, row):
    def first(wins):
        return next(itertools.compress(GRID_S, wins), np.nan)

    gap, margin = np.transpose([point.gap("de", "rx2", S, len(GRID_S)) for S in GRID_S])
    is_fair = np.array([max(point.range_shares("de", S)) <= 0.05 for S in GRID_S])
    is_lower = {S: point.exact("de", S) < point.exact("rx2", S) for S in range(1, max(GRID_S) + 1)}
    wins = {S: is_lower[S] and point.range_shares("de", S)[1] <= 0.05 for S in is_lower}
    lasting = next((S for S in wins if all(wins[x] for x in wins if x >= S)), np.nan)
    exact, simulated = first(wins[S] for S in GRID_S), first((gap < 0) & is_fair)
    unfair = first(
        (each < 0 and not simulated <= S) or (is_lower[S] and not exact <= S)
        for each, S in zip(gap, GRID_S, strict=True)
    )
    S, worst = max(((S, point.note("de", S)) for S in GRID_S), key=lambda x: len(x[1]))
    notes = [f"de {worst} at S = {S}"] * bool(worst)
    notes += [f"a win at S = {unfair} is not counted because it depends on the search range"] * (
        unfair > 0
    )
    is_lost = not np.isnan(exact) and not lasting <= exact
    return {
        "min_S": simulated,
        "min_S_low": first(gap - margin < 0),
        "min_S_high": first((gap + margin < 0) & is_fair),
        "min_S_exact": exact,
        "min_S_lasting": lasting,
        "n_seeds": SEEDS,
        "n_failed": 0,
        "note": "; ".join(notes + ["the first win does not last"] * is_lost),
    }


def best_row(point, row):
    squares = {name: point.errors(name, row.S) ** 2 for name in WEIGHTS}
    first, second, _ = sorted(WEIGHTS, key=lambda name: squares[name].mean())
    ratio = squares[second].mean() / squares[first].mean()
    tied = [x for x in WEIGHTS if x != first and sum(point.gap(first, x, row.S, 3)) >= 0]
    exact = sorted((point.exact(name, row.S), name) for name in WEIGHTS)
    notes = {name: point.note(name, row.S) for name in WEIGHTS}
    return {
        "best": first,
        "runner_up": second,
        "mse_ratio": ratio,
        "mse_ratio_se": standard_error(squares[second] - ratio * squares[first])
        / squares[first].mean(),
        "tie": bool(tied),
        "tied_with": ", ".join(tied),
        "best_exact": exact[0][1],
        "mse_ratio_exact": exact[1][0] / exact[0][0],
        "n_seeds": SEEDS,
        "n_failed": 0,
        "note": "; ".join(f"{name} {note}" for name, note in notes.items() if note),
    }


def signal_row(point, row):
    counts = point.counts[:, row.window, row.rx - 1]
    return {
        "window_end": PAPER.replace(mu=point.mu).settling_time() + 0.5 * (row.window + 1),
        "counts_mean": counts.mean(),
        "counts_se": standard_error(counts),
        "expected": point.means[row.rx - 1],
        "steady": point.means[row.rx - 1],
        "n_seeds": SEEDS,
        "note": "",
    }


TWINS = {
    "mse": (mse_row, ["mu", "unknown", "estimator", "noise_ratio", "xi", "S"]),
    "min-s": (min_s_row, ["mu", "unknown", "estimator", "versus", "noise_ratio", "xi"]),
    "best": (best_row, ["mu", "unknown", "noise_ratio", "xi", "S"]),
    "signal": (signal_row, ["mu", "noise_ratio", "xi", "window", "rx"]),
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_column_follows_from_the_stored_counts(cube, kind):
    (twin, axes), table = TWINS[kind], ms.query(cube, kind)
    rows = (SimpleNamespace(**labels) for labels in table[axes].to_dict("records"))
    point_at = functools.cache(functools.partial(Point, cube))
    expected = pd.DataFrame(twin(point_at(x.mu, x.noise_ratio, x.xi), x) for x in rows)
    assert [*table][: len(axes)] == axes
    assert set(table) - set(axes) == set(expected), "each column needs a check here"
    for name, column in expected.items():
        if pd.api.types.is_numeric_dtype(column):
            atol = 1e-9 * (name == "range_share_exact")  # the sums leave out the far tails
            found = table[name].to_numpy(dtype=float, na_value=np.nan)
            np.testing.assert_allclose(
                found, column.astype(float), rtol=2e-6, atol=atol, err_msg=name
            )
        else:
            assert table[name].tolist() == column.tolist(), name


def test_the_sweep_tells_the_columns_apart(cube):
    fewest, best = ms.query(cube, "min-s").fillna(0), ms.query(cube, "best")
    for one, other in itertools.combinations([x for x in fewest if x.startswith("min_S")], 2):
        assert (fewest[one] != fewest[other]).any()
    assert ms.query(cube).note.str.contains("cut short").any()
    assert best.tie.any() and not best.tie.all() and (best.note != "").any()


def test_no_column_can_be_a_users_parameter(cube):
    """Newer ones give way to a parameter instead."""
    columns = {name for kind in KINDS for name in ms.query(cube, kind)}
    for name in columns - {"mu", *RANGE_SHARES}:
        with pytest.raises(ms.InputError):
            ms.custom_channel(lambda start, end, **_: (end - start,) * 2, delta=1, **{name: 1})

"""Every variable of a small cube, worked out again from its counts with numpy and scipy alone."""

import itertools
from functools import cache

import numpy as np
import xarray as xr
from scipy import optimize, stats

import molsweep as ms
from common import PAPER
from molsweep.estimators.joint import JOINT

MU, LEVEL, SEEDS = 60, 0.9, 11
CHANNEL = PAPER.replace(d1=15, d2=25, k=2.5, mu=MU)
TRUTH, BOUNDS = {"k": 2.5, "v": 6.0}, {"k": (0.5, 9.0), "v": (-25.0, 40.0)}
WEIGHTS = {"de": (-1, 1), "rx1": (1, 0), "rx2": (0, 1)}
SAME = {"ml": "joint"}  # steady windows hold no more than their totals
CUT = stats.chi2.ppf(LEVEL, 1) / 2
RIVAL_CUT = optimize.brentq(lambda c: stats.chi2.cdf(2 * c, [1, 2]).mean() - LEVEL, 0, 9)


def signal(name, value, factor=1.0):
    v, k = (value if name == each else TRUTH[each] for each in ("v", "k"))
    D = 79.4 * factor
    a = v / (2 * D)
    kappa = np.sqrt(a * a + k / D)
    ends = np.exp(-a * 15) * np.sinh(kappa * 25), np.exp(a * 25) * np.sinh(kappa * 15)
    return MU * 0.5 * np.array(ends) / np.sinh(kappa * 40)


def slope(name):
    return signal(name, TRUTH[name] + 1e-20j).imag * 1e20


def peaks(function, name):
    """(value, height) of each local maximum across the range."""
    grid = np.linspace(*BOUNDS[name], 4000)
    heights = np.pad(function(grid), 1, constant_values=-np.inf)
    found = []
    for i in np.flatnonzero((heights[1:-1] > heights[:-2]) & (heights[1:-1] >= heights[2:])):
        ends = grid[max(i - 1, 0)], grid[min(i + 1, grid.size - 1)]
        best = optimize.minimize_scalar(
            lambda x: -function(x), bounds=ends, options={"xatol": 1e-11}
        ).x
        best = max([*ends, best], key=function)
        found.append((best, function(best)))
    return found


def noise(means, signals, lowest):
    """The likeliest ξ is a root of a quadratic."""
    b = signals[0] + signals[1] - sum(means) / 2
    c = signals[0] * signals[1] - (means[0] * signals[1] + means[1] * signals[0]) / 2
    return np.maximum((np.sqrt(np.maximum(b * b - 4 * c, 0)) - b) / 2, lowest)


def likelihood(estimator, name, totals, S, factor):
    def at(value):
        means = signal(name, value, factor)
        if estimator in ("de", "joint"):
            means = means + noise(np.divide(totals, S), means, -np.inf if estimator == "de" else 0)
        used = {"rx1": [0], "rx2": [1]}.get(estimator, [0, 1])
        return sum(totals[j] * np.log(np.maximum(means[j], 1e-300)) - S * means[j] for j in used)

    return at


@cache
def turns(estimator, name, factor):
    def curve(x):
        return np.tensordot(WEIGHTS[estimator], signal(name, x, factor), 1)

    def rate(x):
        return curve(x + 1e-20j).imag

    grid = np.linspace(*BOUNDS[name], 400)
    changes = np.flatnonzero(np.diff(np.sign(rate(grid))))
    return curve, [grid[0], *(optimize.brentq(rate, *grid[i : i + 2]) for i in changes), grid[-1]]


@cache
def by_moments(estimator, name, total, S, factor):
    curve, knots = turns(estimator, name, factor)

    def miss(x):
        return curve(x) - total / S

    pieces = [(a, b) for a, b in itertools.pairwise(knots) if miss(a) * miss(b) < 0]
    if not pieces:
        return min(knots, key=lambda x: abs(miss(x))), ms.Status.CLIPPED
    status = ms.Status.AMBIGUOUS if pieces[1:] else ms.Status.OK
    return optimize.brentq(miss, *pieces[0], xtol=1e-13), status


@cache
def maxima(estimator, name, totals, S, factor):
    return peaks(likelihood(estimator, name, totals, S, factor), name)


def by_likelihood(name, totals, S, factor):
    found = maxima("joint", name, totals, S, factor)
    top = max(height for _, height in found)
    best = min(value for value, height in found if height > top - 1e-9)
    xi = noise(np.divide(totals, S), signal(name, best, factor), 0)
    if sum(height > top - stats.chi2.ppf(0.95, 1) / 2 for _, height in found) > 1:
        return best, ms.Status.AMBIGUOUS, xi
    knots = turns("de", name, factor)[1] if xi > 0 else BOUNDS[name]
    return best, ms.Status.CLIPPED if np.isclose(best, knots).any() else ms.Status.OK, xi


def interval(estimator, name, totals, S, factor):
    function = likelihood(estimator, name, totals, S, factor)
    found = maxima(estimator, name, totals, S, factor)
    top = max(height for _, height in found)
    heights = [height for _, height in found] + [*map(function, turns("de", name, factor)[1][1:-1])]
    has_rival = estimator == "joint" and sum(height > top - RIVAL_CUT for height in heights) > 1
    level, ends = top - (RIVAL_CUT if has_rival else CUT), []
    kept = [value for value, height in found if height >= level]
    for value, end in zip((kept[0], kept[-1]), BOUNDS[name], strict=True):
        if function(end) < level:
            end = optimize.brentq(lambda x: function(x) - level, value, end)
        ends.append(end)
    return ends


def fitted(estimator, name, totals, S, factor):
    if estimator == "joint":
        fit = by_likelihood(name, totals, S, factor)
    else:
        total = np.dot(WEIGHTS[estimator], totals)
        fit = *by_moments(estimator, name, total, S, factor), np.nan
    return [*fit, *interval(estimator, name, totals, S, factor)]


@cache
def exact_mse(estimator, name, means, S, factor):
    first, second = np.meshgrid(*(np.arange(int(m + 7 * m**0.5) + 9) for m in means))
    chances = stats.poisson.pmf(first, means[0]) * stats.poisson.pmf(second, means[1])
    if estimator == "joint":  # its estimates are checked above, and are too slow to find so here
        known = ms.Known.of(CHANNEL.replace(D=79.4 * factor), name, BOUNDS[name])
        estimates = JOINT.fit_totals(known, first, second, np.full(len(first), S)).estimate
    else:
        totals = WEIGHTS[estimator][0] * first + WEIGHTS[estimator][1] * second
        estimates = np.vectorize(lambda t: by_moments(estimator, name, t, S, factor)[0])(totals)
    squares = chances * (estimates - TRUTH[name]) ** 2
    at_end = np.isin(estimates, BOUNDS[name])
    return squares.sum(), max(squares[at_end].sum() / squares.sum(), chances[at_end].sum())


def bounds(name, means, ratio):
    gamma, n = slope(name), np.arange(-70, 71)
    up, down = (stats.skellam.pmf(n, *(means + h * gamma)[::-1]) for h in (1e-5, -1e-5))
    skellam = (((up - down) / 2e-5) ** 2 / stats.skellam.pmf(n, *means[::-1])).sum()
    slopes = np.array([gamma, [1, ratio]])
    matrix = (slopes / means) @ slopes.T
    with_xi = np.linalg.inv(matrix)[0, 0]
    return [1 / skellam, with_xi, 1 / matrix[0, 0], with_xi, with_xi, *means / gamma**2]


def over(template, dims, compute):
    """`compute` at each combination of labels. Its answers run along a first dimension."""
    labels = [template[dim].values.tolist() for dim in dims]
    values = np.array([compute(*cell) for cell in itertools.product(*labels)], float)
    values = values.T.reshape(-1, *map(len, labels))
    return [xr.DataArray(each, dict(zip(dims, labels, strict=True))) for each in values]


def mean_and_error(values):
    return values.mean("seed"), values.std("seed", ddof=1) / SEEDS**0.5


def recomputed(cube):
    counts, steady = cube.counts, signal("v", 6.0)
    totals = {
        (r, xi, S): counts.sel(noise_ratio=r, xi=xi).values[:, :S].sum(axis=1).tolist()
        for r, xi, S in itertools.product(*(cube[d].values for d in ("noise_ratio", "xi", "S")))
    }
    cell = ("unknown", "estimator", "noise_ratio", "mismatch_D", "xi", "S")
    estimate, status, xi_estimate, low, high = over(
        cube,
        (*cell, "seed"),
        lambda u, e, r, f, xi, S, seed: fitted(
            SAME.get(e, e), u, tuple(totals[r, xi, S][seed]), S, f
        ),
    )
    exact, range_share = over(
        cube,
        cell,
        lambda u, e, r, f, xi, S: exact_mse(
            SAME.get(e, e), u, tuple(S * (steady + xi * np.array([1, r]))), S, f
        ),
    )
    limits = over(
        cube,
        ("unknown", "noise_ratio", "xi", "S"),
        lambda u, r, xi, S: np.divide(bounds(u, steady + xi * np.array([1, r]), r), S),
    )
    (truth,) = over(cube, ("unknown", "noise_ratio"), lambda u, r: [TRUTH[u]])
    ends = over(cube, ("unknown",), BOUNDS.get)
    error, covered = estimate - truth, (low <= truth) & (truth <= high)
    at_end = (estimate == ends[0]) | (estimate == ends[1])
    seeds = {"windows": 3, "seeds": SEEDS, "engine": "poisson"}
    noisy = [
        [ms.simulate(CHANNEL, xi=xi, noise_ratio=r, **seeds) for xi in cube.xi.values]
        for r in cube.noise_ratio.values
    ]
    found = {
        "signal": ms.simulate(CHANNEL, **seeds),
        "counts": counts.copy(data=noisy),
        "estimate": estimate,
        "status": status,
        "xi_estimate": xi_estimate.sel(estimator="joint", drop=True),
        "truth": truth,
        "n_seeds": estimate.count("seed"),
        "clipped": (status == ms.Status.CLIPPED).mean("seed"),
        "ambiguous": (status == ms.Status.AMBIGUOUS).mean("seed"),
        "coverage": covered.mean("seed"),
        "coverage_se": covered.std("seed") / SEEDS**0.5,
        "cut_short": ((low == ends[0]) | (high == ends[1])).mean("seed"),
        "width": (high - low).mean("seed"),
        "mse_exact": exact,
        "nmse_exact": exact / truth**2,
        "range_share_exact": range_share,
        "range_share": np.maximum(
            at_end.mean("seed"), (at_end * error**2).sum("seed") / (error**2).sum("seed")
        ),
        "ncrlb": limits[0] / truth**2,
        "counts_n": counts.count("seed"),
        "signal_expected": cube.signal_expected.copy(data=[steady] * 3),
        "signal_steady": cube.signal_steady.copy(data=steady),
        "window_end": CHANNEL.settling_time() + 0.5 * (cube.window + 1),
    }
    found |= zip(
        ("crlb", "crlb_joint", "crlb_known_xi", "crlb_ml", "var_ml"), limits[:5], strict=True
    )
    found["crlb_rx"] = xr.concat(limits[5:], cube.rx)
    found["counts_mean"], found["counts_se"] = mean_and_error(counts)
    for name, values in {
        "bias": error,
        "mse": error**2,
        "nmse": (error / truth) ** 2,
        "mse_gap": error**2 - (error**2).rename(estimator="versus"),
    }.items():
        found[name], found[f"{name}_se"] = mean_and_error(values)
    return found


def test_every_variable_is_what_the_counts_give(run):
    grid = {
        "unknown": [*TRUTH],
        "estimator": [*WEIGHTS, "joint", "ml"],
        "xi": [0, 0.7],
        "S": [1, 3],
    }
    sweep = ms.Sweep(
        engine="poisson",
        channel=CHANNEL,
        grid=grid | {"seeds": SEEDS, "noise_ratio": [1, 2], "confidence": LEVEL},
        mismatch={"D": [1, 1.2]},
        bounds=BOUNDS,
        store={"block_seeds": 4},
    )
    cube = run(sweep).load()
    found = recomputed(cube)
    assert sorted(found) == sorted(cube.data_vars), "Each variable needs a check here."
    for name in ("clipped", "ambiguous", "coverage_se", "cut_short"):
        assert cube[name].max() > 0 and cube[name].min() == 0
    for name, values in found.items():
        ours = values.transpose(*cube[name].dims)
        np.testing.assert_allclose(cube[name], ours, rtol=2e-6, atol=2e-5, err_msg=name)

"""A slow and obvious twin of `ml`: scipy's L-BFGS-B from many starts, on the model itself."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import xlogy

import molsweep as ms
from molsweep.channel.background import Background
from molsweep.channel.value import as_model
from molsweep.estimators.problem import Problem


def posed(channel, unknowns, *, S=20, start=0.0, **options):
    """A problem whose windows open at `start`, or with None are steady."""
    names = tuple(unknowns.split())
    model = as_model(channel).with_unknowns(names)
    return Problem(model, names, model.windows(start or 0.0, S), start is None, **options)


def drawn(channel, unknowns, *, S=20, xi=10, seeds=1, start=0.0, xi_known=False, **options):
    """A problem, and seeded counts for it."""
    counts = ms.simulate(channel, engine="poisson", windows=S, seeds=seeds, xi=xi, warmup=start)
    background = Background(xi, is_known=True) if xi_known else Background()
    problem = posed(channel, unknowns, S=S, start=start, background=background, **options)
    return problem, counts.values


def truths(problem):
    return np.array([[problem.model.values.get(name, 1.0)] for name in problem.unknowns])


class SlowSearch:
    """Points are rows of the unknowns' values and then ξ."""

    def __init__(self, problem, tries=1500):
        self.problem = problem
        self.low, self.high = np.array(list(problem.ranges.values())).T
        shares = np.random.default_rng(1).random((tries, self.low.size))
        is_positive = self.low >= 0
        shares[::2, is_positive] **= 3  # small values matter as much as large ones
        self.tries = self.low + shares * (self.high - self.low)
        self._tried = self._parts(self.tries)

    def _parts(self, values):
        """The signal, and what each unit of ξ adds to it."""
        problem, varied = self.problem, dict(zip(self.problem.unknowns, values.T, strict=True))
        shares = np.ones((len(values), 1, problem.receivers))
        shares[:, 0, 1:2] = np.reshape(varied.pop("noise_ratio", problem.background.ratio), (-1, 1))
        signal = problem.model.expected(*problem.windows.edges, varied)
        return problem.repeats * signal, problem.repeats * shares * problem.windows.sizes[:, None]

    def heights(self, counts, points):
        signal, unit = self._parts(points[:, :-1])
        return _log_likelihood(counts, signal + unit * points[:, -1, None, None])

    def best(self, counts, starts=4, held=None):
        """The greatest log-likelihood found. `held` is an unknown's index and value."""
        signal, unit = self._tried
        xi = np.maximum((counts - signal).mean(axis=(1, 2)), 0.3 * counts.mean()) + 1e-3
        for _ in range(3):  # expectation–maximisation
            shares = counts * unit / (signal + unit * xi[:, None, None])
            xi *= shares.mean(axis=(1, 2)) / unit.mean(axis=(1, 2))
            xi += 1e-9
        order = np.argsort(-_log_likelihood(counts, signal + unit * xi[:, None, None]))
        picks = [*order[: starts - 1], *order[[10, 100]], order[int(counts.sum()) % order.size]]
        return max(self._climb(counts, np.append(self.tries[i], xi[i]), held) for i in picks)

    def _climb(self, counts, start, held):
        low, high = np.append(self.low, 1e-9), np.append(self.high, counts.max() + 1.0)
        width = high - low
        if self.problem.background.is_known:
            low[-1] = high[-1] = self.problem.background.xi
        if held:
            low[held[0]] = high[held[0]] = held[1]

        def descent(x):
            steps = np.where(x * width < (low + high) / 2, 1e-8, -1e-8)
            heights = self.heights(counts, np.vstack([x, x + np.diag(steps)]) * width)
            return -heights[0], (heights[0] - heights[1:]) / steps

        bounds = np.transpose([low, high]) / width[:, None]
        options = {"ftol": 1e-11}
        return -minimize(descent, start / width, jac=True, bounds=bounds, options=options).fun


def _log_likelihood(counts, means):
    return (xlogy(counts, means + 1e-100) - means).sum(axis=(-2, -1))

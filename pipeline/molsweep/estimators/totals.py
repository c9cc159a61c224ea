"""The paper's estimators, which match a combination of two receivers' totals to its mean.

`de` solves Ñ2 − Ñ1 = mean(g2 − g1), where ξ cancels. With a known ratio r of the noise means,
Ñ2 − r·Ñ1 takes the difference's place. `rx1`, `rx2` and so on solve Ñ_j = mean(g_j), which is
maximum likelihood at one receiver that ignores the noise, or subtracts it if it is known.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from molsweep.channel.parameters import Bounds
from molsweep.estimators.answer import Answer, Estimates, Request
from molsweep.estimators.inflation import inflations
from molsweep.estimators.interface import Estimator, Records, Truth
from molsweep.estimators.known import DIFFERENCE, Known, Weights, known_of
from molsweep.estimators.likelihood import Noise, implied_noise, misfits
from molsweep.estimators.problem import Problem
from molsweep.numerics.roots import Curve, all_roots, solve_totals
from molsweep.numerics.status import Fit
from molsweep.numerics.summation import Aim, error_terms, estimate_rule
from molsweep.support.arrays import Floats, Ints
from molsweep.support.errors import InputError
from molsweep.support.kernels import kernel


@dataclass(frozen=True)
class FromTotals(Estimator):
    """Its own methods work on a `Known`, and on the totals of that one's pair of receivers.

    On a channel with no steady state, `known` is that of one S, which every row must have.
    """

    receiver: int | None = None
    """The only one that it uses, counted from 0."""
    has_intervals = True

    @property
    def weights(self) -> Weights:
        """Where both receivers have the same noise mean."""
        return DIFFERENCE if self.receiver is None else (1.0 - self._place, 1.0 * self._place)

    @property
    def _place(self) -> int:
        return int(self.receiver == 1)  # the second receiver is always the second of a pair

    def refusal(self, problem: Problem) -> str | None:
        if not problem.has_counts:
            return "needs counts of molecules, and these readings are not. Use ls."
        if self.receiver is None and problem.receivers < 2:
            return "needs two receivers, and this channel has one. Use rx1, ml or ls."
        return missing_receiver(problem, self.receiver or 0)

    def receivers(self, problem: Problem) -> tuple[int, ...]:
        return problem.pair if self.receiver is None else (self.receiver,)

    def assumes_steady(self, problem: Problem) -> bool:
        return problem.model.settles and problem.windows.is_even

    def twin(self, problem: Problem) -> Estimator | None:
        return self

    def known(self, problem: Problem) -> Known:
        if self.receiver is None:
            return known_of(problem, problem.pair, uses_xi=False)
        second = min(1, problem.receivers - 1)
        return known_of(problem, (0 if self._place else self.receiver, second))

    def fit(self, problem: Problem, counts: Ints, request: Request) -> Answer:
        known, S = self.known(problem), problem.repeats * counts.shape[1]
        if counts.sum(axis=1, dtype=float).max(initial=0) > 2.0**62:
            raise InputError(
                "The counts add up to over 4.6e18, which is the limit. Use fewer windows."
            )
        first, second = np.ascontiguousarray(counts.sum(axis=1).T[list(known.pair)])
        fit = self.fit_totals(known, first[None], second[None], np.array([S]))
        answer = Answer.of_one(problem, fit.estimate[0], fit.status[0])
        if request.confidence:
            answer.ends[:, 0] = self._ends(problem, first, second, fit.estimate[0], request)
        if request.in_full:
            answer.roots = self.roots(known, first / S, second / S)[:, None]
            answer.xi = self._noise_mean(problem, fit, first / S, second / S)
        return answer

    def fit_each(self, problem: Problem, records: Records, request: Request) -> Estimates:
        known, S = self.known(problem), records.S
        first, second = (records.totals[rx] for rx in known.pair)
        fits = [
            (rows, self.fit_totals(each, first[rows], second[rows], S[rows]))
            for each, rows in _by_windows(self, problem, tuple(S.tolist()))
        ]
        estimate, status, xi = fits[0][1] if len(fits) == 1 else _joined(fits)
        found = Estimates(estimate[None], status[None], xi)
        if request.confidence:
            rows = zip(map(problem.first, S.tolist()), first, second, estimate, strict=True)
            found.ends = np.array([[self._ends(*row, request) for row in rows]])
        return found

    def deviance(self, problem: Problem, counts: Ints, unknown: str, values: Floats) -> Floats:
        known, S = self.known(problem), problem.repeats * counts.shape[1]
        mean1, mean2 = (counts[0].sum(axis=0)[list(known.pair)] / S).tolist()
        noise, signals = int(self.noise(known)), known.pair_means(values)
        return np.asarray(2 * S * misfits(self.curve(known), noise, mean1, mean2, signals))

    def exact(self, problem: Problem, truth: Truth) -> Floats:
        known, S = self.known(problem), truth.S
        totals = (truth.experiment.expected_totals(S) + truth.noise * S[:, None])[:, known.pair]
        value, errors = truth.experiment.channel.value(known.unknown), np.empty((S.size, 4))
        for each, rows in known.by_windows(S, value):
            errors[rows] = self.errors(each, value, problem.open_ends, totals[rows], S[rows])
        return errors

    def from_means(self, problem: Problem, means: Floats) -> float:
        known = self.known(problem)
        pair = means.mean(axis=0)[list(known.pair), None]
        return float(self.fit_means(known, *pair).estimate[0])

    def noise(self, known: Known) -> Noise:
        return Noise.ANY_SIGN if self.receiver is None else Noise.NONE

    def curve(self, known: Known) -> Curve:
        """The combination of the pair's means on which it rests, across the search range."""
        return known.curve(self.weights_for(known))

    def weights_for(self, known: Known) -> Weights:
        return (-known.pair_ratio, 1.0) if self.receiver is None else self.weights

    def fit_totals(self, known: Known, totals1: Ints, totals2: Ints, S: Ints) -> Fit:
        """Estimates over (row, seed), from totals over S[row] windows."""
        if self.weights_for(known) != self.weights:
            return self.fit_means(known, totals1 / S[:, None], totals2 / S[:, None])
        totals = totals2 - totals1 if self.receiver is None else (totals1, totals2)[self._place]
        return Fit(*solve_totals(self.curve(known), np.ascontiguousarray(totals), S))

    def fit_means(self, known: Known, mean1: Floats, mean2: Floats) -> Fit:
        """Estimates from mean counts a window."""
        weights = self.weights_for(known)
        return known.solve(weights[0] * mean1 + weights[1] * mean2, self.curve(known))

    def roots(self, known: Known, mean1: Floats, mean2: Floats) -> Floats:
        """Over (seed, root), in order and padded with NaN."""
        curve = self.curve(known)
        means, seeds = np.unique(curve.weight1 * mean1 + curve.weight2 * mean2, return_inverse=True)
        found = [all_roots(curve, mean) for mean in means.tolist()]
        roots = np.full((len(found), max(1, *map(len, found))), np.nan)
        for row, values in zip(roots, found, strict=True):
            row[: len(values)] = values
        return roots[seeds]

    def errors(self, known: Known, truth: float, ends: Bounds, totals: Floats, S: Ints) -> Floats:
        """`exact`, from the expected totals over (row, 2) and the range's open `ends`."""
        if self.weights_for(known) != self.weights:
            raise NotImplementedError("A weighted difference of totals is not Skellam.")
        weights = np.array(self.weights)
        plus, minus = totals[:, weights > 0].sum(axis=1), totals[:, weights < 0].sum(axis=1)
        return _exact_errors(self.curve(known), (float(truth), *ends), plus, minus, S)

    def influence(self, known: Known, estimate: Floats) -> Floats:
        """Over (2, seed): how a count of each receiver moves the estimate, but for a factor."""
        return np.array(self.weights_for(known))[:, None]

    def _ends(
        self, problem: Problem, first: Ints, second: Ints, estimate: Floats, request: Request
    ) -> Floats:
        from molsweep.estimators.intervals import intervals

        known = self.known(problem)
        inflation = np.ones(first.size) if request.inflation is None else request.inflation[:, 0]
        if not problem.is_independent:
            weights, totals = self.influence(known, estimate), np.array([first, second])
            inflation = inflation * inflations(problem, known.pair, weights, totals, estimate)
        S = problem.repeats * problem.windows.count
        return intervals(self, known, first, second, S, request.confidence or 0, inflation)

    def _noise_mean(self, problem: Problem, fit: Fit, mean1: Floats, mean2: Floats) -> Floats:
        known = self.known(problem)
        if problem.background.is_known:
            return np.full(mean1.size, problem.background.xi)
        if self.noise(known) == Noise.NONE:
            return np.full(mean1.size, np.nan)
        if (xi := fit.xi) is None:
            signal1, signal2 = known.pair_means(fit.estimate)
            xi = implied_noise(mean1, mean2, signal1, signal2, known.pair_ratio)
        return np.asarray(xi[0] / problem.windows.mean_size)


DE = FromTotals()


def missing_receiver(problem: Problem, receiver: int) -> str | None:
    if receiver < (count := problem.receivers):
        return None
    have, use = ("one", "rx1") if count == 1 else (count, f"one from rx1 to rx{count}")
    return f"needs receiver {receiver + 1}, and this channel has {have}. Use {use}."


@lru_cache(maxsize=64)
def _by_windows(
    estimator: FromTotals, problem: Problem, S: tuple[int, ...]
) -> list[tuple[Known, Ints | slice]]:
    """Kept, since each noise level and each block of a point asks for the same."""
    known = estimator.known(problem)
    return known.by_windows(np.array(S), problem.model.value(known.unknown))


def _joined(fits: list[tuple[Ints | slice, Fit]]) -> Fit:
    order = np.argsort(np.concatenate([np.asarray(rows) for rows, _ in fits]))
    fields = zip(*(fit for _, fit in fits), strict=True)
    return Fit._make(None if x[0] is None else np.concatenate(x)[order] for x in fields)


@kernel
def _exact_errors(curve: Curve, aim: Aim, plus: Floats, minus: Floats, S: Ints) -> Floats:
    errors = np.zeros((S.size, 4))
    for row in range(S.size):
        widest = 3 * math.sqrt(plus[row] + minus[row])
        for _, weight, estimate in estimate_rule(curve, plus[row], minus[row], S[row], 9.5, widest):
            for column, term in enumerate(error_terms(aim, estimate)):
                errors[row, column] += weight * term
    return errors

"""`de`, `rx1`, `rx2` and `joint`, which see the two receivers' totals alone."""

from dataclasses import dataclass

import numpy as np

from molsweep.channel.background import Background
from molsweep.estimators.intervals import intervals
from molsweep.estimators.known import Known
from molsweep.estimators.likelihood import Noise, implied_noise
from molsweep.estimators.problem import Problem as Single
from molsweep.estimators.totals import FromTotals as Estimator
from molsweep.measured.fits.problem import Answer, Problem
from molsweep.numerics.roots import all_roots
from molsweep.support.arrays import Floats, Ints
from molsweep.support.errors import InputError


@dataclass(frozen=True)
class FromTotals:
    estimator: Estimator

    def fit(self, problem: Problem, ranges: Floats, counts: Ints) -> Answer:
        if not problem.has_one_parameter:
            return Answer.blank(len(counts), ranges)
        known, S = problem.known(ranges[0], counts.shape[2]), counts[0, ..., 0].size
        totals, seeds = np.unique(totals_of(counts), axis=0, return_inverse=True)
        first, second = np.ascontiguousarray(totals.T)
        fit = self.estimator.fit_totals(known, first[None], second[None], np.array([S]))
        answer = Answer.blank(len(totals), ranges)
        answer.estimate = answer.best = fit.estimate.T
        answer.status = fit.status.T
        answer.ends[:, 0] = intervals(self.estimator, known, first, second, S, problem.confidence)
        answer.roots = self._roots(known, totals, S)[:, None]
        if fit.xi is not None:
            answer.xi = fit.xi[0]
        elif self.estimator.noise(known) != Noise.NONE:
            signals = known.pair_means(fit.estimate[0])
            answer.xi = implied_noise(
                first / S, second / S, signals[0], signals[1], known.noise_ratio
            )
        return answer.of(seeds.ravel())

    def deviance(
        self, problem: Problem, ranges: Floats, counts: Ints, unknown: str, values: Floats
    ) -> Floats:
        known, S = problem.known(ranges[0], counts.shape[2]), counts[0, ..., 0].size
        single = Single(
            problem.channel,
            problem.unknowns,
            problem.channel.windows(problem.start or 0.0, counts.shape[2]),
            bounds={unknown: known.bounds},
            background=Background(ratio=problem.noise_ratio),
            repeats=S // counts.shape[2],
        )
        return self.estimator.deviance(single, counts[:1].sum(axis=1), unknown, values)

    def start(self, problem: Problem) -> float | None:
        return None if problem.channel.settles else problem.start

    def _roots(self, known: Known, totals: Ints, S: int) -> Floats:
        curve, weights = self.estimator.curve(known), self.estimator.weights_for(known)
        found = [all_roots(curve, mean) for mean in totals @ np.array(weights) / S]
        roots = np.full((len(found), max(1, *map(len, found))), np.nan)
        for row, values in zip(roots, found, strict=True):
            row[: len(values)] = values
        if self.estimator.noise(known) == Noise.NOT_NEGATIVE:
            roots[known.signal(roots)[0] > totals[:, :1] / S * (1 + 1e-12)] = np.nan
        return np.sort(roots, axis=1)


def totals_of(counts: Ints) -> Ints:
    if counts.sum(axis=(1, 2), dtype=float).max() > 2.0**62:
        raise InputError("The counts add up to over 4.6e18, which is the limit. Use fewer windows.")
    return np.asarray(counts.sum(axis=(1, 2)))

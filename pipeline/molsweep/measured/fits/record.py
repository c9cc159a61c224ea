"""`ml`, which sees every window."""

import numpy as np

from molsweep.estimators import ml
from molsweep.measured.fits.goodness import goodness_of_fit
from molsweep.measured.fits.problem import Answer, Problem
from molsweep.measured.fits.repeated import Repeated
from molsweep.measured.fits.totals import totals_of
from molsweep.numerics.status import Status
from molsweep.support.arrays import Floats, Ints

_TABLES_PAY_FROM = 50  # seeds


class FromRecord:
    def fit(self, problem: Problem, ranges: Floats, counts: Ints) -> Answer:
        totals_of(counts)
        record, sums = _record(problem, ranges, counts), counts.sum(axis=1)
        fit, S = ml.fit(record, sums), counts.shape[2]
        answer = Answer.blank(len(counts), ranges)
        answer.estimate, answer.best = fit.estimate.T.copy(), fit.maximum.T.copy()
        answer.status, answer.xi = fit.status.T.copy(), fit.xi / counts.shape[1]
        answer.ends = ml.intervals(record, sums, fit, problem.confidence).swapaxes(0, 1).copy()
        answer.roots = np.sort(np.stack([fit.estimate.T, fit.rival.T], axis=-1))
        answer.covariance = ml.covariance(record, fit, S)
        answer.covariance[:, -1] /= counts.shape[1]
        answer.covariance[..., -1] /= counts.shape[1]
        fitted = (answer.status != Status.CLIPPED).sum(axis=1) + (answer.xi > 0)
        means = ml.fitted_means(record, fit, S)
        for seed in np.flatnonzero(np.isfinite(answer.xi)):
            answer.goodness[seed] = goodness_of_fit(sums[seed], means[seed], fitted[seed])
        return answer

    def deviance(
        self, problem: Problem, ranges: Floats, counts: Ints, unknown: str, values: Floats
    ) -> Floats:
        record = _record(problem, ranges, counts[:1])
        return np.asarray(-2 * ml.profile(record, counts[:1].sum(axis=1), unknown, values)[0])

    def start(self, problem: Problem) -> float | None:
        return problem.start


def _record(problem: Problem, ranges: Floats, counts: Ints) -> ml.Record:
    seeds, realizations = counts.shape[:2]
    return ml.Record(
        problem.channel if realizations == 1 else Repeated(problem.channel, realizations),
        problem.unknowns,
        {
            name: (low, high)
            for name, (low, high) in zip(problem.unknowns, ranges.tolist(), strict=True)
        },
        problem.start,
        problem.noise_ratio,
        tabulated=seeds >= _TABLES_PAY_FROM,
    )

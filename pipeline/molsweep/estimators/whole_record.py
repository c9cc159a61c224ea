"""`ml` and `ls`, which see every window, behind the interface of all estimators."""

from dataclasses import dataclass

import numpy as np

from molsweep.estimators import ml
from molsweep.estimators.answer import Answer, Estimates, Request
from molsweep.estimators.interface import Estimator, Records
from molsweep.estimators.joint import JOINT
from molsweep.estimators.problem import Problem
from molsweep.estimators.totals import FromTotals
from molsweep.numerics.status import Status
from molsweep.support.arrays import Floats, Ints


@dataclass(frozen=True)
class WholeRecord(Estimator):
    fits_sets = has_intervals = True

    @property
    def objective(self) -> "ml.Objective":
        raise NotImplementedError

    def deviance(self, problem: Problem, counts: Ints, unknown: str, values: Floats) -> Floats:
        return np.asarray(-2 * ml.profile(problem, counts[:1], unknown, values, self.objective)[0])

    def fit(self, problem: Problem, counts: Ints, request: Request) -> Answer:
        fit = ml.maximise(
            problem,
            counts,
            self.objective,
            confidence=request.confidence,
            multiplier=None if request.inflation is None else request.inflation.T,
            tabulated=not request.in_full or ml.tables_pay(problem, len(counts)),
        )
        answer = Answer.blank(problem, len(counts))
        answer.estimate, answer.best = fit.estimate.T.copy(), fit.maximum.T.copy()
        answer.status, answer.xi = fit.status.T.copy(), fit.xi
        answer.ends = fit.ends.swapaxes(0, 1).copy()
        answer.roots = np.sort(np.stack([fit.estimate.T, fit.rival.T], axis=-1))
        return answer


class LeastSquares(WholeRecord):
    @property
    def objective(self) -> "ml.Objective":
        return ml.Objective.SQUARES


class MaximumLikelihood(WholeRecord):
    version = 2

    @property
    def objective(self) -> "ml.Objective":
        return ml.Objective.POISSON

    def refusal(self, problem: Problem) -> str | None:
        return None if problem.has_counts else FromTotals().refusal(problem)

    def twin(self, problem: Problem) -> FromTotals | None:
        """Steady windows hold no more than their totals."""
        if not (problem.is_steady and problem.has_one_parameter):
            return None
        if problem.receivers == 1 and problem.background.is_known:
            return FromTotals(0)
        return JOINT if problem.receivers == 2 else None

    def fit_each(self, problem: Problem, records: Records, request: Request) -> Estimates:
        if twin := self.twin(problem):
            return twin.fit_each(problem, records, request)
        return super().fit_each(problem, records, request)

    def fit(self, problem: Problem, counts: Ints, request: Request) -> Answer:
        if (twin := self.twin(problem)) is None:
            return super().fit(problem, counts, request)
        answer = twin.fit(problem, counts, request)
        answer.roots = np.stack([answer.estimate, np.full_like(answer.estimate, np.nan)], axis=-1)
        seeds = np.flatnonzero(answer.status[:, 0] == Status.AMBIGUOUS)
        if request.in_full and seeds.size:  # the twin does not name a rival that is no root
            both = super().fit(problem, counts[seeds], Request(in_full=True)).roots[:, 0]
            gaps = np.nan_to_num(np.abs(both - answer.estimate[seeds]))
            rival = both[np.arange(seeds.size), gaps.argmax(axis=1)]
            answer.roots[seeds, 0] = np.sort([answer.estimate[seeds, 0], rival], axis=0).T
        return answer

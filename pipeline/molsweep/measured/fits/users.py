"""A user's own estimator, which gives an estimate and no interval."""

from dataclasses import dataclass

import numpy as np

from molsweep.estimators import custom
from molsweep.measured.fits.problem import Answer, Problem
from molsweep.support.arrays import Floats, Ints
from molsweep.support.errors import InputError


@dataclass(frozen=True)
class FromFunction:
    label: str
    function: custom.EstimatorFunction

    def fit(self, problem: Problem, ranges: Floats, counts: Ints) -> Answer:
        answer = Answer.blank(len(counts), ranges)
        if not problem.has_one_parameter:
            return answer
        if counts.shape[1] > 1:
            raise InputError(
                f"The estimator {self.label} takes one record, and realizations of a changing "
                "signal cannot be joined into one. Choose one with --realization."
            )
        known = problem.known(ranges[0], counts.shape[2])
        try:
            fit = custom.apply(self.function, counts[:, 0], known)
        except Exception as error:
            raise InputError(
                f"The estimator {self.label} raised {type(error).__name__}: "
                f"{str(error).rstrip('.')}. Correct the function."
            ) from error
        answer.estimate[:, 0] = answer.best[:, 0] = fit.estimate
        answer.status[:, 0] = fit.status
        return answer

    def deviance(
        self, problem: Problem, ranges: Floats, counts: Ints, unknown: str, values: Floats
    ) -> Floats:
        return np.full(values.shape, np.nan)

    def start(self, problem: Problem) -> float | None:
        return problem.start

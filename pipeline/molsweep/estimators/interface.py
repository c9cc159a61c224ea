"""What an estimator is. Sweeps, `estimate` and the theory see this interface alone."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from molsweep.estimators.answer import Answer, Estimates, Request
from molsweep.estimators.problem import Problem
from molsweep.simulation.engine import Experiment
from molsweep.support.arrays import Floats, Ints

BIAS, MSE, END_MSE, END_CHANCE = range(4)
"""The columns of exact errors. The last two are the part of the MSE, and the chance, of estimates
at an end of the search range that is no physical limit."""


@dataclass(frozen=True)
class Records:
    """The first S windows of each seed, for several S."""

    counts: Ints
    """Over (seed, window, rx)."""
    S: Ints

    @cached_property
    def totals(self) -> Ints:
        """Over (rx, S, seed)."""
        return np.ascontiguousarray(self.counts.cumsum(axis=1)[:, self.S - 1].T)


class Truth(NamedTuple):
    """What really happens, in rows of one noise level and one S each."""

    experiment: Experiment
    noise: Floats
    """A window's noise mean, over (row, rx)."""
    S: Ints


class Estimator:
    """Counts are over (seed, window, rx), with as many windows as the problem has."""

    version: ClassVar[int] = 1
    """Raising it makes stores recompute the estimator's cells from their counts."""
    fits_sets: ClassVar[bool] = False
    """Whether it takes any unknowns. The others are asked only if `problem.has_one_parameter`."""
    has_intervals: ClassVar[bool] = False

    def fit(self, problem: Problem, counts: Ints, request: Request) -> Answer:
        raise NotImplementedError

    def fit_each(self, problem: Problem, records: Records, request: Request) -> Estimates:
        """`fit` for each S. An estimator overrides it only to be quicker."""
        answers = [
            self.fit(problem.first(S), records.counts[:, :S], request) for S in records.S.tolist()
        ]
        estimate, status, ends = (
            np.moveaxis(np.array([getattr(answer, name) for answer in answers]), 2, 0)
            for name in ("estimate", "status", "ends")
        )
        return Estimates(estimate, status, ends=ends)

    def refusal(self, problem: Problem) -> str | None:
        """Why these receivers or readings are not for it, and the remedy. Its label comes first."""
        return None

    def answers(self, problem: Problem) -> bool:
        return self.fits_sets or problem.has_one_parameter

    def receivers(self, problem: Problem) -> tuple[int, ...]:
        """Those whose counts it uses."""
        return tuple(range(problem.receivers))

    def assumes_steady(self, problem: Problem) -> bool:
        return problem.is_steady

    def deviance(self, problem: Problem, counts: Ints, unknown: str, values: Floats) -> Floats:
        """−2 ln L of the first seed at each value of one unknown, but for a constant."""
        return np.full(values.shape, np.nan)

    def twin(self, problem: Problem) -> "Estimator | None":
        """The estimator with an exact MSE whose estimates are this one's, if there is one."""
        return None

    def exact(self, problem: Problem, truth: Truth) -> Floats:
        """The errors over (row, column), from independent Poisson counts. It is its own `twin`."""
        raise NotImplementedError

    def from_means(self, problem: Problem, means: Floats) -> float:
        """The estimate from counts over (window, rx) that have no scatter."""
        counts: Any = means[None]
        return float(self.fit(problem, counts, Request()).estimate[0, 0])

"""Users' own estimators: calling them, and checking their answers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from molsweep.estimators.answer import Answer, Estimates, Request
from molsweep.estimators.interface import Estimator, Records
from molsweep.estimators.known import Known, known_of
from molsweep.estimators.problem import Problem
from molsweep.numerics.status import Fit, Status
from molsweep.support.arrays import Ints
from molsweep.support.errors import InputError
from molsweep.support.user_code import Packed, raised_by

EstimatorFunction = Callable[[Ints, Known], ArrayLike | Fit]
"""From counts over (seed, window, rx) to one estimate a seed, or a `Fit` that adds statuses."""


@dataclass(frozen=True)
class FromFunction(Estimator):
    """A user's estimator, which gives an estimate and no interval."""

    label: str
    code: EstimatorFunction | Packed | None
    """Packed in a sweep, where it is None if the code was not given."""

    def fit(self, problem: Problem, counts: Ints, request: Request) -> Answer:
        if problem.repeats > 1:
            raise InputError(
                f"The estimator {self.label} takes one record, and realizations of a changing "
                "signal cannot be joined into one. Choose one with --realization."
            )
        assert callable(self.code)
        known = known_of(problem, problem.pair)
        try:
            fit = apply(self.code, counts, known)
        except (Exception, SystemExit) as error:
            what = raised_by(self.code, error)
            raise InputError(f"The estimator {self.label} {what}. Correct the function.") from error
        return Answer.of_one(problem, fit.estimate, fit.status)

    def fit_each(self, problem: Problem, records: Records, request: Request) -> Estimates:
        """An S at which the function raises fails by itself."""
        shape, packed = (1, records.S.size, len(records.counts)), self.code
        found = Estimates(np.full(shape, np.nan), np.full(shape, Status.PENDING, np.int8))
        if not isinstance(packed, Packed):
            found.cause = (
                "Its code was not given. Run the sweep file, or pass it to `molsweep resume` as "
                f"--estimator {self.label}=FILE.py:FUNCTION."
            )
            return found
        function, known = None, known_of(problem, problem.pair)
        for row, S in enumerate(records.S.tolist()):
            try:
                function = function or packed.unpack()
                fit = apply(function, records.counts[:, :S], known.at(S))
                found.estimate[0, row], found.status[0, row] = fit.estimate, fit.status
            except (Exception, SystemExit) as error:
                found.status[0, row] = Status.FAILED
                found.cause = found.cause or packed.traceback(error)
        return found


def apply(function: EstimatorFunction, counts: Ints, known: Known) -> Fit:
    """Call a user's estimator on copies, so that it cannot disturb another's input."""
    answer: Any = function(counts.copy(), known.copy())
    if answer is None:
        raise ValueError("The estimator returned None. It must return one real number a seed.")
    values: Any = np.ma.asarray(answer.estimate if isinstance(answer, Fit) else answer)
    if values.shape != counts.shape[:1] or values.dtype.kind not in "iuf":
        shape = str(values.shape).replace(f"({len(counts)},", "(seeds,")
        raise ValueError(
            f"The estimator returned {values.dtype} values of shape {shape}. "
            "It must return one real number a seed: shape (seeds,)."
        )
    status = np.full(values.shape, answer.status if isinstance(answer, Fit) else Status.OK, np.int8)
    if not ((status >= Status.OK) & (status <= Status.UNIDENTIFIABLE)).all():
        raise ValueError("A status must be ok, clipped, ambiguous or unidentifiable.")
    values = np.ma.filled(values.astype(float), np.nan)
    status[~np.isfinite(values)] = Status.UNIDENTIFIABLE
    return Fit(np.where(np.isfinite(values), values, np.nan), status)

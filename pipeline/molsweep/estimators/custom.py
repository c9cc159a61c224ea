"""Users' own estimators: calling them, and checking their answers."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from molsweep.estimators.known import Known
from molsweep.numerics.status import Fit, Status
from molsweep.support.arrays import Ints

EstimatorFunction = Callable[[Ints, Known], ArrayLike | Fit]
"""From counts over (seed, window, rx) to one estimate a seed, or a `Fit` that adds statuses."""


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

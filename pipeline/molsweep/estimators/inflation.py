"""How much more a weighted sum of totals varies than it would with independent Poisson counts."""

from functools import lru_cache

import numpy as np

from molsweep.estimators.problem import Problem
from molsweep.support.arrays import Floats, Ints

_STEPS = 256  # across the search range; the covariance is interpolated between them
_LEAST = 1e-6


def inflations(
    problem: Problem, pair: tuple[int, int], weights: Floats, totals: Ints, estimate: Floats
) -> Floats:
    """The ratio at each seed's estimate. `weights` and `totals` are over (2, seed)."""
    ((low, high),) = problem.ranges.values()
    places = np.nan_to_num(_STEPS * (estimate - low) / (high - low), nan=_STEPS / 2)
    below = np.clip(places.astype(int), 0, _STEPS - 1)
    excess = np.zeros((2, 2, estimate.size))
    for step in np.unique(below).tolist():
        seeds = np.flatnonzero(below == step)
        before, after = (_excess(problem, pair, step + i)[..., None] for i in (0, 1))
        excess[..., seeds] = before + (after - before) * (places[seeds] - step)
    extra = problem.repeats * (weights[:, None] * excess * weights).sum(axis=(0, 1))
    independent = (weights**2 * totals).sum(axis=0)
    return np.asarray(
        np.maximum(1 + extra / np.where(independent > 0, independent, np.inf), _LEAST)
    )


@lru_cache(maxsize=16_384)
def _excess(problem: Problem, pair: tuple[int, int], step: int) -> Floats:
    """The covariance of the pair's totals, less their means."""
    ((name, (low, high)),) = problem.ranges.items()
    picks = np.eye(problem.receivers)[:, pair]
    weights = np.tile(picks, (problem.windows.count, 1, 1))
    values = problem.model.shifted({name: low + (high - low) * step / _STEPS})
    return problem.model.excess(values, problem.windows, weights, is_steady=problem.is_steady)

"""Fits records: the estimates, their statuses and their intervals, from one search."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from molsweep.estimators.ml.errors import inflations, needs_inflation
from molsweep.estimators.ml.identifiability import identifiable
from molsweep.estimators.ml.likelihood import Likelihood, Maxima, batches
from molsweep.estimators.ml.objective import Objective
from molsweep.estimators.ml.profiles import interval_ends
from molsweep.estimators.ml.search import local_maxima, polished
from molsweep.estimators.ml.space import Space
from molsweep.estimators.ml.verdict import best_and_others, judged
from molsweep.estimators.problem import Problem
from molsweep.numerics.cuts import cuts
from molsweep.numerics.status import Status
from molsweep.support.arrays import Flags, Floats, Ints, Mask

_RIVALS_LEVEL = 0.95  # a second maximum that is not rejected at this level makes a seed ambiguous
_FEWEST_TABULATED, _FEWEST_COSTLY = 50, 10  # seeds
_ROOM_FOR_SQUARES, _ROOM_FOR_CORRELATION = 4.0, 32.0  # the inflation that a search allows for


class RecordFit(NamedTuple):
    """Its arrays are over (unknown, seed), but for `xi` and `log_likelihood`, over seed."""

    estimate: Floats
    status: Flags
    xi: Floats
    """For one realization. It is 0 for readings, whose offsets `linearised` gives."""
    log_likelihood: Floats
    """The greatest Σ (g·ln m − m), or for least squares the misfit with its sign changed."""
    rival: Floats
    """The second maximum that made a seed ambiguous, or NaN."""
    maximum: Floats
    """The estimates, with one of the values that fit best in an unidentifiable one's place."""
    ends: Floats
    """Over (unknown, seed, end). They are NaN if no confidence was given."""

    @classmethod
    def blank(cls, unknowns: int, seeds: int) -> "RecordFit":
        estimate, rival, maximum = np.full((3, unknowns, seeds), np.nan)
        xi, log_likelihood = np.full((2, seeds), np.nan)
        status = np.full((unknowns, seeds), Status.UNIDENTIFIABLE, np.int8)
        ends = np.full((unknowns, seeds, 2), np.nan)
        return cls(estimate, status, xi, log_likelihood, rival, maximum, ends)

    def fill(self, seeds: Ints, part: "RecordFit") -> None:
        for whole, some in zip(map(np.asarray, self), part, strict=True):
            whole[(slice(None),) * (whole.ndim > 1) + (seeds,)] = some


def maximise(
    problem: Problem,
    counts: Ints | Floats,
    objective: Objective = Objective.POISSON,
    *,
    confidence: float | None = None,
    multiplier: Floats | None = None,
    tabulated: bool = True,
) -> RecordFit:
    """The global best fit to each seed of counts over (seed, window, rx).

    Every cut in log-likelihood is multiplied by `multiplier`, over seed or (unknown, seed), on top
    of what the model's own covariance asks for.
    """
    result = RecordFit.blank(len(problem.unknowns), len(counts))
    factors = np.broadcast_to(1.0 if multiplier is None else multiplier, result.estimate.shape)
    factors = np.where(np.isfinite(factors), np.maximum(factors, 1e-4), 1.0)
    for rows, likelihood in batches(problem, counts, objective, tabulated):
        is_identifiable = identifiable(problem, likelihood)
        if is_identifiable.any():
            some = np.where(is_identifiable, factors[:, rows].T, np.nan)
            result.fill(rows, _fitted(problem, likelihood, some, confidence))
            if (lost := rows[_has_strays(problem, likelihood, result.maximum[:, rows])]).size:
                again = maximise(
                    problem,
                    counts[lost],
                    confidence=confidence,
                    multiplier=factors[:, lost],
                    tabulated=False,
                )
                result.fill(lost, again)
    return result


def _has_strays(problem: Problem, likelihood: Likelihood, maximum: Floats) -> Mask:
    """Whether a seed has a count where, with no noise, the mean is too faint for a table."""
    space, found = likelihood.space, np.zeros(likelihood.seeds, bool)
    if likelihood.tolerance and space.xi == 0 and space.objective == Objective.POISSON:
        points = space.points(np.nan_to_num(maximum), problem.unknowns)
        for rows in likelihood.chunks(found.size):
            is_faint = likelihood.shapes_at(points[rows])[:, 0] < 10 * likelihood.tolerance
            found[rows] = (is_faint & (likelihood.batch.counts[rows] > 0)).any(axis=(1, 2))
    return found


def tables_pay(problem: Problem, seeds: int) -> bool:
    """Whether tabulating the model takes less than it saves, for this many records alone."""
    is_costly = Space.of(problem, Objective.POISSON).shapes.is_costly
    return seeds >= (_FEWEST_COSTLY if is_costly else _FEWEST_TABULATED)


def peaks(problem: Problem, means: Floats, margin: float) -> Floats:
    """The maxima near the best, as rows of the unknowns and then ξ, were the counts `means`."""
    ((_, likelihood),) = batches(problem, means[None], Objective.POISSON, tabulated=False)
    maxima = local_maxima(likelihood, margin)
    return np.vstack([likelihood.space.values(maxima.point, problem.unknowns), maxima.xi]).T


def _fitted(
    problem: Problem, likelihood: Likelihood, factors: Floats, confidence: float | None
) -> RecordFit:
    """`factors` multiply the cuts, over (seed, unknown). They are NaN for what cannot be told."""
    space, names = likelihood.space, problem.unknowns
    axes, is_inflated = [*map(space.index, names)], needs_inflation(problem, space.objective)
    room = _ROOM_FOR_CORRELATION if is_inflated else 1.0
    room = _ROOM_FOR_SQUARES if is_inflated and problem.is_independent else room
    # It reaches so far that the usual intervals need no second search.
    reach = _cuts(likelihood, _RIVALS_LEVEL, room * np.maximum(np.nanmax(factors, axis=1), 1))[1]
    best, others = best_and_others(likelihood, local_maxima(likelihood, reach))
    if space.objective != Objective.POISSON:
        best = polished(likelihood, best)
    is_failed = np.isinf(best.misfit)
    factors = np.where(is_failed[:, None], np.nan, factors)
    if is_inflated:
        seeds = np.flatnonzero(~is_failed) if confidence else np.unique(others.seed)
        factors[seeds] *= inflations(problem, likelihood, seeds, best.point[seeds], best.xi[seeds])
    by_axis = np.full(best.point.shape, np.nan)
    by_axis[:, axes] = factors

    rival, status = judged(likelihood, best, others, _cuts(likelihood, _RIVALS_LEVEL, by_axis)[0])
    is_known = np.isfinite(factors.T)
    status = np.where(is_known | is_failed, status[:, axes].T, Status.UNIDENTIFIABLE)
    maximum = np.where(is_failed, np.nan, space.values(best.point, names))
    estimate, ends = np.where(is_known, maximum, np.nan), np.full((*maximum.shape, 2), np.nan)
    if confidence:
        found = _ends(likelihood, (best, others), reach, _cuts(likelihood, confidence, by_axis))
        ends[..., 0] = np.minimum(space.values(found[..., 0], names), estimate)
        ends[..., 1] = np.maximum(space.values(found[..., 1], names), estimate)
    return RecordFit(
        estimate,
        status.astype(np.int8),
        np.where(is_failed, np.nan, best.xi),
        np.where(is_failed, np.nan, likelihood.perfect() - best.misfit),
        np.where(status == Status.AMBIGUOUS, space.values(rival, names), np.nan),
        maximum,
        ends,
    )


def _ends(
    likelihood: Likelihood,
    maxima: tuple[Maxima, Maxima],
    searched: Floats,
    both_cuts: tuple[Floats, Floats],
) -> Floats:
    (best, others), needed = maxima, np.nan_to_num(both_cuts[1]).max(axis=1)
    if (needed > searched).any():
        wider = local_maxima(likelihood, np.maximum(needed, searched))
        others = best_and_others(likelihood, wider)[1]
    return interval_ends(likelihood, best, others, *both_cuts)


def _cuts(likelihood: Likelihood, confidence: float, factors: Floats) -> tuple[Floats, Floats]:
    """The usual cut and the deeper one. Readings' variance is estimated, so Student's t holds."""
    usual, deeper = cuts(confidence)
    space, size = likelihood.space, likelihood.batch.counts[0].size
    if space.objective != Objective.READINGS:
        return usual * factors, deeper * factors
    fitted = np.count_nonzero(np.ptp(space.box, axis=1)) + space.has_offsets * space.shapes.cells[0]
    spare = size - fitted
    rise = stdtrit(spare, (1 - confidence) / 2) ** 2 / spare if spare > 0 else 1e100
    return size / 2 * np.log1p(rise * factors), size / 2 * np.log1p(rise * factors * deeper / usual)

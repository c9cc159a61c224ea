"""Scores each node of the grid for each record, and picks the nodes to climb from."""

import math
from typing import NamedTuple

import numpy as np

from molsweep.estimators.ml.levels import (
    LevelBox,
    Sums,
    fit_levels,
    newton_step,
    noises_at,
    step_in_two,
)
from molsweep.estimators.ml.objective import (
    POISSON,
    READINGS,
    SECOND,
    Observed,
    misfit_at,
    misfit_of_squares,
)
from molsweep.estimators.ml.quadratic import CURVATURE
from molsweep.support.arrays import Floats, Ints
from molsweep.support.kernels import inner_kernel, kernel

_BLOCK = 256  # nodes, whose signals stay in the processor's cache while each seed is scored


class Batch(NamedTuple):
    """The fields of `Observed` for several seeds."""

    counts: Floats
    exposure: Floats
    objective: int
    variances: Floats


@inner_kernel
def good_misfit(batch: Batch) -> float:
    """Twice what the true model leaves. Readings have no known scatter to judge a fit by."""
    return -math.inf if batch.objective == READINGS else batch.counts[0].size


@inner_kernel
def _add_moments(
    observed: Observed, signals: Floats, first: int, noises: tuple[float, float], moments: Floats
) -> tuple[float, tuple[float, float], tuple[float, float]]:
    """Weighted sums of what is left of the counts without `noises`, by group of receivers.

    `moments` gets those of signal·exposure, signal² and signal·rest, for nodes from `first` on.
    Returned are those of rest², rest·exposure and exposure².
    """
    counts, squares, totals, weights = observed.counts, 0.0, (0.0, 0.0), (0.0, 0.0)
    moments[:] = 0.0
    for rx in range(counts.shape[0]):
        group, total, whole = int(rx == SECOND), 0.0, 0.0
        plain, squared, crossed = moments[group, 0], moments[group, 1], moments[group, 2]
        for i in range(counts.shape[1]):
            weight = 1 / (counts[rx, i] + 1) if observed.objective == POISSON else 1.0
            exposure, row = observed.exposure[i], signals[rx, i, first : first + _BLOCK]
            rest = counts[rx, i] - noises[group] * exposure
            squares += weight * rest**2
            total, whole = total + weight * rest * exposure, whole + weight * exposure**2
            for node in range(row.size):
                part = weight * row[node]
                plain[node] += part * exposure
                squared[node] += part * row[node]
                crossed[node] += part * rest
        totals = (totals[0], total) if group else (totals[0] + total, totals[1])
        weights = (weights[0], whole) if group else (weights[0] + whole, weights[1])
    return squares, totals, weights


@inner_kernel
def _sums(scale: float, moments: tuple[float, float, float], total: float, weight: float) -> Sums:
    plain, squared, crossed = moments
    return scale * squared - crossed, scale * plain - total, squared, weight, plain


@kernel
def rough_misfits(batch: Batch, signals: Floats, box: LevelBox) -> Floats:
    """Over (seed, node). For a likelihood they are of squares with weights 1/(count + 1)."""
    misfits, moments = np.empty((len(batch.counts), signals.shape[2])), np.empty((2, 3, _BLOCK))
    problem, scale, noises = np.zeros((CURVATURE + 6, 3)), box.low[0], noises_at(box.low, box)
    for first in range(0, signals.shape[2], _BLOCK):
        for seed in range(len(misfits)):
            observed = Observed(
                batch.counts[seed], batch.exposure, batch.objective, batch.variances[seed]
            )
            squares, totals, weights = _add_moments(observed, signals, first, noises, moments)
            for node in range(min(_BLOCK, signals.shape[2] - first)):
                others = moments[0, 0, node], moments[0, 1, node], moments[0, 2, node]
                second = moments[1, 0, node], moments[1, 1, node], moments[1, 2, node]
                one = _sums(scale, others, totals[0], weights[0])
                two = _sums(scale, second, totals[1], weights[1])
                half = (squares + scale * (one[0] + two[0] - others[2] - second[2])) / 2
                if box.high[2] > 0:
                    half -= newton_step(one, two, box.low, box, problem)[1]
                else:  # this is inlined, as it is handed no array
                    half -= step_in_two(one, two, box.low, box)[1]
                if not half < math.inf:
                    half = math.inf
                elif batch.objective != POISSON:
                    half = misfit_of_squares(observed, 2 * half)
                misfits[seed, first + node] = half
    return misfits


@kernel
def exact_misfits(batch: Batch, signals: Floats, box: LevelBox, seeds: Ints, nodes: Ints) -> Floats:
    """For each pair of a seed and a node."""
    misfits, signal = np.empty(seeds.size), np.empty((signals.shape[0], signals.shape[1]))
    problem = np.zeros((CURVATURE + 6, 3))
    for pair, seed in enumerate(seeds):
        for rx in range(signal.shape[0]):
            for i in range(signal.shape[1]):
                signal[rx, i] = signals[rx, i, nodes[pair]]
        observed = Observed(
            batch.counts[seed], batch.exposure, batch.objective, batch.variances[seed]
        )
        levels = fit_levels(observed, signal, box, 0.03, problem)
        misfits[pair] = misfit_at(observed, signal, levels[0], noises_at(levels, box))
    return misfits


@inner_kernel
def _enter(ranking: Ints, misfits: Floats, node: int) -> None:
    """Put a node in its place among the best, whose empty places hold −1."""
    for place in range(ranking.size):
        if node >= 0 and (ranking[place] < 0 or misfits[node] < misfits[ranking[place]]):
            node, ranking[place] = ranking[place], node


@kernel
def pick_starts(misfits: Floats, neighbours: Ints, peaks: int, others: int) -> Ints:
    """For each seed, the best nodes that no neighbour beats, then the best of the rest, or −1."""
    starts = np.full((misfits.shape[0], peaks + others), -1)
    for seed in range(misfits.shape[0]):
        row, best_peaks, best_others = misfits[seed], starts[seed, :peaks], starts[seed, peaks:]
        for node in range(row.size):
            is_peak = True
            for way in range(neighbours.shape[1]):
                other = neighbours[node, way]
                if row[other] < row[node] or (row[other] == row[node] and other < node):
                    is_peak = False
                    break
            last = best_peaks[-1] if is_peak else best_others[-1]
            if last < 0 or row[node] < row[last]:
                _enter(best_peaks if is_peak else best_others, row, node)
    return starts

"""Scores each node of the grid for each record, and picks the nodes to climb from."""

import math

import numpy as np

from molsweep.estimators.ml.levels import Room, fit_levels, misfit_at, newton_step
from molsweep.estimators.ml.quadratic import CURVATURE
from molsweep.support.arrays import Floats, Ints
from molsweep.support.kernels import kernel

_NEAR = 12.0  # nodes whose rough misfit is within this of the least are scored exactly,
_FEW = 4  # unless the least is a good fit and every count is above this


@kernel
def _rough_misfits(
    counts: Floats, signals: Floats, room: Room, moments: Floats, problem: Floats, misfits: Floats
) -> None:
    """Least squares with weights 1/(count + 1), which takes no logarithms."""
    moments[:] = 0.0
    constant, weights, totals = 0.0, np.zeros(2), np.zeros(2)
    for rx in range(2):
        plain, squared, crossed = moments[rx, 0], moments[rx, 1], moments[rx, 2]
        for i in range(counts.shape[1]):
            count, weight, row = counts[rx, i], 1 / (counts[rx, i] + 1), signals[rx, i]
            constant += weight * count**2
            weights[rx] += weight
            totals[rx] += weight * count
            for node in range(misfits.size):
                part = weight * row[node]
                plain[node] += part
                squared[node] += part * row[node]
                crossed[node] += part * count
    scale = room[0]
    for node in range(misfits.size):
        p1, s1, c1 = moments[0, 0, node], moments[0, 1, node], moments[0, 2, node]
        p2, s2, c2 = moments[1, 0, node], moments[1, 1, node], moments[1, 2, node]
        one = scale * s1 - c1, scale * p1 - totals[0], s1, weights[0], p1
        two = scale * s2 - c2, scale * p2 - totals[1], s2, weights[1], p2
        misfit = (constant + scale * (scale * (s1 + s2) - 2 * (c1 + c2))) / 2
        misfit -= newton_step(one, two, (scale, 0.0, 0.0), room, problem)[1]
        misfits[node] = misfit if misfit < math.inf else math.inf


@kernel
def score_nodes(counts: Floats, signals: Floats, room: Room) -> Floats:
    """Misfits over (seed, node), from counts over (seed, rx, window)."""
    seeds, windows, nodes = counts.shape[0], counts.shape[2], signals.shape[2]
    misfits, moments = np.empty((seeds, nodes)), np.empty((2, 3, nodes))
    signal, problem = np.empty((2, windows)), np.zeros((CURVATURE + 6, 3))
    for seed in range(seeds):
        record, least = counts[seed], math.inf
        _rough_misfits(record, signals, room, moments, problem, misfits[seed])
        for node in range(nodes):
            least = min(least, misfits[seed, node])
        is_rough_enough = least < 2 * windows and record.min() > _FEW
        for node in range(0 if is_rough_enough else nodes):
            if misfits[seed, node] < 1.5 * least + _NEAR:
                for rx in range(2):
                    for i in range(windows):
                        signal[rx, i] = signals[rx, i, node]
                levels = fit_levels(record, signal, room, 0.03, problem)
                misfits[seed, node] = misfit_at(record, signal, levels, room)
    return misfits


@kernel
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

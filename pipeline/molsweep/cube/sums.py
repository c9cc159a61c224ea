"""Sums over seeds that have the same bits however the seeds were cut into blocks.

Seeds are added in one fixed binary tree: 0 with 1, 2 with 3, then those pairs, and so on. A block
of 2ⁿ seeds is a whole subtree, so blocks can finish in any order and still meet at the same root.
"""

import math

import numpy as np

from molsweep.numerics.status import Status
from molsweep.support.arrays import Flags, Floats, Ints
from molsweep.support.kernels import inner_kernel, kernel

Sums = dict[str, Floats]
SUM_NAMES = ("errors", "gaps", "counts", "signal", "totals", "intervals", "range")
_AT_END = 1e-9  # the relative distance within which an estimate is at an end of its range
_PENDING, _FAILED = int(Status.PENDING), int(Status.FAILED)
_CLIPPED, _AMBIGUOUS = int(Status.CLIPPED), int(Status.AMBIGUOUS)


@inner_kernel
def _tree_sums(terms: Floats, scratch: Floats) -> tuple[float, float]:
    """The tree's sums of the terms and of their squares."""
    size = (terms.size + 1) // 2
    for i in range(size):
        left, right = terms[2 * i], terms[2 * i + 1] if 2 * i + 1 < terms.size else 0.0
        scratch[i, 0], scratch[i, 1] = left + right, left * left + right * right
    while size > 1:
        scratch[size, 0] = scratch[size, 1] = 0.0
        size = (size + 1) // 2
        for i in range(size):
            scratch[i, 0] = scratch[2 * i, 0] + scratch[2 * i + 1, 0]
            scratch[i, 1] = scratch[2 * i, 1] + scratch[2 * i + 1, 1]
    return scratch[0, 0] + 0.0, scratch[0, 1]


@kernel
def _error_sums(estimate: Floats, status: Flags, truth: float) -> tuple[Floats, Floats]:
    """For arrays over (estimator, cell, seed), the sums of each estimator and of each pair."""
    estimators, cells, seeds = estimate.shape
    errors, gaps = np.zeros((6, estimators, cells)), np.zeros((3, estimators, estimators, cells))
    squares, done = np.empty((estimators, seeds)), np.empty((estimators, seeds), np.bool_)
    terms, scratch = np.empty(seeds), np.empty((seeds + 1, 2))
    for cell in range(cells):
        for a in range(estimators):
            flags, values = status[a, cell], estimate[a, cell]
            count = clipped = ambiguous = 0
            for seed in range(seeds):
                is_done = (flags[seed] != _PENDING) & (flags[seed] != _FAILED)
                terms[seed] = values[seed] - truth if is_done else 0.0
                done[a, seed], squares[a, seed] = is_done, terms[seed] * terms[seed]
                count += is_done
                clipped += flags[seed] == _CLIPPED
                ambiguous += flags[seed] == _AMBIGUOUS
            errors[0, a, cell], errors[1, a, cell] = count, _tree_sums(terms, scratch)[0]
            errors[2, a, cell], errors[3, a, cell] = _tree_sums(squares[a], scratch)
            errors[4, a, cell], errors[5, a, cell] = clipped, ambiguous
            gaps[0, a, a, cell] = count
            for b in range(a):
                count = 0
                for seed in range(seeds):
                    is_done = done[a, seed] & done[b, seed]
                    terms[seed] = squares[a, seed] - squares[b, seed] if is_done else 0.0
                    count += is_done
                total, total2 = _tree_sums(terms, scratch)
                gaps[0, a, b, cell] = gaps[0, b, a, cell] = count
                gaps[1, a, b, cell], gaps[1, b, a, cell] = total, 0.0 - total
                gaps[2, a, b, cell] = gaps[2, b, a, cell] = total2
    return errors, gaps


@kernel
def _count_sums(counts: Ints, centres: Floats) -> Floats:
    """For counts over (xi, seed, cell). Squares are taken about `centres`, to keep their digits."""
    levels, seeds, cells = counts.shape
    sums, terms, scratch = np.empty((4, levels, cells)), np.empty(seeds), np.empty((seeds + 1, 2))
    for level in range(levels):
        for cell in range(cells):
            count = 0
            for seed in range(seeds):
                is_drawn = counts[level, seed, cell] >= 0
                terms[seed] = counts[level, seed, cell] - centres[level, cell] if is_drawn else 0.0
                count += is_drawn
            sums[0, level, cell], sums[1, level, cell] = count, count * centres[level, cell]
            sums[2, level, cell], sums[3, level, cell] = _tree_sums(terms, scratch)
    return sums


@kernel
def _interval_sums(ends: Floats, truth: float) -> Floats:
    """How many intervals hold the truth, their widths' sum, and how many are cut short.

    `ends` has each one's two ends, and 1 if it is cut short, over (cell, seed).
    """
    cells, seeds, _ = ends.shape
    sums, widths, scratch = np.zeros((3, cells)), np.zeros(seeds), np.empty((seeds + 1, 2))
    for cell in range(cells):
        for seed in range(seeds):
            low, high = ends[cell, seed, 0], ends[cell, seed, 1]
            widths[seed] = high - low
            sums[2, cell] += ends[cell, seed, 2]
            sums[0, cell] += math.nan if math.isnan(high - low) else 1.0 * (low <= truth <= high)
        sums[1, cell] = _tree_sums(widths, scratch)[0]
    return sums


@kernel
def _range_sums(estimate: Floats, truth: float, ends: Floats) -> Floats:
    """How many estimates lie at one of these ends, and the sum of their squared errors.

    `estimate` is over (cell, seed). `ends` is over (cell, 2).
    """
    cells, seeds = estimate.shape
    sums, terms, scratch = np.zeros((2, cells)), np.empty(seeds), np.empty((seeds + 1, 2))
    for cell in range(cells):
        low, high = ends[cell, 0], ends[cell, 1]
        below, above = _AT_END * (abs(low) + abs(truth)), _AT_END * (abs(high) + abs(truth))
        values, count = estimate[cell], 0
        for seed in range(seeds):
            is_at_end = (abs(values[seed] - low) <= below) | (abs(values[seed] - high) <= above)
            terms[seed] = values[seed] - truth if is_at_end else 0.0
            count += is_at_end
        if count:
            sums[0, cell], sums[1, cell] = count, _tree_sums(terms, scratch)[1]
    return sums


def block_sums(
    counts: Ints,
    expected: Floats,
    estimate: Floats,
    status: Flags,
    truths: Floats,
    ends: Floats | None = None,
    range_ends: Floats | None = None,
) -> Sums:
    """Each kind of sum along a first axis, and then the dimensions of the table that it makes.

    `truths` is over the unknown and, if the cube has that axis, the noise ratio. `range_ends` is
    over the unknown and the assumptions. It has the search range's two ends, with NaN for a
    physical limit.
    """
    unknowns, estimators, *inner, seeds = estimate.shape
    truths = truths.reshape(unknowns, -1) if unknowns else truths.reshape(0, 1)
    ratios = truths.shape[1]
    cells = math.prod(inner) // ratios
    errors = np.empty((6, unknowns, estimators, ratios, cells))
    gaps = np.empty((3, unknowns, estimators, estimators, ratios, cells))
    intervals = np.empty((3, unknowns, estimators, ratios, cells))
    for (i, r), truth in np.ndenumerate(truths):
        values = np.ascontiguousarray(estimate[i].reshape(estimators, ratios, cells, seeds)[:, r])
        flags = np.ascontiguousarray(status[i].reshape(estimators, ratios, cells, seeds)[:, r])
        errors[:, i, :, r], gaps[:, i, :, :, r] = _error_sums(values, flags, truth)
        for j, each in enumerate([] if ends is None else ends[i]):
            intervals[:, i, j, r] = _interval_sums(each.reshape(ratios, cells, seeds, 3)[r], truth)
    levels = math.prod(expected.shape[:-2])
    windows = _count_sums(counts.reshape(levels, seeds, -1), expected.round().reshape(levels, -1))
    sums = {
        "errors": errors.reshape(*errors.shape[:-2], *inner),
        "gaps": gaps.reshape(*gaps.shape[:-2], *inner),
        "counts": windows.reshape(4, *expected.shape),
    }
    if ends is not None:
        sums["intervals"] = intervals.reshape(3, *estimate.shape[:-1])
    if range_ends is not None:
        sums["range"] = _at_range_ends(estimate, truths, range_ends)
    return sums


def _at_range_ends(estimate: Floats, truths: Floats, range_ends: Floats) -> Floats:
    unknowns, estimators, *inner, seeds = estimate.shape
    ratios = truths.shape[1]
    cells = math.prod(inner) // ratios
    sums = np.empty((2, unknowns, estimators, ratios, cells))
    for (i, r), truth in np.ndenumerate(truths):
        ends = range_ends[i].reshape(ratios, -1, 2)[r].repeat(inner[-2] * inner[-1], axis=0)
        for j in range(estimators):
            values = estimate[i, j].reshape(ratios, cells, seeds)[r]
            sums[:, i, j, r] = _range_sums(np.ascontiguousarray(values), truth, ends)
    return sums.reshape(2, *estimate.shape[:-1])


def signal_sums(signal: Ints, expected: Floats, S: Ints) -> Sums:
    """Those of each window, and of the first S together, by which a simulator is tested."""
    parts = {
        "signal": (signal, expected),
        "totals": (signal.cumsum(axis=1)[:, S - 1], expected.cumsum(axis=0)[S - 1]),
    }
    return {
        name: _count_sums(
            np.ascontiguousarray(counts).reshape(1, len(counts), -1), means.round().reshape(1, -1)
        ).reshape(4, *means.shape)
        for name, (counts, means) in parts.items()
    }


class SumTree:
    """The sums of some of a channel point's blocks. It keeps only subtrees that lack a sibling."""

    def __init__(self) -> None:
        self._nodes: dict[tuple[int, int], Sums] = {}

    def __bool__(self) -> bool:
        return bool(self._nodes)

    def add(self, number: int, sums: Sums) -> None:
        _insert(self._nodes, 0, number, {name: sums[name] for name in SUM_NAMES if name in sums})

    def total(self) -> Sums:
        nodes = dict(self._nodes)
        while len(nodes) > 1:
            level, index = min(nodes)
            _insert(nodes, level + 1, index // 2, nodes.pop((level, index)))
        return next(iter(nodes.values()))


def _insert(nodes: dict[tuple[int, int], Sums], level: int, index: int, sums: Sums) -> None:
    while (sibling := nodes.pop((level, index ^ 1), None)) is not None:
        with np.errstate(over="ignore", invalid="ignore"):
            sums = {name: sums[name] + sibling[name] for name in sums}
        level, index = level + 1, index // 2
    nodes[level, index] = sums

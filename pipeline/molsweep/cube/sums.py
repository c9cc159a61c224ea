"""Sums over seeds that have the same bits however the seeds were cut into blocks.

Seeds are added in one fixed binary tree: 0 with 1, 2 with 3, then those pairs, and so on. A block
of 2ⁿ seeds is a whole subtree, so blocks can finish in any order and still meet at the same root.
"""

import numpy as np

from molsweep.numerics.status import Status
from molsweep.support.arrays import Flags, Floats, Ints
from molsweep.support.kernels import kernel

Sums = dict[str, Floats]
SUM_NAMES = ("errors", "gaps", "counts")
_PENDING, _FAILED = int(Status.PENDING), int(Status.FAILED)
_CLIPPED, _AMBIGUOUS = int(Status.CLIPPED), int(Status.AMBIGUOUS)


@kernel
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
            for seed in range(seeds):
                terms[seed] = counts[level, seed, cell] - centres[level, cell]
            sums[0, level, cell], sums[1, level, cell] = seeds, seeds * centres[level, cell]
            sums[2, level, cell], sums[3, level, cell] = _tree_sums(terms, scratch)
    return sums


def block_sums(
    counts: Ints, expected: Floats, estimate: Floats, status: Flags, truths: Floats
) -> Sums:
    """Each kind of sum along a first axis, and then the dimensions of the table that it makes."""
    unknowns, estimators, levels, lengths, seeds = estimate.shape
    errors = np.empty((6, unknowns, estimators, levels * lengths))
    gaps = np.empty((3, unknowns, estimators, estimators, levels * lengths))
    flat = (estimators, levels * lengths, seeds)
    for i, truth in enumerate(truths):
        errors[:, i], gaps[:, i] = _error_sums(
            estimate[i].reshape(flat), status[i].reshape(flat), truth
        )
    windows = _count_sums(counts.reshape(levels, seeds, -1), expected.round().reshape(levels, -1))
    return {
        "errors": errors.reshape(*errors.shape[:-1], levels, lengths),
        "gaps": gaps.reshape(*gaps.shape[:-1], levels, lengths),
        "counts": windows.reshape(4, *expected.shape),
    }


class SumTree:
    """The sums of some of a channel point's blocks. It keeps only subtrees that lack a sibling."""

    def __init__(self) -> None:
        self._nodes: dict[tuple[int, int], Sums] = {}

    def __bool__(self) -> bool:
        return bool(self._nodes)

    def add(self, number: int, sums: Sums) -> None:
        _insert(self._nodes, 0, number, {name: sums[name] for name in SUM_NAMES})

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

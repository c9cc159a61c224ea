"""Deals a sweep's blocks among the parts of a job array, the same way on every machine."""

import heapq
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from molsweep.cube.blocks import point_of
from molsweep.cube.part import Part
from molsweep.definition import cost
from molsweep.definition.sweep import Sweep
from molsweep_store.geometry import Block
from molsweep_store.layout import Layout

_MOST_IMBALANCE = 1.05  # the largest share over the mean, before blocks are made smaller
_SHORTEST_BLOCK = 100_000  # in microseconds, as all costs here are
_EACH_BLOCK, _THEORY = 5_000, 10_000


def share(sweep: Sweep, layout: Layout, part: Part) -> Any:
    """Which of the layout's blocks fall to the part. The order of the labels plays no role."""
    grid, size = layout.geometry.grid, layout.dims["seed"].chunk
    labels = {point: point_of(layout, Block(point, 0)) for point in np.ndindex(grid[:-1])}
    points = sorted(labels, key=lambda point: sorted(labels[point].items()))
    costs = _block_costs([_seed_cost(sweep, labels[x]) for x in points], sweep.grid.seeds, size)
    owners = _dealt(costs, part.of)
    # Blocks of equal cost change places, so that a part's are neighbours, whose sums merge.
    owners[:, 1:-1].sort(axis=1)
    mask = np.zeros(grid, bool)
    for point, row in zip(points, owners, strict=True):
        mask[point] = row == part.number - 1
    return mask


def even_block(sweep: Sweep, block: int, parts: int) -> int:
    """`block`, halved for as long as long blocks keep the shares uneven."""
    axes = sweep.axes
    if sweep.store.block_seeds or sweep.points * sweep.grid.seeds / block > 1000 * parts:
        return block
    points = (dict(zip(axes, pick, strict=True)) for pick in itertools.product(*axes.values()))
    each = sorted(_seed_cost(sweep, point) for point in points)
    while block > 1 and each[-1] * min(block, sweep.grid.seeds) > 2 * _SHORTEST_BLOCK:
        costs = _block_costs(each, sweep.grid.seeds, block)
        loads = np.bincount(_dealt(costs, parts).ravel(), costs.ravel())
        if loads.max() <= _MOST_IMBALANCE * costs.sum() / parts:
            break
        block //= 2
    return block


def _seed_cost(sweep: Sweep, point: dict[str, Any]) -> float:
    """To four digits, since the last ones differ between machines' maths libraries."""
    return float(f"{1e6 * cost.seconds_per_seed(sweep, sweep.experiment(point)):.4g}")


def _block_costs(seed_costs: Sequence[float], seeds: int, size: int) -> Any:
    """Over (point, block). Whole numbers, so that sums are exact."""
    lengths = np.diff([*range(0, max(seeds, 1), size), seeds])
    costs = np.multiply.outer(seed_costs, lengths).astype(np.int64) + _EACH_BLOCK
    costs[:, 0] += _THEORY
    return costs


def _dealt(costs: Any, parts: int) -> Any:
    """Each block's part. The costliest goes first, each to the part that has least so far."""

    def turns(ranked: list[int]) -> Iterator[int]:
        loads = [(0, part) for part in range(min(parts, len(ranked)))]
        for each in ranked:
            load, part = loads[0]
            heapq.heapreplace(loads, (load + each, part))
            yield part

    order, owners = np.argsort(-costs.ravel(), kind="stable"), np.empty(costs.size, np.int64)
    owners[order] = list(turns(costs.ravel()[order].tolist()))
    return owners.reshape(costs.shape)

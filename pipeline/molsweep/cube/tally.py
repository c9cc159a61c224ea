"""Keeps the cube's summaries up to date as blocks finish."""

from typing import Any

import numpy as np

from molsweep.cube.sums import SUM_NAMES, Sums, SumTree
from molsweep.support.arrays import Floats
from molsweep_store import DamageError
from molsweep_store.geometry import Block, Shape
from molsweep_store.ledger import Ledger, State
from molsweep_store.store import Store


class Tally:
    def __init__(self, store: Store, ledger: Ledger) -> None:
        self._store, self._ledger = store, ledger
        self._finished = ledger.finished()
        self._awaited = np.asarray((~self._finished).sum(axis=-1))
        self._trees: dict[Shape, SumTree] = {}
        self._changed: set[Shape] = set()
        self.has_lost_blocks = False

    def add(self, block: Block, summary: Sums, state: State) -> None:
        if block.point not in self._trees:
            self._trees[block.point] = self._stored_tree(block.point, self._finished)
        if self._store.layout.geometry.span(block):
            self._trees[block.point].add(block.number, summary)
        for name in summary.keys() - SUM_NAMES:
            self._ledger.tables[name][block.point] = summary[name]
        self._ledger.mark(block, state)
        self._awaited[block.point] -= 1
        self._changed.add(block.point)

    def flush(self) -> None:
        """Write the sums so far into the ledger's tables."""
        for point in self._changed:
            if tree := self._trees[point]:
                self._summarise(point, tree.total())
            if not self._awaited[point]:
                del self._trees[point]
        self._changed.clear()

    def recount(self, points: set[Shape]) -> None:
        """Summarise points afresh, after some of their blocks were found damaged."""
        written = self._finished | self._ledger.current(State.PARTIAL)
        for point in points:
            for name in _SIMULATED:
                self._ledger.tables[name][point] = self._store.layout.tables[name].fill_value
            if tree := self._stored_tree(point, written):
                self._summarise(point, tree.total())

    def _stored_tree(self, point: Shape, among: Any) -> SumTree:
        tree = SumTree()
        if not self._store.layout.sizes["seed"]:
            return tree
        for number in np.flatnonzero(among[point]).tolist():
            try:
                tree.add(number, self._store.block(Block(point, number)).record().summary)
            except DamageError:
                self._ledger.mark(Block(point, number), State.MISSING)
                self.has_lost_blocks = True
        return tree

    def _summarise(self, point: Shape, sums: Sums) -> None:
        """While a store grows, a cell keeps its earlier figures until it has more seeds."""
        tables = {name: table[point] for name, table in self._ledger.tables.items()}
        n, total, squares, fourths, clipped, ambiguous = sums["errors"]
        count_n, centre, *count_sums = sums["counts"]
        is_better = n >= tables["n_seeds"]
        with np.errstate(all="ignore"):
            bias, bias_se = _mean_and_error(n, total, squares)
            mse, mse_se = _mean_and_error(n, squares, fourths)
            gap, gap_se = _mean_and_error(*sums["gaps"])
            truth = tables["truth"][:, None, None, None]
            cells = {"n_seeds": n, "bias": bias, "bias_se": bias_se, "mse": mse, "mse_se": mse_se}
            cells |= {"nmse": normalised(mse, truth), "nmse_se": normalised(mse_se, truth)}
            cells |= {"clipped": clipped / n, "ambiguous": ambiguous / n}
            windows = {"counts_n": count_n, "counts_mean": (centre + count_sums[0]) / count_n}
            windows["counts_se"] = _mean_and_error(count_n, *count_sums)[1]
        for values, where in (
            (cells, is_better),
            ({"mse_gap": gap, "mse_gap_se": gap_se}, is_better[:, :, None] & is_better[:, None]),
            (windows, count_n >= tables["counts_n"]),
        ):
            for name, value in values.items():
                tables[name][where] = value[where]


_SIMULATED = (
    *("n_seeds", "bias", "bias_se", "mse", "mse_se", "nmse", "nmse_se", "clipped", "ambiguous"),
    *("mse_gap", "mse_gap_se", "counts_n", "counts_mean", "counts_se"),
)


def normalised(squared: Floats, truth: Floats) -> Floats:
    return np.asarray(squared / np.where(truth == 0, np.nan, truth * truth))


def _mean_and_error(n: Floats, total: Floats, squares: Floats) -> tuple[Floats, Floats]:
    mean = total / n
    error = np.sqrt(np.maximum(squares / n - mean * mean, 0) / (n - 1))
    return mean, np.where(n > 1, error, np.nan)

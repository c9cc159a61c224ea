"""Keeps the cube's summaries up to date as blocks finish."""

from typing import Any

import numpy as np

from molsweep.cube.agreement import agreement
from molsweep.cube.part import share_of
from molsweep.cube.summaries import SIMULATED, summaries
from molsweep.cube.sums import SUM_NAMES, Sums, SumTree
from molsweep_store import DamageError
from molsweep_store.geometry import Block, Shape
from molsweep_store.ledger import Ledger, State
from molsweep_store.store import Store

_CELLS_AT_ONCE = 100_000


class Tally:
    def __init__(self, store: Store, ledger: Ledger) -> None:
        self._store, self._ledger = store, ledger
        self._finished = ledger.finished()
        self._awaited = np.asarray((share_of(store) & ~self._finished).sum(axis=-1))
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
        points = [point for point in self._changed if self._trees[point]]
        step = max(1, _CELLS_AT_ONCE * self._awaited.size // (self._ledger.tables["mse"].size or 1))
        for batch in (points[first : first + step] for first in range(0, len(points), step)):
            self._summarise(batch, [self._trees[point].total() for point in batch])
        for point in self._changed:
            if not self._awaited[point]:
                del self._trees[point]
        self._changed.clear()

    def recount(self, points: set[Shape]) -> None:
        """Summarise points afresh, after some of their blocks were found damaged."""
        written = self._finished | self._ledger.current(State.PARTIAL)
        for point in points:
            for name in self._ledger.tables.keys() & SIMULATED:
                self._ledger.tables[name][point] = self._store.layout.tables[name].fill_value
            if tree := self._stored_tree(point, written):
                self._summarise([point], [tree.total()])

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

    def _summarise(self, points: list[Shape], totals: list[Sums]) -> None:
        """While a store grows, a cell keeps its earlier figures until it has more seeds."""
        tables = self._ledger.tables
        at = tuple(np.array(points).T) if points[0] else (np.newaxis,)
        sums = {name: np.stack([each[name] for each in totals], axis=1) for name in totals[0]}
        cells, pairs, windows = summaries(sums, tables["truth"][at])
        is_better = cells["n_seeds"] >= tables["n_seeds"][at]
        has_more = windows["counts_n"] >= tables["counts_n"][at]
        groups = [
            (cells, is_better),
            (pairs, is_better[:, :, :, None] & is_better[:, :, None]),
            (windows, has_more),
        ]
        if "signal" in sums:
            model = tables["signal_expected"][at], tables["model_variance"][at]
            S = np.array(self._store.layout.dims["S"].labels)
            tests = agreement(sums["signal"], sums["totals"], *model, S)
            groups.append((tests, has_more.reshape(len(points), -1).all(axis=1, keepdims=True)))
        for values, where in groups:
            for name in values.keys() & tables.keys():
                tables[name][at] = np.where(where, values[name], tables[name][at])

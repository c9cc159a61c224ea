"""The grid of shapes from which every search begins. It is finest where the signal changes most."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from molsweep.estimators.ml.shapes import Shapes
from molsweep.support.arrays import Floats, Ints

_FINE_ENOUGH = 0.35  # the change in any window's log-signal from one node to the next
_COARSEST = 2.5  # the change beyond which a peak can hide between nodes
_RESTLESS = 100.0  # the change along a whole axis, as a narrow pulse gives
_FAINT = 0.3  # a signal below this many counts changes little that can be seen
_EVEN_SHARE = 0.25  # of an axis's nodes, which are spread evenly whatever the signal does
_USUAL_NODES = (1, 1025, 700, 1500, 3000)  # at most, by the number of axes
_COSTLY_NODES = (1, 129, 120, 500, 1500)
_MOST_GROWTH = 8  # times as many are allowed to a signal that changes fast
_MOST_NUMBERS = 2**24  # in all the nodes' signals, unless that leaves too few nodes
_MOST_KEPT = 2**22  # more than these are computed again for each batch of records
_MOST_MEASURED = 2048  # counts, which stand for a longer record's while the axes are measured
_DENSE = 256  # first trials on an axis; a narrow pulse shows in few of them
_SPARSE = 12  # or of a costly model
_DENSEST = 2**13  # trials, where the first show no change at all
_LINES = (0.5, 0.22, 0.78)  # where the other axes stand while one is measured


class GridAxis(NamedTuple):
    """How much of the signal's change along one axis lies below each coordinate."""

    coordinates: Floats
    shares: Floats
    change: float

    def at(self, shares: Floats | float) -> Floats:
        return np.asarray(np.interp(shares, self.shares, self.coordinates))


@dataclass(frozen=True)
class Grid:
    shapes: Shapes
    ticks: tuple[Floats, ...]
    nodes: Floats
    """Over (node, axis)."""
    neighbours: Ints
    """Over (node, direction). Past an edge, a node is its own neighbour."""
    kept: Floats | None
    """The signals over (rx, window, node), unless they would take much memory."""
    may_miss: bool
    """Whether a pulse may cross several windows between one node and the next."""

    def signals(self, wanted: Ints | None = None) -> Iterator[tuple[Ints, Floats]]:
        """Runs of nodes that hold all the `wanted`, and their signals over (rx, window, node)."""
        nodes = np.arange(len(self.nodes))
        if self.kept is not None:
            yield nodes, self.kept
            return
        nodes = nodes if wanted is None else wanted
        for rows in self.shapes.chunks(nodes.size):
            yield nodes[rows], self.shapes.at(self.nodes[nodes[rows]]).transpose(1, 2, 0).copy()

    def spacing(self, points: Floats) -> Floats:
        """The distance between nodes near each point, which is the scale of every step there."""
        spacing = np.empty((len(points), len(self.ticks)))
        for j, (middles, gaps) in enumerate(self._gaps):
            spacing[:, j] = np.interp(points[:, j], middles, gaps)
        return spacing

    @cached_property
    def _gaps(self) -> list[tuple[Floats, Floats]]:
        return [((ticks[1:] + ticks[:-1]) / 2, np.diff(ticks)) for ticks in self.ticks]

    def strongest(self, count: int) -> Floats:
        """The inner nodes at which the most windows have a signal."""
        is_inner = (self.neighbours != np.arange(len(self.nodes))[:, None]).all(axis=1)
        lit = np.concatenate([(abs(x) > _FAINT).sum(axis=(0, 1)) for _, x in self.signals()])
        return np.asarray(self.nodes[is_inner][np.argsort(-lit[is_inner], kind="stable")[:count]])

    def probes(self, count: int, inset: float = 0.1) -> Floats:
        """Points spread over the grid, less a share `inset` at each end, on no line of symmetry."""
        return _placed(self.ticks, inset + (1 - 2 * inset) * _spread(count, len(self.ticks)))


def lay_grid(shapes: Shapes) -> Grid:
    cells, sample = math.prod(shapes.cells), _sample(shapes)
    dense = _DENSE if len(shapes.axes) < 3 else _DENSE // 4
    axes = _measured_axes(sample, _SPARSE if shapes.is_costly else dense)
    if all(axis.change < 1e-6 for axis in axes) and sample is shapes:
        pieces = _DENSE if shapes.is_costly else min(_DENSEST, _MOST_KEPT // 4 // cells)
        axes = _measured_axes(shapes, pieces // max(len(axes), 1))
    changes = np.array([axis.change for axis in axes])
    most = _most_nodes(changes, shapes)
    sizes = _sizes(changes, most)
    ticks = tuple(axis.at(np.linspace(0, 1, n)) for axis, n in zip(axes, sizes, strict=True))
    if math.prod(sizes) <= most:
        nodes, neighbours = _lattice(ticks)
    else:
        nodes, neighbours = _placed(ticks, _spread(most, len(ticks))), np.empty((most, 0), np.int64)
    kept = shapes.at(nodes).transpose(1, 2, 0).copy() if len(nodes) * cells <= _MOST_KEPT else None
    may_miss = bool(changes.size) and (sample is not shapes or changes.max() > _RESTLESS)
    return Grid(shapes, ticks, nodes, neighbours, kept, bool(may_miss))


def _measured_axes(shapes: Shapes, pieces: int) -> list[GridAxis]:
    axes = [GridAxis(np.array(axis.ends), np.array([0.0, 1.0]), 0.0) for axis in shapes.axes]
    for j in range(len(axes)):
        axes[j] = _measured(shapes, axes, j, _LINES[:1], pieces if axes[1:] else 2 * pieces)
    for j in range(len(axes) if axes[1:] else 0):  # again, now that better lines are known
        if axes[j].change <= 1:
            axes[j] = _measured(shapes, axes, j, _LINES, pieces)
        elif not shapes.is_costly:
            axes[j] = _measured(shapes, axes, j, _LINES, 16)
    return axes


def _sample(shapes: Shapes) -> Shapes:
    """The first windows of a long record, and others that are spread over it."""
    receivers, windows = shapes.cells
    if windows <= (size := max(_MOST_MEASURED // receivers, 64)):
        return shapes
    spread = windows * _spread(3 * size // 4, 1)[:, 0]
    return shapes.only(np.union1d(np.arange(size // 4), spread.astype(np.int64)))


def _measured(
    shapes: Shapes, axes: list[GridAxis], j: int, shares: tuple[float, ...], pieces: int
) -> GridAxis:
    """Along lines at these `shares` of the other axes, halving the pieces that hold much change."""
    lines = np.array([[axis.at(share) for axis in axes] for share in shares])

    def looks(x: Floats) -> Floats:
        points = np.tile(lines, (x.size, 1))
        points[:, j] = np.repeat(x, len(lines))
        signals = shapes.at(points).reshape(x.size, -1)
        return np.asarray(np.sign(signals) * np.log1p(np.abs(signals) / _FAINT))

    x = np.union1d(axes[j].at(np.linspace(0, 1, pieces + 1)), _landmarks(shapes, j))
    seen, most = looks(x), x.size + min(8 * _DENSE, _MOST_KEPT // 2 // math.prod(shapes.cells))
    for _ in range(40):
        changes = _changes(x, seen)
        is_wide = changes > np.clip(changes.sum() / (8 if axes[1:] else 64), 1e-3, _COARSEST)
        wide = np.flatnonzero(is_wide)
        if not wide.size or x.size > most:
            break
        middles = (x[wide] + x[wide + 1]) / 2
        x, seen = np.insert(x, wide + 1, middles), np.insert(seen, wide + 1, looks(middles), axis=0)
    change = np.append(0, np.cumsum(_changes(x, seen)))
    measure = (1 - _EVEN_SHARE) * change / (change[-1] + 1e-3)
    measure += _EVEN_SHARE * (x - x[0]) / (x[-1] - x[0])
    return GridAxis(x, measure / measure[-1], float(change[-1]))


def _landmarks(shapes: Shapes, j: int) -> Floats:
    """Coordinates near which the model says that a narrow pulse would show."""
    axis = shapes.axes[j]
    values = shapes.model.landmarks(axis.name, None if shapes.is_steady else shapes.windows)
    return axis.coordinate(np.array(values, float))


def _changes(x: Floats, seen: Floats) -> Floats:
    """A jump, or the edge of what the model refuses, would gain nothing from more nodes."""
    changes = np.nan_to_num(np.abs(np.diff(seen, axis=0))).max(axis=1)
    return np.where(np.diff(x) > 1e-9 * np.abs(x[1:]), changes, 0.0)


def _most_nodes(changes: Floats, shapes: Shapes) -> int:
    cells = math.prod(shapes.cells)
    usual = (_COSTLY_NODES if shapes.is_costly else _USUAL_NODES)[min(changes.size, 4)]
    growth = np.maximum(changes / _COARSEST / usual ** (1 / max(changes.size, 1)), 1).prod()
    return int(min(usual * min(growth, _MOST_GROWTH), max(_MOST_NUMBERS // cells, 125)))


def _sizes(changes: Floats, most: int) -> list[int]:
    """Nodes go to one axis at a time: first where a peak could hide, then to the coarsest."""
    wanted = np.maximum(changes / _FINE_ENOUGH, 32 if changes.size == 1 else 12)
    sizes = [3] * changes.size
    while (sizes <= wanted).any():
        j = np.lexsort((wanted / np.square(sizes), sizes < changes / _COARSEST))[-1]
        if math.prod(sizes) // sizes[j] * (sizes[j] + 1) > most:
            break
        sizes[j] += 1
    return sizes


def _lattice(ticks: tuple[Floats, ...]) -> tuple[Floats, Ints]:
    sizes = [axis.size for axis in ticks]
    numbers = np.arange(math.prod(sizes))
    nodes = np.empty((numbers.size, len(sizes)))
    neighbours = np.empty((numbers.size, 2 * len(sizes)), np.int64)
    for j, size in enumerate(sizes):
        stride = math.prod(sizes[j + 1 :])
        place = numbers // stride % size
        nodes[:, j] = ticks[j][place]
        neighbours[:, 2 * j] = numbers - stride * (place > 0)
        neighbours[:, 2 * j + 1] = numbers + stride * (place < size - 1)
    return nodes, neighbours


def _spread(count: int, axes: int) -> Floats:
    """An additive recurrence by the generalised golden ratio, which fills a unit cube evenly.

    SciPy's `qmc` would do, but importing `scipy.stats` adds half a second to each worker's start.
    """
    ratio = 2.0
    for _ in range(60):
        ratio = (1 + ratio) ** (1 / (max(axes, 1) + 1))
    return np.asarray(
        (0.5 + np.outer(np.arange(1, count + 1), ratio ** -np.arange(1, axes + 1))) % 1
    )


def _placed(ticks: tuple[Floats, ...], shares: Floats) -> Floats:
    points = np.empty_like(shares)
    for j, axis in enumerate(ticks):
        points[:, j] = np.interp(shares[:, j], np.linspace(0, 1, axis.size), axis)
    return points

"""The likelihoods of a batch of records, and the ways to look over them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from molsweep.estimators.ml.record import Record
from molsweep.estimators.ml.scan import score_nodes
from molsweep.estimators.ml.sensitivity import horizon
from molsweep.estimators.ml.space import Mask, Shapes, Space
from molsweep.estimators.ml.steps import (
    BOX_HIGH,
    BOX_LOW,
    HESSIAN,
    POINT,
    PROGRESS,
    TRIAL,
    Goal,
    advance,
)
from molsweep.estimators.ml.surface import Surface, surface_of
from molsweep.support.arrays import Floats, Ints

_MOST_STEPS = 400
_BATCH_NUMBERS = 2**21


class Tops(NamedTuple):
    """Where some climbs ended."""

    seed: Ints
    point: Floats
    xi: Floats
    misfit: Floats
    curvature: Floats
    is_at_turn: Mask
    is_unfinished: Mask
    """Whether it was still gaining when its steps ran out."""

    def pick(self, rows: Ints) -> "Tops":
        return Tops._make(np.asarray(part)[rows] for part in self)

    def joined(self, other: "Tops") -> "Tops":
        return Tops._make(np.concatenate([self[i], other[i]]) for i in range(len(self)))


@dataclass(frozen=True)
class Likelihood:
    space: Space
    surface: Surface
    counts: Floats
    """Over (seed, rx, window), with steady windows pooled."""
    pooled: int
    """How many windows each count is the total of."""

    @property
    def shaping(self) -> int:
        return len(self.space.axes) - 2

    def perfect(self) -> Floats:
        """The log-likelihood of each seed from which its misfits are measured."""
        counts = self.counts.reshape(len(self.counts), -1)
        logarithms = np.log(np.maximum(counts, 1e-9) / self.pooled)
        return np.asarray((counts * (logarithms - 1)).sum(axis=1))

    def scan(self, box: Floats) -> Floats:
        """Misfits over (seed, node), with the scale and noise ratio in `box`."""
        signals = np.ascontiguousarray(self.surface.grid.signals[:, : self.counts.shape[2]])
        return score_nodes(self.counts, signals, (box[-2, 0], box[-2, 1], box[-1, 0], box[-1, 1]))

    def shapes_at(self, points: Floats, tolerance: Floats | float = 0.0) -> Floats:
        shaping = np.ascontiguousarray(points[:, : self.shaping])
        return self.surface.at(shaping, self.counts.shape[2], np.full(len(points), tolerance))

    def boxes(self, count: int) -> Floats:
        return np.tile(self.space.box, (count, 1, 1))

    def pinned(self, seed: Ints, start: Floats, axis: Ints | int, at: Floats) -> Tops:
        """Climb with one coordinate of each row held `at` a value."""
        box = self.boxes(len(seed))
        box[np.arange(len(seed)), axis] = at[:, None]
        return self.climb(seed, start, box, enough=1e-6)

    def climb(
        self,
        seed: Ints,
        start: Floats,
        box: Floats,
        *,
        margin: float = math.inf,
        enough: float = 1e-9,
        tolerance: Floats | float = 0.0,
    ) -> Tops:
        """Climb from each start. One that cannot come within `margin` of the best may give up."""
        size, goal = self.shaping, Goal(enough, margin)
        states, progress = _setting_out(start[:, :size], box), np.zeros(len(seed), PROGRESS)
        progress["seed"], progress["misfit"], progress["leash"] = seed, np.inf, 1
        progress["tolerance"] = np.maximum(tolerance, self.surface.tolerance)
        rows, leaders = np.arange(len(seed)), np.zeros(len(self.counts), np.int64)
        leaders[seed[::-1]] = rows[::-1]
        for _ in range(_MOST_STEPS):
            if not rows.size:
                break
            trials = states[rows, TRIAL, :size]
            shapes = self.shapes_at(trials, progress["tolerance"][rows])
            spacings = self.surface.grid.spacing(trials)
            rows = advance(states, progress, leaders, rows, self.counts, shapes, spacings, goal)
        return _tops(states, progress)


def _tops(states: Floats, progress: np.ndarray) -> Tops:
    size = states.shape[2] - 2
    return Tops(
        seed=progress["seed"],
        point=states[:, POINT],
        xi=progress["xi"],
        misfit=progress["misfit"],
        curvature=states[:, HESSIAN:, :size],
        # With more coordinates, the last step may just have run along a valley.
        is_at_turn=progress["is_at_turn"] & (size == 1),
        is_unfinished=progress["foreseen"] > 1e-4,
    )


def _setting_out(start: Floats, box: Floats) -> Floats:
    count, size = start.shape
    states = np.zeros((count, HESSIAN + size, size + 2))
    states[:, BOX_LOW], states[:, BOX_HIGH] = box[..., 0], box[..., 1]
    states[:, POINT, :size] = np.clip(start, box[:, :size, 0], box[:, :size, 1])
    states[:, TRIAL] = states[:, POINT]
    return states


def surface_for(space: Space, S: int, tabulated: bool) -> Surface:
    windows = horizon(space.channel, space.start, S) if tabulated else S
    shapes = Shapes(space.channel, space.axes[:-2], space.start, windows)
    return surface_of(shapes, tabulated)


def batches(
    record: Record, space: Space, counts: Ints | Floats
) -> Iterator[tuple[slice, Likelihood]]:
    """A few seeds at a time, so that the memory used stays small."""
    surface, pooled = surface_for(space, counts.shape[1], record.tabulated), 1
    if space.start is None:
        counts, pooled = counts.sum(axis=1, keepdims=True), counts.shape[1]
    numbers = len(surface.grid.nodes) + 2 * counts.shape[1] * len(space.axes) ** 2
    size = max(1, _BATCH_NUMBERS // numbers)
    for first in range(0, len(counts), size):
        seeds = slice(first, first + size)
        surface.trim()
        by_receiver = np.array(counts[seeds].mT, float, order="C")
        yield seeds, Likelihood(space, surface, by_receiver, pooled)

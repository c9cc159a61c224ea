"""The misfits of a batch of records, and the ways to look over them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from molsweep.estimators.ml.levels import LevelBox, level_box
from molsweep.estimators.ml.objective import Objective
from molsweep.estimators.ml.scan import Batch, exact_misfits, rough_misfits
from molsweep.estimators.ml.sensitivity import Tangent
from molsweep.estimators.ml.space import Space
from molsweep.estimators.ml.steps import (
    BOX_HIGH,
    BOX_LOW,
    HESSIAN,
    POINT,
    PROGRESS,
    TRIAL,
    Climbs,
    advance,
)
from molsweep.estimators.ml.surface import Surface, surface_of
from molsweep.estimators.problem import Problem
from molsweep.support.arrays import Floats, Ints, Mask

LEAST_MEAN = 1e-12
_MOST_STEPS = 400
_BATCH_NUMBERS = 2**21
_COARSER = 8
_NEAR = 12.0  # nodes whose rough misfit is within this of the least are scored exactly,
_FEW = 4  # unless the least is a good fit and every count is above this
_READINGS_SPAN = 16.0  # about what readings are made to span; the grid ignores a fiftieth of it


class Maxima(NamedTuple):
    """Where some climbs ended."""

    seed: Ints
    point: Floats
    xi: Floats
    misfit: Floats
    curvature: Floats
    is_at_turn: Mask
    is_unfinished: Mask
    """Whether it was still gaining when its steps ran out."""

    def pick(self, rows: Ints) -> "Maxima":
        return Maxima._make(np.asarray(part)[rows] for part in self)

    def joined(self, other: "Maxima") -> "Maxima":
        return Maxima._make(np.concatenate([self[i], other[i]]) for i in range(len(self)))


@dataclass(frozen=True)
class Likelihood:
    space: Space
    surface: Surface
    batch: Batch
    is_exact: bool = False
    """Whether to ask the model itself, though the surface has a table."""

    @property
    def seeds(self) -> int:
        return len(self.batch.counts)

    @property
    def shaping(self) -> int:
        return len(self.space.axes) - 2

    @property
    def tolerance(self) -> float:
        return 0.0 if self.is_exact else self.surface.tolerance

    def perfect(self) -> Floats:
        """The log-likelihood of each seed from which its misfits are measured."""
        if self.space.objective != Objective.POISSON:
            return np.zeros(self.seeds)
        counts = self.batch.counts.reshape(self.seeds, -1)
        logarithms = np.maximum(counts, 1e-9)
        np.log(logarithms, out=logarithms)
        logarithms -= 1 + math.log(self.space.pooled)
        return np.asarray(np.multiply(counts, logarithms, out=logarithms).sum(axis=1))

    @cached_property
    def misfits(self) -> Floats:
        """Over (seed, node)."""
        return self.scan(self.space.box)

    @cached_property
    def least(self) -> Floats:
        """Each seed's misfit at its best node."""
        return np.asarray(self.misfits.min(axis=1))

    def scan(self, box: Floats) -> Floats:
        """Misfits over (seed, node), with the scale and noise ratio in `box`."""
        batch, grid = self.batch, self.surface.grid
        levels = level_box((box[-2, 0], box[-2, 1]), (box[-1, 0], box[-1, 1]), self.space.fixed_xi)
        parts = [rough_misfits(batch, self._for_nodes(x), levels) for _, x in grid.signals()]
        misfits = np.hstack(parts) if parts[1:] else parts[0]
        if batch.objective == Objective.POISSON:
            least = misfits.min(axis=1)
            is_rough = (least >= batch.counts[0].size) | (batch.counts <= _FEW).any(axis=(1, 2))
            limit = np.where(is_rough, 1.5 * least + _NEAR, -np.inf)[:, None]
            self._rescore(misfits, is_near := misfits < limit, levels)
            # Squares hardly mind a count where none can be. If all those had one, look further.
            is_misled = is_rough.copy()
            is_misled[is_rough] = (misfits[is_rough] >= limit[is_rough]).all(axis=1)
            if is_misled.any():
                self._rescore(misfits, ~is_near & is_misled[:, None], levels)
        return misfits

    def _rescore(self, misfits: Floats, is_wanted: Mask, levels: LevelBox) -> None:
        for nodes, signals in self.surface.grid.signals(np.flatnonzero(is_wanted.any(axis=0))):
            seeds, columns = map(np.ascontiguousarray, np.nonzero(is_wanted[:, nodes]))
            found = exact_misfits(self.batch, signals, levels, seeds, columns)
            misfits[seeds, nodes[columns]] = found

    def coarser(self) -> "Likelihood":
        """Of an eighth as many windows: merged if they can be, and otherwise thinned out."""
        shapes, counts = self.space.shapes, self.batch.counts
        if self.space.objective != Objective.READINGS and (fewer := shapes.merged(_COARSER)):
            runs = counts[..., : fewer.windows.count * _COARSER]
            counts = runs.reshape(*counts.shape[:2], -1, _COARSER).sum(axis=-1)
        else:
            chosen = np.arange(0, shapes.windows.count, _COARSER)
            fewer, counts = shapes.only(chosen), counts[..., chosen]
        space = replace(self.space, shapes=fewer)
        return Likelihood(space, surface_of(fewer, False), _batch(space, counts))

    def _for_nodes(self, signals: Floats) -> Floats:
        return signals - signals.mean(axis=1, keepdims=True) if self.space.has_offsets else signals

    def shapes_at(self, points: Floats, tolerance: Floats | float = 0.0) -> Floats:
        """Over (point, signal and then each slope, rx, window)."""
        shaping, windows = np.array(points[:, : self.shaping], order="C"), self.batch.exposure.size
        if self.is_exact:
            return self.surface.differences(shaping, windows)
        return self.surface.at(shaping, windows, np.full(len(points), tolerance))

    def chunks(self, count: int) -> Iterator[slice]:
        """Runs of points whose shapes take little memory together."""
        return self.space.shapes.chunks(count, self.shaping + 1)

    def tangent(self, points: Floats, xi: Floats) -> Tangent:
        return tangent_of(self.space, self.shapes_at(points), points, xi)

    def weights(self, tangent: Tangent, seed: Ints, misfit: Floats) -> Floats:
        """One over the deviation that the objective takes each count to have."""
        if self.space.objective == Objective.POISSON:
            return tangent.weights(LEAST_MEAN)
        if self.space.objective == Objective.SQUARES:
            return np.asarray(self.batch.variances[seed, None, None] ** -0.5)
        return np.asarray(np.exp(-misfit / self.batch.counts[0].size)[:, None, None])

    def boxes(self, count: int) -> Floats:
        return np.tile(self.space.box, (count, 1, 1))

    def pinned(self, seed: Ints, start: Floats, axis: Ints | int, at: Floats) -> Maxima:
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
        margin: Floats | float = math.inf,
        enough: float = 1e-9,
        tolerance: Floats | float = 0.0,
    ) -> Maxima:
        """Climb from each start. One that cannot come within `margin` of the best may give up."""
        climbs = states, progress, _ = self._setting_out(seed, start, box)
        progress["tolerance"] = np.maximum(tolerance, self.tolerance)
        progress["margin"], progress["enough"] = margin, enough

        def step(rows: Ints) -> Ints:
            trials = states[rows, TRIAL, : self.shaping]
            return self._step(climbs, rows, self.shapes_at(trials, progress["tolerance"][rows]))

        going = np.arange(len(seed))
        for _ in range(_MOST_STEPS):
            if not going.size:
                break
            going = np.concatenate([step(going[rows]) for rows in self.chunks(going.size)])
        return _maxima(states, progress)

    def first_steps(self, seed: Ints, start: Floats) -> tuple[Floats, Floats]:
        """The misfit at each start, and the fall that is foreseen within a spacing of the grid.

        Seeds share their starts, so this asks the model itself and builds no table.
        """
        climbs = _, progress, _ = self._setting_out(seed, start, self.boxes(len(seed)))
        progress["margin"] = np.inf
        places, which = np.unique(start, axis=0, return_inverse=True)
        for some in self.chunks(len(places)):
            shapes = self.surface.differences(places[some], self.batch.exposure.size)
            users = np.flatnonzero((some.start <= which) & (which < some.stop))
            for rows in (users[x] for x in self.chunks(users.size)):
                self._step(climbs, rows, shapes[which[rows] - some.start])
        return progress["misfit"], progress["foreseen"]

    def _setting_out(self, seed: Ints, start: Floats, box: Floats) -> Climbs:
        count, size = len(seed), self.shaping
        states, progress = np.zeros((count, HESSIAN + size, size + 2)), np.zeros(count, PROGRESS)
        states[:, BOX_LOW], states[:, BOX_HIGH] = box[..., 0], box[..., 1]
        states[:, POINT, :size] = np.clip(start[:, :size], box[:, :size, 0], box[:, :size, 1])
        states[:, TRIAL] = states[:, POINT]
        progress["seed"], progress["misfit"], progress["step_limit"] = seed, np.inf, 1
        leaders = np.zeros(self.seeds, np.int64)
        leaders[seed[::-1]] = np.arange(count)[::-1]
        return states, progress, leaders

    def _step(self, climbs: Climbs, rows: Ints, shapes: Floats) -> Ints:
        if self.space.has_offsets:
            shapes -= shapes.mean(axis=-1, keepdims=True)
        spacings = self.surface.grid.spacing(climbs[0][rows, TRIAL, : self.shaping])
        return advance(climbs, rows, self.batch, self.space.fixed_xi, shapes, spacings)


def tangent_of(space: Space, shapes: Floats, points: Floats, xi: Floats) -> Tangent:
    """By each coordinate, and then by whatever is fitted of ξ or the receivers' offsets.

    Offsets are left out of the means.
    """
    shapes, scale = shapes.mT, points[:, -2, None, None]
    slopes = np.concatenate([scale[:, None] * shapes[:, 1:], shapes[:, :1]], axis=1)
    tangent = Tangent.with_noise(scale * shapes[:, 0], slopes, xi, points[:, -1], space.exposure)
    means, slopes = tangent.means, tangent.slopes[:, :-1]
    if space.has_offsets:
        each = space.shapes.gain * np.eye(means.shape[-1])[:, None]
        offsets = np.broadcast_to(each, (len(means), len(each), *means.shape[1:]))
        return Tangent(means, np.concatenate([slopes, offsets], axis=1))
    return tangent if space.xi is None else Tangent(means, slopes)


def _maxima(states: Floats, progress: np.ndarray) -> Maxima:
    size = states.shape[2] - 2
    return Maxima(
        seed=progress["seed"],
        point=states[:, POINT],
        xi=progress["xi"],
        misfit=progress["misfit"],
        curvature=states[:, HESSIAN:, :size],
        # With more coordinates, the last step may just have run along a valley.
        is_at_turn=progress["is_at_turn"] & (size == 1),
        is_unfinished=progress["foreseen"] > 1e-4,
    )


def batches(
    problem: Problem, counts: Ints | Floats, objective: Objective, tabulated: bool
) -> Iterator[tuple[Ints, Likelihood]]:
    """A few seeds at a time, so that the memory used stays small."""
    objective = objective if problem.has_counts else Objective.READINGS
    factors = np.ones(len(counts))
    if objective == Objective.READINGS:  # a power of 4, so that like records share a grid
        spans, tabulated = np.ptp(counts, axis=1).max(axis=1), False
        factors = 4 ** np.round(np.log2(_READINGS_SPAN / np.where(spans > 0, spans, 1)) / 2)
    for factor in np.unique(factors).tolist():
        space, seeds = Space.of(problem, objective, factor), np.flatnonzero(factors == factor)
        surface = surface_of(space.shapes, tabulated)
        size = max(1, _BATCH_NUMBERS // (len(surface.grid.nodes) + math.prod(space.shapes.cells)))
        for first in range(0, seeds.size, size):
            rows = seeds[first : first + size]
            surface.trim()
            yield rows, Likelihood(space, surface, _batch(space, _prepared(space, counts[rows])))


def _prepared(space: Space, given: Ints | Floats) -> Floats:
    """Over (seed, rx, window), as the space's shapes are."""
    counts = np.array(given.mT, float, order="C")
    if space.pooled > 1:
        return np.asarray(counts.sum(axis=2, keepdims=True))
    counts *= space.magnification
    return counts


def _batch(space: Space, counts: Floats) -> Batch:
    counts = np.ascontiguousarray(counts)
    flat = counts.reshape(len(counts), -1)
    if space.objective == Objective.READINGS:
        variances = (1e-11 * np.abs(flat).max(axis=1)) ** 2 + 1e-100  # an exact fit's round-off
    else:
        variances = (np.einsum("ij,ij->i", flat, flat) + 1) / (flat.sum(axis=1) + 1)
    if space.has_offsets:
        counts -= counts.mean(axis=2, keepdims=True)
    return Batch(counts, space.exposure, int(space.objective), variances)

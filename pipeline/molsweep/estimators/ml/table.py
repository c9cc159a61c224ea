"""Tabulates the signal's shape as Chebyshev series, in patches that are sampled on first use.

Where a patch is halved depends on the model alone, so the order of use changes no value.
"""

import math
import threading

import numpy as np
from numpy.polynomial import chebyshev

from molsweep.estimators.ml.patches import GROUP, MOST_TERMS, PATCH, PatchTerms, interpolate, locate
from molsweep.estimators.ml.shapes import Shapes
from molsweep.support.arrays import Floats, Mask

# By the number of axes, which can be 1, 2 or 3.
_TOLERANCES, _COSTLY_TOLERANCES = {1: 1e-7, 2: 3e-5, 3: 1e-3}, {1: 1e-7, 2: 2e-3, 3: 2e-3}
_TERMS = {1: MOST_TERMS, 2: 12, 3: 8}
_DEEPEST = {1: 30, 2: 14, 3: 15}  # where this many halvings fail, the model is called instead
_WIDEST = 6  # spacings of the grid; a wider patch could miss a feature, and is halved unseen
_WIDEST_COSTLY = 3.5  # as its grid is coarser
_BESIDE_A_HOLE = 0.5  # down to this, a patch that holds impossible values is halved unseen
_LEAST_NOISE = 0.25  # the mean below which a count's deviation is taken to fall no further
_MOST_SAMPLED = 2**17  # numbers in one patch


def can_tabulate(shapes: Shapes) -> bool:
    size = len(shapes.axes)
    return size in _TERMS and _TERMS[size] ** size * math.prod(shapes.cells) <= _MOST_SAMPLED


def tolerance_of(shapes: Shapes) -> float:
    """The error allowed at a maximum, in standard deviations of a count."""
    return (_COSTLY_TOLERANCES if shapes.is_costly else _TOLERANCES)[len(shapes.axes)]


class PatchTree:
    def __init__(self, shapes: Shapes, ticks: tuple[Floats, ...]) -> None:
        self._shapes, self._ticks, self._lock = shapes, ticks, threading.Lock()
        self._size, self._terms = len(ticks), _TERMS[len(ticks)]
        self._tolerance = tolerance_of(shapes)
        self._nodes = chebyshev.chebpts2(self._terms)
        self._to_series = np.linalg.inv(chebyshev.chebvander(self._nodes, self._terms - 1))
        self._degrees = np.indices((self._terms,) * self._size).reshape(self._size, -1).T
        self._patches, self._patch_count, self._term_count = np.zeros(0, PATCH), 0, 0
        self._series = PatchTerms(
            boxes=np.empty((0, self._size, 2)),
            degrees=np.empty((0, self._size), np.int64),
            coefficients=np.empty((0, math.prod(shapes.cells))),
            remainders=np.empty(0),
        )
        self._add(np.array([axis.ends for axis in shapes.axes]), 0)

    @property
    def nbytes(self) -> int:
        return self._series.coefficients.nbytes

    def at(self, points: Floats, windows: int, tolerance: Floats) -> tuple[Floats, Mask]:
        """Signals and slopes as `Surface.at` gives them, and whether each is good enough."""
        with self._lock:
            while True:
                found = locate(self._patches, points, tolerance)
                errors = self._patches["error"][found]
                if not (unsampled := found[np.isnan(errors)]).size:
                    break
                for patch in np.unique(unsampled):
                    self._fill(patch)
            cells = self._shapes.cells[0], windows
            shapes = interpolate(self._patches, self._series, found, points, tolerance / 8, cells)
        return shapes, errors <= tolerance

    def _add(self, box: Floats, depth: int) -> None:
        patch, self._patch_count = self._patch_count, self._patch_count + 1
        self._patches = _with_room(self._patches, patch + 1)
        self._series = self._series._replace(boxes=_with_room(self._series.boxes, patch + 1))
        self._patches[patch], self._series.boxes[patch] = (np.nan, 0, 0, -1, depth, 0, 0), box

    def _fill(self, patch: int) -> None:
        """The error is set last, so that an interruption leaves the patch unsampled."""
        box, depth = self._series.boxes[patch], self._patches[patch]["depth"]
        spans = [
            np.ptp(np.interp(ends, ticks, np.arange(ticks.size)))
            for ends, ticks in zip(box, self._ticks, strict=True)
        ]
        error = math.inf
        if max(spans) > (_WIDEST_COSTLY if self._shapes.is_costly else _WIDEST):
            self._halve(patch, [int(np.argmax(spans))], -1)
        elif np.isfinite(samples := self._samples(box)).all():
            errors = self._store(patch, samples)
            if (error := errors.sum()) > self._tolerance and depth < _DEEPEST[self._size]:
                # An axis that would spoil both halves is halved too, before they are sampled.
                order = np.argsort(-errors, kind="stable")
                is_bad = errors[order] >= max(errors.max() / 10, 2 * self._tolerance)
                self._halve(patch, order[: max(is_bad.sum(), 1)].tolist(), depth)
        elif max(spans) > (_BESIDE_A_HOLE if samples.size == 1 else 1.5):  # a part is refused
            self._halve(patch, [int(np.argmax(spans))], depth - 1)
        self._patches[patch]["error"] = error

    def _halve(self, patch: int, axes: list[int], depth: int) -> None:
        box, child, axis = self._series.boxes[patch].copy(), self._patch_count, axes[0]
        middle = box[axis].mean()
        for moved_end in (1, 0):
            half = box.copy()
            half[axis, moved_end] = middle
            self._add(half, depth + 1)
        for each in (child, child + 1) if axes[1:] else ():
            self._halve(each, axes[1:], depth + 1)
            self._patches[each]["error"] = math.inf
        entry = self._patches[patch]
        entry["axis"], entry["middle"], entry["child"] = axis, middle, child

    def _samples(self, box: Floats) -> Floats:
        """Over (node, count)."""
        shares = (1 + self._nodes[self._degrees]) / 2
        points = box[:, 0] * (1 - shares) + box[:, 1] * shares
        if not self._shapes.is_possible(points).all():
            return np.full((1, 1), np.nan)
        signals = self._shapes.at(points)
        return signals.mT.reshape(len(signals), -1)

    def _store(self, patch: int, samples: Floats) -> Floats:
        """Keeps the terms that matter, and returns the error that each axis leaves."""
        series = samples
        for j in range(self._size):
            series = self._to_series @ series.reshape(self._terms**j, self._terms, -1)
        series = series.reshape(samples.shape)
        noise = self._shapes.model.accuracy * np.abs(samples).max(axis=0)
        deviation = np.sqrt(np.abs(samples).min(axis=0) + _LEAST_NOISE)
        sizes = np.maximum(np.abs(series) - noise, 0) / deviation
        # The last term but one counts too, since symmetry can empty the last.
        tails = (self._degrees == self._terms - 1) + 0.2 * (self._degrees == self._terms - 2)
        errors = (tails.T @ sizes).max(axis=1)
        order = np.argsort(sizes.max(axis=1), kind="stable")
        remainders = np.cumsum(sizes[order], axis=0).max(axis=1)[::-1]
        remainders[0] = np.inf
        useful = np.count_nonzero(remainders > max(errors.sum(), self._tolerance) / 8)
        kept = order[::-1][: useful + -useful % GROUP]
        self._append(patch, self._degrees[kept], series[kept], remainders[: kept.size])
        return np.asarray(errors)

    def _append(self, patch: int, *terms: np.ndarray) -> None:
        first, stop = self._term_count, self._term_count + len(terms[0])
        stored = [_with_room(array, stop) for array in self._series[1:]]
        for array, new in zip(stored, terms, strict=True):
            array[first:stop] = new
        self._series, self._term_count = PatchTerms(self._series.boxes, *stored), stop
        self._patches[patch]["first"], self._patches[patch]["stop"] = first, stop


def _with_room(array: np.ndarray, rows: int) -> np.ndarray:
    if rows <= len(array):
        return array
    larger = np.zeros_like(array, shape=(3 * rows // 2, *array.shape[1:]))
    larger[: len(array)] = array
    return larger

"""The space that is searched, which keeps no trace of the unknowns' true values.

A point has a coordinate for each unknown that shapes the signal, then the scale, and then the noise
ratio. The last two are there even when they are known, in a box that gives them no room.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from molsweep.channel.background import RATIO
from molsweep.channel.interface import Model
from molsweep.estimators.ml.objective import Objective
from molsweep.estimators.ml.shapes import Axis, Shapes
from molsweep.estimators.problem import Problem
from molsweep.support.arrays import Floats


@dataclass(frozen=True)
class Space:
    shapes: Shapes
    """Its model has the middle of each shaping unknown's range, and the top of the scale's."""
    axes: tuple[Axis, ...]
    objective: Objective
    xi: float | None
    """If it is known."""
    pooled: int
    """How many steady windows each count is the total of."""
    magnification: float
    """Readings are multiplied by this, to be about as large as counts."""

    @classmethod
    def of(cls, problem: Problem, objective: Objective, magnification: float = 1.0) -> "Space":
        ranges, model, windows = problem.ranges, problem.model, problem.windows
        free = [name for name in model.unknowns if name in ranges]
        shaping = tuple(Axis.of_shape(x, ranges[x]) for x in free if x != model.scale)
        scale = [Axis(x, ranges[x], ranges[x][1]) for x in free if x == model.scale]
        ratio = ranges.get(RATIO, (problem.background.ratio,) * 2)
        values = {axis.name: sum(axis.bounds) / 2 for axis in shaping}
        blind = _with_values(model, values | {axis.name: axis.bounds[1] for axis in scale})
        pooled = 1
        if problem.is_steady and windows.is_even and objective != Objective.READINGS:
            pooled, windows = windows.count, model.windows(0.0, 1)
        gain = pooled * problem.repeats * magnification
        return cls(
            Shapes(blind, shaping, windows, problem.is_steady, gain),
            (*shaping, *(scale or [Axis("", (1.0, 1.0), 1.0)]), Axis(RATIO, ratio, 1.0)),
            objective,
            float(problem.background.xi) if problem.background.is_known else None,
            pooled,
            magnification,
        )

    @property
    def box(self) -> Floats:
        """The ends of each coordinate."""
        return np.array([axis.ends for axis in self.axes])

    @property
    def has_offsets(self) -> bool:
        """Whether each receiver has a constant of its own. Taking out its mean fits that."""
        return self.objective == Objective.READINGS and self.xi is None

    @property
    def fixed_xi(self) -> float:
        """As the kernels take it: NaN if they are to fit it."""
        return 0.0 if self.has_offsets else math.nan if self.xi is None else self.xi

    @property
    def exposure(self) -> Floats:
        """How many times ξ each window holds. A reading's offset does not grow with its window."""
        sizes = self.shapes.windows.sizes
        is_constant = self.objective == Objective.READINGS
        return self.shapes.gain * (np.ones_like(sizes) if is_constant else sizes)

    def whatever_xi(self) -> "Space":
        return self if self.xi is None else replace(self, xi=1.0)

    def index(self, unknown: str) -> int:
        return [axis.name for axis in self.axes].index(unknown)

    def values(self, points: Floats, unknowns: tuple[str, ...]) -> Floats:
        """Over (unknown, point)."""
        return np.array([self.axes[j].value(points[:, j]) for j in map(self.index, unknowns)])

    def points(self, values: Floats, unknowns: tuple[str, ...]) -> Floats:
        """The inverse of `values`."""
        points = np.tile(self.box[:, 0], (values.shape[1], 1))
        for j, row in zip(map(self.index, unknowns), values, strict=True):
            points[:, j] = self.axes[j].coordinate(row)
        return points


def _with_values(model: Model, values: dict[str, float]) -> Model:
    """The model with these values, rebuilt from what their estimator may know."""
    views = [model.without(name) for name in values] or [model.values]
    hidden = {name for view in views for name in model.values if name not in view}
    known = {name: x for view in views for name, x in view.items() if name not in hidden}
    return model.maker(**known, **values)

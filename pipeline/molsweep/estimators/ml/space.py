"""The space that `ml` searches, which keeps no trace of the unknowns' true values.

A point has a coordinate for each unknown that shapes the signal, then the scale, and then the noise
ratio. The last two are there even when they are known, in a box that gives them no room.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from molsweep.channel.background import RATIO
from molsweep.channel.interface import Model, Varied
from molsweep.channel.parameters import Bounds
from molsweep.estimators.ml.record import Record
from molsweep.support.arrays import Floats
from molsweep.support.errors import InputError

Mask = NDArray[np.bool_]

_LOGARITHMIC_FROM = 8.0  # the ratio of a range's ends


@dataclass(frozen=True)
class Axis:
    """An unknown's range, and the coordinate in which it is searched."""

    name: str
    bounds: Bounds
    unit: float | None
    """The value at coordinate 1, or None if the coordinate is the value's logarithm."""

    @classmethod
    def of_shape(cls, name: str, bounds: Bounds) -> "Axis":
        low, high = bounds
        return cls(name, bounds, None if 0 < _LOGARITHMIC_FROM * low < high else 1.0)

    @property
    def ends(self) -> Bounds:
        low, high = (math.log(x) if self.unit is None else x / self.unit for x in self.bounds)
        return low, high

    def value(self, x: Floats) -> Floats:
        values = np.clip(np.exp(x) if self.unit is None else x * self.unit, *self.bounds)
        (low, high), (lowest, highest) = self.ends, self.bounds
        return np.where(x <= low, lowest, np.where(x >= high, highest, values))

    def coordinate(self, value: Floats) -> Floats:
        value = np.clip(value, *self.bounds)
        return np.clip(np.log(value) if self.unit is None else value / self.unit, *self.ends)


@dataclass(frozen=True)
class Shapes:
    """The signal in some windows as a function of the shaping unknowns, at scale 1."""

    channel: Model
    axes: tuple[Axis, ...]
    start: float | None
    windows: int

    @property
    def cells(self) -> tuple[int, int]:
        """Steady windows are pooled into one."""
        return 2, 1 if self.start is None else self.windows

    def at(self, points: Floats) -> Floats:
        """Signals over (point, rx, window). They are NaN where a built-in model refuses a point.

        A fault in a user's model is theirs to mend, and is not passed over.
        """
        try:
            return self._or_refusal(points)
        except InputError:
            if self.channel.is_users:
                raise
            if len(points) == 1:
                return np.full((1, *self.cells), np.nan)
            return np.concatenate([self.at(point[None]) for point in points])

    def _or_refusal(self, points: Floats) -> Floats:
        if not len(points):
            return np.empty((0, *self.cells))
        varied = {axis.name: axis.value(points[:, j]) for j, axis in enumerate(self.axes)}
        found = signals(self.channel, self.start, self.windows, varied).transpose(0, 2, 1)
        pooled = self.windows * found if self.start is None else found
        return np.array(np.broadcast_to(pooled, (len(points), *self.cells)), order="C")


@dataclass(frozen=True)
class Space:
    channel: Model
    """With the middle of each shaping unknown's range, and the top of the scale's."""
    axes: tuple[Axis, ...]
    start: float | None

    @classmethod
    def of(cls, record: Record) -> "Space":
        ranges, model = record.ranges, record.channel.freeing(record.unknowns)
        free = [name for name in model.unknowns if name in ranges]
        scales = [name for name in free if name == model.scale]
        shaping = [Axis.of_shape(name, ranges[name]) for name in free if name not in scales]
        scale = [Axis(name, ranges[name], ranges[name][1]) for name in scales]
        ratio = ranges.get(RATIO, (record.noise_ratio, record.noise_ratio))
        values = {axis.name: sum(axis.bounds) / 2 for axis in shaping}
        blind = _with_values(model, values | {axis.name: axis.bounds[1] for axis in scale})
        axes = (*shaping, *(scale or [Axis("", (1.0, 1.0), 1.0)]), Axis(RATIO, ratio, 1.0))
        return cls(blind, axes, opening(record.channel, model, record.start))

    @property
    def box(self) -> Floats:
        """The ends of each coordinate."""
        return np.array([axis.ends for axis in self.axes])

    @property
    def is_joints(self) -> bool:
        """Whether the windows are steady, and the only unknown is one of the channel's."""
        free = [axis.name for axis in self.axes if axis.bounds[0] < axis.bounds[1]]
        return self.start is None and len(free) == 1 and free != [RATIO]

    def index(self, unknown: str) -> int:
        return [axis.name for axis in self.axes].index(unknown)

    def values(self, points: Floats, unknowns: tuple[str, ...]) -> Floats:
        """Over (unknown, point)."""
        return np.array([self.axes[j].value(points[:, j]) for j in map(self.index, unknowns)])


def opening(channel: Model, model: Model, start: float | None) -> float | None:
    """The windows of a steady `channel` need a time, if the `model` that is fitted has no rest."""
    if start is not None or model.settles:
        return start
    return channel.settling_time() if channel.settles else 0.0


def _with_values(channel: Model, values: dict[str, float]) -> Model:
    """The channel with these values, rebuilt from what their estimator may know."""
    views = [channel.without(name) for name in values] or [channel.values]
    hidden = {name for view in views for name in channel.values if name not in view}
    known = {name: x for view in views for name, x in view.items() if name not in hidden}
    return channel.maker(**known, **values)


def signals(channel: Model, start: float | None, windows: int, varied: Varied) -> Floats:
    """Over (trial, window, rx). One window stands for all that are steady."""
    if start is None:
        return channel.steady(varied)[:, None]
    return channel.expected(*channel.windows(start, windows).edges, varied)

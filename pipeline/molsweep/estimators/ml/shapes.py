"""A model's signal as a function of the unknowns that shape it, computed a few trials at a time."""

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from molsweep.channel.interface import Model, Varied
from molsweep.channel.parameters import Bounds
from molsweep.channel.windows import Windows
from molsweep.support.arrays import Floats, Ints, Mask
from molsweep.support.errors import InputError

_LOGARITHMIC_FROM = 8.0  # the ratio of a range's ends
_COSTLY = 1e-3  # seconds for a trial
_CHUNK_NUMBERS = 2**19
_RUN = 2**15  # windows
_FEWEST_SHARED, _MOST_SHARED = 8, 4096  # windows
_watcher = threading.local()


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
    """The signal in some windows at scale 1, multiplied by `gain`."""

    model: Model
    axes: tuple[Axis, ...]
    windows: Windows
    is_steady: bool
    gain: float

    @property
    def cells(self) -> tuple[int, int]:
        return len(self.model.receivers), self.windows.count

    @property
    def is_costly(self) -> bool:
        """Whether computing the model takes far longer than fitting it, however few the windows."""
        return self.model.seconds_per_trial([axis.name for axis in self.axes], 0) > _COSTLY

    def first(self, count: int) -> "Shapes":
        return replace(self, windows=self.windows.first(count))

    def only(self, chosen: Ints) -> "Shapes":
        starts, lengths = (x[chosen] for x in self.windows.edges)
        return replace(self, windows=Windows.uneven(starts, lengths, self.windows.delta))

    def merged(self, size: int) -> "Shapes | None":
        """With each whole run of `size` windows as one, if they touch and add up."""
        if not self.model.is_additive or self.windows.joined()[0].size > 1:
            return None
        whole = self.windows.count // size * size
        starts, lengths = (x[:whole].reshape(-1, size) for x in self.windows.edges)
        runs = Windows.uneven(starts[:, 0], lengths.sum(axis=1), self.windows.delta)
        return replace(self, windows=runs)

    def chunks(self, count: int, each: int = 1) -> Iterator[slice]:
        """Runs of items whose signals, `each` to an item, take little memory together."""
        size = max(1, _CHUNK_NUMBERS // (each * math.prod(self.cells)))
        return (slice(first, first + size) for first in range(0, count, size))

    def at(self, points: Floats) -> Floats:
        """Signals over (point, rx, window). They are NaN where a built-in model refuses a point.

        A fault in a user's model is theirs to mend, and is not passed over.
        """
        signals = np.empty((len(points), *self.cells))
        for rows in self.chunks(len(points)):
            self._fill(points[rows], signals[rows])
            if notify := getattr(_watcher, "notify", None):
                notify()
        return signals

    def is_possible(self, points: Floats) -> Mask:
        return self.model.is_possible(self._varied(points))

    def _varied(self, points: Floats) -> Varied:
        return {axis.name: axis.value(points[:, j]) for j, axis in enumerate(self.axes)}

    def _runs(self) -> Iterator[tuple[slice, Floats, Floats]]:
        """Of windows, so that a built-in model's own arrays stay in the processor's cache."""
        windows = self.windows
        if self.model.is_users or not windows.is_even or windows.count <= _RUN:
            yield slice(None), *windows.edges
            return
        for first in range(0, windows.count, _RUN):
            numbers = np.arange(first, min(first + _RUN, windows.count))
            starts = windows.start + windows.delta * numbers
            yield slice(first, first + _RUN), starts, np.full(starts.size, windows.delta)

    def _fill(self, points: Floats, signals: Floats) -> None:
        varied = self._varied(points)
        if not (is_possible := self.model.is_possible(varied)).all():
            signals[:] = np.nan
            signals[is_possible] = self.at(points[is_possible])
            return
        try:
            if self.is_steady:
                sizes = self.windows.sizes if self.model.is_additive else 1.0
                np.multiply(self.model.steady(varied)[..., None] * sizes, self.gain, out=signals)
                return
            for run, starts, lengths in self._runs():
                found = self.model.expected(starts, lengths, varied).mT
                np.multiply(found, self.gain, out=signals[..., run])
        except InputError:
            if self.model.is_users:
                raise
            signals[:] = np.nan
            for row in range(len(points) if len(points) > 1 else 0):
                self._fill(points[row : row + 1], signals[row : row + 1])


@contextmanager
def on_progress(notify: Callable[[], object]) -> Iterator[None]:
    """Call `notify` whenever a search in this thread has computed some more of the model."""
    outer, _watcher.notify = getattr(_watcher, "notify", None), notify
    try:
        yield
    finally:
        _watcher.notify = outer


def horizon(model: Model, windows: Windows) -> Windows:
    """The windows to compute for a record, so that records of like length share the work.

    A user's model is never asked about a time beyond the record, where it may not hold.
    """
    if model.is_users or not windows.is_even or windows.count > _MOST_SHARED:
        return windows
    longer = replace(windows, count=max(_FEWEST_SHARED, 1 << (windows.count - 1).bit_length()))
    return longer if longer != windows and _holds(model, longer) else windows


@lru_cache(maxsize=1024)
def _holds(model: Model, windows: Windows) -> bool:
    try:
        model.check_until(windows.end)
        model.expected(*windows.edges, {})
    except InputError:
        return False
    return True

"""A channel as a record sees it: some of its receivers, in windows that may be sums of several."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from molsweep.channel.interface import Model, Values, Varied
from molsweep.channel.parameters import Bounds, Parameter
from molsweep.channel.windows import Windows
from molsweep.support.arrays import Floats, Mask


@dataclass(frozen=True)
class Viewpoint:
    """Calling it with a view's values makes the view."""

    maker: Callable[..., Model]
    delta: float
    """Of the channel itself."""
    columns: tuple[int, ...]
    """The receivers that were recorded, counted from 0."""
    parts: int = 1
    """How many of the channel's windows make one of the record's."""
    uneven: Windows | None = None
    """Those windows, if they are not all alike."""

    def __call__(self, /, **values: Any) -> Model:
        return View(self.maker(**values | {"delta": self.delta}), self)


def viewed(model: Model, columns: tuple[int, ...], parts: int, windows: Windows) -> Model:
    """`windows` are the record's, before each `parts` of them are summed."""
    is_all = columns == tuple(range(len(model.receivers)))
    if parts > 1 and model.is_additive and windows.joined()[0].size == 1:
        model, parts = model.replace(delta=parts * model.delta), 1
    if is_all and parts == 1:
        return model
    uneven = None if windows.is_even or parts == 1 else windows
    return View(model, Viewpoint(model.maker, model.delta, columns, parts, uneven))


def summed(windows: Windows, parts: int) -> Windows:
    """Each `parts` as one, which lasts as long as they do together. Their number is a multiple."""
    if windows.is_even:
        return Windows(windows.start, parts * windows.delta, windows.count // parts)
    starts, lengths = (x.reshape(-1, parts) for x in windows.edges)
    return Windows.uneven(starts[:, 0], lengths.sum(axis=1), parts * windows.delta)


class View(Model):
    def __init__(self, whole: Model, point: Viewpoint) -> None:
        self._whole, self._point, self._columns = whole, point, list(point.columns)
        super().__init__(whole.values | {"delta": point.parts * whole.delta}, whole.settings)
        vars(self).update(accuracy=whole.accuracy, is_users=whole.is_users)
        vars(self).update(is_additive=whole.is_additive and point.uneven is None)

    @property
    def receivers(self) -> tuple[str, ...]:
        return tuple(self._whole.receivers[rx] for rx in self._columns)

    def means(self, values: Values, starts: Floats, lengths: Floats) -> Floats:
        means = self._whole.means(self._own(values), *self._split(starts, lengths))
        return np.asarray(means.reshape(starts.size, -1, means.shape[-1]).sum(1)[:, self._columns])

    def expected(self, starts: Floats, lengths: Floats, varied: Varied) -> Floats:
        if self._point.parts > 1:  # all trials' parts at once could fill the memory
            return super().expected(starts, lengths, varied)
        return np.ascontiguousarray(
            self._whole.expected(starts, lengths, varied)[..., self._columns]
        )

    def steady_means(self, values: Values) -> Floats:
        return self._point.parts * self._whole.steady_means(self._own(values))[self._columns]

    def steady(self, varied: Varied) -> Floats:
        return self._point.parts * self._whole.steady(varied).take(self._columns, axis=1)

    def average(self, windows: Windows | None, varied: Varied) -> Floats:
        parts = windows and self._parts_of(windows)
        return self._point.parts * self._whole.average(parts, varied).take(self._columns, axis=1)

    def excess(
        self, values: Values, windows: Windows, weights: Floats, is_steady: bool = False
    ) -> Floats:
        parts = self._parts_of(windows)
        spread = np.zeros((parts.count, len(self._whole.receivers), weights.shape[-1]))
        spread[:, self._columns] = np.repeat(weights, self._point.parts, axis=0)
        return self._whole.excess(self._own(values), parts, spread, is_steady)

    def landmarks(self, unknown: str, windows: Windows | None) -> list[float]:
        return self._whole.landmarks(unknown, windows and self._parts_of(windows))

    def seconds_per_trial(self, varied: Collection[str], windows: int) -> float:
        return self._whole.seconds_per_trial(varied, windows * self._point.parts)

    def shifted(self, changes: Values) -> dict[str, float]:
        return self._whole.shifted(changes) | {"delta": self.delta}

    def without(self, unknown: str) -> dict[str, float]:
        return self._whole.without(unknown) | {"delta": self.delta}

    def with_unknowns(self, names: Iterable[str]) -> Model:
        varying = self._whole.with_unknowns(names)
        return View(varying, replace(self._point, maker=varying.maker))

    def thinned(self, share: float) -> Model:
        return View(self._whole.thinned(share), self._point)

    @property
    def maker(self) -> Viewpoint:
        return self._point

    def _own(self, values: Values) -> Values:
        return {**values, "delta": self._point.delta}

    def _parts_of(self, windows: Windows) -> Windows:
        if windows.is_even:
            parts = self._point.parts
            return Windows(windows.start, windows.delta / parts, windows.count * parts)
        return Windows.uneven(*self._split(*windows.edges), self._point.delta)

    def _split(self, starts: Floats, lengths: Floats) -> tuple[Floats, Floats]:
        """One of the record's windows has its own parts, and any other has equal ones."""
        parts = self._point.parts
        spans = np.repeat(lengths[:, None] / parts, parts, axis=1)
        opening = starts[:, None] + spans * np.arange(parts)
        if self._point.uneven is not None:
            own_starts, own_lengths = self._uneven_parts
            at = np.searchsorted(own_starts[:, 0], starts).clip(max=len(own_starts) - 1)
            is_own = own_starts[at, 0] == starts
            opening[is_own], spans[is_own] = own_starts[at[is_own]], own_lengths[at[is_own]]
        return opening.ravel(), spans.ravel()

    @cached_property
    def _uneven_parts(self) -> list[Floats]:
        edges = self._point.uneven.edges if self._point.uneven else ()
        return [x.reshape(-1, self._point.parts) for x in edges]

    # The rest is the whole channel's.

    @property
    def scale(self) -> str | None:
        return self._whole.scale

    @property
    def is_independent(self) -> bool:
        return self._whole.is_independent

    @property
    def settles(self) -> bool:
        return self._whole.settles

    @property
    def unknowns(self) -> tuple[str, ...]:
        return self._whole.unknowns

    def parameter(self, name: str) -> Parameter:
        return self._whole.parameter(name)

    def value(self, name: str) -> float:
        return self.delta if name == "delta" else self._whole.value(name)

    def default_bounds(self, unknown: str) -> Bounds:
        return self._whole.default_bounds(unknown)

    def limits(self, unknown: str) -> Bounds:
        return self._whole.limits(unknown)

    def is_possible(self, varied: Varied) -> Mask:
        return self._whole.is_possible(varied)

    def settling_time(self) -> float:
        return self._whole.settling_time()

    def check_until(self, end: float) -> None:
        self._whole.check_until(end)

    def units_warning(self) -> str | None:
        return self._whole.units_warning()

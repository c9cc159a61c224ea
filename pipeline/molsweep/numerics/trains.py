"""Sums one response over a train of evenly spaced releases, for about the cost of the windows.

A few releases are summed one by one. If the period is a simple multiple of the windows' length, all
releases meet the same ages, so the response is found once. Otherwise it is interpolated on panels
that divide the period, where it is smooth, and the panels' nodes are summed in place of windows.
A window's sum does not depend on the windows after it, or on the other trials.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from molsweep.support.arrays import Floats, Ints
from molsweep.support.kernels import kernel

Response = Callable[[Floats, Floats, slice], Floats]
"""Over (trial, window, output), for windows that open at these ages, and these of the trials.

Ages and lengths have one row, or a row for each trial. It is 0 for a window that ends before 0.
"""

_TERMS = 16
_ANGLES = math.pi * (np.arange(_TERMS) + 0.5) / _TERMS
_TO_SERIES = np.cos(np.outer(np.arange(_TERMS), _ANGLES)) * 2 / _TERMS
_TO_SERIES[0] /= 2
_PANEL_WINDOWS = 8  # a panel's nodes are then closer than a window is long, and miss nothing
_MOST_PHASES = 8
_FEW_WINDOWS = 32
_VALUES_AT_ONCE = 1_000_000
_ALL = slice(None)


@dataclass(frozen=True)
class Train:
    """Releases at `t0` + `ones`·`period`. `t0` has one value, or one for each of the `trials`."""

    response: Response
    trials: int
    t0: Floats
    period: float
    ones: Ints
    delta: float
    """The usual length of a window."""
    is_additive: bool
    """Whether windows add up. If not, the response depends on a window's end alone."""
    accuracy: float

    def summed(self, starts: Floats, lengths: Floats) -> Floats:
        """Over (trial, window, output)."""
        if lattice := self._lattice(starts, lengths):
            return _shifted_sum(*lattice, starts.size)
        if self._needs_panels(starts, lengths):
            return np.stack([self._by_panels(i, starts, lengths) for i in range(self.trials)])
        each = self._one_by_one(starts, lengths)
        total = next(each).copy()
        for part in each:
            total += part
        return total

    def releases(self, starts: Floats, lengths: Floats) -> Iterator[tuple[int, Floats]]:
        """For one trial and windows in order: each release's first window, and its part from it."""
        if not (lattice := self._lattice(starts, lengths)):
            yield from ((0, part[0]) for part in self._one_by_one(starts, lengths))
            return
        table, rows, shifts = lattice
        for row, shift in zip(rows.tolist(), shifts.tolist(), strict=True):
            if shift < starts.size:
                yield max(shift, 0), table[0, row, max(-shift, 0) : starts.size - shift]

    def _one_by_one(self, starts: Floats, lengths: Floats) -> Iterator[Floats]:
        delays = self.period * self.ones
        begun = max(1, int((self.t0.min() + delays < (starts + lengths).max()).sum()))
        step = max(1, _VALUES_AT_ONCE // (self.trials * starts.size))
        for first in range(0, begun, step):
            times = self.t0[:, None] + delays[first : min(first + step, begun)]
            ages = (starts - times[:, :, None]).reshape(len(times), -1)
            parts = self.response(ages, np.tile(lengths, times.shape[1])[None], _ALL)
            yield from parts.reshape(len(parts), times.shape[1], starts.size, -1).swapaxes(0, 1)

    def _lattice(self, starts: Floats, lengths: Floats) -> tuple[Floats, Ints, Ints] | None:
        """The response over (trial, phase, age, output), and each release's phase and shift."""
        start, length = float(starts[0]), float(lengths[0])
        if self.ones.size < 2 or length <= 0 or (lengths != length).any():
            return None
        ratio = Fraction(self.period / length).limit_denominator(_MOST_PHASES)
        steps, phases = ratio.numerator, ratio.denominator
        slips = np.abs(starts - (start + length * np.arange(starts.size)))
        if (
            phases >= self.ones.size
            or not 0 < steps < 2**31
            or abs(steps / phases * length - self.period) > 1e-15 * self.period
            or (slips > 1e-15 * (abs(start) + np.abs(starts) + length)).any()
        ):
            return None
        rows = -self.ones * steps % phases
        shifts = (self.ones * steps + rows) // phases
        first = max(-int(shifts[-1]), min(math.floor((self.t0.min() - start) / length) - 2, 0))
        if -first * phases > max(starts.size * self.ones.size, _VALUES_AT_ONCE / 10):
            return None
        steps_on = np.arange(first, starts.size) + np.arange(phases)[:, None] / phases
        ages = (start - self.t0[:, None]) + length * steps_on.ravel()
        table = self.response(ages, np.full((1, ages.shape[1]), length), _ALL)
        return table.reshape(len(table), *steps_on.shape, -1), rows, shifts + first

    @property
    def _panels(self) -> int:
        """How many make a period."""
        return math.ceil(self.period / (_PANEL_WINDOWS * self.delta))

    def _needs_panels(self, starts: Floats, lengths: Floats) -> bool:
        if not self.period or (starts.size <= _FEW_WINDOWS and (lengths != self.delta).any()):
            return False
        per_second = _TERMS * self._panels / self.period
        nodes = per_second * ((starts + lengths).max() - self.t0.min())
        is_sparse = nodes > max(starts.size * self.ones.size, _VALUES_AT_ONCE / 10)
        return bool(self.ones.size > 8 + 2 * per_second * self.delta and not is_sparse)

    def _by_panels(self, trial: int, starts: Floats, lengths: Floats) -> Floats:
        t0, which = self.t0[trial % self.t0.size], slice(trial, trial + 1)

        def last_window(ages: Floats) -> Floats:
            lengths = np.full((1, ages.size), self.delta)
            return np.asarray(self.response(ages[None] - self.delta, lengths, which)[0])

        def so_far(ages: Floats) -> Floats:
            return np.asarray(self.response(np.zeros((1, ages.size)), ages[None], which)[0])

        if not self.is_additive or (lengths == self.delta).all():
            return np.asarray(np.maximum(self._sum_at(last_window, starts + lengths - t0), 0))
        both = self._sum_at(so_far, np.concatenate([starts, starts + lengths]) - t0)
        return np.asarray(np.maximum(both[starts.size :] - both[: starts.size], 0))

    def _sum_at(self, of_age: Callable[[Floats], Floats], times: Floats) -> Floats:
        """The sum over the releases of a function of their age, at times since t0."""
        width = self.period / self._panels
        panel, place = np.divmod(np.maximum(times, 0) / width, 1)
        panel, count = panel.astype(np.int64), int(panel.max()) + 1
        nodes = width * (np.arange(count)[:, None] + (1 + np.cos(_ANGLES)) / 2)
        series, rough = _series(of_age(nodes.ravel()).reshape(count, _TERMS, -1), self.accuracy)
        shifts = self.ones * self._panels
        sums = _shifted_sum(series.reshape(1, 1, count, -1), 0 * shifts, shifts, count)
        total = _evaluated(sums.reshape(series.shape), panel, 2 * place - 1)
        is_release = np.zeros(count + 1, bool)
        is_release[shifts[shifts < count]] = True
        for age in rough.tolist():
            at = np.flatnonzero(is_release[np.maximum(panel - age, -1)])
            if at.size:
                total[at] += of_age(width * (age + place[at]))
        return total


@kernel
def _shifted_sum(table: Floats, rows: Ints, shifts: Ints, size: int) -> Floats:
    """Over (trial, position, output): the sum of the table's `rows`, each moved on by its shift."""
    trials, _, _, outputs = table.shape
    total = np.zeros((trials, size * outputs))
    for trial in range(trials):
        for row, shift in zip(rows, shifts * outputs):  # noqa: B905
            if shift < size * outputs:
                source = table[trial, row].ravel()[max(-shift, 0) :]
                target = total[trial, max(shift, 0) :]
                for i in range(target.size):
                    target[i] += source[i]
    return total.reshape(trials, size, outputs)


@kernel
def _series(values: Floats, accuracy: float) -> tuple[Floats, Ints]:
    """Chebyshev terms over (panel, term, output), and the panels that are too rough for any.

    The first is always rough, since the response begins there.
    """
    count, _, outputs = values.shape
    series, is_rough, highest = np.zeros(values.shape), np.arange(count) == 0, np.zeros(outputs)
    for panel in range(count):
        for output in range(outputs):
            for node in range(_TERMS):
                value = values[panel, node, output]
                highest[output] = max(highest[output], value)
                for term in range(_TERMS):
                    series[panel, term, output] += _TO_SERIES[term, node] * value
            rest = abs(series[panel, -1, output]) + abs(series[panel, -2, output])
            is_rough[panel] |= rest > accuracy * highest[output] + 1e-100
        if is_rough[panel]:
            series[panel] = 0.0
    return series, np.flatnonzero(is_rough)


@kernel
def _evaluated(series: Floats, panels: Ints, places: Floats) -> Floats:
    """By Clenshaw's recurrence."""
    total = np.empty((panels.size, series.shape[2]))
    for i in range(panels.size):
        for output in range(series.shape[2]):
            first = second = 0.0
            for term in range(_TERMS - 1, 0, -1):
                first, second = (
                    series[panels[i], term, output] + 2 * places[i] * first - second,
                    first,
                )
            total[i, output] = series[panels[i], 0, output] + places[i] * first - second
    return total

"""Any model that stands still, under any emission.

Counts are linear in the emission, so they follow from those of one release at 0.
"""

import math
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from operator import attrgetter
from typing import Any, ClassVar

import numpy as np

from molsweep.channel.diffusive import Diffusive, built_in
from molsweep.channel.emission import Emission
from molsweep.channel.interface import Maker, Model, Values, Varied
from molsweep.channel.keywords import SCHEDULE, TIMES, VELOCITIES, check_movable, replaced
from molsweep.channel.parameters import PARAMETERS, Bounds, Parameter
from molsweep.channel.releases import Releases
from molsweep.channel.windows import Windows
from molsweep.numerics.tabulation import Tabulation
from molsweep.support.arrays import Floats, Mask

_SEARCHED_WINDOWS = 20
_LANDMARK_RELEASES = 8


class Scheduled(Model):
    """The `plain` model, with some of t0, duration, bits, period and exactly_N."""

    def __init__(self, plain: Any, /, **schedule: Any) -> None:
        self.plain: Diffusive
        self.plain, self._schedule = plain, {k: schedule[k] for k in SCHEDULE if k in schedule}
        times = {name: x for name, x in self._schedule.items() if name in TIMES}
        others = {name: x for name, x in self._schedule.items() if name not in TIMES}
        super().__init__(plain.values | times, plain.settings | others)

    geometry: ClassVar[Any] = property(attrgetter("plain.geometry"))
    accuracy: ClassVar[Any] = property(attrgetter("plain.accuracy"))
    is_additive: ClassVar[Any] = property(attrgetter("plain.is_additive"))

    @property
    def receivers(self) -> tuple[str, ...]:
        return self.plain.receivers

    @property
    def scale(self) -> str:
        return self.plain.scale

    def check_until(self, end: float) -> None:
        self.plain.check_until(end)

    def units_warning(self) -> str | None:
        return self.plain.units_warning()

    def seconds_per_trial(self, varied: Collection[str], windows: int) -> float:
        return self.plain.seconds_per_trial(varied, windows * min(self.emission.ones.size, 8))

    def errors(self, ends: Floats | None) -> Floats:
        if ends is None and not self.settles:
            raise self._never_steady()
        if ends is None:
            return self.plain.errors(None)
        changes = np.add.outer(self.emission.times, [0, self.emission.duration]).ravel()
        each = (self.plain.errors(ends - time) for time in changes[changes < ends.max()].tolist())
        return np.asarray(sum(each, np.zeros((ends.size, len(self.receivers)))))

    def emitted(self, until: float) -> float:
        return self.emission.emitted(until)

    @cached_property
    def emission(self) -> Emission:
        return Emission.of(self._values | self.settings)

    # The counts.

    def means(self, values: Values, starts: Floats, lengths: Floats) -> Floats:
        return np.asarray(self._at(values).summed(starts, lengths)[0])

    def expected(self, starts: Floats, lengths: Floats, varied: Varied) -> Floats:
        if "period" not in varied:
            return Releases(self.plain, self.emission, varied).summed(starts, lengths)
        rows = zip(*(np.reshape(column, (-1, 1)) for column in varied.values()), strict=True)
        trials = (dict(zip(varied, row, strict=True)) for row in rows)
        each = (Releases(self.plain, self.emission, trial) for trial in trials)
        return np.concatenate([releases.summed(starts, lengths) for releases in each])

    def between(self, starts: Floats, lengths: Floats) -> Floats:
        self.check_until(float((starts + lengths).max(initial=0)))
        means = self.means(self._values, np.ravel(starts), np.ravel(lengths))
        return means.reshape(*starts.shape, len(self.receivers))

    def average(self, windows: Windows | None, varied: Varied) -> Floats:
        if windows is None:
            return self.steady(varied)
        edges = windows.joined() if self.is_additive else windows.edges
        return np.asarray(self.expected(*edges, varied).sum(axis=1) / windows.count)

    def tabulated(self, unknown: str, bounds: Bounds, windows: Windows | None) -> Tabulation:
        """A release that ends is a difference, whose late windows have only an absolute error."""
        if windows is None or self.emission.duration == math.inf:
            return super().tabulated(unknown, bounds, windows)
        most = self.average(self.windows(self.emission.t0, 1), {}) + self.average(windows, {})
        return self.padded(unknown, bounds, windows, 1e-3 * float(most.max()))

    def pulses(self, values: Values, windows: Windows) -> Iterator[tuple[int, Floats]]:
        """For each release in turn: the first window that it reaches, and its means from there."""
        return self._at(values).each(*windows.edges)

    @property
    def is_independent(self) -> bool:
        return self.plain.is_independent and not self.emission.is_exact

    def is_possible(self, varied: Varied) -> Mask:
        placing = {name: x for name, x in varied.items() if name not in TIMES}
        return super().is_possible(varied) & self.plain.is_possible(placing)

    def excess(
        self, values: Values, windows: Windows, weights: Floats, is_steady: bool = False
    ) -> Floats:
        """Releases are independent, so their covariances add. Exactly N takes m·mᵀ/N from each."""
        if is_steady:
            return self.plain.excess(_plain(values), windows, weights, is_steady)
        total = np.zeros((weights.shape[-1], weights.shape[-1]))
        if self.emission.is_exact and values["N"]:
            for first, means in self.pulses(values, windows):
                sums = means.ravel() @ weights[first:].reshape(-1, weights.shape[-1])
                total -= np.outer(sums, sums) / values["N"]
        if not self.plain.is_independent:
            emission, plain = Emission.of({**values, **self.settings}), _plain(values)
            for sign, delay in (1, 0.0), (-1, emission.duration):
                for time in (emission.times + delay).tolist():
                    if later := _since(windows, time):
                        total += sign * self.plain.excess(plain, later, weights[-later.count :])
        return total

    def _at(self, values: Values) -> Releases:
        emission = Emission.of({**values, **self.settings})
        return Releases(self.plain, emission, {}, _plain(values))

    # The steady state, of a rate that starts at t0 and never ends.

    @property
    def settles(self) -> bool:
        return self.plain.settles and self.emission.is_endless

    def steady_means(self, values: Values) -> Floats:
        if not self.settles:
            raise self._never_steady()
        return self.plain.steady_means(_plain(values))

    def steady(self, varied: Varied) -> Floats:
        if not self.settles:
            raise self._never_steady()
        return self.plain.steady(varied)

    def settling_time(self) -> float:
        if not self.settles:
            raise self._never_steady()
        return max(0.0, float(f"{self.emission.t0 + self.plain.settling_time():.15g}"))

    def slopes(self, unknown: str, windows: Windows | None) -> tuple[float, ...]:
        if windows is None and self.with_unknowns([unknown]).settles:
            return self.plain.slopes(unknown, None)
        return super().slopes(unknown, windows)

    # The parameters.

    @property
    def unknowns(self) -> tuple[str, ...]:
        return (*self.plain.unknowns, *(name for name in TIMES[1:] if name in self._values))

    def parameter(self, name: str) -> Parameter:
        return PARAMETERS[name] if name in TIMES else self.plain.parameter(name)

    def value(self, name: str) -> float:
        return self._values[name] if name in self._values else self.plain.value(name)

    def default_bounds(self, unknown: str) -> Bounds:
        """No range has the given value in its middle, where a blind estimate would land."""
        emission = self.emission
        match unknown:
            case "t0":
                span = max(_SEARCHED_WINDOWS * self.delta, emission.period, *self.plain.peak_times)
                return emission.t0 - span, emission.t0 + 2 * span
            case "duration":
                return emission.duration / 10, 10 * emission.duration
            case "period":  # the last bit then moves by a period at most
                slip = emission.period / max(int(emission.ones[-1]), 1)
                return emission.period - slip / 2, emission.period + slip
        return self.plain.default_bounds(unknown)

    def limits(self, unknown: str) -> Bounds:
        return super().limits(unknown) if unknown in TIMES else self.plain.limits(unknown)

    def landmarks(self, unknown: str, windows: Windows | None) -> list[float]:
        """Those of the releases nearest the middle of the record."""
        if windows is None or self.emission.is_endless or unknown in TIMES[1:]:
            return []
        emission, middle = self.emission, (windows.start + windows.end) / 2
        begun = emission.times[emission.times < windows.end] if unknown != "t0" else emission.times
        nearest = begun[np.argsort(abs(begun - middle), kind="stable")[:_LANDMARK_RELEASES]]
        if unknown == "t0":
            arrivals = np.add.outer(nearest - emission.t0, self.plain.peak_times)
            return list((middle - arrivals).ravel().tolist())
        pulse = self.plain.as_pulse
        spans = ((max(windows.start - time, 0), windows.end - time) for time in nearest.tolist())
        return [x for a, b in spans for x in pulse.landmarks(unknown, Windows(a, b - a, 1))]

    def with_unknowns(self, names: Iterable[str]) -> Model:
        names = set(names)
        if self.geometry == "moving" or names & set(VELOCITIES):
            check_movable([*names, *(name for name, x in self._schedule.items() if x)])
        plain = self.plain.with_unknowns(names - set(TIMES))
        if "t0" in names and not isinstance(self, Unsynchronised):
            return Unsynchronised(plain, **{"t0": 0.0} | self._schedule)
        return self if plain is self.plain else type(self)(plain, **self._schedule)

    def shifted(self, changes: Values) -> dict[str, float]:
        times = {name: x for name, x in (self._values | dict(changes)).items() if name in TIMES}
        return self.plain.shifted(_plain(changes)) | times

    def misjudged(self, factors: Values, unknowns: Collection[str]) -> Model:
        """An estimator may take N to be a fraction, whatever the transmitter sends."""
        times = {
            k: self._values[k] * factors[k] for k in TIMES if k in factors.keys() & self._values
        }
        return type(self)(self.plain.misjudged(_plain(factors), unknowns), **self._schedule | times)

    def without(self, unknown: str) -> dict[str, float]:
        times = {name: x for name, x in self._values.items() if name in TIMES and name != unknown}
        return self.plain.without(unknown) | times

    def replace(self, **changes: Any) -> Model:
        return built_in(**replaced(self._values | self.settings, changes))

    def thinned(self, share: float) -> Model:
        plain = self.plain.thinned(share)
        if self.emission.is_exact:
            plain = plain.replace(N=math.ceil(plain.value("N")))
        return type(self)(plain, **self._schedule)

    @property
    def maker(self) -> Callable[..., Model]:
        others = tuple(item for item in self._schedule.items() if item[0] not in TIMES)
        return Maker(_made, (("kind", type(self)), ("plain", self.plain.maker), *others))

    def stream_labels(self) -> tuple[str | float, ...]:
        return (*self.plain.stream_labels(), *self.emission.stream_labels())

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "plain":
            raise AttributeError(name)
        keywords = self._values | self.settings
        return keywords[name] if name in keywords else getattr(self.plain, name)


class Unsynchronised(Scheduled):
    """With t0 unknown. No window can then be taken to be steady."""

    @property
    def settles(self) -> bool:
        return False


def _made(kind: type[Scheduled], plain: Callable[..., Model], **keywords: Any) -> Model:
    return kind(plain(**_plain(keywords)), **keywords)


def _plain(values: Values) -> dict[str, float]:
    return {name: x for name, x in values.items() if name not in SCHEDULE}


def _since(windows: Windows, time: float) -> Windows | None:
    """Those that end after a time, on a clock that starts then."""
    skipped = int((windows.ends <= time + 1e-12 * windows.delta).sum())
    if skipped == windows.count:
        return None
    if windows.is_even:
        start = windows.start + skipped * windows.delta - time
        return replace(windows, start=start, count=windows.count - skipped)
    starts, lengths = windows.edges
    return Windows.uneven(starts[skipped:] - time, lengths[skipped:], windows.delta)

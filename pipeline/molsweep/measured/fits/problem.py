"""What is asked of a user's counts, and what an estimator answers."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from itertools import product
from typing import Protocol

import numpy as np

from molsweep.channel.background import RATIO
from molsweep.channel.interface import Model
from molsweep.channel.parameters import Bounds
from molsweep.estimators.known import Known
from molsweep.estimators.problem import search_range
from molsweep.numerics.status import Status
from molsweep.support.arrays import Flags, Floats, Ints


@dataclass(frozen=True)
class Problem:
    channel: Model
    """In a model that lets the unknowns vary. Its values of them are guesses."""
    unknowns: tuple[str, ...]
    bounds: Mapping[str, Bounds]
    """Those that the user gave, which are never widened."""
    start: float | None
    """When the first window that is used opens, or None if the windows are steady."""
    noise_ratio: float = 1.0
    confidence: float = 0.95

    @property
    def ranges(self) -> Floats:
        """Over (unknown, end), before any widening."""
        return np.array([search_range(self.channel, x, self.bounds.get(x)) for x in self.unknowns])

    @property
    def limits(self) -> Floats:
        limits = [(0, np.inf) if x == RATIO else self.channel.limits(x) for x in self.unknowns]
        return np.array(limits)

    @property
    def has_one_parameter(self) -> bool:
        """Whether the two receivers' totals can answer it."""
        return len(self.unknowns) == 1 and RATIO not in self.unknowns

    def trial_channels(self) -> Iterator[Model]:
        """The guess, and then channels from across the ranges."""
        yield self.channel
        names = [name for name in self.unknowns if name != RATIO]
        ranges = [self.ranges[self.unknowns.index(name)] for name in names]
        for values in product(*(np.linspace(a, b, 7)[1::2].tolist() for a, b in ranges)):
            yield self.channel.maker(**self.channel.shifted(dict(zip(names, values, strict=True))))

    def known(self, ends: Floats, S: int) -> Known:
        bounds = float(ends[0]), float(ends[1])
        start, ratio = self.start or 0.0, self.noise_ratio
        return Known.of(self.channel, self.unknowns[0], bounds, start=start, S=S, noise_ratio=ratio)

    def means(self, values: Floats, xi: float, S: int, start: float | None) -> Floats:
        """Over (window, rx), were the unknowns `values`. With no `start` they are steady."""
        varied = dict(zip(self.unknowns, values[:, None], strict=True))
        noise = xi * np.array([1, *varied.pop(RATIO, [self.noise_ratio])])
        if start is None:
            return np.tile(self.channel.steady(varied)[0] + noise, (S, 1))
        return np.asarray(
            self.channel.expected(*self.channel.windows(start, S).edges, varied)[0] + noise
        )

    def shortfall(self, values: Floats, starts: Floats) -> Floats:
        """The share of the steady signal that a window lacks, if it opens at each of `starts`."""
        varied = {k: x for k, x in zip(self.unknowns, values[:, None], strict=True) if k != RATIO}
        steady = self.channel.steady(varied)[0]
        early = self.channel.expected(starts, np.full(starts.size, self.channel.delta), varied)[0]
        return np.asarray((1 - early[:, steady > 0] / steady[steady > 0]).max(axis=1, initial=0))


@dataclass
class Answer:
    """One estimator's. Each array is over seed first, and then over unknown where it has one."""

    estimate: Floats
    status: Flags
    ends: Floats
    """The interval's low and high."""
    ranges: Floats
    """Where the unknowns were sought."""
    roots: Floats
    """Padded with NaN."""
    best: Floats
    """The estimates, with one of the values that fit best in an unidentifiable one's place."""
    xi: Floats
    covariance: Floats
    """With ξ last."""
    goodness: Floats
    """Pearson's χ², its degrees of freedom, and the chance of a larger one."""

    @classmethod
    def blank(cls, seeds: int, ranges: Floats) -> "Answer":
        """Of an estimator that can tell nothing."""
        shape = seeds, len(ranges)
        return cls(
            estimate=np.full(shape, np.nan),
            status=np.full(shape, Status.UNIDENTIFIABLE, np.int8),
            ends=np.full((*shape, 2), np.nan),
            ranges=np.tile(ranges, (seeds, 1, 1)),
            roots=np.full((*shape, 1), np.nan),
            best=np.full(shape, np.nan),
            xi=np.full(seeds, np.nan),
            covariance=np.full((seeds, len(ranges) + 1, len(ranges) + 1), np.nan),
            goodness=np.full((seeds, 3), np.nan),
        )

    def of(self, seeds: Ints) -> "Answer":
        return Answer(*(getattr(self, field.name)[seeds] for field in fields(self)))

    def put(self, seeds: Ints, other: "Answer") -> None:
        width = max(self.roots.shape[-1], other.roots.shape[-1])
        self.roots, other.roots = padded(self.roots, width), padded(other.roots, width)
        for field in fields(self):
            getattr(self, field.name)[seeds] = getattr(other, field.name)

    def cut_ends(self, limits: Floats) -> Flags:
        """Over (seed, unknown, end): where the range stopped it short of what is physical."""
        reach = np.where(np.isnan(self.ends), self.estimate[..., None], self.ends)
        outwards = (reach - self.ranges) * np.array([-1, 1])
        is_at_end = outwards >= -1e-12 * np.abs(self.ranges)
        return np.asarray(is_at_end & (self.ranges != limits))


class Fitter(Protocol):
    """Counts are over (seed, realization, window, rx). Steady realizations are joined into one."""

    def fit(self, problem: Problem, ranges: Floats, counts: Ints) -> Answer: ...

    def deviance(
        self, problem: Problem, ranges: Floats, counts: Ints, unknown: str, values: Floats
    ) -> Floats:
        """−2 ln L of the first seed at each value of one unknown, but for a constant."""

    def start(self, problem: Problem) -> float | None:
        """When it takes the first window to open, or None if it takes the signal to be steady."""


def padded(roots: Floats, width: int) -> Floats:
    padding = [(0, 0)] * (roots.ndim - 1) + [(0, width - roots.shape[-1])]
    return np.pad(roots, padding, constant_values=np.nan)

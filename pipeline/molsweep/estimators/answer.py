"""What is asked of an estimator beside the problem, and what it answers."""

from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from molsweep.estimators.problem import Problem
from molsweep.numerics.status import Status
from molsweep.support.arrays import Flags, Floats, Ints


class Request(NamedTuple):
    confidence: float | None = None
    """The level of the intervals, if any are wanted."""
    in_full: bool = False
    """Whether the roots and the noise mean are wanted too."""
    inflation: Floats | None = None
    """Over (seed, unknown): the estimate's variance over that which the model implies, where the
    caller has measured it. It multiplies the intervals' cut."""


@dataclass
class Answer:
    """Each array is over seed first, and then over unknown where it has one."""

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

    @classmethod
    def blank(cls, problem: Problem, seeds: int) -> "Answer":
        """Of an estimator that can tell nothing."""
        shape = seeds, len(problem.unknowns)
        return cls(
            estimate=np.full(shape, np.nan),
            status=np.full(shape, Status.UNIDENTIFIABLE, np.int8),
            ends=np.full((*shape, 2), np.nan),
            ranges=np.tile(problem.range_ends, (seeds, 1, 1)),
            roots=np.full((*shape, 1), np.nan),
            best=np.full(shape, np.nan),
            xi=np.full(seeds, np.nan),
        )

    @classmethod
    def of_one(cls, problem: Problem, estimate: Floats, status: Flags) -> "Answer":
        """With nothing but each seed's estimate of the only unknown."""
        answer = cls.blank(problem, len(estimate))
        answer.estimate[:, 0] = answer.best[:, 0] = estimate
        answer.status[:, 0] = status
        return answer

    def of(self, seeds: Ints) -> "Answer":
        return Answer(*(getattr(self, field.name)[seeds] for field in fields(self)))

    def put(self, seeds: Ints, other: "Answer") -> None:
        width = max(self.roots.shape[-1], other.roots.shape[-1])
        self.roots, other.roots = padded(self.roots, width), padded(other.roots, width)
        for field in fields(self):
            getattr(self, field.name)[seeds] = getattr(other, field.name)

    def cut_ends(self, problem: Problem) -> Flags:
        """Over (seed, unknown, end): where the range stopped it short of what is physical."""
        reach = np.where(np.isnan(self.ends), self.estimate[..., None], self.ends)
        outwards = (reach - self.ranges) * np.array([-1, 1])
        is_at_end = outwards >= -1e-12 * np.abs(self.ranges)
        return np.asarray(is_at_end & (self.ranges != problem.limit_ends))


@dataclass
class Estimates:
    """What a sweep keeps of the answers for several S. Arrays are over (unknown, S, seed)."""

    estimate: Floats
    status: Flags
    xi: Floats | None = None
    """Over (S, seed)."""
    ends: Floats | None = None
    """With low and high along a last axis."""
    cause: str | None = None
    """Why some have failed."""


def padded(roots: Floats, width: int) -> Floats:
    padding = [(0, 0)] * (roots.ndim - 1) + [(0, width - roots.shape[-1])]
    return np.pad(roots, padding, constant_values=np.nan)

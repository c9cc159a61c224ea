"""Counts that are not steady, though they are taken to be."""

import math
from functools import cached_property

import numpy as np

from molsweep.channel.background import RATIO
from molsweep.estimators.problem import Problem
from molsweep.measured.checks.doubt import NOT_STEADY, Doubt, Z
from molsweep.measured.checks.residuals import FEWEST_MOLECULES
from molsweep.measured.fits.scatter import noises_in
from molsweep.measured.record.record import Record
from molsweep.support.arrays import Floats, Ints
from molsweep.support.errors import InputError

STEADY_WITHIN = 1e-4
_BARELY_STEADY = 1e-3
_LONGEST_RISE = 4096  # windows over which the model is asked


def shortfall(problem: Problem, values: Floats, starts: Floats) -> Floats:
    """The share of the steady signal that a window lacks, if it opens at each of `starts`."""
    varied = {k: x for k, x in zip(problem.unknowns, values[:, None], strict=True) if k != RATIO}
    model = problem.model
    steady = model.steady(varied)[0]
    early = model.expected(starts, np.full(starts.size, model.delta), varied)[0]
    return np.asarray((1 - early[:, steady > 0] / steady[steady > 0]).max(axis=1, initial=0))


class Drift:
    """Of one seed's steady counts."""

    def __init__(self, record: Record, *, may_be_correlated: bool) -> None:
        self._record, self._may_be_correlated = record, may_be_correlated

    @cached_property
    def receivers(self) -> list[str]:
        return self._drifting(0)

    def doubt(self, values: Floats) -> Doubt:
        """`values` are the unknowns' best."""
        skip, merge = self._record.handling.skip, self._record.handling.merge
        remedy = "Use a stretch that is steady; --skip N drops the first N windows"
        if more := self._enough_to_skip(values, skip // merge):
            remedy = f"Drop the start with --skip {skip + more * merge}"
        return Doubt(
            f"The counts at {' and '.join(self.receivers)} show a trend or a start-up transient, "
            f"but a steady signal is assumed. {remedy}. Or, if the first window opens as emission "
            "starts, fit the rise too with --estimator ml --warmup 0.",
            NOT_STEADY,
        )

    def _drifting(self, first: int) -> list[str]:
        """The receivers whose counts drift, from that window on."""
        record, late = self._record, self._record.place >= first
        place, sizes = record.place[late] - first, record.sizes[late]
        columns = zip(record.titles, record.sums[0, late].T.astype(float), strict=True)
        return [title for title, counts in columns if self._drifts(counts, place, sizes)]

    def _drifts(self, counts: Floats, place: Ints, sizes: Floats) -> bool:
        """Whether a straight trend, or a step after the first 1, 2, 4... windows, stands out."""
        if place.size < 2 or counts.sum() < FEWEST_MOLECULES:
            return False
        rate = counts.sum() / sizes.sum()
        residuals = (counts - rate * sizes) / np.sqrt(sizes)
        variance = max(rate, np.median(np.diff(residuals) ** 2) / 0.91 if counts.size > 8 else 0)
        if self._may_be_correlated:
            (noise,) = noises_in(residuals[:, None], np.array([sizes**0.5, place])[..., None])
            lasting = noise.sd**2 * (1 + noise.lag1) / (1 - noise.lag1)
            variance = max(variance, lasting * (1 + Z**2 / 2 / noise.freedom) ** 2)
        for power in range(-1, int(place.max()).bit_length()):
            shape = place >= 2**power if power >= 0 else place
            contrast = shape - np.average(shape, weights=sizes)
            size = np.square(contrast) @ sizes
            is_skewed = size * rate < 5
            if not is_skewed and abs(contrast @ counts) > (Z + 0.4) * math.sqrt(variance * size):
                return True
        return False

    def _enough_to_skip(self, values: Floats, skip: int) -> int | None:
        """A remnant that no test can see still biases, so the model's own rise must be over too."""
        last = int(self._record.place.max())
        trials = (2**power for power in range(last.bit_length()))
        seen = next((first for first in trials if not self._drifting(first)), None)
        if seen is None or (rise := self._rise(values, skip + last + 1)) is None:
            return None
        first = max(rise - skip, min(2 * seen, max(seen, last // 2)))
        return None if seen > max(last // 2, rise - skip) or self._drifting(first) else first

    def _rise(self, values: Floats, S: int) -> int | None:
        """The windows from the start of emission until it is steady, or None if S are too few."""
        problem, stride = self._record.problem, math.ceil(S / _LONGEST_RISE)
        try:
            lacks = shortfall(problem, values, problem.model.windows(0.0, S).edges[0][::stride])
        except InputError:
            return 0
        unseen = 0.1 / math.sqrt(self._record.sums[0].sum(axis=0).max())  # of the totals' error
        for most in (min(STEADY_WITHIN, unseen), min(_BARELY_STEADY, unseen)):
            if (steady := np.flatnonzero(lacks < most)).size:
                return stride * int(steady[0])
        return None

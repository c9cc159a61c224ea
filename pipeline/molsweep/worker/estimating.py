"""Fills in what a block lacks of one estimator's cells."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from molsweep.channel.parameters import Bounds
from molsweep.estimators.answer import Estimates, Request
from molsweep.estimators.interface import Estimator, Records
from molsweep.estimators.problem import Problem
from molsweep.numerics.status import Status
from molsweep.support.arrays import Flags, Floats


class Slots(NamedTuple):
    """Views, over (S, seed), of the block's arrays that one estimator fills in."""

    estimate: Floats
    status: Flags
    xi: Floats | None
    ends: Floats | None
    """Each interval's ends, and whether it is cut short. They are never stored."""

    @property
    def missing(self) -> Any:
        is_pending = self.status == Status.PENDING
        return is_pending if self.xi is None else is_pending | np.isnan(self.xi)


@dataclass
class BlockFitter:
    records: Records
    confidence: float | None
    _fits: dict[object, Estimates] = field(default_factory=dict)
    """A fit of several unknowns serves the label of each."""

    def fill(self, estimator: Estimator, problem: Problem, name: str, slots: Slots) -> str | None:
        """Gives the cause if some estimates of the unknown `name` could not be made."""
        if not estimator.answers(problem):
            slots.status[...] = Status.UNIDENTIFIABLE
            return None
        confidence, missing = self.confidence if estimator.has_intervals else None, slots.missing
        is_whole = bool(confidence) or missing.all()
        if not (is_whole or missing.any()):
            return None
        at: Any = ... if is_whole else np.ix_(missing.any(axis=1), missing.any(axis=0))
        found, which = self._fit(estimator, problem, at, confidence), problem.unknowns.index(name)
        is_new: Any = True if is_whole else missing[at]
        fields: list[tuple[Any, Any]] = [
            (slots.estimate, found.estimate[which]),
            (slots.status, found.status[which]),
        ]
        if slots.xi is not None and found.xi is not None:
            fields.append((slots.xi, found.xi))
        for slot, values in fields:
            slot[at] = values if is_whole else np.where(is_new, values, slot[at])
        if confidence and slots.ends is not None and found.ends is not None:
            slots.ends[...] = _marked(found.ends[which], problem.ranges[name], problem.limits[name])
        return found.cause

    def _fit(
        self, estimator: Estimator, problem: Problem, at: Any, confidence: float | None
    ) -> Estimates:
        records = self.records
        if at is not ...:
            records = Records(records.counts[at[1].ravel()], records.S[at[0].ravel()])
        if not estimator.fits_sets:
            return estimator.fit_each(problem, records, Request(confidence))
        key = estimator, problem, *(() if at is ... else (x.tobytes() for x in at))
        if key not in self._fits:
            self._fits[key] = estimator.fit_each(problem, records, Request(confidence))
        return self._fits[key]


def _marked(ends: Floats, bounds: Bounds, limits: Bounds) -> Floats:
    """The ends, and whether either stops at an end of the range that is not a physical limit."""
    near = 1e-9 * (bounds[1] - bounds[0])
    is_cut = ((np.abs(ends - bounds) <= near) & np.not_equal(bounds, limits)).any(axis=-1)
    return np.dstack([ends, np.where(np.isnan(ends[..., 0]), np.nan, is_cut)])

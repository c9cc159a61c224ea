"""Runs each kind of estimator on one block of counts, for every S."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from molsweep.channel.mismatch import assumed
from molsweep.channel.parameters import Bounds
from molsweep.cube.cells import Cells
from molsweep.estimators import custom
from molsweep.estimators.estimator import Estimator
from molsweep.estimators.registry import ESTIMATORS, ML
from molsweep.numerics.status import Status
from molsweep.support.arrays import Flags, Floats, Ints
from molsweep.support.user_code import Packed


class Slots(NamedTuple):
    """Views, over (S, seed), of the block's arrays that one estimator fills in."""

    estimate: Floats
    status: Flags
    xi: Floats | None
    ends: Floats | None
    """Each interval's ends, and whether it is cut short. They are never stored."""

    @property
    def lacks_estimates(self) -> bool:
        return not self.status.all() or (self.xi is not None and bool(np.isnan(self.xi).any()))


class _RecordFit(NamedTuple):
    estimate: Floats
    status: Flags
    ends: Floats | None
    ranges: Mapping[str, Bounds]


@dataclass
class BlockFitter:
    counts: Ints
    """Over (seed, window, rx)."""
    S: Ints
    code: Mapping[str, Packed | None]
    confidence: float | None
    _records: dict[object, _RecordFit] = field(default_factory=dict)
    """ml's fits, each of which serves every label of a set of unknowns."""

    def fill(self, estimator: str, cells: Cells, slots: Slots) -> str | None:
        """Gives the cause if some estimates could not be made."""
        is_users = estimator in self.code
        if estimator == ML and not is_users:
            self._from_every_window(cells, slots)
        elif not cells.target.is_simple:
            slots.status[...] = Status.UNIDENTIFIABLE
        elif is_users:
            return self._by_users_code(estimator, cells, slots)
        else:
            self._from_totals(ESTIMATORS[estimator], cells, slots)
        return None

    @cached_property
    def _totals(self) -> Ints:
        """Over (rx, S, seed)."""
        return np.ascontiguousarray(self.counts.cumsum(axis=1)[:, self.S - 1].T)

    def _from_totals(self, estimator: Estimator, cells: Cells, slots: Slots) -> None:
        known, (totals1, totals2) = cells.known, self._totals
        for each, rows in known.by_windows(self.S) if slots.lacks_estimates else ():
            each.check_at(cells.truth)
            fit = estimator.fit(each, totals1[rows], totals2[rows], self.S[rows])
            slots.estimate[rows], slots.status[rows] = fit.estimate, fit.status
            if slots.xi is not None:
                slots.xi[rows] = fit.xi
        if slots.ends is not None and self.confidence:
            from molsweep.estimators.intervals import intervals

            for row, S in enumerate(self.S.tolist()):
                totals = totals1[row], totals2[row]
                ends = intervals(estimator, known.at(S), *totals, S, self.confidence)
                slots.ends[row] = _marked(ends, known.bounds, cells.limits)

    def _from_every_window(self, cells: Cells, slots: Slots) -> None:
        name = cells.target.name
        which = cells.target.together.index(name)
        for row, S in enumerate(self.S.tolist()):
            if slots.ends is not None or not slots.status[row].all():
                fit = self._record_fit(cells, S)
                slots.estimate[row], slots.status[row] = fit.estimate[which], fit.status[which]
                if slots.ends is not None and fit.ends is not None:
                    slots.ends[row] = _marked(fit.ends[which], fit.ranges[name], cells.limits)

    def _record_fit(self, cells: Cells, S: int) -> _RecordFit:
        from molsweep.estimators import ml

        together, experiment = cells.target.together, cells.experiment
        channel = assumed(experiment.channel, cells.mismatch, together, experiment.end)
        if (key := (together, channel, S)) not in self._records:
            parameters = [name for name in together if name != "noise_ratio"]
            is_steady = experiment.is_steady and channel.freeing(parameters).settles
            bounds = {name: cells.bounds[name] for name in together if name in cells.bounds}
            record = ml.Record(channel, together, bounds, None if is_steady else experiment.start)
            counts = self.counts[:, :S]
            fit = ml.fit(record, counts)
            ends = ml.intervals(record, counts, fit, self.confidence) if self.confidence else None
            self._records[key] = _RecordFit(fit.estimate, fit.status, ends, record.ranges)
        return self._records[key]

    def _by_users_code(self, label: str, cells: Cells, slots: Slots) -> str | None:
        missing, packed = slots.status == Status.PENDING, self.code[label]
        if not missing.any():
            return None
        if packed is None:
            return (
                "Its code was not given. Run the sweep file, or pass it to `molsweep resume` as "
                f"--estimator {label}=FILE.py:FUNCTION."
            )
        cause, function, known = None, None, cells.known
        for row in np.flatnonzero(missing.any(axis=-1)):
            at, S = (row, missing[row]), self.S[row]
            try:
                function = function or packed.unpack()
                fit = custom.apply(function, self.counts[missing[row], :S], known.at(S))
                slots.estimate[at], slots.status[at] = fit.estimate, fit.status
            except (Exception, SystemExit) as error:
                slots.status[at] = Status.FAILED
                cause = cause or packed.traceback(error)
        return cause


def _marked(ends: Floats, bounds: Bounds, limits: Bounds) -> Floats:
    """The ends, and whether either stops at an end of the range that is not a physical limit."""
    near = 1e-9 * (bounds[1] - bounds[0])
    is_cut = ((np.abs(ends - bounds) <= near) & np.not_equal(bounds, limits)).any(axis=-1)
    return np.column_stack([ends, np.where(np.isnan(ends[:, 0]), np.nan, is_cut)])

"""`ml` for the callers that describe their problem by a `Record`."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from molsweep.channel.background import Background
from molsweep.channel.interface import Model
from molsweep.channel.parameters import Bounds
from molsweep.estimators.intervals import intervals as totals_intervals
from molsweep.estimators.joint import JOINT
from molsweep.estimators.known import Known
from molsweep.estimators.ml import profiles
from molsweep.estimators.ml.errors import linearised
from molsweep.estimators.ml.fitting import RecordFit, maximise
from molsweep.estimators.ml.objective import Objective
from molsweep.estimators.problem import Problem, search_range
from molsweep.numerics.status import Status
from molsweep.support.arrays import Floats, Ints


@dataclass(frozen=True)
class Record:
    channel: Model
    unknowns: tuple[str, ...]
    bounds: Mapping[str, Bounds] = field(default_factory=dict)
    start: float | None = None
    noise_ratio: float = 1.0
    tabulated: bool = True

    @property
    def ranges(self) -> dict[str, Bounds]:
        return {x: search_range(self.channel, x, self.bounds.get(x)) for x in self.unknowns}

    def problem(self, S: int) -> Problem:
        model, start = self.channel.freeing(self.unknowns), self.start
        is_steady = start is None and model.settles
        if start is None and not is_steady and self.channel.settles:
            start = self.channel.settling_time()
        single = getattr(model, "_single", model)
        return Problem(
            single.freeing(self.unknowns),
            self.unknowns,
            single.windows(start or 0.0, S),
            is_steady,
            self.bounds,
            Background(ratio=self.noise_ratio),
            repeats=getattr(model, "_times", 1),
        )


def _known(record: Record) -> Known | None:
    problem = record.problem(1)
    if not (problem.is_steady and problem.has_one_parameter and problem.receivers == 2):
        return None
    ((unknown, bounds),) = record.ranges.items()
    return Known.of(record.channel, unknown, bounds, noise_ratio=record.noise_ratio)


def fit(record: Record, counts: Ints) -> RecordFit:
    problem = record.problem(counts.shape[1])
    if (known := _known(record)) is None:
        found = maximise(problem, counts, tabulated=record.tabulated)
        return found._replace(xi=found.xi * problem.repeats)
    totals, found = counts.sum(axis=1).T, RecordFit.blank(1, len(counts))
    estimate, status, xi = JOINT.fit_totals(
        known, totals[:1], totals[1:], np.array([counts.shape[1]])
    )
    assert xi is not None
    if (seeds := np.flatnonzero(status[0] == Status.AMBIGUOUS)).size:
        again = maximise(problem, counts[seeds], tabulated=record.tabulated)
        gaps = np.abs([again.estimate, again.rival] - estimate[:, seeds])
        found.rival[:, seeds] = np.where(gaps[0] > gaps[1], again.estimate, again.rival)
    return found._replace(estimate=estimate, status=status, xi=xi[0], maximum=estimate.copy())


def intervals(record: Record, counts: Ints, fit: RecordFit, confidence: float) -> Floats:
    S = counts.shape[1]
    if (known := _known(record)) is not None:
        first, second = counts.sum(axis=1).T
        return totals_intervals(JOINT, known, first, second, S, confidence)[None]
    problem = record.problem(S)
    return maximise(problem, counts, confidence=confidence, tabulated=record.tabulated).ends


def fitted_means(record: Record, fit: RecordFit, S: int) -> Floats:
    return _linearised(record, fit, S)[0]


def covariance(record: Record, fit: RecordFit, S: int) -> Floats:
    spread, repeats = _linearised(record, fit, S)[2], record.problem(S).repeats
    spread[:, -1] *= repeats
    spread[..., -1] *= repeats
    return spread


def _linearised(record: Record, fit: RecordFit, S: int) -> tuple[Floats, ...]:
    problem = record.problem(S)
    counts, xi = np.zeros((fit.xi.size, S, problem.receivers)), fit.xi / problem.repeats
    return linearised(problem, counts, fit.maximum, xi, tabulated=record.tabulated)


def profile(
    problem: Record | Problem,
    counts: Ints | Floats,
    unknown: str,
    values: Floats,
    objective: Objective = Objective.POISSON,
) -> Floats:
    problem = problem.problem(counts.shape[1]) if isinstance(problem, Record) else problem
    return profiles.profile(problem, counts, unknown, values, objective)

"""An experiment that is being planned, and the relative error that S windows of it give."""

import math
from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from molsweep.channel.background import RATIO, Background
from molsweep.channel.interface import Model
from molsweep.channel.mismatch import assumed
from molsweep.channel.parameters import Bounds
from molsweep.channel.windows import MAX_WINDOWS
from molsweep.estimators.interface import BIAS, MSE, Estimator
from molsweep.estimators.peaks import FromPeak
from molsweep.estimators.problem import Problem, search_range
from molsweep.estimators.registry import ML, built_in
from molsweep.simulation.engine import Experiment
from molsweep.simulation.engines import check_counts
from molsweep.support.arrays import Floats, Ints
from molsweep.support.errors import InputError
from molsweep.theory.exact import MAX_S
from molsweep.theory.information import ml_bounds, planning_bounds
from molsweep.theory.mean_fit import MeanRecord
from molsweep.theory.merging import spans_of
from molsweep.theory.ranges import range_share, wider_ranges
from molsweep.theory.setting import Setting


class Error(NamedTuple):
    relative: float
    """The root-MSE over |ε|."""
    range_share: float


class _Planned(Experiment):
    """Its totals come from one long window where the model allows, and not from S short ones."""

    def expected_totals(self, S: Ints) -> Floats:
        if self.is_steady:
            return super().expected_totals(S)
        return np.array([n * self.channel.average(self.times.first(n), {})[0] for n in S.tolist()])


@dataclass(frozen=True)
class Scenario:
    channel: Model
    unknowns: tuple[str, ...]
    estimator: str
    xi: float
    noise_ratio: float
    mismatch: Mapping[str, float] | None
    bounds: Mapping[str, Bounds]
    warmup: float | None
    xi_known: bool = False
    pair: tuple[int, int] = (0, 1)

    @property
    def settles(self) -> bool:
        return self.channel.with_unknowns(self.unknowns).settles

    @cached_property
    def twin(self) -> Estimator | None:
        """The estimator whose exact errors these are. With none they are ml's at large counts."""
        is_ml = self.estimator == ML
        if is_ml and not (self.settles and self.warmup is None and len(self.unknowns) == 1):
            return None
        return self.setting(1).twin(built_in(self.estimator))

    @property
    def has_floor(self) -> bool:
        """Whether the bias tends to a limit as S grows. That of the largest count does not."""
        return self.settles and not isinstance(self.twin, FromPeak)

    @cached_property
    def assumed(self) -> Model:
        return assumed(self.channel, self.mismatch, self.unknowns)

    @cached_property
    def is_biased(self) -> bool:
        """Whether ml misses the truth even in the mean counts."""
        is_unequal = self.noise_ratio != 1 and self.xi > 0 and RATIO not in self.unknowns
        low, high = self.ranges.T
        is_outside = (self.truths() < low).any() or (self.truths() > high).any()
        return bool(is_unequal or is_outside or self.assumed != self.channel)

    def experiment(self, S: int) -> Experiment:
        return _Planned(self.channel, S, self.warmup)

    def setting(self, S: int) -> Setting:
        return Setting(
            self.experiment(S),
            self.unknowns,
            self.bounds,
            self.noise_ratio,
            self.mismatch,
            self.xi_known,
            self.pair,
        )

    def truths(self) -> list[float]:
        values = [self.noise_ratio if x == RATIO else self.channel.value(x) for x in self.unknowns]
        if 0 in values:
            raise InputError(
                f"{self.unknowns[values.index(0)]} = 0 has no relative error. Give a nominal value "
                "other than 0."
            )
        return values

    def most_windows(self) -> int:
        """The limit on S, which a receiver that nears the transmitter lowers."""
        check_counts(self.experiment(1))
        if self.experiment(1).is_steady:
            self.channel.settling_time()  # it asks for a warm-up if the signal never gets there
        if self.settles and self.warmup is None:
            return MAX_S
        return bisect_left(range(1, MAX_WINDOWS + 1), True, key=self._is_too_long)

    def error(self, S: int) -> Error:
        """From the exact MSE, or for ml from the worst unknown's bias and variance."""
        if self.twin is None:
            biases, spreads, is_at_end = self._ml_errors(S)
            return Error(float(np.hypot(biases, spreads).max()), float(is_at_end))
        errors = self.setting(S).exact(self.twin, np.array([self.xi]), np.array([S]))
        return Error(
            math.sqrt(errors[0, MSE]) / abs(self.truths()[0]), float(range_share(errors)[0])
        )

    def bias_floor(self, S: int) -> float:
        """The relative error of an estimate from the mean counts: steady ones, or those of S.

        The largest count is not the largest mean, so a peak estimator's is its exact bias at S.
        """
        if isinstance(self.twin, FromPeak):
            errors = self.setting(S).exact(self.twin, np.array([self.xi]), np.array([S]))
            return abs(float(errors[0, BIAS]) / self.truths()[0])
        if self.twin is None:
            longest = MAX_WINDOWS if self.settles else S
            return float(self._ml_errors(longest)[0].max()) if self.is_biased else 0.0
        problem = self.setting(S).problem(self.xi)
        if self.twin.assumes_steady(problem):
            problem, signal = problem.first(1), np.array([self.channel.signal()])
        else:
            signal = self.experiment(S).expected_signal()
        return abs(self.twin.from_means(problem, signal + self.noise) / self.truths()[0] - 1)

    @property
    def noise(self) -> Floats:
        """Each receiver's real noise mean."""
        return self.real_background.means(len(self.channel.receivers))

    @property
    def real_background(self) -> Background:
        return Background(self.xi, self.noise_ratio, self.xi_known)

    @property
    def background(self) -> Background:
        """As the estimator takes it to be."""
        return Background(self.xi, is_known=True) if self.xi_known else Background()

    def widened(self, factor: float) -> "Scenario":
        """With each default search range made wider."""
        model = self.assumed.with_unknowns(self.unknowns)
        limits = Problem(model, self.unknowns, model.windows(0, 1)).limit_ends
        is_closed = np.isfinite(np.diff(self.ranges)[:, 0])
        wider = wider_ranges(np.where(is_closed[:, None], self.ranges, 1), limits, factor).tolist()
        rows = zip(self.unknowns, wider, is_closed, strict=True)
        ranges = {name: (low, high) for name, (low, high), closed in rows if closed}
        return replace(self, bounds=ranges | dict(self.bounds))

    def has_begun(self, S: int) -> bool:
        return bool(self.totals(S).sum() >= 1)

    def totals(self, S: int) -> Floats:
        return np.asarray(self.experiment(S).expected_totals(np.array([S]))[0])

    def mean_record(self, S: int) -> MeanRecord:
        spans = spans_of(self.channel, self.experiment(S).start, S)
        noise = np.outer(spans.sizes, self.noise)
        model = self.assumed.with_unknowns(self.unknowns)
        counts = spans.signals(self.channel, {})[0] + noise
        return MeanRecord(model, self.unknowns, self.ranges, spans, counts, self.background)

    def _ml_errors(self, S: int) -> tuple[Floats, Floats, bool]:
        """Each unknown's bias and spread over its size, and whether a range holds a bias back."""
        truths, biases = np.array(self.truths()), np.zeros(len(self.unknowns))
        noise, is_at_end = self.real_background, False
        bounds = planning_bounds(self.experiment(S), self.unknowns, noise)
        if self.is_biased and not np.isinf(bounds).any():
            record = self.mean_record(S)
            values, spreads, _ = record.climb(truths, self.xi)
            biases, is_at_end = values - truths, record.is_at_open_end(values)
            if not self.channel.is_independent:  # their correlation may raise it or lower it
                poisson = ml_bounds(self.experiment(S), self.unknowns, noise, np.array([S]))
                spreads = spreads * bounds / poisson[:, 0]
            bounds = spreads
        return np.abs(biases / truths), np.sqrt(bounds) / np.abs(truths), is_at_end

    @cached_property
    def ranges(self) -> Floats:
        """Over (unknown, end). Where the model has no default range, they are what is physical."""
        model = self.assumed.with_unknowns(self.unknowns)

        def ends(name: str) -> Bounds:
            if name == RATIO and name not in self.bounds:
                return 0.0, 10 * max(self.noise_ratio, 1)
            if not model.is_users or name in self.bounds:
                return search_range(model, name, self.bounds.get(name))
            return model.limits(name)

        return np.array([*map(ends, self.unknowns)])

    def _is_too_long(self, S: int) -> bool:
        experiment = self.experiment(S)
        try:
            self.channel.check_until(experiment.end)
            self.assumed.check_until(experiment.end)
        except InputError:
            return True
        return False

"""An experiment that is being planned, and the relative error that S windows of it give."""

import math
from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from molsweep.channel.background import RATIO
from molsweep.channel.interface import Model
from molsweep.channel.mismatch import assumed
from molsweep.channel.parameters import Bounds
from molsweep.channel.windows import MAX_WINDOWS
from molsweep.estimators.known import Known
from molsweep.estimators.problem import search_range
from molsweep.estimators.registry import ESTIMATORS, ML
from molsweep.simulation.engine import Experiment
from molsweep.simulation.engines import check_counts
from molsweep.support.arrays import Floats, Ints
from molsweep.support.errors import InputError
from molsweep.theory.exact import MAX_S, exact_errors, known_in
from molsweep.theory.information import planning_bounds
from molsweep.theory.mean_fit import MeanRecord
from molsweep.theory.merging import spans_of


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

    @property
    def settles(self) -> bool:
        return self.channel.freeing(self.unknowns).settles

    @property
    def theory(self) -> str:
        """The estimator whose errors these are. With one unknown and steady windows ml is joint."""
        is_simple = len(self.unknowns) == 1 and RATIO not in self.unknowns
        is_joint = self.estimator == ML and is_simple and self.settles and self.warmup is None
        return "joint" if is_joint else self.estimator

    @cached_property
    def assumed(self) -> Model:
        return assumed(self.channel, self.mismatch, self.unknowns)

    @cached_property
    def is_biased(self) -> bool:
        """Whether ml misses the truth even in the mean counts."""
        is_unequal = self.noise_ratio != 1 and self.xi > 0 and RATIO not in self.unknowns
        low, high = self._ranges.T
        is_outside = (self.truths() < low).any() or (self.truths() > high).any()
        return bool(is_unequal or is_outside or self.assumed != self.channel)

    def experiment(self, S: int) -> Experiment:
        return _Planned(self.channel, S, self.warmup)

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

    def error(self, S: int) -> float:
        """The exact root-MSE over |ε|. For ml, from the worst unknown's bias and bound."""
        if self.theory == ML:
            return float(np.hypot(*self._ml_errors(S)).max())
        xi, windows = np.array([self.xi]), np.array([S])
        errors = exact_errors(
            self.experiment(S), self._known(S), self.theory, xi, windows, self.noise_ratio
        )
        return math.sqrt(errors[0, 1]) / abs(self.truths()[0])

    def bias_floor(self, S: int) -> float:
        """The relative error of an estimate from the mean counts: steady ones, or those of S."""
        if self.theory == ML:
            longest = MAX_WINDOWS if self.settles else S
            return float(self._ml_errors(longest)[0].max()) if self.is_biased else 0.0
        signal = np.array(self.channel.signal()) if self.settles else self.totals(S) / S
        means = signal + self.xi * np.array([1, self.noise_ratio])
        estimate = ESTIMATORS[self.theory].fit_means(self._known(S), *means[:, None]).estimate
        return abs(float(estimate[0]) / self.truths()[0] - 1)

    def has_begun(self, S: int) -> bool:
        return bool(self.totals(S).sum() >= 1)

    def totals(self, S: int) -> Floats:
        return np.asarray(self.experiment(S).expected_totals(np.array([S]))[0])

    def mean_record(self, S: int) -> MeanRecord:
        spans = spans_of(self.channel, self.experiment(S).start, S)
        noise = self.xi * np.outer(spans.sizes, [1, self.noise_ratio])
        model = self.assumed.freeing(self.unknowns)
        counts = spans.signals(self.channel, {})[0] + noise
        return MeanRecord(model, self.unknowns, self._ranges, spans, counts)

    def _ml_errors(self, S: int) -> tuple[Floats, Floats]:
        """Each unknown's bias and root bound, over its size."""
        truths, biases = np.array(self.truths()), np.zeros(len(self.unknowns))
        bounds = planning_bounds(self.experiment(S), self.unknowns, self.xi, self.noise_ratio)
        if self.is_biased and not np.isinf(bounds).any():
            values, bounds, _ = self.mean_record(S).climb(truths, self.xi)
            biases = values - truths
        return np.abs(biases / truths), np.sqrt(bounds) / np.abs(truths)

    @cached_property
    def _ranges(self) -> Floats:
        """Over (unknown, end). Where the model has no default range, they are what is physical."""
        model = self.assumed.freeing(self.unknowns)

        def ends(name: str) -> Bounds:
            if name == RATIO and name not in self.bounds:
                return 0.0, 10 * max(self.noise_ratio, 1)
            if not model.is_users or name in self.bounds:
                return search_range(model, name, self.bounds.get(name))
            return model.limits(name)

        return np.array([*map(ends, self.unknowns)])

    def _known(self, S: int) -> Known:
        name = self.unknowns[0]
        return known_in(self.experiment(S), name, self.bounds.get(name), self.mismatch)

    def _is_too_long(self, S: int) -> bool:
        experiment = self.experiment(S)
        try:
            self.channel.check_until(experiment.end)
            self.assumed.check_until(experiment.end)
        except InputError:
            return True
        return False

"""An experiment that is being planned, and the relative error that S windows of it give."""

import math
from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from molsweep.channel.interface import MAX_WINDOWS, Channel
from molsweep.channel.parameters import Bounds
from molsweep.estimators.known import Known
from molsweep.estimators.ml.record import RATIO
from molsweep.estimators.registry import ESTIMATORS, ML
from molsweep.simulation.engine import Experiment
from molsweep.simulation.engines import check_counts
from molsweep.support.arrays import Floats
from molsweep.support.errors import InputError
from molsweep.theory.exact import MAX_S, exact_errors, known_in
from molsweep.theory.information import ml_bounds


@dataclass(frozen=True)
class Scenario:
    channel: Channel
    unknowns: tuple[str, ...]
    estimator: str
    xi: float
    noise_ratio: float
    mismatch: Mapping[str, float] | None
    bounds: Bounds | None
    warmup: float | None

    @property
    def settles(self) -> bool:
        return self.channel.freeing(self.unknowns).settles

    def experiment(self, S: int) -> Experiment:
        return Experiment(self.channel, S, self.warmup)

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
        """The exact root-MSE over |ε|. For ml it is the root bound, of the worst unknown."""
        experiment, windows = self.experiment(S), np.array([S])
        if self.estimator == ML:
            bounds = ml_bounds(experiment, self.unknowns, self.xi, windows, self.noise_ratio)
            return float((np.sqrt(bounds[:, 0]) / np.abs(self.truths())).max())
        xi = np.array([self.xi])
        errors = exact_errors(
            experiment, self._known(S), self.estimator, xi, windows, self.noise_ratio
        )
        return math.sqrt(errors[0, 1]) / abs(self.truths()[0])

    def bias_floor(self, S: int) -> float:
        """The relative error of an estimate from the mean counts: steady ones, or those of S."""
        if self.estimator == ML:
            return 0.0
        signal = np.array(self.channel.signal()) if self.settles else self.totals(S) / S
        means = signal + self.xi * np.array([1, self.noise_ratio])
        estimate = ESTIMATORS[self.estimator].fit_means(self._known(S), *means[:, None]).estimate
        return abs(float(estimate[0]) / self.truths()[0] - 1)

    def has_begun(self, S: int) -> bool:
        return bool(self.totals(S).sum() >= 1)

    def totals(self, S: int) -> Floats:
        return np.asarray(self.experiment(S).expected_totals(np.array([S]))[0])

    def _known(self, S: int) -> Known:
        return known_in(self.experiment(S), self.unknowns[0], self.bounds, self.mismatch)

    def _is_too_long(self, S: int) -> bool:
        experiment = self.experiment(S)
        try:
            self.channel.check_until(experiment.end)
        except InputError:
            return True
        return False

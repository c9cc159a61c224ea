"""`peak-time` and `peak-height`, which use one receiver's largest count alone.

Noel, Cheung and Schober describe both, in arXiv 1404.3238 and 1410.4252.
"""

from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np

from molsweep.channel.background import Background
from molsweep.estimators.answer import Answer, Request
from molsweep.estimators.curves import too_abrupt
from molsweep.estimators.interface import Estimator, Truth
from molsweep.estimators.peaks.inversion import Inversion
from molsweep.estimators.peaks.laws import largest_count, leading_window
from molsweep.estimators.peaks.timing import peak_time, search_times, spans
from molsweep.estimators.problem import Problem
from molsweep.estimators.totals import missing_receiver
from molsweep.support.arrays import Floats, Ints

_NEGLIGIBLE = 1e-15
_COSTLY = 0.01  # seconds a trial
_VALUES_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class FromPeak(Estimator):
    """Finds the unknown at which the model's peak has a feature that the counts' peak has."""

    receiver: int | None
    """Counted from 0. A channel's only receiver need not be named."""

    @property
    def rx(self) -> int:
        return self.receiver or 0

    def feature(self, problem: Problem, counts: Floats) -> Floats:
        """Of each seed's `heights`, over (seed, window)."""
        raise NotImplementedError

    def predicted(self, problem: Problem, values: Floats) -> Floats:
        """The feature of the signal, were the unknown each of these."""
        raise NotImplementedError

    def law(self, problem: Problem, means: Floats) -> tuple[Floats, Floats]:
        """The feature's values and their chances. One mean may stand for all windows."""
        raise NotImplementedError

    def heights(self, problem: Problem, counts: Ints) -> Floats:
        """Its receiver's counts as in one window of length δ, less any noise that is known."""
        lengths = spans(problem.model, problem.windows)
        noise = self.known_noise(problem) * (problem.windows.sizes / lengths)
        return np.asarray(counts[..., self.rx] / (problem.repeats * lengths) - noise)

    def known_noise(self, problem: Problem) -> float:
        background = problem.background
        return float(background.means(problem.receivers)[self.rx]) * background.is_known

    def inversion(self, problem: Problem) -> Inversion:
        plain = replace(problem, background=Background())  # the signal's peak has no noise in it
        return _inversion(self, plain.first(1) if problem.is_steady else plain)

    def refusal(self, problem: Problem) -> str | None:
        if self.receiver is None and problem.receivers > 1:
            return (
                f"needs one of the {problem.receivers} receivers. Add it to the name, as in "
                '"peak-time rx1" or "peak-height rx2".'
            )
        return missing_receiver(problem, self.rx)

    def receivers(self, problem: Problem) -> tuple[int, ...]:
        return (self.rx,)

    def twin(self, problem: Problem) -> Estimator | None:
        return self

    def fit(self, problem: Problem, counts: Ints, request: Request) -> Answer:
        inversion = self.inversion(problem)
        features = self.feature(problem, self.heights(problem, counts))
        fit = inversion.solve(features)
        answer = Answer.of_one(problem, fit.estimate, fit.status)
        if request.in_full:
            distinct, seeds = np.unique(features, return_inverse=True)
            answer.roots = inversion.roots(distinct)[seeds, None]
            answer.xi[:] = problem.background.xi if problem.background.is_known else np.nan
        return answer

    def exact(self, problem: Problem, truth: Truth) -> Floats:
        experiment, errors = truth.experiment, np.empty((truth.S.size, 4))
        value = experiment.channel.value(problem.unknowns[0])
        for row, S in enumerate(truth.S.tolist()):
            watched = replace(experiment, windows=1 if experiment.is_steady else S)
            means = watched.expected_signal()[:, self.rx] + truth.noise[row, self.rx]
            features, chances = self.law(problem.first(S), means)
            is_kept = chances > _NEGLIGIBLE
            estimate = self.inversion(problem.first(S)).solve(features[is_kept]).estimate
            error, is_at_end = estimate - value, np.isin(estimate, problem.open_ends)
            terms = np.array([error, error**2, is_at_end * error**2, is_at_end])
            errors[row] = (terms * chances[is_kept]).sum(axis=1)
        return errors


class PeakTime(FromPeak):
    def feature(self, problem: Problem, counts: Floats) -> Floats:
        return np.asarray(np.take(self._times(problem), counts.argmax(axis=1)))

    def predicted(self, problem: Problem, values: Floats) -> Floats:
        if problem.is_steady:
            return np.full(values.size, np.nan)
        model, times = problem.model, search_times(problem.model, problem.windows)
        trials = model.trials({problem.unknowns[0]: values})
        return np.array([peak_time(model, trial, self.rx, times) for trial in trials])

    def law(self, problem: Problem, means: Floats) -> tuple[Floats, Floats]:
        if problem.is_steady:
            return np.zeros(1), np.ones(1)
        return self._times(problem), leading_window(np.resize(means, problem.windows.count))

    def _times(self, problem: Problem) -> Floats:
        """Each window's end. One of another length stands for that of length δ at its centre."""
        windows = problem.windows
        return windows.ends + (1 - spans(problem.model, windows)) * windows.delta / 2


class PeakHeight(FromPeak):
    def feature(self, problem: Problem, counts: Floats) -> Floats:
        return np.asarray(counts.max(axis=1))

    def predicted(self, problem: Problem, values: Floats) -> Floats:
        sizes = 1.0 if problem.is_steady else spans(problem.model, problem.windows)
        parts = min(
            values.size, 1 + values.size * np.size(sizes) * problem.receivers // _VALUES_AT_ONCE
        )
        signals = (problem.signals({problem.unknowns[0]: x}) for x in np.array_split(values, parts))
        return np.concatenate([(x[..., self.rx] / sizes).max(axis=1) for x in signals])

    def law(self, problem: Problem, means: Floats) -> tuple[Floats, Floats]:
        levels, chances = largest_count(means, problem.windows.count // means.size)
        return levels - self.known_noise(problem), chances


@lru_cache(maxsize=256)
def _inversion(estimator: FromPeak, problem: Problem) -> Inversion:
    ((name, bounds),), model = problem.ranges.items(), problem.model
    landmarks = [] if problem.is_steady else model.landmarks(name, problem.windows)
    thinning = 4 if model.seconds_per_trial([name], problem.windows.count) > _COSTLY else 1
    inversion = Inversion(partial(estimator.predicted, problem), bounds, landmarks, thinning)
    if inversion.has_missed(model.value(name)):
        raise too_abrupt(name, model.value(name), bounds)
    return inversion

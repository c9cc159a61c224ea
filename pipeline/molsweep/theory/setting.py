"""An experiment as it really is, beside what its estimators take it to be."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from molsweep.channel.background import RATIO, Background
from molsweep.channel.mismatch import assumed
from molsweep.channel.parameters import Bounds
from molsweep.estimators.interface import Estimator, Truth
from molsweep.estimators.problem import Problem
from molsweep.simulation.engine import Experiment
from molsweep.support.arrays import Floats, Ints


@dataclass(frozen=True)
class Setting:
    """All of a cell's labels but the estimator, ξ and S."""

    experiment: Experiment
    unknowns: tuple[str, ...]
    bounds: Mapping[str, Bounds] = field(default_factory=dict)
    noise_ratio: float = 1.0
    """The real one. Estimators take it to be 1, unless it is an unknown."""
    mismatch: Mapping[str, float] | None = None
    xi_known: bool = False
    pair: tuple[int, int] = (0, 1)
    is_drawn_independent: bool = False

    def __post_init__(self) -> None:
        self.experiment.check_unknowns(self.unknowns)

    def problem(self, xi: float = 0.0) -> Problem:
        """What an estimator is handed where the noise mean is `xi`."""
        if not self.xi_known:
            return self._problem
        return replace(self._problem, background=Background(xi, is_known=True))

    @cached_property
    def _problem(self) -> Problem:
        experiment, names = self.experiment, self.unknowns
        model = assumed(experiment.channel, self.mismatch, names, experiment.end)
        model = model.with_unknowns([name for name in names if name != RATIO])
        return Problem(
            model,
            names,
            experiment.times,
            is_steady=experiment.is_steady and model.settles,
            bounds={name: self.bounds[name] for name in names if name in self.bounds},
            pair=self.pair,
            is_drawn_independent=self.is_drawn_independent,
        )

    @property
    def is_steady(self) -> bool:
        return (
            self.experiment.is_steady
            and self.experiment.channel.with_unknowns(self.unknowns).settles
        )

    @property
    def is_independent(self) -> bool:
        """Whether the counts are independent and Poisson, as exact errors and bounds assume."""
        return self.is_drawn_independent or self.experiment.channel.is_independent

    def truth(self, name: str) -> float:
        return self.noise_ratio if name == RATIO else self.experiment.channel.value(name)

    def background(self, xi: float) -> Background:
        """The real one."""
        return Background(xi, self.noise_ratio, self.xi_known)

    def twin(self, estimator: Estimator) -> Estimator | None:
        """The estimator whose exact errors are this one's here, if there is one."""
        if not (self.is_independent and self.problem().has_one_parameter):
            return None
        return estimator.twin(self.problem())

    def exact(self, estimator: Estimator, xi: Floats, S: Ints) -> Floats:
        """The errors along a last axis, for `xi` and `S` of one shape, or NaN for no sum."""
        errors, levels, windows = np.full((S.size, 4), np.nan), xi.ravel(), S.ravel()
        if (twin := self.twin(estimator)) and S.size:
            noise = np.outer(levels, self.background(1).shares(self.problem().receivers))
            known_xi = levels * self.xi_known
            for level in np.unique(known_xi).tolist():
                rows = np.flatnonzero(known_xi == level)
                truth = Truth(self.experiment, noise[rows], windows[rows])
                errors[rows] = twin.exact(self.problem(level), truth)
        return errors.reshape(*S.shape, 4)

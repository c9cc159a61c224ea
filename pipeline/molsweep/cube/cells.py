"""The theory of a sweep's cells, at any labels, on its grid or off it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from molsweep.channel.parameters import Bounds
from molsweep.cube.axes import definition_of
from molsweep.definition.growth import defined_by
from molsweep.definition.sweep import MISMATCH, Sweep
from molsweep.definition.unknowns import Target
from molsweep.estimators.known import Known
from molsweep.estimators.registry import ESTIMATORS
from molsweep.simulation.engine import Experiment
from molsweep.simulation.engines import check_counts
from molsweep.support.arrays import Floats, Ints
from molsweep.theory.bounds import variance_bounds
from molsweep.theory.exact import exact_errors, known_in

BOUND_TABLES = {"crlb": "de", "crlb_joint": "joint", "crlb_known_xi": "known-xi", "crlb_ml": "ml"}


@dataclass(frozen=True)
class Cells:
    """The cells of one unknown at one channel point, under one set of assumptions."""

    experiment: Experiment
    target: Target
    bounds: Mapping[str, Bounds]
    noise_ratio: float
    mismatch: Mapping[str, float]

    @classmethod
    def at(cls, sweep: Sweep, labels: Mapping[str, Any], windows: int | None = None) -> "Cells":
        """`labels` has `unknown` and each axis but `xi` and `S`. `windows` is the largest S."""
        experiment = sweep.experiment({name: float(labels[name]) for name in sweep.channel.axes})
        experiment = replace(experiment, windows=windows or experiment.windows)
        check_counts(experiment)
        factors = {name: float(labels[MISMATCH + name]) for name in sweep.mismatch or ()}
        target, ratio = Target.of(labels["unknown"]), float(labels.get("noise_ratio", 1))
        return cls(experiment, target, sweep.bounds, ratio, factors)

    @property
    def truth(self) -> float:
        name = self.target.name
        return self.noise_ratio if name == "noise_ratio" else self.experiment.channel.value(name)

    @property
    def limits(self) -> Bounds:
        """The unknown's physical values."""
        name = self.target.name
        return (0.0, np.inf) if name == "noise_ratio" else self.experiment.channel.limits(name)

    @cached_property
    def known(self) -> Known:
        name = self.target.name
        return known_in(self.experiment, name, self.bounds.get(name), self.mismatch)

    def exact(self, estimator: str, xi: Any, S: Any) -> Floats:
        """Bias and MSE along a last axis, or NaN where there is no sum. `xi` and `S` broadcast."""
        xi, S = _broadcast(xi, S)
        if estimator not in ESTIMATORS or not self.target.is_simple:
            return np.full((*S.shape, 2), np.nan)
        return exact_errors(self.experiment, self.known, estimator, xi, S, self.noise_ratio)

    def bound(self, table: str, xi: Any, S: Any) -> Floats:
        """One of `BOUND_TABLES`. Those from the totals are NaN unless the unknown is simple."""
        (xi, S), target, kind = _broadcast(xi, S), self.target, BOUND_TABLES[table]
        if kind == "ml":
            is_alike = self.experiment.is_steady and target.is_simple
            if not (is_alike and self.experiment.channel.freeing([target.name]).settles):
                return self._whole_record_bound(xi, S)
            kind = "joint"  # steady windows hold no more than their totals
        if not target.is_simple:
            return np.full(S.shape, np.nan)
        return variance_bounds(self.experiment, target.name, kind, xi, S, self.noise_ratio)

    def _whole_record_bound(self, xi: Floats, S: Ints) -> Floats:
        from molsweep.theory.information import ml_bounds

        together, bounds = self.target.together, np.empty(S.shape)
        for level in np.unique(xi).tolist():
            rows = ml_bounds(self.experiment, together, level, S[xi == level], self.noise_ratio)
            bounds[xi == level] = rows[together.index(self.target.name)]
        return bounds


def sweep_of(cube: Any) -> Sweep | None:
    """The cube's definition, if its theory can be worked out without a user's code."""
    definition = definition_of(cube)
    return defined_by(definition) if definition and "model" not in definition["channel"] else None


def _broadcast(xi: Any, S: Any) -> tuple[Floats, Ints]:
    levels, windows = np.broadcast_arrays(np.asarray(xi, float), np.asarray(S, np.int64))
    return levels, windows

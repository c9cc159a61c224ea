"""The theory of a sweep's cells, at any labels, on its grid or off it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from molsweep.cube.axes import definition_of
from molsweep.definition.growth import defined_by
from molsweep.definition.sweep import MISMATCH, Sweep
from molsweep.definition.unknowns import Target
from molsweep.estimators.interface import BIAS, MSE
from molsweep.estimators.registry import built_in
from molsweep.simulation.engine import Experiment
from molsweep.simulation.engines import check_counts
from molsweep.support.arrays import Floats, Ints
from molsweep.theory.bounds import variance_bounds
from molsweep.theory.ranges import range_share
from molsweep.theory.setting import Setting

BOUND_TABLES = {
    "crlb": "de",
    "crlb_joint": "joint",
    "crlb_known_xi": "known-xi",
    "crlb_ml": "ml",
    "var_ml": "var-ml",
    "crlb_rx": "rx",
}


@dataclass(frozen=True)
class Cells:
    """The cells of one unknown at one channel point, under one set of assumptions."""

    setting: Setting
    name: str
    """Of the setting's unknowns, the one whose estimates these are."""
    users: frozenset[str] = frozenset()
    """The labels of users' estimators."""

    @classmethod
    def at(cls, sweep: Sweep, labels: Mapping[str, Any], windows: int | None = None) -> "Cells":
        """`labels` has `unknown` and each axis but `xi` and `S`. `windows` is the largest S."""
        point = {name: type(held[0])(labels[name]) for name, held in sweep.axes.items()}
        experiment = sweep.experiment(point)
        experiment = replace(experiment, windows=windows or experiment.windows)
        check_counts(experiment)
        return cls.of(sweep, experiment, labels)

    @classmethod
    def of(cls, sweep: Sweep, experiment: Experiment, labels: Mapping[str, Any]) -> "Cells":
        """An axis of assumptions that `labels` lacks is taken at 1."""
        target = Target.of(labels["unknown"])
        setting = replace(
            sweep.setting(experiment, target.together),
            noise_ratio=float(labels.get("noise_ratio", 1)),
            mismatch={x: float(labels.get(MISMATCH + x, 1)) for x in sweep.mismatch or ()},
        )
        return cls(setting, target.name, frozenset(sweep.estimators))

    @property
    def truth(self) -> float:
        return self.setting.truth(self.name)

    def exact(self, estimator: str, xi: Any, S: Any) -> Floats:
        """Bias, MSE and `range_share` along a last axis, or NaN where there is no sum.

        `xi` and `S` broadcast.
        """
        xi, S = _broadcast(xi, S)
        if estimator in self.users:
            return np.full((*S.shape, 3), np.nan)
        errors = self.setting.exact(built_in(estimator), xi, S)
        return np.stack([errors[..., BIAS], errors[..., MSE], range_share(errors)], axis=-1)

    def bound(self, table: str, xi: Any, S: Any) -> Floats:
        """One of `BOUND_TABLES`. `crlb_rx` has rx as a last axis."""
        (xi, S), kind = _broadcast(xi, S), BOUND_TABLES[table]
        if kind != "rx":
            return variance_bounds(self.setting, self.name, kind, xi, S)
        numbers = range(1, len(self.setting.experiment.channel.receivers) + 1)
        each = [variance_bounds(self.setting, self.name, f"rx{n}", xi, S) for n in numbers]
        return np.stack(each, axis=-1)


def sweep_of(cube: Any) -> Sweep | None:
    """The cube's definition, if its theory can be worked out without a user's code."""
    definition = definition_of(cube)
    return defined_by(definition) if definition and "model" not in definition["channel"] else None


def _broadcast(xi: Any, S: Any) -> tuple[Floats, Ints]:
    levels, windows = np.broadcast_arrays(np.asarray(xi, float), np.asarray(S, np.int64))
    return levels, windows

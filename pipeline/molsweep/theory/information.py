"""The Fisher matrix of a whole record, and the Cramér–Rao bound that `ml` is measured against."""

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from molsweep.channel.background import RATIO
from molsweep.channel.derivatives import derivative
from molsweep.channel.interface import Model, Varied
from molsweep.channel.value import Channel, as_model
from molsweep.channel.windows import MAX_WINDOWS
from molsweep.estimators.ml.sensitivity import scores, variances, weighed
from molsweep.estimators.ml.space import opening
from molsweep.estimators.problem import unknown_names
from molsweep.simulation.engine import Experiment
from molsweep.simulation.engines import noise_level
from molsweep.support.arrays import Floats, Ints
from molsweep.support.quantities import DIMENSIONLESS, to_nonnegative, to_whole
from molsweep.theory.merging import UNMERGED, late_stretches, merged

if TYPE_CHECKING:
    import xarray as xr


def fisher(
    channel: Channel,
    unknowns: str | list[str] | tuple[str, ...],
    *,
    xi: float = 0,
    S: int = 1,
    warmup: float | None = None,
    noise_ratio: float = 1,
) -> "xr.DataArray":
    """The Fisher matrix Jᵀ·diag(1/m)·J of S windows, over the unknowns and then `xi`.

    The windows open `warmup` seconds after emission starts; by default once the signal is steady,
    or at 0 if it never is. The inverse's diagonal is the bound `crlb_ml`.
    """
    import xarray as xr

    names, S = unknown_names(as_model(channel), unknowns), to_whole("S", S, 1, MAX_WINDOWS)
    warmup = None if warmup is None else to_nonnegative("warmup", warmup, "s")
    ratio = to_nonnegative(RATIO, noise_ratio, DIMENSIONLESS)
    experiment = Experiment(as_model(channel), S, warmup)
    experiment.channel.check_until(experiment.end)
    roots, labels = _scores(experiment, names, noise_level(xi), S, ratio), [*names, "xi"]
    return xr.DataArray(
        roots.T @ roots,
        coords={"unknown": labels, "other": labels},
        name="fisher",
        attrs={"long_name": "Fisher information"},
    )


def ml_bounds(
    experiment: Experiment, unknowns: tuple[str, ...], xi: float, S: Ints, noise_ratio: float = 1
) -> Floats:
    """The least variance over (unknown, S), with ξ unknown too. It is inf where there is none."""
    if _is_steady(experiment, unknowns):
        return _variances(experiment, unknowns, xi, 1, noise_ratio)[:-1, None] / np.asarray(S)
    found = [_variances(experiment, unknowns, xi, int(windows), noise_ratio) for windows in S]
    return np.array(found).reshape(len(found), len(unknowns) + 1).T[:-1]


def planning_bounds(
    experiment: Experiment, unknowns: tuple[str, ...], xi: float, noise_ratio: float
) -> Floats:
    """`ml_bounds` for all the experiment's windows, to 0.1% and at a cost that hardly grows."""
    model, S = experiment.channel.freeing(unknowns), experiment.windows
    if S <= UNMERGED or not model.is_additive or _is_steady(experiment, unknowns):
        return ml_bounds(experiment, unknowns, xi, np.array([S]), noise_ratio)[:, 0]
    late = (
        _merged_scores(model, unknowns, experiment.start, stretch, (xi, noise_ratio))
        for stretch in late_stretches(S)
    )
    early = _scores(experiment, unknowns, xi, UNMERGED, noise_ratio)
    return variances(np.vstack([early, *late]), model)[:-1]


@lru_cache(maxsize=256)
def _merged_scores(
    channel: Model,
    unknowns: tuple[str, ...],
    start: float,
    stretch: range,
    noise: tuple[float, float],
) -> Floats:
    spans = merged(channel, start, stretch)

    def average(varied: Varied) -> Floats:
        return spans.signals(channel, varied) / spans.sizes[:, None]

    slopes = [None if x == RATIO else derivative(channel, x, average) for x in unknowns]
    return weighed(average({})[0], slopes, np.array(noise), spans.sizes[:, None])


def singular_warning(
    experiment: Experiment, unknowns: tuple[str, ...], xi: float, noise_ratio: float = 1
) -> str | None:
    """Names what all the experiment's windows cannot tell apart, and what would help."""
    is_lost = np.isinf(_variances(experiment, unknowns, xi, experiment.windows, noise_ratio))
    if not is_lost[:-1].any():
        return None
    lost = [name for name, gone in zip((*unknowns, "xi"), is_lost, strict=True) if gone]
    windows = "steady windows" if _is_steady(experiment, unknowns) else "these windows"
    if lost[1:]:
        fault = f"{', '.join(lost[:-1])} and {lost[-1]} cannot be told apart in {windows}"
    else:
        fault = f"the counts in {windows} do not change with {lost[0]}"
    return (
        f"The Fisher matrix of {' with '.join(unknowns)} is singular: {fault}, so ml's bound is "
        f"infinite. {_remedy(experiment, unknowns, xi, noise_ratio)}"
    )


def _remedy(experiment: Experiment, unknowns: tuple[str, ...], xi: float, ratio: float) -> str:
    def helps(warmup: float | None, S: int, xi: float = xi) -> bool:
        trial = Experiment(experiment.channel, S, warmup)
        return bool(np.isfinite(_variances(trial, unknowns, xi, S, ratio)[:-1]).all())

    S, enough = experiment.windows, max(experiment.windows, 2 * len(unknowns))
    if experiment.start > 0 and helps(0.0, S):
        return "Set warmup = 0, to use the signal's rise."
    if enough > S and helps(experiment.warmup, enough):
        return f"Use more windows: S = {enough} will do."
    if enough > S and helps(0.0, enough):
        return (
            f"Set warmup = 0, to use the signal's rise, and use more windows: S = {enough} will do."
        )
    if RATIO in unknowns and xi == 0:
        return f"There is no {RATIO} without noise, so give xi above 0."
    if unknowns[1:]:
        return "Take one of them as known."
    return "Move the transmitter, or estimate another parameter."


def _is_steady(experiment: Experiment, unknowns: tuple[str, ...]) -> bool:
    return experiment.is_steady and experiment.channel.freeing(unknowns).settles


def _scores(
    experiment: Experiment, unknowns: tuple[str, ...], xi: float, S: int, ratio: float
) -> Floats:
    model = experiment.channel.freeing(unknowns)
    start = opening(experiment.channel, model, experiment.warmup)
    return scores(model, unknowns, start, S, np.array([xi, ratio]))


def _variances(
    experiment: Experiment, unknowns: tuple[str, ...], xi: float, S: int, ratio: float
) -> Floats:
    """With ξ's last."""
    if unknowns[1:] and _is_steady(experiment, unknowns):  # two counts give ξ and one more
        return np.full(len(unknowns) + 1, np.inf)
    return variances(_scores(experiment, unknowns, xi, S, ratio), experiment.channel)

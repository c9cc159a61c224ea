"""The Fisher matrix of a whole record, the Cramér–Rao bound, and the variance of `ml`."""

from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from molsweep.channel.background import RATIO, Background
from molsweep.channel.interface import Model
from molsweep.channel.value import Channel, as_model
from molsweep.channel.windows import MAX_WINDOWS, Windows
from molsweep.estimators.ml.sensitivity import covariance, influence, variances
from molsweep.estimators.problem import Problem, unknown_names
from molsweep.simulation.engine import Experiment
from molsweep.simulation.engines import noise_level
from molsweep.support.arrays import Floats, Ints
from molsweep.support.errors import InputError
from molsweep.support.quantities import DIMENSIONLESS, to_nonnegative, to_whole
from molsweep.theory.merging import UNMERGED, late_stretches, merged
from molsweep.theory.slopes import FAINTEST, scores_at_truth, tangent_at_truth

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
    xi_known: bool = False,
    windows: ArrayLike | None = None,
    repeats: int = 1,
) -> "xr.DataArray":
    """The Fisher matrix Jᵀ·diag(1/m)·J of S windows, over the unknowns and then `xi`.

    The windows open `warmup` seconds after emission starts; by default once the signal is steady,
    or at 0 if it never is. In place of both, `windows` gives rows of any starts and ends, in
    seconds. `repeats` is the number of realizations, and with `xi_known` there is no row for `xi`.
    The inverse's diagonal is `crlb_ml`, which is a bound for independent Poisson counts.
    """
    import xarray as xr

    model = as_model(channel)
    names, S = unknown_names(model, unknowns), to_whole("S", S, 1, MAX_WINDOWS)
    if windows is not None and (S != 1 or warmup is not None):
        raise InputError("windows takes the place of S and warmup. Give it alone, or leave it out.")
    if not isinstance(xi_known, bool | np.bool_):
        raise InputError(f"xi_known must be True or False, not {xi_known!r}. The mean goes in xi.")
    warmup = None if warmup is None else to_nonnegative("warmup", warmup, "s")
    noise = Background(noise_level(xi), to_nonnegative(RATIO, noise_ratio, DIMENSIONLESS), xi_known)
    problem = _problem(Experiment(model, S, warmup if windows is None else 0.0), names, noise)
    if windows is not None:
        problem = replace(problem, windows=_given_windows(windows, model.delta))
    model.check_until(problem.windows.end)
    scores = scores_at_truth(replace(problem, repeats=to_whole("repeats", repeats, 1, 10**12)))
    labels = list(_fitted(problem))
    return xr.DataArray(
        scores @ scores.T,
        coords={"unknown": labels, "other": labels},
        name="fisher",
        attrs={"long_name": "Fisher information"},
    )


def _given_windows(written: ArrayLike, delta: float) -> Windows:
    refusal = InputError(
        "windows must be rows of a start and a later end, in seconds from 0 on, in order and "
        "without overlap, such as [(0, 0.5), (0.5, 2)]."
    )
    try:
        rows = np.array(written, float)
    except (TypeError, ValueError):
        raise refusal from None
    if rows.ndim != 2 or rows.shape[1] != 2 or not rows.size or not np.isfinite(rows).all():
        raise refusal
    starts, ends = rows.T
    if (ends <= starts).any() or (starts < np.append(0, ends[:-1]) * (1 - 1e-12)).any():
        raise refusal
    return Windows.uneven(starts, ends - starts, delta)


def ml_bounds(
    experiment: Experiment, unknowns: tuple[str, ...], noise: Background, S: Ints
) -> Floats:
    """The least variance from independent Poisson counts, over (unknown, S), or inf."""
    problem = _problem(experiment, unknowns, noise)
    if problem.is_steady:
        return _bounds(_lasting(problem, 1))[: len(unknowns), None] / np.asarray(S)
    found = [_bounds(_lasting(problem, int(windows)))[: len(unknowns)] for windows in S]
    return np.reshape(found, (len(S), len(unknowns))).T


def ml_variances(
    experiment: Experiment, unknowns: tuple[str, ...], noise: Background, S: Ints
) -> Floats:
    """`var_ml` over (unknown, S): A⁻¹·(JᵀW·C·WJ)·A⁻¹, for the counts' real covariance C."""
    result = ml_bounds(experiment, unknowns, noise, S)
    problem = _problem(experiment, unknowns, noise)
    for column, windows in enumerate(S if not problem.is_independent else ()):
        is_finite = np.isfinite(result[:, column])
        result[is_finite, column] = _sandwich(_lasting(problem, int(windows)))[is_finite]
    return result


def planning_bounds(experiment: Experiment, unknowns: tuple[str, ...], noise: Background) -> Floats:
    """`ml_variances` for all the experiment's windows, to 0.1%.

    For independent counts in windows that add up, the cost hardly grows with their number.
    """
    problem, S = _problem(experiment, unknowns, noise), experiment.windows
    model = problem.model
    if S <= UNMERGED or problem.is_steady or not (model.is_additive and model.is_independent):
        return ml_variances(experiment, unknowns, noise, np.array([S]))[:, 0]
    late = (_merged_scores(model, unknowns, experiment.start, x, noise) for x in late_stretches(S))
    early = scores_at_truth(_lasting(problem, UNMERGED))
    return variances(np.hstack([early, *late]), model)[: len(unknowns)]


@lru_cache(maxsize=256)
def _merged_scores(
    model: Model, unknowns: tuple[str, ...], start: float, stretch: range, noise: Background
) -> Floats:
    spans = merged(model, start, stretch)
    windows = Windows.uneven(spans.starts, spans.sizes * model.delta, model.delta)
    return scores_at_truth(Problem(model, unknowns, windows, background=noise))


def singular_warning(
    experiment: Experiment, unknowns: tuple[str, ...], noise: Background
) -> str | None:
    """Names what all the experiment's windows cannot tell apart, and what would help."""
    problem = _problem(experiment, unknowns, noise)
    is_lost = np.isinf(_bounds(problem))
    if not is_lost[: len(unknowns)].any():
        return None
    lost = [name for name, gone in zip(_fitted(problem), is_lost, strict=True) if gone]
    windows = "steady windows" if problem.is_steady else "these windows"
    if lost[1:]:
        fault = f"{', '.join(lost[:-1])} and {lost[-1]} cannot be told apart in {windows}"
    else:
        fault = f"the counts in {windows} do not change with {lost[0]}"
    return (
        f"The Fisher matrix of {' with '.join(unknowns)} is singular: {fault}, so ml's bound is "
        f"infinite. {_remedy(experiment, unknowns, noise)}"
    )


def _remedy(experiment: Experiment, unknowns: tuple[str, ...], noise: Background) -> str:
    def helps(warmup: float | None, S: int, noise: Background = noise) -> bool:
        trial = _problem(Experiment(experiment.channel, S, warmup), unknowns, noise)
        return bool(np.isfinite(_bounds(trial)[: len(unknowns)]).all())

    S, enough = experiment.windows, max(experiment.windows, 2 * len(unknowns))
    is_alone = len(experiment.channel.receivers) == 1
    knowing = is_alone and helps(experiment.warmup, S, replace(noise, is_known=True))
    if experiment.start > 0 and helps(0.0, S):
        other = ", or xi_known = true if the noise mean is known" * knowing
        return f"Set warmup = 0, to use the signal's rise{other}."
    if enough > S and helps(experiment.warmup, enough):
        return f"Use more windows: S = {enough} will do."
    if enough > S and helps(0.0, enough):
        return (
            f"Set warmup = 0, to use the signal's rise, and use more windows: S = {enough} will do."
        )
    if knowing:
        return "Set xi_known = true, if the noise mean is known."
    if RATIO in unknowns and is_alone:
        return f"One receiver has no {RATIO}, so leave it out."
    if RATIO in unknowns and noise.xi == 0:
        return f"There is no {RATIO} without noise, so give xi above 0."
    if unknowns[1:]:
        return "Take one of them as known."
    return "Move the transmitter, or estimate another parameter."


def _problem(experiment: Experiment, unknowns: tuple[str, ...], noise: Background) -> Problem:
    experiment.check_unknowns(unknowns)
    model = experiment.channel.with_unknowns(unknowns)
    is_steady = experiment.is_steady and model.settles
    # When steady windows open matters only to counts that are correlated.
    start = 0.0 if is_steady and model.is_independent else experiment.start
    windows = model.windows(start, experiment.windows)
    return Problem(model, unknowns, windows, is_steady, background=noise)


def _lasting(problem: Problem, S: int) -> Problem:
    return replace(problem, windows=replace(problem.windows, count=S))


def _fitted(problem: Problem) -> tuple[str, ...]:
    return problem.unknowns if problem.background.is_known else (*problem.unknowns, "xi")


def _bounds(problem: Problem) -> Floats:
    """For all that is fitted."""
    size = len(_fitted(problem))
    if problem.is_steady and size > problem.receivers:  # each receiver's total gives one number
        return np.full(size, np.inf)
    return variances(scores_at_truth(problem), problem.model)


def _sandwich(problem: Problem) -> Floats:
    tangent, model = tangent_at_truth(problem), problem.model
    influences = influence(tangent, tangent.weights(FAINTEST), model)[:, : len(problem.unknowns)]
    truths = [problem.background.ratio if x == RATIO else model.value(x) for x in problem.unknowns]
    return np.diagonal(covariance(problem, np.array(truths)[:, None], tangent, influences)[0])

"""Errors without Monte Carlo: Cramér–Rao bounds and exact MSE."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from molsweep.channel.interface import Model
from molsweep.channel.mismatch import assumed
from molsweep.channel.value import Channel, as_model
from molsweep.estimators.known import Bounds, Known
from molsweep.estimators.registry import ESTIMATORS, estimator_name
from molsweep.simulation.engine import Experiment
from molsweep.simulation.engines import MAX_WINDOWS, check_counts, checked_ratio, noise_level
from molsweep.support.arrays import Floats, Ints
from molsweep.support.errors import InputError, choose, warn
from molsweep.support.quantities import to_nonnegative, to_whole
from molsweep.theory.bounds import BOUNDS, variance_bounds
from molsweep.theory.hazards import unsteady_warning

MAX_S = 10**9


def crlb(
    channel: Channel,
    unknown: str,
    *,
    xi: ArrayLike = 0,
    S: ArrayLike = 1,
    bound: str = "de",
    warmup: float | None = None,
    noise_ratio: float = 1,
) -> Any:
    """The least variance of an unbiased estimate from S windows. `xi` and `S` broadcast.

    `bound` is "de" for the counts' difference, "joint" for both counts with ξ unknown, or
    "known-xi" for both counts with ξ known. A channel that settles is taken to be steady.
    """
    unknown, bound = as_model(channel).unknown_name(unknown), choose("bound", bound, BOUNDS)
    experiment, levels, windows = _setting(as_model(channel), unknown, xi, S, warmup)
    ratio = checked_ratio(noise_ratio, levels.max(initial=0))
    return _scalar_if_0d(variance_bounds(experiment, unknown, bound, levels, windows, ratio))


def exact_mse(
    channel: Channel,
    unknown: str,
    *,
    estimator: str = "de",
    xi: ArrayLike = 0,
    S: ArrayLike = 1,
    bounds: Bounds | None = None,
    warmup: float | None = None,
    noise_ratio: float = 1,
    mismatch: Mapping[str, float] | None = None,
) -> Any:
    """The MSE, not normalised, summed over the law of the totals. `xi` and `S` broadcast.

    With a `warmup`, the windows begin that many seconds after emission does, steady or not. RX2's
    noise mean is `noise_ratio` times ξ, which the estimator does not know, and it takes each
    parameter in `mismatch` to be that many times its true value.
    """
    unknown, estimator = as_model(channel).unknown_name(unknown), estimator_name(estimator)
    experiment, levels, windows = _setting(as_model(channel), unknown, xi, S, warmup)
    ratio = checked_ratio(noise_ratio, levels.max(initial=0))
    known = known_in(experiment, unknown, bounds, mismatch)
    errors = exact_errors(experiment, known, estimator, levels, windows, ratio)
    return _scalar_if_0d(errors[..., 1])


def known_in(
    experiment: Experiment,
    unknown: str,
    bounds: Bounds | None,
    mismatch: Mapping[str, float] | None = None,
) -> Known:
    """What an estimator is handed in this experiment."""
    channel = assumed(experiment.channel, mismatch, [unknown], experiment.end).freeing([unknown])
    start = 0.0 if channel.settles else experiment.start
    return Known.of(channel, unknown, bounds, start=start, S=experiment.windows)


def exact_errors(
    experiment: Experiment,
    known: Known,
    estimator: str,
    xi: Floats,
    S: Ints,
    noise_ratio: float = 1.0,
) -> Floats:
    """Bias and MSE along a last axis, for `xi` and `S` of one shape."""
    windows = S.flatten()
    noise = (xi.ravel() * windows)[:, None] * np.array([1, noise_ratio])
    totals, errors = experiment.expected_totals(windows) + noise, np.empty((windows.size, 2))
    truth = experiment.channel.value(known.unknown)
    for each, rows in known.by_windows(windows):
        each.check_at(truth)
        errors[rows] = ESTIMATORS[estimator].exact(each, truth, totals[rows], windows[rows])
    return errors.reshape(*S.shape, 2)


def most_windows(channel: Model, unknown: str, warmup: float | None) -> int:
    """The limit on S. Steady windows are alike, so the theory can take more of them."""
    return MAX_S if warmup is None and channel.freeing([unknown]).settles else MAX_WINDOWS


def _setting(
    channel: Model, unknown: str, xi: ArrayLike, S: ArrayLike, warmup: float | None
) -> tuple[Experiment, Floats, Ints]:
    levels, windows = _grid(xi, S, most_windows(channel, unknown, warmup))
    warmup = None if warmup is None else to_nonnegative("warmup", warmup, "s")
    experiment = Experiment(channel, int(windows.max(initial=1)), warmup)
    check_counts(experiment)
    if channel.freeing([unknown]).settles and (message := unsteady_warning(experiment)):
        warn(message)
    return experiment, levels, windows


def _grid(xi: ArrayLike, S: ArrayLike, most: int) -> tuple[Floats, Ints]:
    if hasattr(xi, "dims") and hasattr(S, "dims"):  # a cube's axes broadcast by name
        import xarray

        xi, S = xarray.broadcast(xarray.DataArray(xi), xarray.DataArray(S))
    levels = np.reshape([noise_level(x) for x in np.ravel(xi).tolist()], np.shape(xi))
    windows = np.reshape([to_whole("S", s, 1, most) for s in np.ravel(S).tolist()], np.shape(S))
    try:
        levels, windows = np.broadcast_arrays(levels, windows.astype(np.int64))
    except ValueError:
        raise InputError(
            f"xi of shape {levels.shape} and S of shape {windows.shape} do not broadcast. For a "
            "grid, pass np.meshgrid(xi, S)."
        ) from None
    return levels, windows


def _scalar_if_0d(values: Floats) -> Any:
    return float(values) if values.ndim == 0 else values

"""Errors without Monte Carlo: Cramér–Rao bounds and exact MSE."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from molsweep.channel.interface import Channel, as_channel
from molsweep.channel.parameters import unknown_name
from molsweep.estimators.known import Bounds, Known
from molsweep.estimators.registry import ESTIMATORS, estimator_name
from molsweep.simulation.engine import Experiment
from molsweep.simulation.engines import MAX_WINDOWS, noise_level
from molsweep.support.arrays import Floats, Ints
from molsweep.support.errors import InputError, choose, warn
from molsweep.support.quantities import to_nonnegative, to_whole
from molsweep.theory.bounds import BOUNDS, variance_bound
from molsweep.theory.hazards import unsteady_warning

MAX_S = 10**9


def crlb(
    channel: Channel, unknown: str, *, xi: ArrayLike = 0, S: ArrayLike = 1, bound: str = "de"
) -> Any:
    """The least variance of an unbiased estimate from S steady windows. `xi` and `S` broadcast.

    `bound` is "de" for the counts' difference, "joint" for both counts with ξ unknown, or
    "known-xi" for both counts with ξ known.
    """
    unknown, bound = unknown_name(unknown), choose("bound", bound, BOUNDS)
    channel, (levels, windows) = as_channel(channel), _grid(xi, S, MAX_S)
    at_one = {level: variance_bound(channel, unknown, level, bound) for level in set(levels.flat)}
    return _scalar_if_0d(np.reshape([at_one[x] for x in levels.flat], levels.shape) / windows)


def exact_mse(
    channel: Channel,
    unknown: str,
    *,
    estimator: str = "de",
    xi: ArrayLike = 0,
    S: ArrayLike = 1,
    bounds: Bounds | None = None,
    warmup: float | None = None,
) -> Any:
    """The MSE, not normalised, summed over the law of the totals. `xi` and `S` broadcast.

    With a `warmup`, the windows begin that many seconds after emission does, steady or not.
    """
    known = Known.of(channel, unknown, bounds)
    levels, windows = _grid(xi, S, MAX_S if warmup is None else MAX_WINDOWS)
    warmup = None if warmup is None else to_nonnegative("warmup", warmup, "s")
    experiment = Experiment(channel, int(windows.max(initial=1)), warmup)
    if message := unsteady_warning(experiment):
        warn(message)
    errors = exact_errors(experiment, known, estimator_name(estimator), levels, windows)
    return _scalar_if_0d(errors[..., 1])


def exact_errors(
    experiment: Experiment, known: Known, estimator: str, xi: Floats, S: Ints
) -> Floats:
    """Bias and MSE along a last axis, for `xi` and `S` of one shape."""
    windows = S.flatten()
    if experiment.warmup is None:
        signal = windows[:, None] * np.array(experiment.channel.signal())
    else:
        signal = experiment.expected_signal().cumsum(axis=0)[windows - 1]
    totals = signal + (xi.ravel() * windows)[:, None]
    truth = getattr(experiment.channel, known.unknown)
    return ESTIMATORS[estimator].exact(known, truth, totals, windows).reshape(*S.shape, 2)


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

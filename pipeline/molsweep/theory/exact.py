"""Errors without Monte Carlo: Cramér–Rao bounds and exact MSE."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from molsweep.channel.background import checked_xi_known
from molsweep.channel.interface import Model
from molsweep.channel.parameters import Bounds
from molsweep.channel.value import Channel, as_model
from molsweep.estimators.interface import MSE
from molsweep.estimators.problem import pair_of, search_range
from molsweep.estimators.registry import built_in, check_suits, estimator_label, totals_estimator
from molsweep.simulation.engine import Experiment
from molsweep.simulation.engines import MAX_WINDOWS, check_counts, noise_level, ratio_for
from molsweep.support.arrays import Floats, Ints
from molsweep.support.errors import InputError, choose, warn
from molsweep.support.quantities import to_nonnegative, to_whole
from molsweep.theory.bounds import BOUNDS, variance_bounds
from molsweep.theory.hazards import unsteady_warning
from molsweep.theory.ranges import range_share, range_warning
from molsweep.theory.setting import Setting

MAX_S = 10**9


def crlb(
    channel: Channel,
    unknown: str,
    *,
    xi: ArrayLike = 0,
    S: ArrayLike = 1,
    bound: str | None = None,
    warmup: float | None = None,
    noise_ratio: float = 1,
    xi_known: bool = False,
    pair: Sequence[str | int] | None = None,
) -> Any:
    """The least variance of an unbiased estimate from S windows. `xi` and `S` broadcast.

    `bound` is "ml" for every window of every receiver. The others are for totals, and take a
    channel that settles to be steady: "de" for the difference of the `pair`, "joint" for both with
    ξ unknown, "known-xi" for both with ξ known, and "rx1", "rx2" and so on for one with ξ known.
    The default is "de" for two receivers, and "ml" for any other number or with `xi_known`.
    """
    model = as_model(channel)
    setting, levels, windows = _setting(
        model, unknown, (xi, S), warmup, noise_ratio, xi_known, pair
    )
    kind = _bound_kind(bound, len(model.receivers), xi_known)
    if kind != "ml":
        _warn_if_unsteady(setting)
    if not setting.is_independent:
        warn(
            "This bound is for independent Poisson counts, and this channel's are not, so it is no "
            "bound. The variance of ml is the cube's var_ml, and design plans with it."
        )
    return _scalar_if_0d(variance_bounds(setting, setting.unknowns[0], kind, levels, windows))


def exact_mse(
    channel: Channel,
    unknown: str,
    *,
    estimator: str | None = None,
    xi: ArrayLike = 0,
    S: ArrayLike = 1,
    bounds: Bounds | None = None,
    warmup: float | None = None,
    noise_ratio: float = 1,
    mismatch: Mapping[str, float] | None = None,
    xi_known: bool = False,
    pair: Sequence[str | int] | None = None,
) -> Any:
    """The MSE, not normalised, summed over the law of the counts. `xi` and `S` broadcast.

    `estimator` is de by default, or rx1 for one receiver. With a `warmup`, the windows begin that
    many seconds after emission does, steady or not. RX2's noise mean is `noise_ratio` times ξ,
    which the estimator does not know, and it takes each parameter in `mismatch` to be that many
    times its true value. With `xi_known` it is told ξ. de and joint use the receivers of `pair`.
    A warning says where the MSE rests on the search range, which `bounds` sets.
    """
    model = as_model(channel)
    label = estimator_label(totals_estimator(model.receivers) if estimator is None else estimator)
    setting, levels, windows = _setting(
        model, unknown, (xi, S), warmup, noise_ratio, xi_known, pair
    )
    given = {
        name: search_range(model, name, bounds) for name in setting.unknowns if bounds is not None
    }
    setting = replace(setting, bounds=given, mismatch=mismatch)
    check_has_exact(setting, label)
    if built_in(label).assumes_steady(setting.problem()):
        _warn_if_unsteady(setting)
    errors = setting.exact(built_in(label), levels, windows)
    if message := range_warning(setting.problem(), range_share(errors), levels, windows):
        warn(message)
    return _scalar_if_0d(errors[..., MSE])


def check_has_exact(setting: Setting, label: str) -> None:
    check_suits(label, built_in(label), setting.problem())
    if not setting.is_independent:
        raise InputError(
            f"{label} has an exact MSE only for independent Poisson counts, and this channel's are "
            "not. Simulate it in a sweep, or plan for ml with design."
        )
    if setting.twin(built_in(label)) is None:
        raise InputError(
            f"{label} uses every window, so its error is no finite sum. Simulate it in a sweep, or "
            "use the bound from ms.fisher."
        )


def _bound_kind(written: str | None, receivers: int, xi_known: bool) -> str:
    if written is None:
        return "de" if receivers == 2 and not xi_known else "ml"
    kind = choose("bound", written, [*BOUNDS, *(f"rx{n + 1}" for n in range(receivers))])
    if receivers == 1 and kind in ("de", "joint"):
        raise InputError(f"The bound {kind} needs two receivers. With one, use ml or rx1.")
    return "known-xi" if xi_known and kind == "joint" else kind


def _warn_if_unsteady(setting: Setting) -> None:
    experiment = setting.experiment
    if experiment.channel.with_unknowns(setting.unknowns).settles and (
        message := unsteady_warning(experiment)
    ):
        warn(message)


def most_windows(channel: Model, unknown: str, warmup: float | None) -> int:
    """The limit on S. Steady windows are alike, so the theory can take more of them."""
    return MAX_S if warmup is None and channel.with_unknowns([unknown]).settles else MAX_WINDOWS


def _setting(
    channel: Model,
    unknown: str,
    grid: tuple[ArrayLike, ArrayLike],
    warmup: float | None,
    noise_ratio: float,
    xi_known: bool,
    pair: object,
) -> tuple[Setting, Floats, Ints]:
    unknown = channel.unknown_name(unknown)
    levels, windows = _grid(*grid, most_windows(channel, unknown, warmup))
    warmup = None if warmup is None else to_nonnegative("warmup", warmup, "s")
    experiment = Experiment(channel, int(windows.max(initial=1)), warmup)
    check_counts(experiment)
    setting = Setting(
        experiment,
        (unknown,),
        noise_ratio=ratio_for(channel, noise_ratio, levels.max(initial=0)),
        xi_known=checked_xi_known(xi_known),
        pair=pair_of(channel.receivers, pair),
    )
    return setting, levels, windows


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

"""Estimates an unknown from a user's counts."""

import os
from collections.abc import Mapping, Sequence
from itertools import zip_longest
from typing import Any

import numpy as np
import xarray as xr

from molsweep.channel.interface import Channel
from molsweep.channel.parameters import PARAMETERS, unknown_name
from molsweep.estimators.difference import implied_noise
from molsweep.estimators.intervals import interval
from molsweep.estimators.known import Bounds, Known
from molsweep.estimators.registry import ESTIMATORS, estimator_name
from molsweep.measured.channel_file import read_channel
from molsweep.measured.cumulative import looks_cumulative
from molsweep.measured.diagnostics import contradictions
from molsweep.measured.reading import MAX_COUNT, Measurements, read_counts
from molsweep.numerics.status import STATUS_NAMES
from molsweep.support.arrays import Ints
from molsweep.support.errors import InputError, brief, warn
from molsweep.support.quantities import to_number, to_whole
from molsweep.theory.hazards import all_roots


def estimate(
    counts: Any,
    channel: Channel | str | os.PathLike[str],
    unknown: str,
    *,
    estimator: str | Sequence[str] = tuple(ESTIMATORS),
    bounds: Bounds | None = None,
    skip: int = 0,
    confidence: float = 0.95,
    settings: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """The `estimate`, its interval `low` to `high`, `status`, `S`, implied `xi` and all `roots`.

    `counts` is an array over (window, rx), one over (seed, window, rx) for an estimate a seed, a
    file, or what `read_counts` gives. A file's realizations are pooled. `channel` is a `Channel` or
    a TOML file, whose values `settings` override; the unknown's value only sets the default
    `bounds`. `skip` drops the first windows of each realization.
    """
    unknown = unknown_name(unknown)
    if not isinstance(channel, Channel):
        channel, bounds = read_channel(channel, unknown, bounds, settings or {})
    elif settings:
        channel = channel.replace(**settings)
    known = Known.of(channel, unknown, bounds)
    names = [
        *dict.fromkeys(
            map(estimator_name, [estimator] if isinstance(estimator, str) else estimator)
        )
    ]
    if not 0 < (confidence := to_number("confidence", confidence)) < 1:
        raise InputError(
            f"confidence = {confidence:g} is not a probability. Give one such as 0.95."
        )
    data, by_seed = _measurements(counts)
    skip = to_whole("skip", skip, 0, MAX_COUNT)
    runs = [run[skip:] for run in data.realizations if len(run) > skip]
    if not runs:
        longest = max(map(len, data.realizations), default=0)
        raise InputError(
            f"skip = {skip} leaves none of the {longest} windows. Skip fewer, or count more."
        )
    for message in (channel.units_warning(), *contradictions(runs, data.lengths, known, skip)):
        if message:
            warn(message)

    batch = np.stack(runs) if by_seed else np.concatenate(runs)[None]
    fits = [_fit(name, known, batch.sum(axis=1), batch.shape[1], confidence) for name in names]
    result = (
        xr.concat(fits, "estimator", join="outer").assign_coords(estimator=names).drop_vars("root")
    )
    result = result.assign(S=batch.shape[1]).assign_attrs(
        unknown=unknown, bounds=list(known.bounds)
    )
    for name in ("estimate", "low", "high", "roots"):
        result[name].attrs["units"] = PARAMETERS[unknown].unit
    if not by_seed:
        result = result.squeeze("seed")
        _warn_if_cut_short(result.estimate, known)
    elif isinstance(counts, xr.DataArray) and "seed" in counts.coords:
        result = result.assign_coords(seed=counts.seed.values)
    return result.squeeze("estimator") if isinstance(estimator, str) else result


def _warn_if_cut_short(estimates: xr.DataArray, known: Known) -> None:
    """Only at an end of the range that is not also the end of what is physical."""
    physical = [0] * (known.unknown != "v") + [known.parameters.get("separation")]
    at_end = estimates.isin([end for end in known.bounds if end not in physical])
    if names := estimates.estimator[at_end].values.tolist():
        warn(
            f"The estimate of {' and '.join(names)} is clipped to the search range "
            f"[{known.bounds[0]:g}, {known.bounds[1]:g}], so neither it nor its interval can be "
            "trusted. Widen the range with --bounds."
        )


def _measurements(counts: Any) -> tuple[Measurements, bool]:
    """The counts, and whether they are a batch of seeds."""
    if isinstance(counts, str | os.PathLike):
        counts = read_counts(counts)
    if isinstance(counts, Measurements):
        return counts, False
    if isinstance(counts, xr.Dataset):
        raise InputError(
            "The counts are a whole cube. Give cube.counts, at one label of each axis."
        )
    if isinstance(counts, xr.DataArray) and {"window", "rx"} <= set(counts.dims):
        if extra := [dim for dim in counts.dims if dim not in ("seed", "window", "rx")]:
            raise InputError(f"The counts have the dimension {extra[0]}. Give one label of it.")
        counts = counts.sortby("rx") if "rx" in counts.coords else counts
        counts = counts.transpose(..., "window", "rx")
    elif hasattr(counts, "keys"):  # a data frame or a dict
        columns = {str(name).casefold(): column for name, column in counts.items()}
        if not {"rx1", "rx2"} <= set(columns):
            raise InputError("Cannot tell which columns are RX1 and RX2. Name them rx1 and rx2.")
        counts = list(zip_longest(columns["rx1"], columns["rx2"]))
    try:
        values: Any = np.atleast_2d(np.ma.filled(np.ma.array(counts, dtype=float), np.nan))
    except (TypeError, ValueError):
        raise InputError(f"The counts {brief(counts)} are no table. Give numbers.") from None
    if values.ndim not in (2, 3) or values.shape[-1] != 2 or not values.size:
        raise InputError(
            f"The counts have shape {values.shape}. Give numbers over (window, rx) or "
            "(seed, window, rx), with two receivers."
        )
    is_count = (values >= 0) & (values <= MAX_COUNT) & (values == values.round())
    if not is_count.all():
        place = np.argwhere(~is_count)[0].tolist()
        raise InputError(
            f"counts{place} = {values[*place]:g}, in row {place[-2]}, is missing, negative or "
            "fractional. Give whole numbers of molecules."
        )
    runs = list(values.astype(np.int64).reshape(-1, *values.shape[-2:]))
    if looks_cumulative(runs):
        warn(
            "The counts keep rising, as cumulative totals do. If they are, pass their differences."
        )
    return Measurements(runs), values.ndim == 3


def _fit(name: str, known: Known, totals: Ints, S: int, confidence: float) -> xr.Dataset:
    estimator = ESTIMATORS[name]
    totals, seeds = np.unique(totals, axis=0, return_inverse=True)
    fit = estimator.fit(known, totals[None, :, 0], totals[None, :, 1], np.array([S]))
    estimates, means = fit.estimate[0], totals / S
    curve = known.curve(estimator.weights)
    found = [all_roots(curve, mean) for mean in totals @ np.array(estimator.weights) / S]
    roots = np.full((len(found), max(1, *map(len, found))), np.nan)
    for row, values in zip(roots, found, strict=True):
        row[: len(values)] = values
    ends = np.full((len(found), 2), np.nan)
    if curve.knots.size:
        ends = interval(estimator, known, means, S, np.column_stack([estimates, roots]), confidence)
    xi = np.full(len(found), np.nan)  # one receiver alone says nothing of the noise
    if fit.xi is not None:
        xi = fit.xi[0]
        roots[known.signal(roots)[0] > means[:, :1] * (1 + 1e-12)] = np.nan  # these need ξ < 0
        roots.sort(axis=1)
    elif all(estimator.weights):
        xi = implied_noise(means[:, 0], means[:, 1], *known.signal(estimates))
    columns = {"estimate": estimates, "low": ends[:, 0], "high": ends[:, 1], "xi": xi}
    columns["status"] = np.array(STATUS_NAMES)[fit.status[0]]
    variables = {key: ("seed", values[seeds.ravel()]) for key, values in columns.items()}
    return xr.Dataset(
        {**variables, "roots": (("seed", "root"), roots[seeds.ravel()])},
        {"root": np.arange(roots.shape[1])},
    )

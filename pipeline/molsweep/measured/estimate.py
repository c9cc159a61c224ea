"""Estimates one unknown, or several, from a user's counts or readings."""

import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from molsweep.channel.background import RATIO
from molsweep.channel.interface import Model
from molsweep.channel.nominal import separation_note
from molsweep.channel.value import Channel
from molsweep.estimators.problem import Problem
from molsweep.measured.channel_file import Setup, read_setup
from molsweep.measured.checks.review import reference_fit, review
from molsweep.measured.checks.running_totals import other_way
from molsweep.measured.findings import Findings, as_dataset, range_warnings
from molsweep.measured.fits.choice import is_single, named_estimators, suited
from molsweep.measured.fits.errors import MODEL, REALIZATIONS, source_for
from molsweep.measured.fits.fit import Fit, fitted
from molsweep.measured.progress import progress_of
from molsweep.measured.record.record import Handling, Record, in_windows, is_steady, record_of
from molsweep.measured.record.timing import STAMPS
from molsweep.reading.given import as_measurements
from molsweep.reading.measurements import MAX_COUNT
from molsweep.reading.options import Choice, Options, checked_options
from molsweep.support.errors import InputError, choose, warn
from molsweep.support.quantities import to_nonnegative, to_number, to_probability, to_whole


def estimate(
    counts: Any,
    channel: Channel | Mapping[str, Any] | str | os.PathLike[str],
    unknown: str | Iterable[str],
    *,
    estimator: Any = None,
    bounds: Any = None,
    skip: int = 0,
    confidence: float = 0.95,
    settings: Mapping[str, Any] | None = None,
    warmup: float | str | None = None,
    noise_ratio: float | None = None,
    xi: float | None = None,
    pair: Iterable[str | int] | None = None,
    stamps: str | None = None,
    merge: int = 1,
    errors: str | None = None,
    rx: Choice | Iterable[Choice] = None,
    cumulative: bool | None = None,
    readings: bool = False,
    progress: bool = True,
) -> xr.Dataset:
    """The `estimate`, its interval `low` to `high`, `status`, `S`, `xi`, `roots` and `note`.

    `counts` is an array over (window, rx), one over (seed, window, rx) for an estimate a seed, a
    file or one for each receiver, a data frame, or what `read_counts` gives. A file's realizations
    are pooled. `rx`, `cumulative` and `readings` are as in `read_counts`.

    `channel` is a `Channel`, a TOML file or a dict like its [channel] table, and `settings`
    override its values. With no `delta`, the time stamps give each window's length. An unknown's
    value only sets where the search begins, unless `bounds` fix its range. A list of unknowns adds
    the dimension `unknown`, and `bounds` is then a dict.

    `estimator` is a name or a function, or a list of them. `ml` and `ls` add `se` and
    `correlation`, `ml` adds `chi2`, `dof` and `p_value`, and readings that are no counts add
    `offset`. `pair` names the receivers of `de` and `joint`. `xi` is the noise mean or the offset,
    and `noise_ratio` RX2's noise mean over the others', if they are known. `errors` takes the
    intervals from the "model", the "residuals" or the spread of the "realizations".

    Each realization's first window opens `warmup` seconds after emission starts, or as its time
    stamp says if `stamps` is "start" or "end". `skip` drops its first windows, and `merge` sums
    that many into one. With `progress`, a long fit reports on standard error.
    """
    setup = read_setup(channel, unknown, bounds, settings, noise_ratio=noise_ratio)
    findings = examine(
        counts,
        setup,
        estimator,
        skip=skip,
        confidence=confidence,
        warmup=warmup,
        xi=xi,
        pair=pair,
        stamps=stamps,
        merge=merge,
        errors=errors,
        progress=progress,
        reading=checked_options(rx=rx, cumulative=cumulative, readings=readings),
    )
    result = as_dataset(findings)
    if not findings.record.is_batch:
        result = result.squeeze("seed")
    elif isinstance(counts, xr.DataArray) and "seed" in counts.coords:
        result = result.assign_coords(seed=counts.seed.values)
    if isinstance(unknown, str) and len(setup.unknowns) == 1:
        result = result.squeeze("unknown", drop=True)
    return result.squeeze("estimator") if estimator is not None and is_single(estimator) else result


def examine(
    counts: Any,
    setup: Setup,
    estimator: Any = None,
    *,
    skip: int = 0,
    confidence: float = 0.95,
    warmup: float | str | None = None,
    xi: float | str | None = None,
    pair: object = None,
    stamps: str | None = None,
    merge: int = 1,
    errors: str | None = None,
    progress: bool = True,
    reading: Options | None = None,
) -> Findings:
    """Fit the counts, and warn of whatever makes the answers doubtful."""
    handling = Handling(
        setup.warmup if warmup is None else to_nonnegative("warmup", warmup, "s"),
        None if stamps is None else choose("stamps", stamps, STAMPS),
        to_whole("skip", skip, 0, MAX_COUNT),
        to_whole("merge", merge, 1, MAX_COUNT),
        None if xi is None else to_number("xi", xi, "1"),
        pair,
    )
    confidence, named = to_probability("confidence", confidence), named_estimators(estimator)
    reading = replace(reading or Options(), names=setup.channel.receivers)
    given, is_batch = as_measurements(
        counts, reading, may_rise=not is_steady(setup, handling.warmup)
    )
    data = in_windows(given, setup, handling.warmup)
    record = record_of(data, setup, handling, is_batch=is_batch)
    problem, source = record.problem, source_for(record, errors)
    _check(problem)
    estimators, fits = suited(named, record, setup.channel), {}
    with progress_of(len(estimators) + 1, is_shown=progress) as begin:
        for label, each in estimators.items():
            begin(f"fitting by {label}")
            fits[label] = fitted(each, record, confidence, source)
        begin("testing the fit")
        is_plain = problem.is_steady and problem.has_counts
        reference = None if is_plain else reference_fit(record, fits)
        misread = reference and other_way(data, setup, record, reference)
        doubts = [misread] if misread else review(record, fits, source, reference)
    notes = separation_note(setup.channel, setup.unknowns), *record.notes
    notes += (_errors_note(record, fits, source),)
    findings = Findings(record, fits, confidence, source, (*doubts,), (*filter(None, notes),))
    ranges = () if misread else range_warnings(findings)
    for message in filter(None, (*(doubt.warning for doubt in doubts), *ranges)):
        warn(message)
    return findings


def _errors_note(record: Record, fits: dict[str, Fit], source: str) -> str | None:
    if source == MODEL:
        return None
    if source == REALIZATIONS:
        return f"The intervals come from the spread of the {record.realizations} realizations."
    found = [fit.errors[0] for fit in fits.values() if fit.errors and not record.is_batch]
    if not (found and found[0]):
        return "The intervals come from the residuals."
    lags = [f"{noise.lag1:.2f}" for noise in found[0].noises]
    lag = min(lags) if len(set(lags)) == 1 else f"{min(lags)} to {max(lags)}"
    return f"The intervals come from the residuals, whose lag-1 correlation is taken as {lag}."


def _check(problem: Problem) -> None:
    """Refuse a record longer than the model holds, or a steady signal that it never reaches.

    A poor guess must not do so, so other values of the unknowns are tried too.
    """
    if problem.has_counts and problem.background.xi < 0:
        raise InputError("xi is negative, and a noise mean cannot be. Give 0 or more.")
    if problem.background.is_known and RATIO in problem.unknowns and not problem.background.xi:
        raise InputError(f"With xi = 0 there is no noise, and so no {RATIO}. Leave one out.")
    refusals = []
    for model in _trial_models(problem):
        try:
            if problem.is_steady:
                model.settling_time()
            else:
                model.check_until(problem.windows.end)
        except InputError as error:
            refusals.append(error)
        else:
            return
    raise refusals[0]


def _trial_models(problem: Problem) -> Iterator[Model]:
    """The guess, and then channels from across the ranges."""
    ranges = {name: ends for name, ends in problem.ranges.items() if name != RATIO}
    yield (model := problem.model)
    for values in product(*(np.linspace(a, b, 7)[1::2].tolist() for a, b in ranges.values())):
        yield model.maker(**model.shifted(dict(zip(ranges, values, strict=True))))

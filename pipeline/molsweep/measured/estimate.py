"""Estimates one unknown, or several, from a user's counts."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from molsweep.channel.nominal import separation_note
from molsweep.channel.value import Channel
from molsweep.measured.channel_file import Setup, read_setup
from molsweep.measured.checks.review import misled_estimators, review
from molsweep.measured.checks.stamps import check_baseline, check_default_warmup, check_delta
from molsweep.measured.findings import Findings, as_dataset, range_warnings
from molsweep.measured.fits.choice import chosen_fitters, is_single
from molsweep.measured.fits.problem import Problem
from molsweep.measured.fits.widening import widened_fit
from molsweep.reading.arrivals import Arrivals
from molsweep.reading.given import as_measurements
from molsweep.reading.measurements import MAX_COUNT
from molsweep.support.arrays import Ints
from molsweep.support.errors import InputError, warn
from molsweep.support.quantities import to_nonnegative, to_probability, to_whole


def estimate(
    counts: Any,
    channel: Channel | str | os.PathLike[str],
    unknown: str | Iterable[str],
    *,
    estimator: Any = None,
    bounds: Any = None,
    skip: int = 0,
    confidence: float = 0.95,
    settings: Mapping[str, Any] | None = None,
    warmup: float | str | None = None,
    noise_ratio: float | None = None,
) -> xr.Dataset:
    """The `estimate`, its interval `low` to `high`, `status`, `S`, `xi`, `roots` and `note`.

    `counts` is an array over (window, rx), one over (seed, window, rx) for an estimate a seed, a
    file or a pair of them, a data frame, or what `read_counts` gives. A file's realizations are
    pooled. `channel` is a `Channel` or a TOML file, whose values `settings` override. An unknown's
    value only sets where the search begins, unless `bounds` fix its range.

    A list of unknowns adds the dimension `unknown`, and `bounds` is then a dict. `estimator` is a
    name or a function, or a list of them. `ml` adds `se`, `correlation`, `chi2`, `dof` and
    `p_value`. Each realization's first window opens `warmup` seconds after emission starts, and
    `skip` drops its first windows. `noise_ratio` is RX2's noise mean over RX1's, if it is known.
    """
    setup = read_setup(channel, unknown, bounds, settings, noise_ratio=noise_ratio)
    findings = examine(counts, setup, estimator, skip=skip, confidence=confidence, warmup=warmup)
    result = as_dataset(findings)
    if not findings.is_batch:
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
) -> Findings:
    """Fit the counts, and warn of whatever makes the answers doubtful."""
    skip, delta = to_whole("skip", skip, 0, MAX_COUNT), setup.channel.delta
    warmup = setup.warmup if warmup is None else to_nonnegative("warmup", warmup, "s")
    opening = _opening(setup, warmup)
    problem = Problem(
        setup.channel.freeing(setup.unknowns),
        setup.unknowns,
        setup.bounds,
        None if opening is None else opening + skip * delta,
        1.0 if setup.noise_ratio is None else setup.noise_ratio,
        to_probability("confidence", confidence),
    )
    fitters = chosen_fitters(estimator, problem)
    data, is_batch = as_measurements(counts, may_rise=opening is not None)
    data = data.binned(delta, opening) if isinstance(data, Arrivals) else data
    check_delta(data, delta, needs_every_window=opening is not None)
    if opening is not None and warmup is None:
        check_default_warmup(data, delta)
    elif opening is not None:
        check_baseline(data, delta, opening)
    runs = _after_skip(data.realizations, skip)
    batch = np.stack(runs)[:, None] if is_batch else _pooled(runs, opening is None)[None]
    _check_times(problem, batch.shape[2])
    answers = {label: widened_fit(fitter, problem, batch) for label, fitter in fitters.items()}
    pooling = f"{len(runs)} realizations are pooled; --realization picks one."
    notes = separation_note(setup.channel, setup.unknowns), *data.notes
    notes += (pooling,) * (len(runs) > 1 and not is_batch)
    findings = Findings(problem, batch, fitters, answers, is_batch, tuple(filter(None, notes)))
    findings = replace(findings, misled=misled_estimators(findings))
    for message in (*review(findings, runs, skip), *range_warnings(findings)):
        warn(message)
    return findings


def _opening(setup: Setup, warmup: float | None) -> float | None:
    """When the first window opens, or None if that does not matter because all are steady."""
    if warmup is not None or setup.channel.freeing(setup.unknowns).settles:
        return warmup
    if setup.channel.settles:  # its default warm-up would differ from that of the model fitted
        raise InputError(
            f"With {' and '.join(setup.unknowns)} unknown the signal need not be steady, so the "
            "windows' times matter. Give --warmup, the time from the start of emission to the "
            "first window, such as --warmup 0."
        )
    return 0.0


def _after_skip(realizations: list[Ints], skip: int) -> list[Ints]:
    if runs := [run[skip:] for run in realizations if len(run) > skip]:
        return runs
    longest = max(map(len, realizations), default=0)
    raise InputError(
        f"skip = {skip} leaves none of the {longest} windows. Skip fewer, or count more."
    )


def _pooled(runs: list[Ints], is_steady: bool) -> Ints:
    """Over (realization, window, rx). Those of a changing signal must cover the same windows."""
    if is_steady:
        return np.concatenate(runs)[None]
    lengths = sorted(map(len, runs), reverse=True)
    S = max(enumerate(lengths, 1), key=lambda pair: pair[0] * pair[1])[1]
    kept = [run[:S] for run in runs if len(run) >= S]
    if lengths[0] != lengths[-1]:
        warn(
            f"The realizations have from {lengths[-1]} to {lengths[0]} windows, and the signal "
            f"changes with time. The first {S} windows of {len(kept)} of them are used."
        )
    return np.stack(kept)


def _check_times(problem: Problem, S: int) -> None:
    """Refuse a record longer than the model holds, or a steady signal that it never reaches.

    A poor guess must not do so, so other values of the unknowns are tried too.
    """
    refusals = []
    for channel in problem.trial_channels():
        try:
            if problem.start is None:
                channel.settling_time()
            else:
                channel.check_until(problem.start + S * channel.delta)
        except InputError as error:
            refusals.append(error)
        else:
            return
    raise refusals[0]

"""Readings as a Python program gives them: arrays, data frames, files, or what was read."""

import os
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from molsweep.reading.arrivals import Arrivals
from molsweep.reading.counts import read_sources
from molsweep.reading.formats.frames import is_frame
from molsweep.reading.measurements import Measurements, Receivers, why_not_counts
from molsweep.reading.options import Options
from molsweep.reading.tables.cumulative import RisingCountsError, looks_cumulative, never_fall
from molsweep.support.arrays import Floats
from molsweep.support.errors import InputError, brief, warn

_RISING = (
    "The counts keep rising, as cumulative totals do. If they are, give cumulative=True or pass "
    "their differences."
)


def as_measurements(
    counts: Any, options: Options, *, may_rise: bool
) -> tuple[Measurements | Arrivals, bool]:
    """The readings, and whether they are a batch of seeds."""
    if isinstance(counts, xr.Dataset):
        raise InputError(
            "The counts are a whole cube. Give cube.counts, at one label of each axis."
        )
    sources = list(counts) if isinstance(counts, list | tuple) and counts else [counts]
    if all(isinstance(each, str | os.PathLike) for each in sources):
        return read_sources(sources, options), False
    if is_frame(counts):
        return _from_frame(counts, options, may_rise), False
    if isinstance(counts, Measurements | Arrivals):
        if options.choices or options.cumulative is not None or options.readings:
            raise InputError(
                "These counts are read already. Give rx, cumulative and readings to read_counts."
            )
        return counts, False
    return _from_array(counts, options, may_rise)


def _from_frame(frame: Any, options: Options, may_rise: bool) -> Measurements | Arrivals:
    try:
        return read_sources([frame], options)
    except RisingCountsError:
        if not may_rise:
            warn(_RISING)
        return read_sources([frame], replace(options, cumulative=False))


def _from_array(counts: Any, options: Options, may_rise: bool) -> tuple[Measurements, bool]:
    if options.choices:
        raise InputError("rx chooses the columns of a table. Index the array instead.")
    receivers = Receivers()
    if isinstance(counts, xr.DataArray):
        counts, receivers = _in_order(counts)
    values: Any = _numbers(counts, len(options.names))
    why_not = why_not_counts(values, lambda at: _place(values, at), options)
    values = values if why_not else values.astype(np.int64)
    runs = list(values.reshape(-1, *values.shape[-2:]))
    plain = Measurements(runs, receivers=receivers, not_counts=why_not)
    if options.cumulative is None and not (may_rise or why_not) and looks_cumulative(runs):
        warn(_RISING)
    could_be_totals = len(runs[0]) > 1 and never_fall(runs)
    if options.cumulative and not (could_be_totals or (why_not and len(runs[0]) > 1)):
        raise InputError("Running totals have two rows or more, and never fall. Check the counts.")
    if not (could_be_totals or options.cumulative):
        return plain, values.ndim == 3
    steps = replace(plain, realizations=[np.diff(x, axis=0) for x in runs], was_cumulative=True)
    taken, other = (steps, plain) if options.cumulative else (plain, steps)
    return replace(taken, otherwise=other), values.ndim == 3


def _in_order(counts: xr.DataArray) -> tuple[xr.DataArray, Receivers]:
    if "window" not in counts.dims:
        return counts, Receivers()
    if "rx" not in counts.dims and set(counts.dims) <= {"seed", "window"}:
        counts = counts.expand_dims("rx")
    if "rx" not in counts.dims:
        return counts, Receivers()
    if extra := [dim for dim in counts.dims if dim not in ("seed", "window", "rx")]:
        raise InputError(f"The counts have the dimension {extra[0]}. Give one label of it.")
    is_numbered = "rx" in counts.coords and counts.rx.dtype.kind in "iu"
    counts = counts.sortby("rx") if "rx" in counts.coords else counts
    numbers = tuple(counts.rx.values.tolist()) if is_numbered else ()
    return counts.transpose(..., "window", "rx"), Receivers(numbers)


def _numbers(counts: Any, receivers: int) -> Floats:
    """Over (window, rx) or (seed, window, rx). A vector is one receiver's, or else one window."""
    try:
        values: Any = np.ma.filled(np.ma.array(counts, dtype=float), np.nan)
    except (TypeError, ValueError):
        raise InputError(f"The counts {brief(counts)} are no table. Give numbers.") from None
    if values.ndim == 1:
        values = values[:, None] if receivers == 1 else values[None]
    if values.ndim not in (2, 3) or not values.size:
        raise InputError(
            f"The counts have shape {values.shape}. Give numbers over (window, rx) or "
            "(seed, window, rx)."
        )
    for at in np.flatnonzero(~np.isfinite(values))[:1]:
        raise InputError(f"{_place(values, at)} is missing. Give a number for every window.")
    return np.asarray(values)


def _place(values: Floats, at: Any) -> str:
    place = [int(n) for n in np.unravel_index(at, values.shape)]
    return f"counts{place}, in row {place[-2]}"

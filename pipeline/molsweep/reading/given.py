"""Counts as a Python program gives them: arrays, data frames, files, or what was read."""

import os
from typing import Any

import numpy as np
import xarray as xr

from molsweep.reading.arrivals import Arrivals
from molsweep.reading.counts import read_counts
from molsweep.reading.formats.frames import is_frame
from molsweep.reading.measurements import MAX_COUNT, Measurements
from molsweep.reading.tables.cumulative import RisingCountsError, looks_cumulative
from molsweep.support.errors import InputError, brief, warn

_RISING = "The counts keep rising, as cumulative totals do. If they are, pass their differences."


def as_measurements(counts: Any, *, may_rise: bool) -> tuple[Measurements | Arrivals, bool]:
    """The counts, and whether they are a batch of seeds."""
    if isinstance(counts, Measurements | Arrivals):
        return counts, False
    if isinstance(counts, xr.Dataset):
        raise InputError(
            "The counts are a whole cube. Give cube.counts, at one label of each axis."
        )
    sources = counts if isinstance(counts, list | tuple) and len(counts) == 2 else [counts]
    if all(isinstance(each, str | os.PathLike) for each in sources):
        return read_counts(counts), False
    if is_frame(counts):
        return _from_frame(counts, may_rise), False
    values = _whole_numbers(_in_order(counts) if isinstance(counts, xr.DataArray) else counts)
    runs = list(values.reshape(-1, *values.shape[-2:]))
    if not may_rise and looks_cumulative(runs):
        warn(_RISING)
    return Measurements(runs), values.ndim == 3


def _from_frame(frame: Any, may_rise: bool) -> Measurements | Arrivals:
    try:
        return read_counts(frame)
    except RisingCountsError:
        if not may_rise:
            warn(_RISING)
        return read_counts(frame, cumulative=False)


def _in_order(counts: xr.DataArray) -> xr.DataArray:
    if not {"window", "rx"} <= set(counts.dims):
        return counts
    if extra := [dim for dim in counts.dims if dim not in ("seed", "window", "rx")]:
        raise InputError(f"The counts have the dimension {extra[0]}. Give one label of it.")
    counts = counts.sortby("rx") if "rx" in counts.coords else counts
    return counts.transpose(..., "window", "rx")


def _whole_numbers(counts: Any) -> Any:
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
    return values.astype(np.int64)

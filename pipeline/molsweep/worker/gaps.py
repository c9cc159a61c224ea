"""A block in which a user's simulator has left some seeds without counts."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from molsweep.cube.schema import NO_COUNT
from molsweep.numerics.status import Status
from molsweep.simulation.engine import Engine, Experiment, FailedSeedsError
from molsweep.support.arrays import Ints

Arrays = dict[str, Any]
FAILED_SEEDS = "failed seeds"
"""The key, among a block's arrays, of the cause for each seed that has no counts."""
_NOWHERE = np.finfo(float).max, np.finfo(float).max, 0  # an interval that adds to no sum
_SEED_AXES = {"counts": -3, "estimate": -1, "status": -1, "xi_estimate": -1, "ends": -2}


def is_missing(counts: Ints) -> Any:
    """For each seed of counts over (seed, window, rx)."""
    return (counts == NO_COUNT).any(axis=(1, 2))


def stretches(rows: Any) -> Iterator[slice]:
    """Each run of true values."""
    edges = np.flatnonzero(np.diff(rows, prepend=False, append=False)).tolist()
    return map(slice, edges[::2], edges[1::2])


def draw_missing(
    engine: Engine, experiment: Experiment, signal: Ints, seeds: range
) -> dict[int, str]:
    """Fill in the signal. Gives the cause for each seed that failed."""
    causes: dict[int, str] = {}
    for rows in stretches(is_missing(signal)):
        try:
            signal[rows] = engine.signal(experiment, seeds[rows])
        except FailedSeedsError as error:
            signal[rows] = error.counts
            causes |= error.causes
    signal[[seed - seeds.start for seed in causes]] = NO_COUNT
    return causes


def estimate_around_gaps(
    arrays: Arrays, estimate: Callable[[Arrays], dict[str, str]]
) -> dict[str, str]:
    """Have `estimate` fill in the seeds that have counts, and mark the others as failed."""
    gaps = is_missing(arrays["signal"])
    if not gaps.any():
        return estimate(arrays)
    causes: dict[str, str] = {}
    for rows in stretches(~gaps):
        part = {k: arrays[k][_along(axis, rows)] for k, axis in _SEED_AXES.items() if k in arrays}
        causes |= estimate(part)
    arrays["estimate"][..., gaps], arrays["status"][..., gaps] = np.nan, Status.FAILED
    if "ends" in arrays:
        arrays["ends"][..., gaps, :] = _NOWHERE
    return causes


def _along(axis: int, rows: slice) -> tuple[Any, ...]:
    return ..., rows, *[slice(None)] * (-1 - axis)

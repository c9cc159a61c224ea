"""The cube's dimensions and variables."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from molsweep.channel.parameters import PARAMETERS
from molsweep.definition.sweep import Sweep
from molsweep.definition.tables import ChannelTable, remainder
from molsweep.estimators.registry import ESTIMATORS
from molsweep.numerics.status import STATUS_NAMES, Status
from molsweep_store.geometry import Variable
from molsweep_store.layout import Coordinate, Dimension, Layout

ESTIMATORS_VERSION = "built-in 1"
"""Changing this makes a store recompute the built-in estimators' cells from its counts."""

NO_COUNT = -1
_EPSILON, _SQUARED = "unit of the unknown", "(unit of the unknown)²"
_CELL = ("unknown", "estimator", "xi", "S")
_PAIR = ("unknown", "estimator", "versus", "xi", "S")
_BOUND = ("unknown", "xi", "S")
_WINDOW = ("xi", "window", "rx")


def _described(long_name: str, units: str = "1", **more: Any) -> dict[str, Any]:
    return {"long_name": long_name, "units": units, **more}


def _floats(dims: tuple[str, ...], long_name: str, units: str = "1") -> Variable:
    return Variable(dims, "float64", None, _described(long_name, units))


def _counts(dims: tuple[str, ...], long_name: str) -> Variable:
    return Variable(
        dims, "int64", NO_COUNT, _described(long_name, "molecules", _FillValue=NO_COUNT)
    )


COUNTS = {
    "signal": _counts(("seed", "window", "rx"), "transmitter's molecules absorbed in the window"),
    "counts": _counts(("xi", "seed", "window", "rx"), "signal plus noise"),
}
ESTIMATES = {
    "estimate": _floats((*_CELL, "seed"), "estimate of the unknown", _EPSILON),
    "status": Variable(
        (*_CELL, "seed"),
        "int8",
        int(Status.PENDING),
        _described(
            "status of the estimate",
            flag_values=list(map(int, Status)),
            flag_meanings=" ".join(STATUS_NAMES),
        ),
    ),
}
JOINT_NOISE = {"xi_estimate": _floats((*_BOUND, "seed"), "joint estimate of ξ", "molecules")}
TABLES = {
    "truth": _floats(("unknown",), "true value of the unknown", _EPSILON),
    "n_seeds": Variable(_CELL, "int64", 0, _described("number of finished seeds")),
    "bias": _floats(_CELL, "mean error", _EPSILON),
    "bias_se": _floats(_CELL, "Monte Carlo standard error of bias", _EPSILON),
    "mse": _floats(_CELL, "mean squared error", _SQUARED),
    "mse_se": _floats(_CELL, "Monte Carlo standard error of mse", _SQUARED),
    "nmse": _floats(_CELL, "normalised mean squared error"),
    "nmse_se": _floats(_CELL, "Monte Carlo standard error of nmse"),
    "clipped": _floats(_CELL, "share of estimates that are clipped"),
    "ambiguous": _floats(_CELL, "share of estimates that are ambiguous"),
    "mse_gap": _floats(_PAIR, "mse of estimator less that of versus, seed by seed", _SQUARED),
    "mse_gap_se": _floats(_PAIR, "Monte Carlo standard error of mse_gap", _SQUARED),
    "mse_exact": _floats(_CELL, "exact mean squared error", _SQUARED),
    "nmse_exact": _floats(_CELL, "exact normalised mean squared error"),
    "crlb": _floats(_BOUND, "Cramér–Rao bound for the counts' difference", _SQUARED),
    "ncrlb": _floats(_BOUND, "normalised crlb"),
    "crlb_joint": _floats(_BOUND, "Cramér–Rao bound for both counts, ξ unknown", _SQUARED),
    "crlb_known_xi": _floats(_BOUND, "Cramér–Rao bound for both counts, ξ known", _SQUARED),
    "counts_n": Variable(_WINDOW, "int64", 0, _described("number of seeds in counts_mean")),
    "counts_mean": _floats(_WINDOW, "mean of counts over the finished seeds", "molecules"),
    "counts_se": _floats(_WINDOW, "Monte Carlo standard error of counts_mean", "molecules"),
    "signal_expected": _floats(("window", "rx"), "expected signal in the window", "molecules"),
    "signal_steady": _floats(("rx",), "expected signal in a steady window", "molecules"),
    "window_end": _floats(("window",), "time from the start of emission to the window's end", "s"),
}


def layout_of(
    sweep: Sweep,
    block_seeds: int,
    fingerprints: Mapping[str, str],
    stored_first: Mapping[str, Sequence[float]],
) -> Layout:
    """`stored_first` has the channel values that a store already holds, in its order."""
    grid, windows = sweep.grid, max(sweep.grid.S)
    axes = {
        name: tuple(dict.fromkeys([*stored_first.get(name, ()), *labels]))
        for name, labels in sweep.channel.axes.items()
    }
    made_by = {name: ESTIMATORS_VERSION for name in grid.estimator if name in ESTIMATORS}
    made_by |= fingerprints
    dims = {name: Dimension(axes[name], "float64", 1, _parameter(name)) for name in axes}
    # Chunks leave some room, so that a grid that starts small does not grow into many tiny files.
    dims |= {
        "unknown": Dimension(grid.unknown, "str", len(grid.unknown) or 1, _described("unknown ε")),
        "estimator": Dimension(grid.estimator, "str", 1, _described("estimator"), made_by),
        "versus": Dimension(grid.estimator, "str", 1, _described("rival estimator"), made_by),
        "xi": Dimension(
            grid.xi, "float64", max(len(grid.xi), 2), _described("noise mean ξ", "molecules")
        ),
        "S": Dimension(grid.S, "int64", max(len(grid.S), 4), _described("number of observations")),
        "seed": Dimension(range(grid.seeds), "int64", block_seeds, _described("seed")),
        "window": Dimension(range(windows), "int64", max(windows, 4), _described("window")),
        "rx": Dimension((1, 2), "int64", 2, _described("receiver")),
    }
    variables = dict(COUNTS)
    if sweep.store.keep_estimates:
        variables |= ESTIMATES | (JOINT_NOISE if "joint" in grid.estimator else {})
    return Layout(dims, tuple(axes), "seed", variables, TABLES, _coordinates(sweep.channel, axes))


def truths(layout: Layout) -> Any:
    """The `truth` table, which needs no simulation."""
    table = np.empty(layout.shape_of("truth"))
    for position, name in enumerate(layout.dims["unknown"].labels):
        fixed = layout.coordinates.get(name)
        dims, values = (fixed.dims, fixed.values) if fixed else ([name], layout.dims[name].labels)
        shape = [layout.sizes[dim] if dim in dims else 1 for dim in layout.outer]
        table[..., position] = np.reshape(values, shape)
    return table


def _parameter(name: str) -> dict[str, Any]:
    return _described(PARAMETERS[name].meaning, PARAMETERS[name].unit)


def _coordinates(channel: ChannelTable, axes: Mapping[str, Any]) -> dict[str, Coordinate]:
    values = channel.given | dict(axes)
    coordinates = {
        name: Coordinate([], values[name], _parameter(name)) for name in values if name not in axes
    }
    if "separation" in values:
        given, derived = ("d2", "d1") if "d2" in values else ("d1", "d2")
        lengths = np.frompyfunc(lambda part, whole: remainder(whole, part), 2, 1)
        table = np.asarray(lengths.outer(values[given], values["separation"]), dtype=float)
        dims = [name for name in (given, "separation") if name in axes]
        coordinates[derived] = Coordinate(dims, table.tolist(), _parameter(derived))
    return coordinates

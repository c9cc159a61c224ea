"""The cube's dimensions and variables."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from molsweep.channel.parameters import DEFAULTS, NOISE_RATIO, Parameter
from molsweep.cube import agreement
from molsweep.cube.axes import EPSILON, SQUARED, real_units
from molsweep.cube.coordinates import channel_coordinates, channel_dimensions
from molsweep.definition.sweep import MISMATCH, Sweep
from molsweep.definition.unknowns import Target
from molsweep.estimators.registry import built_in
from molsweep.numerics.status import STATUS_NAMES, Status
from molsweep_store.geometry import Variable
from molsweep_store.layout import Dimension, Layout

NO_COUNT = -1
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
    "estimate": _floats((*_CELL, "seed"), "estimate of the unknown", EPSILON),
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
    "truth": _floats(("unknown",), "true value of the unknown", EPSILON),
    "n_seeds": Variable(_CELL, "int64", 0, _described("number of finished seeds")),
    "bias": _floats(_CELL, "mean error", EPSILON),
    "bias_se": _floats(_CELL, "Monte Carlo standard error of bias", EPSILON),
    "mse": _floats(_CELL, "mean squared error", SQUARED),
    "mse_se": _floats(_CELL, "Monte Carlo standard error of mse", SQUARED),
    "nmse": _floats(_CELL, "normalised mean squared error"),
    "nmse_se": _floats(_CELL, "Monte Carlo standard error of nmse"),
    "clipped": _floats(_CELL, "share of estimates that are clipped"),
    "ambiguous": _floats(_CELL, "share of estimates that are ambiguous"),
    "mse_gap": _floats(_PAIR, "mse of estimator less that of versus, seed by seed", SQUARED),
    "mse_gap_se": _floats(_PAIR, "Monte Carlo standard error of mse_gap", SQUARED),
    "mse_exact": _floats(_CELL, "exact mean squared error", SQUARED),
    "nmse_exact": _floats(_CELL, "exact normalised mean squared error"),
    "crlb": _floats(_BOUND, "Cramér–Rao bound for the counts' difference", SQUARED),
    "ncrlb": _floats(_BOUND, "normalised crlb"),
    "crlb_joint": _floats(_BOUND, "Cramér–Rao bound for both counts, ξ unknown", SQUARED),
    "crlb_known_xi": _floats(_BOUND, "Cramér–Rao bound for both counts, ξ known", SQUARED),
    "counts_n": Variable(_WINDOW, "int64", 0, _described("number of seeds in counts_mean")),
    "counts_mean": _floats(_WINDOW, "mean of counts over the finished seeds", "molecules"),
    "counts_se": _floats(_WINDOW, "Monte Carlo standard error of counts_mean", "molecules"),
    "signal_expected": _floats(("window", "rx"), "expected signal in the window", "molecules"),
    "signal_steady": _floats(("rx",), "expected signal in a steady window", "molecules"),
    "window_end": _floats(("window",), "time from the start of emission to the window's end", "s"),
}
"""Every store has these. The axes of wrong assumptions, where there are any, come before `xi`."""
NEWER_TABLES = {
    "crlb_ml": _floats(_BOUND, "Cramér–Rao bound for every window", SQUARED),
    "var_ml": _floats(_BOUND, "variance of ml at large counts", SQUARED),
    "crlb_rx": _floats((*_BOUND, "rx"), "Cramér–Rao bound for one total, ξ known", SQUARED),
    "range_share": _floats(_CELL, "share of mse that rests on the search range"),
    "range_share_exact": _floats(_CELL, "share of mse_exact that rests on the search range"),
}
INTERVAL_TABLES = {
    "coverage": _floats(_CELL, "share of intervals that hold the true value"),
    "coverage_se": _floats(_CELL, "Monte Carlo standard error of coverage"),
    "cut_short": _floats(_CELL, "share of intervals that the search range cuts short"),
    "width": _floats(_CELL, "mean width of the intervals", EPSILON),
}
SIMULATOR_TABLES = {
    "mean_ratio": _floats(("S",), "simulated mean over the model's, where they agree least"),
    "mean_p": _floats(("S",), "p-value of the model's means in the first S windows"),
    "variance_ratio": _floats(
        ("S",), "simulated variance over the model's, where they agree least"
    ),
    "variance_p": _floats(("S",), "p-value of the model's variances in the first S windows"),
    "model_variance": _floats(("S", "rx"), "model's variance of the total of S windows"),
}


def layout_of(
    sweep: Sweep,
    block_seeds: int,
    fingerprints: Mapping[str, str],
    stored_first: Mapping[str, Sequence[Any]],
) -> Layout:
    """`stored_first` has the labels that a store already holds, in its order."""
    axes, assumptions = (
        {name: tuple(dict.fromkeys([*stored_first.get(name, ()), *x])) for name, x in each.items()}
        for each in (sweep.axes, sweep.assumptions)
    )
    dims = channel_dimensions(sweep, axes) | _grid_dimensions(sweep, block_seeds, fingerprints)
    for name, labels in assumptions.items():
        dims[name] = Dimension(labels, "float64", len(labels), _assumption(name))
    variables = dict(COUNTS)
    if sweep.store.keep_estimates:
        variables |= ESTIMATES | (JOINT_NOISE if "joint" in sweep.grid.estimator else {})
    variables, tables = (
        {name: _fitted(name, variable, sweep) for name, variable in each.items()}
        for each in (variables, _tables(sweep))
    )
    coordinates, model = channel_coordinates(sweep, axes), sweep.model_fingerprint
    if sweep.simulator and model:  # an edit to the model then spares the counts
        variables |= {k: replace(x, version=model) for k, x in variables.items() if k not in COUNTS}
        tables = {k: replace(x, version=f"{x.version} {model}") for k, x in tables.items()}
        model = None
    return Layout(dims, tuple(axes), "seed", variables, tables, coordinates, fingerprint=model)


def made_by(estimator: str) -> str:
    """The fingerprint of a built-in estimator's cells."""
    return f"built-in {built_in(estimator).version}"


def truths(layout: Layout) -> Any:
    """The `truth` table, which needs no simulation."""
    table, along = np.empty(layout.shape_of("truth")), layout.dims_of("truth")
    for position, label in enumerate(layout.dims["unknown"].labels):
        name = Target.of(label).name
        if name in layout.dims:
            dims, values = [name], layout.dims[name].labels
        elif name in layout.coordinates:
            dims, values = layout.coordinates[name].dims, layout.coordinates[name].values
        else:
            dims, values = [], [1.0 if name == "noise_ratio" else DEFAULTS[name]]
        shape = [layout.sizes[dim] if dim in dims else 1 for dim in along if dim != "unknown"]
        np.moveaxis(table, along.index("unknown"), 0)[position] = np.reshape(values, shape)
    return table


def _grid_dimensions(
    sweep: Sweep, block_seeds: int, fingerprints: Mapping[str, str]
) -> dict[str, Dimension]:
    """Chunks leave some room, so that a grid that starts small does not grow into many files."""
    grid, windows, receivers = sweep.grid, max(sweep.grid.S), len(sweep.receivers)
    makers = {name: made_by(name) for name in grid.estimator if name not in sweep.estimators}
    makers |= fingerprints
    return {
        "unknown": Dimension(grid.unknown, "str", len(grid.unknown) or 1, _described("unknown ε")),
        "estimator": Dimension(grid.estimator, "str", 1, _described("estimator"), makers),
        "versus": Dimension(grid.estimator, "str", 1, _described("rival estimator"), makers),
        "xi": Dimension(
            grid.xi, "float64", max(len(grid.xi), 2), _described("noise mean ξ", "molecules")
        ),
        "S": Dimension(grid.S, "int64", max(len(grid.S), 4), _described("number of windows")),
        "seed": Dimension(range(grid.seeds), "int64", block_seeds, _described("seed")),
        "window": Dimension(range(windows), "int64", max(windows, 4), _described("window")),
        "rx": Dimension(tuple(range(1, receivers + 1)), "int64", receivers, _described("receiver")),
    }


def _tables(sweep: Sweep) -> dict[str, Variable]:
    """A table's version names the setting that it depends on, so that a change redoes it."""
    tables = TABLES | NEWER_TABLES
    if not sweep.grid.exact:
        tables |= {k: replace(x, version="off") for k, x in tables.items() if k.endswith("_exact")}
    if level := sweep.grid.confidence:
        for name, table in INTERVAL_TABLES.items():
            attrs = table.attrs | {"confidence": level}
            tables[name] = replace(table, version=repr(level), attrs=attrs)
    if sweep.simulator:
        limit = {"significance": agreement.level(sweep.points, len(sweep.grid.S))}
        for name, table in SIMULATOR_TABLES.items():
            tables[name] = replace(table, attrs=table.attrs | (limit if name[-2:] == "_p" else {}))
    taken = {*sweep.channel.given, *(sweep.simulation.options or ())}  # users' names come first
    return {name: table for name, table in tables.items() if name not in taken}


def _fitted(name: str, variable: Variable, sweep: Sweep) -> Variable:
    """With the sweep's units, and those of its axes of wrong assumptions that bear on it."""
    dims, added = list(variable.dims), list(sweep.assumptions)
    if "estimator" not in dims and name not in JOINT_NOISE:
        added = [dim for dim in added if not dim.startswith(MISMATCH)]
    if "xi" in dims or name == "truth":
        at = dims.index("xi") if "xi" in dims else len(dims)
        dims[at:at] = added
    units = real_units(variable.attrs["units"], sweep.grid.unknown, sweep.channel.as_keys)
    return replace(variable, dims=tuple(dims), attrs=variable.attrs | {"units": units})


def _parameter(parameter: Parameter) -> dict[str, Any]:
    return _described(parameter.meaning, parameter.unit)


def _assumption(dim: str) -> dict[str, Any]:
    if dim == "noise_ratio":
        return _parameter(NOISE_RATIO)
    return _described(f"assumed {dim.removeprefix(MISMATCH)} over its true value")

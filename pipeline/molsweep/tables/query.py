"""Tidy tables from a cube."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from molsweep.cube.axes import axis_order
from molsweep.cube.schema import INTERVAL_TABLES
from molsweep.cube.stored import Location
from molsweep.cube.trust import warn_if_undersampled
from molsweep.support.errors import InputError, as_path, choose
from molsweep.tables import bounds, caveats, labels
from molsweep.tables.best import winners
from molsweep.tables.formats import RANGE_SHARES, error_column, label_columns
from molsweep.tables.minimum import min_observations
from molsweep.tables.selection import (
    Selection,
    Source,
    as_cube,
    require_estimates,
    seeds_of,
    select,
    selection,
)
from molsweep.tables.table_files import table_writer

KINDS = ("mse", "min-s", "signal", "best")
_ERRORS = ("truth", "bias", "bias_se", "mse", "mse_se", "nmse", "nmse_se", "nmse_exact")
_UNLIKE_FROM = 1.1  # a bound this many times `crlb` makes `efficiency` a poor guide
_ABOUT_CRLB = ("crlb", "ncrlb", "efficiency", "efficiency_se")
DEPENDENT = "has no bound or exact MSE, as its counts are not independent and Poisson"
_UNLIKE, _NO_CRLB = "compare with bound, not crlb", "crlb does not apply"


def query(
    cube: Source,
    what: str = "mse",
    *,
    sel: Selection = None,
    estimator: str | None = None,
    versus: str | None = None,
    columns: str | list[str] | None = None,
    out: Location | None = None,
) -> pd.DataFrame:
    """The "mse", "min-s", "best" or "signal" table, with a column for each axis and variable.

    `columns` keeps some variables, with their standard errors and the row's note. With `out`, the
    table is also written to that .csv, .json, .xlsx, .tex or .mat file.
    """
    what, cube = choose("table", what, KINDS), as_cube(cube)
    write = None if out is None else table_writer(Path(as_path("out", out)))
    if what == "min-s":
        table = _tidy(min_observations(cube, estimator, versus, sel=sel), ("estimator", "versus"))
        table = table.astype({name: "Int64" for name in table if name.startswith("min_S")})
    else:
        cube = select(cube, with_estimator(sel, estimator, versus))
        table = _tidy({"mse": _mse, "best": best_cells, "signal": signal_cells}[what](cube))
    table = table if columns is None else _only(table, columns)
    if what == "mse" and not table.columns.isin(_ABOUT_CRLB).any():
        table["note"] = cautions(table)
    if what == "mse":
        table.attrs["is_place"] = [labels.has_origin(cube, x) for x in cube.unknown.values.tolist()]
    table.attrs["remarks"] = caveats.theory_notes(cube, of_means=what == "signal")
    if write:
        omits_crlb = columns is None and Path(str(out)).suffix.casefold() == ".tex"
        write(table.assign(note=cautions(table)) if omits_crlb else table, cube)
    return table


def cautions(table: pd.DataFrame) -> pd.Series:
    """The rows' notes, less those about `crlb`, for a reader who is not shown that column."""
    return table["note"].str.replace(f"(; )?({_UNLIKE}|{_NO_CRLB})$", "", regex=True)


def with_estimator(sel: Selection, estimator: str | None, versus: str | None) -> Selection:
    """The selection that the two options of min-s amount to elsewhere."""
    if versus:
        raise InputError(
            "--versus applies to min-s only. Leave it out, or use --sel estimator=A,B."
        )
    return {**selection(sel), "estimator": estimator} if estimator else sel


def best_cells(cube: xr.Dataset) -> xr.Dataset:
    require_estimates(cube)
    warn_if_undersampled(cube.variables)
    return winners(cube)


def _mse(cube: xr.Dataset) -> xr.Dataset:
    require_estimates(cube)
    stored = cube.variables
    warn_if_undersampled(stored)
    bound, kind = bounds.fitting_bounds(cube)
    mse, crlb, squared_truth = stored["mse"], bounds.stored(cube, "de"), stored["truth"] ** 2
    is_dependent = xr.Variable(mse.dims, caveats.spread(caveats.is_dependent(cube), mse))
    variance = {"var_ml": bounds.ml_variance(cube)} if is_dependent.any() else {}
    efficiency = _finite(crlb / mse)
    cut, share = caveats.is_cut_short(cube), stored.get("cut_short", "")
    notes = caveats.joined(
        caveats.cell_notes(cube),
        caveats.remark(cut, "{:.0%} of its intervals are cut short", share),
        caveats.remark(is_dependent, DEPENDENT),
    )
    columns = {
        **{name: stored[name] for name in _ERRORS},
        "crlb": crlb,
        "ncrlb": crlb * _finite(1 / squared_truth),
        "efficiency": efficiency,
        "efficiency_se": efficiency * stored["mse_se"] / mse,
        **{name: stored[name] for name in ("clipped", "ambiguous", "n_seeds")},
        "n_failed": caveats.failed_seeds(cube),
        "mse_exact": stored["mse_exact"],
        "bound": bound,
        "nbound": bound * _finite(1 / squared_truth),
        "bound_kind": kind,
        **variance,
        **{f"n{name}": x * _finite(1 / squared_truth) for name, x in variance.items()},
        **{name: stored[name] for name in RANGE_SHARES if name in cube.data_vars},
        **{name: stored[name] for name in INTERVAL_TABLES if name in cube.data_vars},
        "note": caveats.joined(notes, _crlb_notes(crlb, bound, kind, efficiency)),
    }
    return labels.on_axes_of(cube, columns)


def _finite(values: xr.Variable) -> xr.Variable:
    return xr.Variable(values.dims, np.where(np.isfinite(values.values), values.values, np.nan))


def _crlb_notes(
    crlb: xr.Variable, bound: xr.Variable, kind: xr.Variable, efficiency: xr.Variable
) -> xr.Variable:
    is_shown = ~caveats.is_missing(efficiency)
    is_unlike = (bound > _UNLIKE_FROM * crlb) | (_UNLIKE_FROM * bound < crlb)
    return caveats.joined(
        caveats.remark(is_unlike & is_shown & ((kind == "joint") | (kind == "ml")), _UNLIKE),
        caveats.remark(is_shown & (kind == ""), _NO_CRLB),
    )


def noise_means(cube: xr.Dataset) -> xr.Variable:
    """Each receiver's."""
    xi, rx = (cube.variables[name].to_base_variable() for name in ("xi", "rx"))
    return xi * ((rx != 2) + (rx == 2) * cube.variables.get("noise_ratio", 1))


def signal_cells(cube: xr.Dataset) -> xr.Dataset:
    stored, noise, total = cube.variables, noise_means(cube), seeds_of(cube)
    finished = stored["counts_n"]
    columns = {
        **{name: stored[name] for name in ("window_end", "counts_mean", "counts_se")},
        "expected": stored["signal_expected"] + noise,
        "steady": stored["signal_steady"] + noise,
        "n_seeds": finished,
        "note": caveats.joined(
            caveats.remark(finished < total, f"has {{:,}} of {total:,} seeds so far", finished),
            caveats.record_notes(cube),
        ),
    }
    return labels.on_axes_of(cube, columns)


def _tidy(data: xr.Dataset, constants: tuple[str, ...] = ()) -> pd.DataFrame:
    axes = [x for x in axis_order(data) if x in data.dims or x in constants]
    rows = xr.Variable(axes, np.empty([data.sizes.get(axis, 1) for axis in axes], bool))
    names = [name for axis in axes for name in (axis, *_along(data, axis))]
    columns = {name: data.variables[name].to_base_variable() for name in (*names, *data.data_vars)}
    table = pd.DataFrame({name: caveats.spread(x, rows).ravel() for name, x in columns.items()})
    table.attrs["axes"] = axes
    if names != axes:
        table.attrs["labels"] = names
    return table


def _along(data: xr.Dataset, axis: str) -> list[str]:
    """What tells a reader which receiver a number is, or which values a case has."""
    is_named = axis == "rx" and labels.has_named_receivers(data)
    if not (is_named or (axis == "case" and axis not in labels.numeric_axes(data))):
        return []
    return [str(x) for x, each in data.coords.variables.items() if each.dims == (axis,) != (x,)]


def _only(table: pd.DataFrame, columns: str | list[str]) -> pd.DataFrame:
    written = columns.split(",") if isinstance(columns, str) else columns
    names = [choose("column", name, table.columns) for name in written]
    with_errors = [x for name in names for x in (name, error_column(name))]
    kept = dict.fromkeys([*label_columns(table), *with_errors, "note"])
    result = table[[name for name in kept if name in table]]
    result.attrs["is_chosen"] = True
    return result

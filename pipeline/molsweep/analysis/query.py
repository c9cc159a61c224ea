"""Tidy tables from a cube."""

import numpy as np
import pandas as pd
import xarray as xr

from molsweep.analysis.minimum import min_observations, require_estimates
from molsweep.analysis.selection import Selection, Source, select, selection
from molsweep.channel.parameters import PARAMETERS
from molsweep.cube.trust import warn_if_undersampled
from molsweep.support.errors import InputError, choose

KINDS = ("mse", "min-s", "signal")
AXES = (*PARAMETERS, "unknown", "estimator", "versus", "xi", "S", "window", "rx")


def query(
    cube: Source,
    what: str = "mse",
    *,
    sel: Selection = None,
    estimator: str | None = None,
    versus: str | None = None,
) -> pd.DataFrame:
    """The "mse", "min-s" or "signal" table, with a column for each axis and each variable."""
    what = choose("table", what, KINDS)
    if what == "min-s":
        table = _tidy(min_observations(cube, estimator, versus, sel=sel), ("estimator", "versus"))
        return table.astype({name: "Int64" for name in table if name.startswith("min_S")})
    cube = select(cube, with_estimator(sel, estimator, versus))
    return _tidy(_mse(cube) if what == "mse" else _signal(cube))


def with_estimator(sel: Selection, estimator: str | None, versus: str | None) -> Selection:
    """The selection that the two options of min-s amount to elsewhere."""
    if versus:
        raise InputError(
            "--versus applies to min-s only. Leave it out, or use --sel estimator=A,B."
        )
    return {**selection(sel), "estimator": estimator} if estimator else sel


def _mse(cube: xr.Dataset) -> xr.Dataset:
    require_estimates(cube)
    warn_if_undersampled(cube)
    errors = ["truth", "bias", "bias_se", "mse", "mse_se", "nmse", "nmse_se", "nmse_exact"]
    with np.errstate(all="ignore"):
        efficiency = (cube.crlb / cube.mse).where(np.isfinite(cube.crlb) & (cube.mse > 0))
        efficiency_se = efficiency * cube.mse_se / cube.mse
    table = cube[[*errors, "crlb", "ncrlb"]].assign(
        efficiency=efficiency, efficiency_se=efficiency_se
    )
    return table.assign(cube[["clipped", "ambiguous", "n_seeds"]])


def _signal(cube: xr.Dataset) -> xr.Dataset:
    return cube[["window_end", "counts_mean", "counts_se"]].assign(
        expected=cube.signal_expected + cube.xi,
        steady=cube.signal_steady + cube.xi,
        n_seeds=cube.counts_n,
    )


def _tidy(data: xr.Dataset, constants: tuple[str, ...] = ()) -> pd.DataFrame:
    axes = [name for name in AXES if name in data.dims or name in constants]
    data = data.expand_dims([name for name in constants if name not in data.dims])
    return data.reset_coords(drop=True).to_dataframe(axes).reset_index()

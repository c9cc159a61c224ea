"""Which Cramér–Rao bound fits which estimator."""

from typing import NamedTuple

import numpy as np
import xarray as xr

_UNSTEADY_FROM = 1e-4  # the share of the steady signal that a window lacks


class Bound(NamedTuple):
    variable: str
    assumes: str


BOUNDS = {
    "de": Bound("crlb", "difference, ξ known"),
    "joint": Bound("crlb_joint", "ξ unknown"),
    "known-xi": Bound("crlb_known_xi", "ξ known"),
    "ml": Bound("crlb_ml", "whole record"),
}
_WHEN_STEADY = {"de": "joint", "joint": "joint", "rx1": "known-xi", "rx2": "known-xi"}


def is_unsteady(cube: xr.Dataset) -> xr.DataArray:
    """The channel points whose windows open before the signal has settled, if it ever does."""
    shortfall = abs(1 - cube["signal_expected"] / cube["signal_steady"])
    return (shortfall >= _UNSTEADY_FROM).any(["window", "rx"])


def fitting_kind(cube: xr.Dataset, estimator: str, unsteady: bool) -> str | None:
    """The bound for what the estimator sees and knows, if the cube has one.

    `de` and `joint` do not know ξ, `rx1` and `rx2` take it as known, and any other may use every
    window. Only the whole record's bound holds while the signal is still rising.
    """
    kind = _WHEN_STEADY.get(estimator)
    if kind and not unsteady:
        return kind
    if kind != "known-xi" and "crlb_ml" in cube and cube.crlb_ml.notnull().any():
        return "ml"
    return None if unsteady or cube.signal_steady.isnull().any() else "joint"


def fitting_bounds(cube: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """The value and the kind of the bound that fits each cell."""
    values, kinds = xr.full_like(cube.mse, np.nan), xr.full_like(cube.mse, "", dtype=object)
    unsteady = is_unsteady(cube)
    for estimator in cube.estimator.values.tolist():
        for state in np.unique(unsteady).tolist():
            if kind := fitting_kind(cube, estimator, state):
                elsewhere = (cube.estimator != estimator) | (unsteady != state)
                values = values.where(elsewhere, cube[BOUNDS[kind].variable])
                kinds = kinds.where(elsewhere, kind)
    return values, kinds

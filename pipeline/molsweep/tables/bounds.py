"""Which Cramér–Rao bound fits which estimator."""

import re
from typing import NamedTuple

import numpy as np
import xarray as xr

from molsweep.support.errors import InputError, choose
from molsweep.tables.caveats import spread, telling_estimators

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


def is_unsteady(cube: xr.Dataset) -> xr.Variable:
    """The channel points whose windows open before the signal has settled, if it ever does."""
    shortfall = abs(1 - cube.variables["signal_expected"] / cube.variables["signal_steady"])
    return (shortfall >= _UNSTEADY_FROM).any(["window", "rx"])


def fitting_kind(cube: xr.Dataset, estimator: str, unsteady: bool) -> str | None:
    """The bound for what the estimator sees and knows, if the cube has one.

    `de` and `joint` do not know ξ, `rx1` and `rx2` take it as known, and any other may use every
    window. Only the whole record's bound holds while the signal is still rising.
    """
    kind = _WHEN_STEADY.get(estimator)
    if kind and not unsteady:
        return kind
    if kind != "known-xi" and "crlb_ml" in cube and not np.isnan(cube["crlb_ml"].values).all():
        return "ml"
    return None if unsteady or cube.signal_steady.isnull().any() else "joint"


def fitting_bounds(cube: xr.Dataset) -> tuple[xr.Variable, xr.Variable]:
    """The value and the kind of the bound that fits each cell."""
    cells = cube.variables["mse"]
    values, kinds = np.full(cells.shape, np.nan), np.full(cells.shape, "", dtype=object)
    names, unsteady = cube.variables["estimator"].values.tolist(), is_unsteady(cube)
    places = spread(xr.Variable("estimator", np.arange(len(names))), cells)
    for state in np.unique(unsteady.values).tolist():
        in_state = spread(unsteady, cells) == state
        for place, estimator in enumerate(names):
            if kind := fitting_kind(cube, estimator, state):
                here = in_state & (places == place)
                values[here] = spread(cube.variables[BOUNDS[kind].variable], cells)[here]
                kinds[here] = kind
    kinds[np.isnan(values)] = ""
    return xr.Variable(cells.dims, values), xr.Variable(cells.dims, kinds, fastpath=True)


def receiver_of(kind: str) -> int | None:
    """For the bound from one receiver's total, that receiver's number."""
    return int(kind[2:]) if re.fullmatch(r"rx\d+", kind) else None


def stored(cube: xr.Dataset, kind: str) -> xr.DataArray:
    return cube[BOUNDS[kind].variable]


def title(cube: xr.Dataset, kind: str, whose: str = "") -> str:
    return f"CRLB{f' for {whose}' * bool(whose)} ({BOUNDS[kind].assumes})"


def to_show(cube: xr.Dataset, bound: str) -> dict[str, list[str]]:
    """Each kind of bound that a figure is asked for, with the estimators that it is for."""
    bound = choose("bound", bound, ["fitting", "none", *BOUNDS])
    if bound in BOUNDS and BOUNDS[bound].variable not in cube:
        raise InputError(f"This store has no {BOUNDS[bound].variable} yet. Run its sweep again.")
    if bound != "fitting":
        return {} if bound == "none" else {bound: []}
    unsteady, found = bool(is_unsteady(cube).any()), dict[str, list[str]]()
    for name in telling_estimators(cube):
        kind = fitting_kind(cube, name, unsteady)
        if kind == "ml" and not unsteady and np.allclose(cube.crlb_ml, cube.crlb_joint, 1e-3, 0):
            kind = "joint"
        if kind:
            found.setdefault(kind, []).append(name)
    return found

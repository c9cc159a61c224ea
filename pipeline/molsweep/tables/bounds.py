"""Which Cramér–Rao bound fits which estimator: that of the counts which it uses."""

import re
from typing import NamedTuple

import numpy as np
import xarray as xr

from molsweep.cube.axes import definition_of
from molsweep.support.errors import InputError, choose
from molsweep.tables.caveats import is_dependent, spread, telling_estimators

_UNSTEADY_FROM = 1e-4  # the share of the steady signal that a window lacks


class Bound(NamedTuple):
    variable: str
    assumes: str


BOUNDS = {
    "de": Bound("crlb", "difference, ξ known"),
    "joint": Bound("crlb_joint", "ξ unknown"),
    "known-xi": Bound("crlb_known_xi", "both totals, ξ known"),
    "ml": Bound("crlb_ml", "whole record"),
}
VARIANCE = "var-ml"
"""No bound, but what figures draw for `ml` in place of one where the counts are not independent."""


def is_unsteady(cube: xr.Dataset) -> xr.Variable:
    """The channel points whose windows open before the signal has settled, if it ever does."""
    shortfall = abs(1 - cube.variables["signal_expected"] / cube.variables["signal_steady"])
    return (shortfall >= _UNSTEADY_FROM).any(["window", "rx"])


def fitting_kind(cube: xr.Dataset, estimator: str, unsteady: bool) -> str | None:
    """The bound for what the estimator sees and knows, if the cube has one.

    `de` and `joint` see two totals, and `rx1` and its like one total, with ξ taken as known. Any
    other may use every window. Only the whole record's bound holds while the signal still rises.
    """
    name = "" if estimator in definition_of(cube).get("estimators", ()) else estimator
    if receiver_of(name):
        return None if unsteady else name if "crlb_rx" in cube.data_vars else "known-xi"
    if name in ("de", "joint") and not unsteady:
        return {"de": "de", "joint": "known-xi"}[name] if _knows_xi(cube) else "joint"
    if name.startswith("peak-") and (cube.sizes["rx"] > 1 or cube.crlb_joint.notnull().any()):
        return None  # it sees one receiver's windows, and the store has the bound for all
    if "crlb_ml" in cube and not np.isnan(cube["crlb_ml"].values).all():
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
                values[here] = spread(stored(cube, kind), cells)[here]
                kinds[here] = kind
    kinds[np.isnan(values)] = ""
    return xr.Variable(cells.dims, values), xr.Variable(cells.dims, kinds, fastpath=True)


def ml_variance(cube: xr.Dataset) -> xr.Variable:
    """`var_ml` in the cells of `ml` whose counts are not independent, and NaN in the others."""
    cells, names = cube.variables["mse"], cube.variables["estimator"].to_base_variable()
    values = np.where(spread(names == "ml", cells), spread(stored(cube, VARIANCE), cells), np.nan)
    return xr.Variable(cells.dims, values)


def receiver_of(kind: str) -> int | None:
    """For the bound from one receiver's total, that receiver's number."""
    return int(kind[2:]) if re.fullmatch(r"rx\d+", kind) else None


def variable_of(kind: str) -> str:
    if kind == VARIANCE:
        return "var_ml"
    return "crlb_rx" if receiver_of(kind) else BOUNDS[kind].variable


def stored(cube: xr.Dataset, kind: str) -> xr.Variable:
    """A bound is NaN where the counts are not independent, and the variance where they are."""
    values = cube[variable_of(kind)].variable
    if number := receiver_of(kind):
        places = np.flatnonzero(cube.variables["rx"].values == number)
        values = values.isel(rx=places[0]) if places.size else np.nan * values.isel(rx=0)
    applies = spread(is_dependent(cube), values) == (kind == VARIANCE)
    return xr.Variable(values.dims, np.where(applies, values.values, np.nan))


def title(cube: xr.Dataset, kind: str, whose: str = "") -> str:
    if kind == VARIANCE:
        return "ML's variance at large counts"
    if receiver_of(kind):
        assumes = "its total, ξ known" if whose else f"the total at {kind.upper()}, ξ known"
    elif kind == "known-xi" and cube.sizes["rx"] == 1 and cube.crlb_joint.isnull().all():
        assumes = "the total, ξ known"
    else:
        assumes = BOUNDS[kind].assumes + ", ξ known" * (kind == "ml" and _knows_xi(cube))
    return f"CRLB{f' for {whose}' * bool(whose)} ({assumes})"


def to_show(cube: xr.Dataset, bound: str) -> dict[str, list[str]]:
    """Each kind of bound that a figure is asked for, with the estimators that it is for."""
    own = [f"rx{number}" for number in cube.rx.values.tolist()]
    bound = choose("bound", bound, ["fitting", "none", *BOUNDS, *own])
    if bound != "fitting":
        return {} if bound == "none" else {_checked(cube, bound): []}
    unsteady, found = bool(is_unsteady(cube).any()), dict[str, list[str]]()
    for name in telling_estimators(cube):
        kind = fitting_kind(cube, name, unsteady)
        of_totals = "known-xi" if _knows_xi(cube) else "joint"
        if kind == "ml" and not unsteady:
            is_alike = np.allclose(cube.crlb_ml, cube[variable_of(of_totals)], 1e-3, 0)
            kind = of_totals if is_alike else kind
        if kind:
            found.setdefault(kind, []).append(name)
        if name == "ml" and is_dependent(cube).any():
            found[VARIANCE] = [name]
    return found


def _checked(cube: xr.Dataset, kind: str) -> str:
    if variable_of(kind) not in cube.data_vars:
        raise InputError(f"This store has no {variable_of(kind)} yet. Run its sweep again.")
    if is_dependent(cube).all():
        raise InputError(
            "These counts are not independent and Poisson, so no Cramér–Rao bound in the store "
            "holds for them. Leave out --bound."
        )
    return kind


def _knows_xi(cube: xr.Dataset) -> bool:
    return bool(definition_of(cube).get("grid", {}).get("xi_known"))

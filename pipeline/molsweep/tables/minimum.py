"""The fewest windows at which one estimator beats another."""

from typing import Any

import numpy as np
import xarray as xr

from molsweep.support.errors import InputError, warn
from molsweep.support.quantities import to_probability
from molsweep.tables import caveats, labels
from molsweep.tables.best import TIE, gap_margin, rival_places
from molsweep.tables.crossing import EstimatorPair, handicap
from molsweep.tables.selection import (
    Selection,
    Source,
    as_cube,
    axis_name,
    positions,
    require_estimates,
    select,
    selection,
)
from molsweep.tables.theory import Theory

_UNFAIR = "a win at S = {:.0f} is not counted because it depends on the search range"
_FLAGS = ["flag_lost", "flag_troubled", "flag_on_range", "flag_compared"]


def min_observations(
    cube: Source,
    estimator: str | None = None,
    versus: str | None = None,
    *,
    sel: Selection = None,
    confidence: float = 0.95,
) -> xr.Dataset:
    """The smallest S on the grid at which `estimator` (de) has a lower MSE than `versus` (rx2).

    `min_S` is simulated and `min_S_exact` exact. `min_S_low` is the first S at which a win cannot
    be ruled out and `min_S_high` the first at which it is sure, by paired intervals that hold at
    all S together. `min_S_lasting` is the least whole S, on the grid or not, from which the exact
    MSE stays lower up to the largest S. A win that depends on the search range is none. Each is
    NaN where no S qualifies, and `note` says what else a reader must know of a cell. A sweep
    without de and rx2 compares ml, or else its last estimator, with its first.
    """
    return flagged_minimum(cube, estimator, versus, sel, confidence).drop_vars(_FLAGS)


def flagged_minimum(
    cube: Source,
    estimator: str | None,
    versus: str | None,
    sel: Selection,
    confidence: float = 0.95,
) -> xr.Dataset:
    """`min_observations`, with the flags behind its notes."""
    confidence = to_probability("confidence", confidence)
    cube = _pair_of(as_cube(cube), estimator, versus, sel)
    stored, S = cube.variables, cube.variables["S"].to_base_variable()
    ours, theirs = stored["estimator"].values.tolist()
    gap = (stored["mse_gap"] + TIE * stored["mse"]).isel(estimator=0, versus=0)
    margin = gap_margin(cube, confidence, S.size).isel(estimator=0, versus=0)
    ours_exact, theirs_exact = (stored["mse_exact"].isel(estimator=i) for i in (0, 1))
    exact_gap = ours_exact - theirs_exact * (1 - TIE)
    fair_gap = gap + _handicap(cube, exact=False)
    exact_wins, exact_losses = exact_gap + _handicap(cube, exact=True) < 0, exact_gap >= 0
    simulated, exact = _first(fair_gap < 0, S), _first(exact_wins, S)
    lasting, is_unknowable = _lasting(cube, exact_wins, S)
    level = f"{100 * confidence:.4g}%"
    result = {
        "min_S": (simulated, "minimum number of windows"),
        "min_S_low": (_first(gap - margin < 0, S), f"lower end of the {level} interval of min_S"),
        "min_S_high": (
            _first(fair_gap + margin < 0, S),
            f"upper end of the {level} interval of min_S",
        ),
        "min_S_exact": (exact, "exact minimum number of windows"),
        "min_S_lasting": (lasting, "least S from which the exact MSE stays lower"),
        "n_seeds": (stored["n_seeds"].min(["estimator", "S"]), "number of finished seeds"),
        "n_failed": (caveats.failed_seeds(cube).max(["estimator", "S"]), "number of failed seeds"),
    }
    has_gap, has_exact = ~caveats.is_missing(gap), ~caveats.is_missing(exact_gap)
    is_only_simulated = has_gap.any("S") & ~has_exact.any("S")
    is_lost = (lasting > exact) | (exact_losses & (exact < S)).any("S")
    is_lost = is_lost | ((gap - margin > 0) & (simulated < S)).any("S") & is_only_simulated
    _warn_of_lost_wins(is_lost, ours, theirs)
    unfair = _first(((gap < 0) & ~(simulated <= S)) | ((exact_gap < 0) & ~(exact <= S)), S)
    note = caveats.joined(
        _notes_over_s(cube, S),
        caveats.remark(unfair > 0, _UNFAIR, unfair),
        caveats.remark(is_lost, "the first win does not last"),
        caveats.remark(is_unknowable, "min_S_lasting needs every S on the grid, for your model"),
        caveats.remark(is_only_simulated, "there is no exact MSE to compare"),
    )
    variables = {
        name: xr.Variable(x.dims, x.values, {"units": "1", "long_name": long_name}, fastpath=True)
        for name, (x, long_name) in (result | {"note": (note, "caveats")}).items()
    }
    is_troubled = (caveats.is_troubled(cube).any("estimator") & (simulated == S)).any("S")
    is_early = ~(
        (simulated < S) & (exact < S) | (simulated < S) & ~has_exact | (exact < S) & ~has_gap
    )
    is_on_range = (caveats.is_on_range(cube).any("estimator") & is_early).any("S")
    flags = (is_lost, is_troubled, is_on_range, (has_gap | has_exact).all("S"))
    variables |= dict(zip(_FLAGS, flags, strict=True))
    order = [dim for dim in labels.axes_of(cube) if dim in simulated.dims]
    columns = {name: x.transpose(*order) for name, x in variables.items()}
    fewest = labels.on_axes_of(cube, columns).assign_coords(estimator=ours, versus=theirs)
    fewest.attrs = cube.attrs | {"largest_S": int(S.values.max())}
    return fewest


def usual_pair(cube: xr.Dataset, ours: Any = None, theirs: Any = None) -> list[Any]:
    """The two that are compared unless others are named: de and rx2, or the nearest to them."""
    names = caveats.telling_estimators(cube)
    if {"de", "rx2"} <= set(cube.estimator.values.tolist()) or len(names) < 2:
        names = ["rx2", "de"]
    ours = ours or next(x for x in ("de", "ml", *names[::-1]) if x in names and x != theirs)
    return [ours, theirs or next(x for x in ("rx2", *names) if x in names and x != ours)]


def _pair_of(
    cube: xr.Dataset, estimator: str | None, versus: str | None, sel: Selection
) -> xr.Dataset:
    """The selected summaries of the two estimators alone, the one to win first."""
    require_estimates(cube)
    sel = {axis_name(cube, name): wanted for name, wanted in selection(sel).items()}
    chosen = usual_pair(cube, estimator or sel.get("estimator"), versus or sel.get("versus"))
    cube = select(cube, {k: x for k, x in sel.items() if k not in ("estimator", "versus")})
    try:
        pair = [i for name in chosen for i in positions(cube.estimator, name)]
    except InputError as error:
        raise InputError(f"{error} Name two of them with --estimator and --versus.") from None
    if len(pair) != 2 or pair[0] == pair[1]:
        raise InputError(
            "Minimum S compares two estimators. Name them with --estimator and --versus."
        )
    rival = rival_places(cube, cube.indexes["estimator"][pair[1:]])
    return cube.drop_dims("seed", errors="ignore").isel(estimator=pair, versus=rival)


def _first(wins: xr.Variable, S: xr.Variable) -> xr.Variable:
    places = np.where(wins.values, caveats.spread(S, wins), np.nan)
    fewest = np.fmin.reduce(places, axis=wins.get_axis_num("S"))
    return xr.Variable([dim for dim in wins.dims if dim != "S"], fewest)


def _handicap(cube: xr.Dataset, *, exact: bool) -> xr.Variable:
    shares, mse = (
        caveats.range_share(cube, exact=exact),
        cube.variables["mse_exact" if exact else "mse"],
    )
    ours, theirs = (shares.isel(estimator=i) for i in (0, 1))
    rival = caveats.spread(mse.isel(estimator=1), ours)
    return xr.Variable(ours.dims, handicap(ours.values, theirs.values, rival))


def _lasting(
    cube: xr.Dataset, wins: xr.Variable, S: xr.Variable
) -> tuple[xr.Variable, xr.Variable]:
    """`min_S_lasting`, and where it would need values that only a user's code can give."""
    grid, largest = np.sort(S.values), int(S.values.max())
    last_loss = (~wins * S).max("S")
    lasting = last_loss.copy(data=np.where(last_loss.values < largest, last_loss + 1, np.nan))
    has_gaps = (last_loss < S).sum("S") < largest - last_loss
    if not has_gaps.values.any():
        return lasting, has_gaps
    if not (theory := Theory(cube)).is_known:
        return lasting.copy(data=np.where(has_gaps.values, np.nan, lasting.values)), has_gaps
    pair, fixed = cube.estimator.values.tolist(), labels.point_of(cube)
    axes = [cube.variables[dim].values.tolist() for dim in lasting.dims]
    for index in map(tuple, np.argwhere(has_gaps.values)):
        point = {str(dim): axis[i] for dim, axis, i in zip(lasting.dims, axes, index, strict=True)}
        estimators = EstimatorPair(theory, fixed | point, *pair)
        lasting.values[index] = estimators.last_loss(int(last_loss.values[index]), grid) + 1
    return lasting, has_gaps & False


def _notes_over_s(cube: xr.Dataset, S: xr.Variable) -> xr.Variable:
    """Each estimator's caveats at the least S where it has most of them."""
    rising = np.argsort(S.values)
    notes, parts = caveats.cell_notes(cube).isel(S=rising).transpose("estimator", ..., "S"), []
    dims = notes.dims[1:-1]
    for name, texts in zip(cube.estimator.values.tolist(), notes.values, strict=True):
        places = np.frompyfunc(len, 1, 1)(texts).argmax(axis=-1, keepdims=True)
        worst = np.take_along_axis(texts, places, axis=-1)
        always, has_note = (texts == worst).all(axis=-1), worst[..., 0] != ""
        note, at = (xr.Variable(dims, x[..., 0]) for x in (worst, S.values[rising][places]))
        everywhere, somewhere = (xr.Variable(dims, has_note & x) for x in (always, ~always))
        parts.append(caveats.remark(everywhere, "{} {}", name, note))
        parts.append(caveats.remark(somewhere, "{} {} at S = {}", name, note, at))
    return caveats.joined(*parts)


def _warn_of_lost_wins(is_lost: xr.Variable, ours: str, theirs: str) -> None:
    if cells := int(is_lost.values.sum()):
        warn(
            f"In {cells:,} of {is_lost.size:,} cells the first win of {ours} over {theirs} does "
            "not last: at some larger S it is no longer ahead. Use min_S_lasting there."
        )

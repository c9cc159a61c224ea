"""The fewest observations at which one estimator beats another."""

import numpy as np
import xarray as xr

from molsweep.analysis import caveats, labels
from molsweep.analysis.best import TIE, gap_margin
from molsweep.analysis.crossing import Contest
from molsweep.analysis.selection import (
    Selection,
    Source,
    as_cube,
    axis_name,
    positions,
    require_estimates,
    select,
    selection,
)
from molsweep.analysis.theory import Theory
from molsweep.support.errors import InputError, warn
from molsweep.support.quantities import to_probability

_FLAGS = ["flag_lost", "flag_troubled", "flag_compared"]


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
    MSE stays lower up to the largest S. Each is NaN where no S qualifies, and `note` says what
    else a reader must know of a cell.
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
    cube = _pair_of(as_cube(cube), estimator, versus, sel).sortby("S")
    ours, theirs = cube.estimator.values.tolist()

    def of_pair(values: xr.DataArray) -> xr.DataArray:
        return values.sel(estimator=ours, versus=theirs, drop=True)

    gap = of_pair(cube.mse_gap + TIE * cube.mse)
    margin = of_pair(gap_margin(cube, confidence, cube.sizes["S"]))
    exact_wins, exact_losses = _exact_outcomes(cube)
    lasting, is_unknowable = _lasting(cube, exact_wins)
    level = f"{100 * confidence:.4g}%"
    result = {
        "min_S": (_first(gap < 0), "minimum number of observations"),
        "min_S_low": (_first(gap - margin < 0), f"lower end of the {level} interval of min_S"),
        "min_S_high": (_first(gap + margin < 0), f"upper end of the {level} interval of min_S"),
        "min_S_exact": (_first(exact_wins), "exact minimum number of observations"),
        "min_S_lasting": (lasting, "least S from which the exact MSE stays lower"),
        "n_seeds": (cube.n_seeds.min(["estimator", "S"]), "number of finished seeds"),
        "n_failed": (caveats.failed_seeds(cube).max(["estimator", "S"]), "number of failed seeds"),
    }
    is_lost = (lasting > _first(exact_wins)) | _loses_later(exact_wins, exact_losses)
    is_lost |= _loses_later(gap < 0, gap - margin > 0) & ~(exact_wins | exact_losses).any("S")
    _warn_of_lost_wins(is_lost, ours, theirs)
    note = caveats.joined(
        _notes_over_s(cube),
        caveats.remark(is_lost, "the first win does not last"),
        caveats.remark(is_unknowable, "min_S_lasting needs every S on the grid, for your model"),
    )
    variables = {
        name: values.drop_attrs(deep=False).assign_attrs(units="1", long_name=long_name)
        for name, (values, long_name) in (result | {"note": (note, "caveats")}).items()
    }
    is_troubled = caveats.is_troubled(cube).any("estimator") & (_first(gap < 0) == cube.S)
    is_compared = gap.notnull() | exact_wins | exact_losses
    flags = (is_lost, is_troubled.any("S"), is_compared.all("S"))
    variables |= dict(zip(_FLAGS, flags, strict=True))
    fewest = xr.Dataset(variables, attrs=cube.attrs | {"largest_S": int(cube.S.max())})
    return fewest.transpose(*labels.axes_of(fewest)).assign_coords(estimator=ours, versus=theirs)


def _pair_of(
    cube: xr.Dataset, estimator: str | None, versus: str | None, sel: Selection
) -> xr.Dataset:
    """The selected summaries of the two estimators alone, the one to win first."""
    require_estimates(cube)
    sel = {axis_name(cube, name): wanted for name, wanted in selection(sel).items()}
    chosen = [estimator or sel.pop("estimator", "de"), versus or sel.pop("versus", "rx2")]
    cube = select(cube, {k: x for k, x in sel.items() if k not in ("estimator", "versus")})
    try:
        pair = [i for name in chosen for i in positions(cube.estimator, name)]
    except InputError as error:
        raise InputError(f"{error} Name two of them with --estimator and --versus.") from None
    if len(pair) != 2 or pair[0] == pair[1]:
        raise InputError(
            "Minimum S compares two estimators. Name them with --estimator and --versus."
        )
    cube = cube.drop_dims("seed", errors="ignore").isel(estimator=pair)
    return cube.reindex(versus=cube.estimator.values)


def _first(wins: xr.DataArray) -> xr.DataArray:
    fewest: xr.DataArray = wins.S.where(wins, np.inf).min("S")
    return fewest.where(fewest < np.inf)


def _exact_outcomes(cube: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    ours, theirs = (cube.mse_exact.isel(estimator=i, drop=True) for i in (0, 1))
    return ours < theirs * (1 - TIE), ours >= theirs * (1 - TIE)


def _loses_later(wins: xr.DataArray, losses: xr.DataArray) -> xr.DataArray:
    return (losses & (_first(wins) < losses["S"])).any("S")


def _lasting(cube: xr.Dataset, wins: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """`min_S_lasting`, and where it would need values that only a user's code can give."""
    grid, largest = cube.S.values, int(cube.S.max())
    last_loss = wins.S.where(~wins, 0).max("S")
    lasting = (last_loss + 1.0).where(last_loss < largest)
    has_gaps = (last_loss < wins.S).sum("S") < largest - last_loss
    theory = Theory(cube)
    if not theory.is_known:
        return lasting.where(~has_gaps), has_gaps
    pair, has_gaps = cube.estimator.values.tolist(), has_gaps.transpose(*lasting.dims)
    fixed, axes = labels.point_of(lasting), [lasting[dim].values.tolist() for dim in lasting.dims]
    for index in map(tuple, np.argwhere(has_gaps.values)):
        point = {str(dim): axis[i] for dim, axis, i in zip(lasting.dims, axes, index, strict=True)}
        contest = Contest(theory, fixed | point, *pair)
        lasting.values[index] = contest.last_loss(int(last_loss.values[index]), grid) + 1
    return lasting, xr.zeros_like(has_gaps)


def _notes_over_s(cube: xr.Dataset) -> xr.DataArray:
    """Each estimator's caveats at the S where it has most of them."""
    notes = caveats.cell_notes(cube)
    lengths = notes.copy(data=np.frompyfunc(len, 1, 1)(notes.values).astype(int))
    worst = notes.isel(S=lengths.argmax("S"))
    is_everywhere = (notes == worst.drop_vars("S")).all("S")
    parts = []
    for name in cube.estimator.values.tolist():
        note, always = (each.sel(estimator=name, drop=True) for each in (worst, is_everywhere))
        at, note = note.S.drop_vars("S"), note.drop_vars("S")
        parts.append(caveats.remark((note != "") & always, "{} {}", name, note))
        parts.append(caveats.remark((note != "") & ~always, "{} {} at S = {}", name, note, at))
    return caveats.joined(*parts)


def _warn_of_lost_wins(is_lost: xr.DataArray, ours: str, theirs: str) -> None:
    if cells := int(is_lost.sum()):
        warn(
            f"In {cells:,} of {is_lost.size:,} cells the first win of {ours} over {theirs} does "
            "not last: at some larger S it is no longer ahead. Use min_S_lasting there."
        )

"""Which estimator has the least MSE in each cell, and by how much."""

from collections import Counter

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import stdtrit

from molsweep.support.arrays import Ints
from molsweep.support.errors import InputError
from molsweep.tables import caveats
from molsweep.tables.selection import seeds_of

TIE = 1e-6  # MSEs closer than this share are equal, as joint's and DE's are in much noise
_CONFIDENCE = 0.95


def rival_places(cube: xr.Dataset, names: pd.Index) -> Ints:
    """Where these estimators lie along `versus`."""
    places: Ints = cube.indexes["versus"].get_indexer(names)
    if (places < 0).any():
        lost = names[places.argmin()]
        raise InputError(f"The comparison needs {lost} along versus. Select on estimator alone.")
    return places


def gap_margin(cube: xr.Dataset, confidence: float, comparisons: int) -> xr.Variable:
    """The half-width of intervals on `mse_gap` that hold for this many comparisons at once.

    It is Student's t with Bonferroni's correction, and infinite with fewer than two seeds.
    """
    own, errors = cube.variables["n_seeds"], cube.variables["mse_gap_se"]
    theirs = own.isel(estimator=cube.indexes["estimator"].get_indexer(cube.indexes["versus"]))
    rivals = xr.Variable(["versus" if x == "estimator" else x for x in own.dims], theirs.values)
    seeds = np.minimum(caveats.spread(own, errors), caveats.spread(rivals, errors))
    counts, places = np.unique(seeds, return_inverse=True)
    scores = -stdtrit(counts - 1, (1 - confidence) / 2 / comparisons)
    margin = errors.values * scores[places].reshape(seeds.shape)
    return xr.Variable(errors.dims, np.where(np.isnan(margin), np.inf, margin))


def winners(cube: xr.Dataset) -> xr.Dataset:
    """The winner by simulated MSE, the rivals that it cannot be told from, and the exact winner."""
    count = cube.sizes["estimator"]
    if count < 2:
        raise InputError(
            f"Only {cube.estimator.item()} is there to compare. Keep two estimators or more."
        )
    cube = _paired(cube)
    first, second = _podium(cube.mse)
    ratio, ratio_se = _ratio(cube, first, second)
    is_tied = _tied_with(cube, first).variable
    names = cube.estimator.values.tolist()
    tied = (caveats.remark(is_tied.isel(versus=i), "{}", x) for i, x in enumerate(names))
    return xr.Dataset(
        {
            "best": _named(cube.mse, first),
            "runner_up": _named(cube.mse, second),
            "mse_ratio": ratio,
            "mse_ratio_se": ratio_se,
            "tie": is_tied.any("versus"),
            "tied_with": caveats.joined(*tied, between=", "),
            **_exact_winner(cube),
            "n_seeds": cube.n_seeds.min("estimator"),
            "n_failed": caveats.failed_seeds(cube).max("estimator"),
            "note": caveats.comparison_notes(cube),
        },
        attrs=cube.attrs,
    )


def is_decided_by_range(cube: xr.Dataset, cells: xr.Dataset) -> xr.DataArray:
    """Where the winner's or the runner-up's MSE, and so the lead, depends on the search range."""
    mse = cube.mse if seeds_of(cube) else cube.mse_exact
    on_range = xr.DataArray(caveats.is_on_range(cube), cube.n_seeds.coords)
    first, second = (_at(on_range, estimator=place) for place in _podium(mse))
    return (first | second) & (cells["best"] != "")


def leaders(cube: xr.Dataset) -> Counter[tuple[str, ...]]:
    """In how many cells each estimator, or each group that ties, has the least MSE."""
    cube, names = _paired(cube), cube.estimator.values
    if seeds_of(cube):
        first, _ = _podium(cube.mse)
        is_first = xr.DataArray(np.arange(names.size), dims="versus") == first
        is_first &= cube.mse.notnull().any("estimator")
        leads = (is_first | _tied_with(cube, first)).transpose(..., "versus")
    else:
        exact = _comparable_exact(cube)
        leads = (exact <= exact.min("estimator") * (1 + TIE)).transpose(..., "estimator")
    groups, counts = np.unique(leads.values.reshape(-1, names.size), axis=0, return_counts=True)
    return Counter(
        {tuple(names[x]): int(n) for x, n in zip(groups, counts, strict=True) if x.any()}
    )


def _paired(cube: xr.Dataset) -> xr.Dataset:
    """The summaries, with `versus` in the order of `estimator`."""
    rivals = rival_places(cube, cube.indexes["estimator"])
    return cube.drop_dims("seed", errors="ignore").isel(versus=rivals)


def _podium(mse: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """The positions of the least and the next MSE. One that is missing comes last."""
    mse = mse.transpose("estimator", ...)
    order = np.argsort(mse.values, axis=0, kind="stable")
    cells = mse.isel(estimator=0, drop=True)
    return cells.copy(data=order[0]), cells.copy(data=order[1])


def _at(values: xr.DataArray, **places: xr.DataArray) -> xr.DataArray:
    return values.isel(places).drop_vars(list(places))


def _named(mse: xr.DataArray, place: xr.DataArray) -> xr.Variable:
    has_mse, name = _at(mse, estimator=place).notnull(), _at(mse.estimator, estimator=place)
    return caveats.remark(has_mse.variable, "{}", name.variable)


def _ratio(
    cube: xr.Dataset, first: xr.DataArray, second: xr.DataArray
) -> tuple[xr.DataArray, xr.DataArray]:
    """The runner-up's MSE over the winner's, with its error by the delta method on paired seeds."""
    least, next_least = (_at(cube.mse, estimator=place) for place in (first, second))
    se1, se2 = (_at(cube.mse_se, estimator=place) for place in (first, second))
    twice_covariance = se1**2 + se2**2 - _at(cube.mse_gap_se, estimator=first, versus=second) ** 2
    ratio = (next_least / least).where((next_least != 0) | (least != 0), 1)
    variance = se2**2 - ratio * twice_covariance + (ratio * se1) ** 2
    is_paired = _at(cube.n_seeds, estimator=first) == _at(cube.n_seeds, estimator=second)
    return ratio, (variance.clip(min=0) ** 0.5 / least).where(is_paired)


def _tied_with(cube: xr.Dataset, first: xr.DataArray) -> xr.DataArray:
    """The winner was picked from the data, so the margin allows for every pair of estimators."""
    count = cube.sizes["estimator"]
    margin = gap_margin(cube, _CONFIDENCE, count * (count - 1) // 2)
    is_sure = _at(cube.mse_gap + margin < -TIE * cube.mse, estimator=first)
    is_rival = xr.DataArray(np.arange(count), dims="versus") != first
    return ~is_sure & is_rival & cube["mse"].rename(estimator="versus").notnull()


def _comparable_exact(cube: xr.Dataset) -> xr.DataArray:
    """The exact MSEs, but none where an estimator that may have won lacks one."""
    exact = cube["mse_exact"]
    summed = [name for name in cube.estimator.values.tolist() if caveats.is_summed(cube, name)]
    never_exact = exact.isnull() & ~cube.estimator.isin(summed)
    is_left_out = exact.isnull() & cube.mse.notnull() | never_exact & ~caveats.has_no_mse(cube)
    return exact.where(~is_left_out.any("estimator"))


def _exact_winner(cube: xr.Dataset) -> dict[str, xr.DataArray | xr.Variable]:
    exact = _comparable_exact(cube)
    least = exact.min("estimator")
    first, _ = _podium(exact.where(~(exact <= least * (1 + TIE)), least))  # the first of equals
    _, second = _podium(exact)
    return {
        "best_exact": _named(exact, first),
        "mse_ratio_exact": _at(exact, estimator=second) / least,
    }

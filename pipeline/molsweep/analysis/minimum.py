"""The fewest observations at which one estimator beats another."""

import numpy as np
import xarray as xr
from scipy.special import ndtri

from molsweep.analysis.selection import (
    Selection,
    Source,
    as_cube,
    axis_name,
    positions,
    select,
    selection,
)
from molsweep.support.errors import InputError

_TIE = 1e-6  # exact MSEs closer than this share are equal, as joint's and DE's are in much noise


def require_estimates(cube: xr.Dataset) -> None:
    if cube.sizes.get("unknown") == 0:
        raise InputError(
            "This sweep only simulates, so it has no MSE. Add unknown = [...] to its [grid] and "
            "run it again; the stored counts are reused."
        )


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
    be ruled out and `min_S_high` the first at which it is sure, from the paired differences of
    squared errors. Each is NaN where no S on the grid qualifies.
    """
    cube = as_cube(cube)
    require_estimates(cube)
    if not 0 < confidence < 1:
        raise InputError(
            f"confidence = {confidence:g} is not a probability. Give one such as 0.95."
        )
    sel = {axis_name(cube, name): wanted for name, wanted in selection(sel).items()}
    chosen = [estimator or sel.get("estimator", "de"), versus or sel.get("versus", "rx2")]
    cube = select(
        cube, {k: wanted for k, wanted in sel.items() if k not in ("estimator", "versus")}
    )
    labels = cube.estimator.values.tolist()
    try:
        pair = [labels[i] for name in chosen for i in positions("estimator", labels, name)]
    except InputError as error:
        raise InputError(f"{error} Name two of them with --estimator and --versus.") from None
    if len(pair) != 2 or pair[0] == pair[1]:
        raise InputError(
            "Minimum S compares two estimators. Name them with --estimator and --versus."
        )

    def first(wins: xr.DataArray, long_name: str) -> xr.DataArray:
        fewest: xr.DataArray = (
            wins.S.where(wins, np.inf).min("S").transpose(*(d for d in wins.dims if d != "S"))
        )
        return (
            fewest.where(fewest < np.inf)
            .drop_attrs(deep=False)
            .assign_attrs(units="1", long_name=long_name)
        )

    gaps = cube[["mse_gap", "mse_gap_se"]].sel(estimator=pair[0], versus=pair[1], drop=True)
    gap, margin = gaps.mse_gap, float(ndtri((1 + confidence) / 2)) * gaps.mse_gap_se
    ours, theirs = (cube.mse_exact.sel(estimator=name, drop=True) for name in pair)
    seeds = cube.n_seeds.sel(estimator=pair).min(["estimator", "S"])
    result = {
        "min_S": first(gap < 0, "minimum number of observations"),
        "min_S_low": first(
            gap - margin < 0, f"lower end of the {confidence:.0%} interval of min_S"
        ),
        "min_S_high": first(
            gap + margin < 0, f"upper end of the {confidence:.0%} interval of min_S"
        ),
        "min_S_exact": first(ours < theirs * (1 - _TIE), "exact minimum number of observations"),
        "n_seeds": seeds,
    }
    return xr.Dataset(result, attrs={"largest_S": int(cube.S.max())}).assign_coords(
        estimator=pair[0], versus=pair[1]
    )

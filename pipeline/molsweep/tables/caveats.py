"""What a reader must know of a cell before trusting its figures, as flags and as short notes.

These are bare variables with no labels, as aligning labels would take most of a query's time.
"""

import functools

import numpy as np
import xarray as xr

from molsweep.cube.axes import definition_of, is_users_model
from molsweep.cube.trust import differs, undersampled
from molsweep.simulation.engines import ENGINES
from molsweep.tables.labels import is_passive
from molsweep.tables.selection import seeds_of
from molsweep.theory.ranges import RANGE_DECIDES

TROUBLED_FROM = 0.25
"""With this share of estimates clipped or ambiguous, the errors are not those of a usual fit."""
ON_RANGE = "has an MSE that depends on the search range"
_CUT_SHORT_FROM = 0.05
_TOO_LOW = "has a simulated MSE that is too low because no seed had one of its rare large errors"


def failed_seeds(cube: xr.Dataset) -> xr.Variable:
    """The seeds that were simulated, but for which the estimator gave no result."""
    finished = cube.variables["n_seeds"]
    if not cube.attrs.get("tasks_failed", not cube.attrs.get("complete", True)):
        return 0 * finished
    shortfall: xr.Variable = -finished + cube.variables["counts_n"].min(["window", "rx"])
    return shortfall * (shortfall > 0)


def is_troubled(cube: xr.Dataset) -> xr.Variable:
    return _troubled_share(cube) >= TROUBLED_FROM


def _troubled_share(cube: xr.Dataset) -> xr.Variable:
    return cube.variables["clipped"] + cube.variables["ambiguous"]


def range_share(cube: xr.Dataset, *, exact: bool = False) -> xr.Variable:
    """How much of the MSE rests on an end of the search range, or 0 where that is not known.

    A simulated MSE has at least the share of the exact one, which it estimates.
    """
    cells = cube.variables["n_seeds"]
    names = ["range_share_exact", *["range_share"] * (not exact)]
    shares = [spread(cube.variables[x], cells) for x in names if x in cube.data_vars]
    return xr.Variable(cells.dims, functools.reduce(np.fmax, shares, np.zeros(cells.shape)))


def is_on_range(cube: xr.Dataset, *, exact: bool = False) -> xr.Variable:
    return range_share(cube, exact=exact) > RANGE_DECIDES


def telling_estimators(cube: xr.Dataset) -> list[str]:
    """Those that have an MSE somewhere, or that a sweep of no seeds holds for their bound."""
    has_mse = ~(is_missing(cube.variables["mse"]) & is_missing(cube.variables["mse_exact"]))
    names = cube.variables["estimator"].values.tolist()
    return [
        name
        for place, name in enumerate(names)
        if has_mse.isel(estimator=place).values.any()
        or (not seeds_of(cube) and not is_summed(cube, name))
    ]


def is_summed(cube: xr.Dataset, estimator: str) -> bool:
    """Whether it has an exact MSE wherever it is not blind, if the counts allow one at all."""
    is_users = estimator in definition_of(cube).get("estimators", ())
    return not is_users and estimator not in ("ml", "ls")


def theory_notes(cube: xr.Dataset, *, of_means: bool = False) -> list[str]:
    """Sentences on what the exact values and bounds of the whole cube are, and are not."""
    engine, notes = cube.attrs.get("engine", "poisson"), []
    if engine not in ENGINES:
        notes.append("Exact values and bounds are those of the assumed model, not your simulator.")
    if engine == "poisson" and is_passive(cube) and not of_means:
        notes.append("These counts are independent, though a passive receiver's real ones are not.")
    if is_dependent(cube).any() and not of_means:
        notes.append("Counts that are not independent and Poisson have no CRLB or exact MSE.")
    return notes


def is_dependent(cube: xr.Dataset) -> xr.Variable:
    """The channel points whose counts are not independent and Poisson, as the bounds assume."""
    points = cube.variables["window_end"].count("window") < 0
    if not {"var_ml", "crlb_ml"} <= cube.data_vars.keys() or is_users_model(cube):
        return points
    variance, bound = cube.variables["var_ml"], cube.variables["crlb_ml"]
    inner = [dim for dim in variance.dims if dim not in points.dims]
    is_known = xr.Variable(variance.dims, np.isfinite(variance.values))
    is_said = bool(definition_of(cube).get("channel", {}).get("exactly_N"))
    is_said |= is_passive(cube) and cube.attrs.get("engine") != "poisson"
    found: xr.Variable = (is_known & (variance != bound)).any(inner)
    return found | (~is_known.any(inner) & is_said)  # where ml is blind, only the definition tells


def is_missing(values: xr.Variable) -> xr.Variable:
    return xr.Variable(values.dims, np.isnan(values.values))


def has_no_mse(cube: xr.Dataset) -> xr.Variable:
    """Where seeds are finished, but some gave no number."""
    return is_missing(cube.variables["mse"]) & (cube.variables["n_seeds"] > 0)


def has_no_theory(cube: xr.Dataset) -> xr.Variable:
    """Where a sweep of no seeds has no exact MSE either, and so nothing to show."""
    return is_missing(cube.variables["mse_exact"]) & (seeds_of(cube) == 0)


def is_cut_short(cube: xr.Dataset) -> xr.Variable:
    """Where enough intervals stop at an end of the search range to bend coverage and width."""
    if "cut_short" not in cube.variables:
        return cube.variables["n_seeds"] < 0
    return cube.variables["cut_short"] >= _CUT_SHORT_FROM


def simulator_notes(cube: xr.Dataset) -> xr.Variable:
    """For each cell, how a user's simulator departs from the model, or an empty text."""
    stored = cube.variables
    means, spread = differs(stored, "mean_p"), differs(stored, "variance_p")
    if not (means | spread).values.any():
        return remark(means, "")
    gap = stored["mean_ratio"] - 1
    is_plain = abs(gap) >= 0.02  # a smaller gap in the totals is seldom what the test has found
    return joined(
        remark(means & is_plain & (gap < 0), "has counts {:.0%} below the model's", -gap),
        remark(
            means & is_plain & (gap > 0) & (gap < 9), "has counts {:.0%} above the model's", gap
        ),
        remark(means & ~(is_plain & (gap < 9)), "has other mean counts than the model"),
        remark(
            spread, "has counts with {:.2g} times the model's variance", stored["variance_ratio"]
        ),
        between=", ",
    )


def record_notes(cube: xr.Dataset) -> xr.Variable:
    """`simulator_notes` for each channel point's longest record."""
    tests = [x for x in cube.data_vars if str(x).startswith(("mean_", "variance_"))]
    longest = cube[tests].sel(S=cube.S.max().item()) if tests else xr.Dataset()
    return simulator_notes(longest.assign(n_seeds=0))


def cell_notes(cube: xr.Dataset) -> xr.Variable:
    """For each estimator's cell, what is wrong with it, or an empty text."""
    return joined(_estimator_notes(cube), simulator_notes(cube), between=", ")


def _estimator_notes(cube: xr.Dataset) -> xr.Variable:
    failed, finished, total = failed_seeds(cube), cube.variables["n_seeds"], seeds_of(cube)
    is_awaited = (finished + failed < total) & (not cube.attrs.get("complete", True))
    return joined(
        remark(failed > 0, f"failed on {{:,}} of {total:,} seeds", failed),
        remark(is_awaited, f"has {{:,}} of {total:,} seeds so far", finished),
        remark(has_no_mse(cube), "is unidentifiable"),
        remark(has_no_theory(cube), "has no exact MSE"),
        remark(is_on_range(cube), ON_RANGE),
        remark(is_troubled(cube), "is {:.0%} clipped or ambiguous", _troubled_share(cube)),
        remark(undersampled(cube.variables), _TOO_LOW),
        between=", ",
    )


def comparison_notes(cube: xr.Dataset) -> xr.Variable:
    """The notes of all the estimators in a cell, each under its name."""
    notes = _estimator_notes(cube)
    each = [(name, notes.isel(estimator=i)) for i, name in enumerate(cube.estimator.values)]
    each.append(("the simulator", simulator_notes(cube).isel(estimator=0)))
    return joined(*(remark(note != "", "{} {}", name, note) for name, note in each))


def remark(where: xr.Variable, template: str, *values: xr.Variable | str) -> xr.Variable:
    """The template, filled with each cell's values, wherever it applies.

    The values have no dimension that `where` lacks.
    """
    applies, texts = where.values, np.full(where.shape, "", dtype=object)
    if applies.any():
        columns = (x if isinstance(x, xr.Variable) else xr.Variable((), x) for x in values)
        rows = zip(*(spread(x, where)[applies].tolist() for x in columns), strict=True)
        texts[applies] = [template.format(*row) for row in rows] if values else template
    return xr.Variable(where.dims, texts, fastpath=True)


def joined(first: xr.Variable, *notes: xr.Variable, between: str = "; ") -> xr.Variable:
    """Cell by cell, the notes that are not empty."""

    def join(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        result, has_more = left.copy(), right != ""
        pairs = zip(left[has_more], right[has_more], strict=True)
        result[has_more] = [f"{a}{between}{b}" if a else b for a, b in pairs]
        return result

    texts = functools.reduce(join, (spread(note, first) for note in notes), first.values)
    return xr.Variable(first.dims, texts, fastpath=True)


def spread(values: xr.Variable, cells: xr.Variable) -> np.ndarray:
    """The values, repeated and ordered to have the shape of `cells`."""
    if values.dims != cells.dims:
        values = values.set_dims(dict(cells.sizes))  # type: ignore[no-untyped-call]
    return values.values

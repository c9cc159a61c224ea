"""What a figure says of points that cannot be trusted, and of those that it lacks."""

from collections.abc import Sequence

import xarray as xr

from molsweep.cube.trust import undersampled
from molsweep.figures import marks
from molsweep.tables import caveats
from molsweep.tables.labels import estimator_title
from molsweep.tables.selection import seeds_of

POINT_FLAGS = {
    "flag_on_range": ("o", marks.ON_RANGE),
    "flag_troubled": ("s", marks.TROUBLED),
    "flag_failed": ("x", "failed on some seeds"),
    "flag_undersampled": ("1", "too low: no seed had a rare large error"),
}
_ABSENCES = {
    "flag_blind": "unidentifiable",
    "flag_lost": "failed",
    "flag_awaited": "not run yet",
    "flag_no_theory": "no exact MSE",
}
DEPARTS = "the simulator departs from the model"
_MOST_NAMES = 4


def with_flags(cube: xr.Dataset) -> xr.Dataset:
    """The cube's cells alone, with a flag for each caution."""
    failed, finished = caveats.failed_seeds(cube), cube.variables["n_seeds"]
    on_range = caveats.is_on_range(cube)
    flagged = cube.assign(
        flag_on_range=on_range,
        flag_exact_on_range=caveats.is_on_range(cube, exact=True),
        flag_troubled=caveats.is_troubled(cube) & ~on_range,
        flag_cut_short=caveats.is_cut_short(cube) & ~on_range,
        flag_failed=failed > 0,
        flag_undersampled=undersampled(cube.variables),
        flag_blind=caveats.has_no_mse(cube),
        flag_lost=(failed > 0) & (finished == 0),
        flag_awaited=(finished + failed == 0) & (seeds_of(cube) > 0),
        flag_no_theory=caveats.has_no_theory(cube),
        flag_departs=caveats.simulator_notes(cube) != "",
    )
    return flagged.drop_dims(["seed", "window", "versus"], errors="ignore")


def legend_length(data: xr.Dataset, estimators: Sequence[str]) -> int:
    """About how many short keys these estimators and their signs of caution amount to."""
    flags = sum(bool(data[flag].any()) for flag in (*POINT_FLAGS, "flag_exact_on_range"))
    return flags + sum(1 + len(name) // 20 for name in estimators)


def absences(panel: xr.Dataset, estimators: Sequence[str]) -> list[str]:
    """One line for all the estimators that lack as many points for one reason."""
    names: dict[str, list[str]] = {}
    for flag, reason in _ABSENCES.items():
        for name in estimators if panel[flag].any() else ():
            if (cells := panel[flag].sel(estimator=name)).any():
                names.setdefault(reason + marks.extent(cells), []).append(name)
    lines = [f"{listed(alike)}: {reason}" for reason, alike in names.items()]
    departs = panel.flag_departs.any("estimator")
    return lines + [DEPARTS + marks.extent(departs)] * bool(departs.any())


def left_out_estimators(data: xr.Dataset, shown: Sequence[str]) -> str:
    """A sentence on those that gave nothing anywhere, or an empty text."""
    names: dict[str, list[str]] = {}
    for name in (name for name in data.estimator.values.tolist() if name not in shown):
        reasons = (why for flag, why in _ABSENCES.items() if data[flag].sel(estimator=name).any())
        names.setdefault(next(reasons, "no MSE"), []).append(name)
    parts = [f"{listed(alike)} ({reason})" for reason, alike in names.items()]
    return f"Left out: {'; '.join(parts)}." if parts else ""


def listed(estimators: Sequence[str]) -> str:
    titles = [estimator_title(name) for name in estimators]
    if len(titles) > _MOST_NAMES:
        return f"{', '.join(titles[: _MOST_NAMES - 1])} and {len(titles) - _MOST_NAMES + 1} more"
    return ", ".join(titles)

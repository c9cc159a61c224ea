"""Cells whose simulated figures cannot be trusted."""

from typing import Any

from molsweep.support.errors import warn

TRUSTED_FROM = 100  # with fewer seeds a standard error is too rough to act on


def undersampled(cube: Any) -> Any:
    """The cells whose exact MSE comes mostly from outcomes too rare for these seeds to have met."""
    mse, exact = cube["mse"], cube["mse_exact"]
    is_far = (mse < exact / 2) & (mse + 6 * cube["mse_se"] < exact)
    is_far = is_far & ~differs(cube, "mean_p") & ~differs(cube, "variance_p")
    return is_far & (cube["n_seeds"] >= TRUSTED_FROM)


def differs(cube: Any, test: str) -> Any:
    """The cells in which a user's simulator departs from the model, by "mean_p" or "variance_p"."""
    never = cube["n_seeds"] < 0
    if test not in cube or "significance" not in cube[test].attrs:
        return never
    return never | (cube[test] < cube[test].attrs["significance"])


def warn_if_undersampled(cube: Any) -> None:
    if cells := int(undersampled(cube).sum()):
        warn(
            f"In {cells:,} of {cube['mse'].size:,} cells the simulated MSE and its standard error "
            "are far too low, because no seed met the rare outcomes that dominate it. Use the "
            "exact MSE there, or more seeds."
        )


def warn_if_outdated(cube: Any) -> None:
    if names := cube.attrs.get("outdated"):
        warn(
            f"This store's cells of {names} come from an earlier release, and some estimates or "
            "statuses may differ now. `molsweep resume` corrects them from the stored counts."
        )

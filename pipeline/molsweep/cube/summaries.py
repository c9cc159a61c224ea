"""From sums over seeds to the cube's means, shares and standard errors."""

import numpy as np

from molsweep.cube.sums import Sums
from molsweep.simulation.own.options import AGREEMENT_TABLES
from molsweep.support.arrays import Floats

SIMULATED = (
    *("n_seeds", "bias", "bias_se", "mse", "mse_se", "nmse", "nmse_se", "clipped", "ambiguous"),
    *("coverage", "coverage_se", "width", "cut_short", "range_share"),
    *("mse_gap", "mse_gap_se", "counts_n", "counts_mean", "counts_se"),
    *AGREEMENT_TABLES,
)


def summaries(sums: Sums, truth: Floats) -> tuple[Sums, Sums, Sums]:
    """The tables of cells, of pairs of estimators and of windows, each over points first."""
    n, total, squares, fourths, clipped, ambiguous = sums["errors"]
    count_n, centre, *count_sums = sums["counts"]
    truth = truth[:, :, None]  # alike for every estimator
    with np.errstate(all="ignore"):
        cells = {"n_seeds": n, "clipped": clipped / n, "ambiguous": ambiguous / n}
        cells["bias"], cells["bias_se"] = _mean_and_error(n, total, squares)
        cells["mse"], cells["mse_se"] = _mean_and_error(n, squares, fourths)
        cells["nmse"], cells["nmse_se"] = (normalised(cells[k], truth) for k in ("mse", "mse_se"))
        if "intervals" in sums:
            covered, widths, cut = sums["intervals"]
            cells["coverage"], cells["width"] = covered / n, widths / n
            cells["cut_short"] = cut / n
            cells["coverage_se"] = np.sqrt(cells["coverage"] * (1 - cells["coverage"]) / n)
        if "range" in sums:
            at_ends, their_squares = sums["range"]
            share = np.fmax(their_squares / squares, at_ends / n)
            cells["range_share"] = np.where(np.isnan(cells["mse"]), np.nan, share)
        gap, gap_se = _mean_and_error(*sums["gaps"])
        windows = {"counts_n": count_n, "counts_mean": (centre + count_sums[0]) / count_n}
        windows["counts_se"] = _mean_and_error(count_n, *count_sums)[1]
    return cells, {"mse_gap": gap, "mse_gap_se": gap_se}, windows


def normalised(squared: Floats, truth: Floats | float) -> Floats:
    """Over the true value's square. `truth` has the leading dimensions of `squared`."""
    truth = np.reshape(truth, np.shape(truth) + (1,) * (squared.ndim - np.ndim(truth)))
    return np.asarray(squared / np.where(truth == 0, np.nan, truth * truth))


def _mean_and_error(n: Floats, total: Floats, squares: Floats) -> tuple[Floats, Floats]:
    mean = total / n
    error = np.sqrt(np.maximum(squares / n - mean * mean, 0) / (n - 1))
    return mean, np.where(n > 1, error, np.nan)

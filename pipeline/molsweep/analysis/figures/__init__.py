"""Figures of any sweep, one kind a file. Markers and bars are simulated; lines are exact."""

from molsweep.analysis.figures.best import plot_best
from molsweep.analysis.figures.bias import plot_bias
from molsweep.analysis.figures.coverage import plot_coverage
from molsweep.analysis.figures.estimates import plot_estimates
from molsweep.analysis.figures.min_s import plot_min_s
from molsweep.analysis.figures.mse import plot_mse
from molsweep.analysis.figures.signal import plot_signal

__all__ = [
    "plot_best",
    "plot_bias",
    "plot_coverage",
    "plot_estimates",
    "plot_min_s",
    "plot_mse",
    "plot_signal",
]

"""Figures of any sweep, one kind a file. Markers and bars are simulated; lines are exact."""

from molsweep.figures.best import plot_best
from molsweep.figures.bias import plot_bias
from molsweep.figures.coverage import plot_coverage
from molsweep.figures.estimates import plot_estimates
from molsweep.figures.map import plot_map
from molsweep.figures.min_s import plot_min_s
from molsweep.figures.mse import plot_mse
from molsweep.figures.scene import plot_scene
from molsweep.figures.signal import plot_signal

__all__ = [
    "plot_best",
    "plot_bias",
    "plot_coverage",
    "plot_estimates",
    "plot_map",
    "plot_min_s",
    "plot_mse",
    "plot_scene",
    "plot_signal",
]

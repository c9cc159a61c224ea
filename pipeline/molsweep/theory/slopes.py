"""A record's means at the model's own values, and their slopes by everything that is fitted."""

from functools import lru_cache

import numpy as np

from molsweep.channel.background import RATIO
from molsweep.channel.derivatives import derivative
from molsweep.channel.interface import Model
from molsweep.channel.windows import Windows
from molsweep.estimators.ml.sensitivity import Tangent
from molsweep.estimators.ml.shapes import horizon
from molsweep.estimators.problem import Problem
from molsweep.support.arrays import Floats

FAINTEST = 1e-100
"""Stands for a mean of 0, whose count fixes the noise exactly."""
_SLOPE_ERROR = 1e-7  # of the steepest
_MOST_KEPT = 4096  # windows; the slopes of a longer record are kept only for the last few


def tangent_at_truth(problem: Problem) -> Tangent:
    """By the unknowns, and then by ξ unless it is known. Steady windows are pooled into one."""
    model, noise, S = problem.model, problem.background, problem.windows.count
    windows = None if problem.is_steady else horizon(model, problem.windows)
    gain = problem.repeats * (S if windows is None else 1)
    exposure = gain * (np.ones(1) if windows is None else problem.windows.sizes)
    names = [name for name in problem.unknowns if name != RATIO]
    kept = _short if windows is None or windows.count <= _MOST_KEPT else _long
    parts = gain * np.array([[kept(model, name, windows)[:S] for name in (None, *names)]])
    tangent = Tangent.with_noise(
        parts[:, 0], parts[:, 1:], np.array([noise.xi]), np.array([noise.ratio]), exposure
    )
    # Where next to nothing is counted, a derivative's own error would pass for information.
    sizes = np.abs(slopes := tangent.slopes[:, : len(names)])
    is_slight = sizes < _SLOPE_ERROR * sizes.max(axis=(2, 3), keepdims=True)
    slopes[is_slight & tangent.is_dark[:, None]] = 0.0
    rows = [[*names, RATIO].index(name) for name in problem.unknowns]
    return tangent.of(rows if noise.is_known else [*rows, len(names) + 1])


def scores_at_truth(problem: Problem) -> Floats:
    """J/√m over (parameter, count): the root of the Fisher matrix."""
    tangent = tangent_at_truth(problem)
    return np.asarray(tangent.scores(tangent.weights(FAINTEST))[0])


def _signal_or_slope(model: Model, name: str | None, windows: Windows | None) -> Floats:
    """Over (window, rx): the slope by `name`, or with None the signal itself."""
    if windows is None:
        return model.steady({}) if name is None else np.array([model.slopes(name, None)])
    starts, lengths = windows.edges
    if name is None:
        return np.asarray(model.expected(starts, lengths, {})[0])
    return derivative(model, name, lambda varied: model.expected(starts, lengths, varied))


_short, _long = lru_cache(maxsize=1024)(_signal_or_slope), lru_cache(maxsize=8)(_signal_or_slope)

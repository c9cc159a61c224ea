"""The means and the Fisher matrix at each seed's maximum."""

import numpy as np

from molsweep.channel.background import RATIO
from molsweep.estimators.ml.likelihood import surface_for
from molsweep.estimators.ml.record import Record, RecordFit
from molsweep.estimators.ml.sensitivity import coordinate_scores, variances
from molsweep.estimators.ml.space import Space, signals
from molsweep.support.arrays import Floats


def fitted_means(record: Record, fit: RecordFit, S: int) -> Floats:
    """The model's means over (seed, window, rx), noise included. NaN where nothing was fitted."""
    space, rows = Space.of(record), np.flatnonzero(np.isfinite(fit.xi))
    varied = dict(zip(record.unknowns, fit.maximum[:, rows], strict=True))
    ratio = varied.pop(RATIO, np.full(rows.size, record.noise_ratio))
    means = np.full((fit.xi.size, S, 2), np.nan)
    if rows.size:
        noise = fit.xi[rows, None] * np.column_stack([np.ones(rows.size), ratio])
        means[rows] = signals(space.channel, space.start, S, varied) + noise[:, None]
    return means


def information(record: Record, fit: RecordFit, S: int) -> Floats:
    """The Fisher matrix over (seed, unknown, unknown), with ξ last."""
    roots = _roots(record, fit, S)
    return np.asarray(roots @ roots.mT)


def covariance(record: Record, fit: RecordFit, S: int) -> Floats:
    """The inverse of `information`. What it cannot tell has variance inf, and covariances NaN."""
    roots = _roots(record, fit, S)
    result = np.full((len(roots), *roots.shape[1:2] * 2), np.nan)
    for seed in np.flatnonzero(np.isfinite(roots).all(axis=(1, 2))):
        diagonal = variances(roots[seed].T, record.channel)
        sizes = np.maximum(np.linalg.norm(roots[seed], axis=1, keepdims=True), 1e-140)
        inverse = np.linalg.pinv(roots[seed] / sizes, rcond=1e-7) / sizes.T
        told = np.ix_(*[np.isfinite(diagonal)] * 2)
        result[seed][told] = (inverse.T @ inverse)[told]
        np.fill_diagonal(result[seed], diagonal)
    return result


def _roots(record: Record, fit: RecordFit, S: int) -> Floats:
    """J/√m over (seed, unknown and then ξ, count)."""
    space, rows = Space.of(record), np.flatnonzero(np.isfinite(fit.xi))
    columns, pooled = list(map(space.index, record.unknowns)), S if space.start is None else 1
    roots = np.full((fit.xi.size, len(columns) + 1, 2 * S // pooled), np.nan)
    if rows.size:
        points = np.tile(space.box[:, 0], (rows.size, 1))
        units = np.full((len(columns) + 1, rows.size), 1 / pooled)
        for i, (j, values) in enumerate(zip(columns, fit.maximum[:, rows], strict=True)):
            points[:, j], units[i] = space.axes[j].coordinate(values), space.axes[j].unit or values
        surface = surface_for(space, S, tabulated=False)
        shapes = surface.at(points[:, :-2], S // pooled, np.zeros(rows.size))
        found = coordinate_scores(shapes, points, pooled * fit.xi[rows])
        roots[rows] = found[:, [*columns, -1]] / units.T[:, :, None]
    return roots

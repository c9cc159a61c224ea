"""Which unknowns a kind of record can tell at all, whatever its counts."""

from functools import lru_cache

import numpy as np

from molsweep.estimators.ml.likelihood import surface_for
from molsweep.estimators.ml.record import Record
from molsweep.estimators.ml.sensitivity import coordinate_scores, variances
from molsweep.estimators.ml.space import Mask, Space
from molsweep.estimators.ml.surface import Surface
from molsweep.support.arrays import Floats
from molsweep.support.errors import InputError

_PROBES = 8
_STEP = 0.02  # spacings of the grid
_OFFSETS, _WEIGHTS = _STEP * np.array([1, 2, 3]), np.array([45, -9, 1]) / (60 * _STEP)


def identifiable(record: Record, space: Space, S: int) -> Mask:
    """For each unknown, whether the others and the noise fail to mimic it somewhere in range."""
    if space.start is None and record.unknowns[1:]:  # two steady counts give ξ and one more
        return np.zeros(len(record.unknowns), bool)
    return _identifiable(record.unknowns, space, S, record.tabulated)


@lru_cache(maxsize=4096)
def _identifiable(unknowns: tuple[str, ...], space: Space, S: int, tabulated: bool) -> Mask:
    surface, columns = surface_for(space, S, tabulated), [*map(space.index, unknowns), -1]
    is_told, is_defined = np.zeros(len(unknowns), bool), False
    for probe in np.vstack([surface.grid.probes(_PROBES), surface.grid.liveliest(_PROBES // 2)]):
        shapes = _signal_and_slopes(surface, probe)[..., :S]
        if np.isfinite(shapes).all():
            point = np.array([[*probe, *space.box[-2:].mean(axis=1)]])
            roots = coordinate_scores(shapes[None], point, np.ones(1))[0, columns].T
            is_told, is_defined = is_told | np.isfinite(variances(roots, space.channel)[:-1]), True
        if is_told.all():
            break
    if not is_defined:
        raise InputError(
            f"The model cannot be computed over most of the ranges of {' and '.join(unknowns)}. "
            "Narrow them, in [bounds]."
        )
    return is_told


def _signal_and_slopes(surface: Surface, point: Floats) -> Floats:
    """By sixth-order differences that stay in range. A slope that is all round-off is made 0."""
    parts = [surface.shapes.at(point[None])[0]]
    round_off = 3 * surface.shapes.channel.accuracy * np.abs(parts[0]).max() / _STEP
    for step in np.diag(surface.grid.spacing(point[None])[0]):
        ahead, behind = (
            surface.shapes.at(point + np.outer(x, step)) for x in (_OFFSETS, -_OFFSETS)
        )
        slope = np.tensordot(_WEIGHTS, ahead - behind, 1)
        parts.append(slope * (np.abs(slope).max() > round_off))
    return np.array(parts)

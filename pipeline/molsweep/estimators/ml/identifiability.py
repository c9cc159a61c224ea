"""Which unknowns a kind of record can tell at all, whatever its counts."""

from functools import lru_cache

import numpy as np

from molsweep.estimators.ml.likelihood import surface_for
from molsweep.estimators.ml.record import RATIO, Record
from molsweep.estimators.ml.sensitivity import scores, variances
from molsweep.estimators.ml.space import Space, with_values
from molsweep.support.arrays import Flags
from molsweep.support.errors import InputError

_PROBES = 8

Probes = tuple[tuple[float, ...], ...]


def identifiable(record: Record, space: Space, S: int) -> Flags:
    """For each unknown, whether the others and the noise fail to mimic it somewhere in range."""
    if space.start is None and record.unknowns[1:]:  # two steady counts give ξ and one more
        return np.zeros(len(record.unknowns), bool)
    probes = surface_for(record, space, S).grid.probes(_PROBES)
    return _identifiable(space, record.unknowns, S, tuple(map(tuple, probes.tolist())))


@lru_cache(maxsize=4096)
def _identifiable(space: Space, unknowns: tuple[str, ...], S: int, probes: Probes) -> Flags:
    is_told, refusals = np.zeros(len(unknowns), bool), []
    free = tuple(name for name in unknowns if name != RATIO)
    for probe in probes:
        point = np.array([[*probe, *space.box[-2:].mean(axis=1)]])
        values = dict(zip(free, space.values(point, free).ravel().tolist(), strict=True))
        try:
            channel = with_values(space.channel, values)
            roots = scores(channel, unknowns, space.start, S, np.array([1.0, point[0, -1]]))
        except InputError as refusal:
            refusals.append(refusal)
            continue
        is_told |= np.isfinite(variances(np.nan_to_num(roots), channel.accuracy)[:-1])
        if is_told.all():
            break
    if len(refusals) == len(probes):
        raise refusals[0]
    return is_told

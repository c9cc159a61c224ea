"""Merges the late windows of a long record where its signal hardly changes, to plan it quickly.

A model whose windows do not add up keeps them all.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from molsweep.channel.interface import Model, Varied
from molsweep.support.arrays import Floats

UNMERGED = 128
"""The windows at a record's start, which are never merged."""
_FEWEST = 32  # spans in which the time since the record began may double
_ALIKE = 0.02  # the most by which the log-signals of neighbouring spans may differ
_FAINT = 1e-6  # of the record's average signal; changes below this are passed over


class Spans(NamedTuple):
    """Runs of whole windows, each counted as one."""

    starts: Floats
    sizes: Floats
    """In windows."""

    def signals(self, channel: Model, varied: Varied) -> Floats:
        """Over (trial, span, rx)."""
        return channel.expected(self.starts, self.sizes * channel.delta, varied)


def late_stretches(S: int) -> Iterator[range]:
    """The windows after the unmerged ones. Records of any length share all but the last."""
    first = UNMERGED
    while first < S:
        yield range(first, min(2 * first, S))
        first *= 2


@lru_cache(maxsize=256)
def merged(channel: Model, start: float, stretch: range) -> Spans:
    """A span is halved for as long as its signal differs from a neighbour's."""
    edges = np.unique(np.linspace(stretch.start, stretch.stop, _FEWEST + 1).round())
    floor = _FAINT * channel.average(channel.windows(start, stretch.stop), {}).sum() + 1e-100
    while True:
        spans = Spans(start + channel.delta * edges[:-1], np.diff(edges))
        levels = np.log(spans.signals(channel, {})[0] / spans.sizes[:, None] + floor)
        differs = np.pad(np.abs(np.diff(levels, axis=0)).max(axis=1) > _ALIKE, 1)
        is_coarse = (differs[:-1] | differs[1:]) & (spans.sizes > 1)
        if not is_coarse.any():
            return spans
        edges = np.union1d(edges, (edges[:-1] + spans.sizes // 2)[is_coarse])


def spans_of(channel: Model, start: float, S: int) -> Spans:
    """A whole record's."""
    singles = min(S, UNMERGED) if channel.is_additive else S
    parts = [Spans(channel.windows(start, singles).edges[0], np.ones(singles))]
    parts += [merged(channel, start, stretch) for stretch in late_stretches(S) if singles < S]
    return Spans(*map(np.concatenate, zip(*parts, strict=True)))

"""Tests of counts that should be independent, Poisson and of one mean."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from molsweep.measured.findings import RARE
from molsweep.support.arrays import Floats, Ints

Z = 3.5
"""A normal exceeds this in size with a probability of about `RARE`."""
_FEWEST_MOLECULES = 30


class Windows(NamedTuple):
    series: dict[str, Floats]
    """The counts of each receiver that has enough to test."""
    place: Ints
    """Each window's position in its realization."""

    @classmethod
    def of(cls, runs: list[Ints]) -> "Windows":
        counts = np.concatenate(runs).astype(float)
        usable = np.flatnonzero((counts.sum(axis=0) >= _FEWEST_MOLECULES) & (len(counts) > 1))
        place = np.concatenate([np.arange(len(run)) for run in runs])
        return cls({f"RX{rx + 1}": counts[:, rx] for rx in usable}, place)

    def drifting(self, first: int = 0) -> list[str]:
        """The receivers whose counts drift, from that window on."""
        late = self.place >= first
        return [rx for rx, x in self.series.items() if _drifts(x[late], self.place[late] - first)]


def _drifts(counts: Floats, place: Ints) -> bool:
    """Whether a straight trend, or a step after the first 1, 2, 4... windows, stands out."""
    if place.size == 0 or counts.sum() < _FEWEST_MOLECULES:
        return False
    variance = max(counts.mean(), np.median(np.diff(counts) ** 2) / 0.91 if counts.size > 8 else 0)
    shapes = [place, *(place >= 2**power for power in range(int(place.max()).bit_length()))]
    for shape in shapes:
        contrast = shape - shape.mean()
        size = contrast @ contrast
        is_skewed = size * counts.mean() < 5
        if not is_skewed and abs(contrast @ counts) > (Z + 0.4) * math.sqrt(variance * size):
            return True
    return False


def over_dispersion(series: dict[str, Floats]) -> str | None:
    for name, counts in series.items():
        ratio, freedom = counts.var(ddof=1) / counts.mean(), counts.size - 1
        scale = 1 + 0.5 / counts.mean()  # sparse counts give the statistic a longer tail
        if chdtrc(freedom / scale, ratio * freedom / scale) < RARE:
            return (
                f"The counts at {name} show over-dispersion: their variance is {ratio:.2f} times "
                "their mean, not equal to it. The intervals are too narrow; look for a changing "
                "source."
            )
    return None


def correlation(series: dict[str, Floats], place: Ints) -> str | None:
    follows = place[1:] > 0
    for name, counts in series.items():
        if follows.sum() >= 10 and counts.var() > 0:
            centred = counts - counts.mean()
            r = (centred[1:] * centred[:-1])[follows].mean() / counts.var()
            if abs(r + 1 / counts.size) * math.sqrt(follows.sum()) > Z + 0.5 / counts.mean() ** 0.5:
                return (
                    f"The counts at {name} show correlation between windows (lag-1 r = {r:.2f}), "
                    "so the intervals are unreliable. Check that windows do not overlap."
                )
    return None

"""Tests of whether counts could have come from the model.

Each test raises a false alarm about once in 2,000, so all together do so about once in 200.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc

from molsweep.estimators.difference import DE, implied_noise
from molsweep.estimators.joint import JOINT
from molsweep.estimators.known import Known
from molsweep.support.arrays import Floats, Ints

_RARE = 5e-4
_Z = 3.5  # a normal exceeds this in size with about that probability
_FEWEST_MOLECULES = 30


def contradictions(runs: list[Ints], lengths: Floats, known: Known, skip: int) -> Iterator[str]:
    counts = np.concatenate(runs).astype(float)
    place = np.concatenate([np.arange(len(run)) for run in runs])
    usable = [rx for rx in (0, 1) if counts[:, rx].sum() >= _FEWEST_MOLECULES and len(counts) > 1]
    series = {f"RX{rx + 1}": counts[:, rx] for rx in usable}
    findings = (
        _time_stamps(lengths, known.parameters["delta"]),
        _unsteady(series, place, skip),
        _over_dispersion(series),
        _correlation(series, place),
        _negative_noise(counts, known),
    )
    return (finding for finding in findings if finding)


def _time_stamps(lengths: Floats, delta: float) -> str | None:
    lengths = lengths[np.isfinite(lengths)]
    wrong = lengths[np.abs(lengths / delta - 1) > 0.1]
    if lengths.size and not wrong.size and abs(lengths.mean() / delta - 1) > 0.005:
        wrong = lengths
    if not wrong.size:
        return None
    return (
        f"The time stamps disagree with delta = {delta:g} s: {wrong.size} of {lengths.size} "
        f"windows last about {np.median(wrong):g} s. Set delta to the windows' length, or check "
        "for lost rows."
    )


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
        if not is_skewed and abs(contrast @ counts) > (_Z + 0.4) * math.sqrt(variance * size):
            return True
    return False


def _unsteady(series: dict[str, Floats], place: Ints, skip: int) -> str | None:
    def drifting(first: int) -> list[str]:
        late = place >= first
        return [
            name for name, counts in series.items() if _drifts(counts[late], place[late] - first)
        ]

    if not (names := drifting(0)):
        return None
    trials = (2**power for power in range(int(place.max() // 2).bit_length()))
    enough = next((first for first in trials if not drifting(first)), None)
    remedy = "Use a stretch that is steady; --skip N drops the first N windows"
    if enough:  # twice what the test needs, since a remnant that it cannot see still biases
        remedy = f"Drop the start with --skip {skip + min(2 * enough, int(place.max()))}"
    return (
        f"The counts at {' and '.join(names)} show a trend or a start-up transient, but the "
        f"estimators assume a steady signal. {remedy}."
    )


def _over_dispersion(series: dict[str, Floats]) -> str | None:
    for name, counts in series.items():
        ratio, freedom = counts.var(ddof=1) / counts.mean(), counts.size - 1
        scale = 1 + 0.5 / counts.mean()  # sparse counts give the statistic a longer tail
        if chdtrc(freedom / scale, ratio * freedom / scale) < _RARE:
            return (
                f"The counts at {name} show over-dispersion: their variance is {ratio:.2f} times "
                "their mean, not equal to it. The intervals are too narrow; look for a changing "
                "source."
            )
    return None


def _correlation(series: dict[str, Floats], place: Ints) -> str | None:
    follows = place[1:] > 0
    for name, counts in series.items():
        if follows.sum() >= 10 and counts.var() > 0:
            centred = counts - counts.mean()
            r = (centred[1:] * centred[:-1])[follows].mean() / counts.var()
            if (
                abs(r + 1 / counts.size) * math.sqrt(follows.sum())
                > _Z + 0.5 / counts.mean() ** 0.5
            ):
                return (
                    f"The counts at {name} show correlation between windows (lag-1 r = {r:.2f}), "
                    "so the intervals are unreliable. Check that windows do not overlap."
                )
    return None


def _negative_noise(counts: Floats, known: Known) -> str | None:
    mean1, mean2 = counts.mean(axis=0)[:, None]
    best, by_de = (each.fit_means(known, mean1, mean2).estimate for each in (JOINT, DE))
    misfit = len(counts) * JOINT.deviance(mean1, mean2, *known.signal(best))[0]
    xi = implied_noise(mean1, mean2, *known.signal(by_de))[0]
    if not (xi < 0 and misfit > _Z**2):
        return None
    return (
        f"The implied noise ξ = {xi:.3g} is clearly negative: fewer molecules arrive than this "
        "channel predicts. Check the known parameters, delta, and which column is RX1."
    )

"""Tabulates costly positive functions of one variable as piecewise Chebyshev series."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from molsweep.support.arrays import Floats
from molsweep.support.kernels import inner_kernel

TERMS = 16
_ANGLES = np.pi * (np.arange(TERMS)[::-1] + 0.5) / TERMS
NODES = np.cos(_ANGLES)  # none is at a panel's end, where a function may have only a limit
TO_SERIES = np.cos(np.outer(np.arange(TERMS), _ANGLES)) * 2 / TERMS
TO_SERIES[0] /= 2
_FIRST_PANELS = 4
_NARROWEST = 2.0**-40  # of the range; a jump is left in a panel this narrow
_MOST_PANELS = 4000
_NEGLIGIBLE = 1e-15  # an error this small beside a function's largest value is none
# Where narrower panels do no better: the errors accepted beside its value there, and its largest.
_NOISE, _NOISE_FLOOR = 3e-7, 1e-12


class Tabulation(NamedTuple):
    edges: Floats
    series: Floats
    """Coefficients over (panel, term, function)."""
    error: float
    floor: float
    """The relative and absolute errors, below which the functions' bends mean nothing."""


class RoughError(ArithmeticError):
    """No series fits near the value that is the error's argument."""


def tabulate(
    functions: Callable[[Floats], Floats],
    low: float,
    high: float,
    accuracy: float,
    *,
    landmarks: Sequence[float] = (),
    ceiling: float = np.inf,
) -> Tabulation:
    """`functions` gives a row for each point. Panels are halved until all fit to `accuracy`.

    They must also fit near the ends and at the `landmarks`, where a narrow feature may hide between
    nodes. No error is excused for being small beside values above `ceiling`.
    """
    edges = np.linspace(low, high, _FIRST_PANELS + 1)
    starts, ends, earlier = edges[:-1], edges[1:], np.full(_FIRST_PANELS, np.inf)
    probes = _probes(low, high, landmarks)
    at_probes = functions(probes)
    done: list[tuple[float, Floats]] = []
    largest, worst, floor = np.maximum(at_probes.max(axis=0), 1e-280), accuracy, 0.0
    while starts.size:
        if len(done) + starts.size > _MOST_PANELS:
            raise RoughError(float(starts[starts.size // 2]))
        points = starts[:, None] + (ends - starts)[:, None] * (1 + NODES) / 2
        values = functions(points.ravel()).reshape(-1, TERMS, largest.size)
        largest = np.minimum(np.maximum(largest, values.max(axis=(0, 1))), ceiling)
        # Spelled out, since a BLAS product would depend on how many panels there are.
        series = (TO_SERIES[None, :, :, None] * values[:, None]).sum(axis=2)
        size, miss = values.max(axis=1), np.abs(series[:, -3:]).max(axis=1)
        error = (miss / (size + _NEGLIGIBLE / accuracy * largest)).max(axis=1)
        excused = _NOISE * size + _NOISE_FLOOR * np.maximum(largest, 1)
        is_stalled = (error > np.maximum(earlier / 3, accuracy)) & _has_company(error)
        is_noise = is_stalled & (miss <= excused).all(axis=1)
        is_done = (error <= accuracy) | is_noise
        is_done &= (_miss_at(probes, at_probes, starts, ends, series) <= 30 * excused).all(axis=1)
        is_noise &= is_done
        is_done |= ends - starts <= _NARROWEST * (high - low)
        worst = max(worst, error[is_noise & (error <= _NOISE)].max(initial=0))
        unseen = miss[is_noise & (error > _NOISE)].max(initial=0)
        floor = max(floor, unseen, _NEGLIGIBLE * largest.max())
        done += zip(starts[is_done], _chopped(series, size)[is_done], strict=True)
        starts, ends, earlier = starts[~is_done], ends[~is_done], np.repeat(error[~is_done], 2)
        middles = (starts + ends) / 2
        starts, ends = (np.column_stack(x).ravel() for x in ((starts, middles), (middles, ends)))
    done.sort(key=lambda panel: panel[0])
    edges = np.array([*(start for start, _ in done), high])
    return Tabulation(edges, np.stack([series for _, series in done]), float(worst), float(floor))


def _probes(low: float, high: float, landmarks: Sequence[float]) -> Floats:
    near = (high - low) * 2.0 ** -np.arange(10, 31, 5)
    points = np.concatenate([low + near, high - near, -near, near, landmarks])
    return np.unique(points[(low < points) & (points < high)])


def _miss_at(probes: Floats, true: Floats, starts: Floats, ends: Floats, series: Floats) -> Floats:
    """Each panel's largest error at the probes inside it, over (panel, function)."""
    panel = np.searchsorted(starts, probes, side="right") - 1
    is_inside = (panel >= 0) & (probes < ends[panel])
    panel, miss = panel[is_inside], np.zeros((starts.size, true.shape[1]))
    t = np.clip(2 * (probes[is_inside] - starts[panel]) / (ends - starts)[panel] - 1, -1, 1)
    terms = np.cos(np.arccos(t)[:, None] * np.arange(TERMS))[:, :, None] * series[panel]
    np.maximum.at(miss, panel, np.abs(terms.sum(axis=1) - true[is_inside]))
    return miss


def _has_company(error: Floats) -> Floats:
    """Noise troubles both halves of a panel alike, where a kink troubles one."""
    other = error.reshape(-1, 2)[:, ::-1].ravel()
    return np.asarray(other > error / 30)


def _chopped(series: Floats, size: Floats) -> Floats:
    """Round-off in the higher terms would give a constant a slope."""
    return np.where(np.abs(series) > 2e-15 * size[:, None], series, 0.0)


@inner_kernel
def interpolate(table: Tabulation, x: float) -> tuple[float, float, float, float]:
    """The first two functions, and the derivatives of their logarithms."""
    edges, series = table.edges, table.series
    panel, beyond = 0, edges.size - 1
    while beyond - panel > 1:
        middle = (panel + beyond) // 2
        panel, beyond = (middle, beyond) if edges[middle] <= x else (panel, middle)
    scale = 2 / (edges[beyond] - edges[panel])
    t = (x - edges[panel]) * scale - 1
    first, second, slope1, slope2 = series[panel, 0, 0], series[panel, 0, 1], 0.0, 0.0
    older, value, older_kin, kin = 1.0, t, 0.0, 1.0  # Chebyshev's first and second kinds
    for n in range(1, TERMS):
        first += series[panel, n, 0] * value
        second += series[panel, n, 1] * value
        slope1 += series[panel, n, 0] * n * kin
        slope2 += series[panel, n, 1] * n * kin
        older, value = value, 2 * t * value - older
        older_kin, kin = kin, 2 * t * kin - older_kin
    log1 = slope1 * scale / first if first > 0 else 0.0
    log2 = slope2 * scale / second if second > 0 else 0.0
    return (0.0 if first < 0 else first), (0.0 if second < 0 else second), log1, log2

"""A scene's solutions along lines of κ, which are kept, and their values at any places.

The series are cut at a ladder of degrees. The change from one rung to the next estimates the error.
"""

import math
import threading
from collections import OrderedDict
from functools import cached_property, lru_cache

import numpy as np

from molsweep.channel.scene.layout import Spheres, centres_and_radii, gaps
from molsweep.channel.scene.sampling import Solution, degree_sizes, sampled
from molsweep.channel.scene.solver import System, solve
from molsweep.channel.scene.translation import Pairs, move_rows
from molsweep.numerics import laplace
from molsweep.numerics.harmonics import MOST_DEGREE, rotation
from molsweep.numerics.laplace import Complexes, Line
from molsweep.support.arrays import Floats, Ints, Mask

LANES = 32  # of a line's nodes are solved; the others weigh under 1e-11
FIRST_RUNG = 3
_MOST_BYTES = 4e8  # for one line's solution, and for its translations
_CACHE_BYTES = 5e7, 8e8  # at least and at most; between them, room for 64 lines
_DEEPEST_SHADOW = 10.0  # the logarithm of the cancellation that a series can bear


class Field:
    """The chance that each sphere absorbs a molecule, as a function of where it starts."""

    def __init__(self, spheres: Spheres, tilt: float) -> None:
        """`tilt` is v/2D, and the spheres' reactivities are divided by D."""
        self.spheres, self.tilt = spheres, tilt
        self.centres, self.radii = centres_and_radii(spheres)
        self.gaps = gaps(spheres)
        self.resistances = np.array([1 / (x.reactivity * x.radius) for x in spheres])
        self._steps = _degree_steps(self.gaps, self.radii, tilt)
        self._are_apart = bool((self.gaps + np.eye(len(spheres)) > 0).all())
        self._systems: dict[int, System] = {}

    def clearances(self, places: Floats) -> Floats:
        """The distance to each surface over (place, sphere), which is negative inside."""
        offsets = places[:, None] - self.centres
        return np.asarray(np.sqrt((offsets * offsets).sum(axis=-1)) - self.radii)

    def admits(self, places: Floats) -> Mask:
        """Whether the spheres are apart, and each place is outside them all."""
        return np.asarray((self.clearances(places).min(axis=1) > 0) & self._are_apart)

    @lru_cache(maxsize=256)  # noqa: B019 (a field is small without its solutions)
    def reaches(self, rung: int) -> bool:
        """Whether that rung's degrees and memory are within the limits."""
        degrees = np.ceil(rung * self._steps)
        terms = np.square(degrees.max(axis=1) + 1).sum()
        low = np.minimum(degrees, degrees.T)
        rows = np.triu((low + 1) ** 2 * (np.maximum(degrees, degrees.T) - low / 3) / 2, 1).sum()
        size = 16 * LANES * max(terms * len(degrees), rows)
        return bool(degrees.max() <= MOST_DEGREE and size <= _MOST_BYTES)

    def system(self, rung: int) -> System:
        if rung not in self._systems:
            paired = np.ceil(rung * self._steps).astype(np.int64)
            degrees = paired.max(axis=1)
            starts = np.append(0, np.cumsum((degrees + 1) ** 2))
            pairs = _pairs(self.centres, paired)
            fixed = self.centres, self.radii, self.gaps, self.resistances, self.tilt
            self._systems[rung] = System(*fixed, degrees, starts, pairs)
        return self._systems[rung]

    def along(
        self, line: Line, rung: int, places: Floats, distances: Floats
    ) -> tuple[Complexes, Floats]:
        """What `sampled` gives at the nodes of a line."""
        return self._sampled((line, 0.5, LANES), rung, places, distances)

    def at_pole(
        self, kappa: float, rung: int, places: Floats, distances: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """The same at a real κ, with its derivative by κ second, from a small imaginary step."""
        line = complex(kappa, self._nudge)
        values, errors = self._sampled((line, 0.0, 2), rung, places, distances)
        return values[..., 0].real, values[..., 1].imag / self._nudge, errors[..., 0]

    def _sampled(
        self, nodes: tuple[Line, float, int], rung: int, places: Floats, distances: Floats
    ) -> tuple[Complexes, Floats]:
        fine, coarse = (self._solution(*nodes, each) for each in (rung, rung - 1))
        return sampled(self.centres, self.radii, *fine, *coarse[1:3], places, distances)

    @cached_property
    def abscissa(self) -> float:
        """A real κ beyond every pole of q.

        A flow presses molecules against a surface that mostly reflects them, and those that linger
        there make a pole. Beyond the last pole, and only there, q is positive.
        """
        pressing = abs(self.tilt) - np.array([x.reactivity for x in self.spheres])
        kappa = max((pressing - 1 / self.radii).max(), 0.0)
        if pressing.max() <= 0 or len(self.spheres) == 1:
            return float(kappa)
        outside = self.centres - np.outer(self.radii, [math.copysign(1, self.tilt), 0, 0])
        for _ in range(8):
            values, *_ = self.at_pole(kappa, FIRST_RUNG + 1, outside, np.zeros_like(self.gaps))
            if (values[0].sum(axis=1) > 0).all():
                break
            kappa += (pressing.max() - kappa) / 3
        return float(kappa)

    @cached_property
    def _nudge(self) -> float:
        return float(2e-5 / (self.gaps.max() + 4 * self.radii.max()))

    def _solution(self, line: Line, offset: float, lanes: int, rung: int) -> Solution:
        key = self, line, lanes, rung
        if (found := _recall(key)) is not None:
            return found
        system = self.system(rung)
        kappas = np.asarray(line.real + 1j * line.imag * (np.arange(lanes) + offset), complex)
        series = np.zeros((self.radii.size, system.starts[-1], lanes), complex)
        if rung > FIRST_RUNG:
            _, coarse, ends, *_ = self._solution(line, offset, lanes, rung - 1)
            for start, first, stop in zip(system.starts, ends, ends[1:], strict=False):
                series[:, start : start + stop - first] = coarse[:, first:stop]
        tolerance = max(10.0 ** (-7 - rung) if offset else 1e-14, 1e-15)
        tolerances = tolerance * (laplace.SLACK[:lanes] if offset else np.ones(lanes))
        decays, change = self._decays(line.real), series.copy()
        residuals = solve(system, kappas, decays, tolerances, series)
        change -= series
        slack = tolerances * (1.0 if self.radii.size > 1 and offset else 1e-3)
        sizes = np.stack([degree_sizes(x, system.starts, slack) for x in (series, change)])
        return _keep(key, Solution(kappas, series, system.starts, decays, residuals, slack, sizes))

    def _decays(self, kappa: float) -> Floats:
        """About how far the logarithm of a field falls from one sphere to another."""
        decays = kappa * self.gaps
        for via, shadow in enumerate(np.minimum(2 * kappa * self.radii, _DEEPEST_SHADOW)):
            decays = np.minimum(decays, decays[:, via, None] + shadow + decays[via])
        return decays


@lru_cache(maxsize=16)
def field_of(spheres: Spheres, tilt: float) -> Field:
    return Field(spheres, tilt)


def _degree_steps(between: Floats, radii: Floats, tilt: float) -> Floats:
    """How many more degrees each rung gives sphere i for its coupling to sphere j.

    Two spheres' images in each other gather at a point in each, whose depth sets how fast that
    sphere's series converges. Distant ones see only each other's first terms.
    """
    own, other = radii[:, None], radii[None]
    spans = between + own + other
    depths = np.arccosh(np.maximum((spans**2 + own**2 - other**2) / (2 * spans * own), 1))
    np.fill_diagonal(depths, 1.5)
    depths = np.maximum(depths, 1e-9)
    usual = (1.9 + abs(tilt) * own / 2) * np.minimum(1.5 / depths, 1)
    return np.asarray(np.maximum(np.maximum(usual, 1), 1.2 / depths))


def _pairs(centres: Floats, degrees: Ints) -> Pairs:
    each = [(i, j) for i in range(len(centres)) for j in range(i)]
    each = [(i, j) if degrees[i, j] >= degrees[j, i] else (j, i) for i, j in each]
    spheres = np.array(each, np.int64).reshape(-1, 2)
    paired = np.array([(degrees[i, j], degrees[j, i]) for i, j in each], np.int64).reshape(-1, 2)
    axes = centres[spheres[:, 1]] - centres[spheres[:, 0]]
    spans = np.linalg.norm(axes, axis=1)
    turns = [np.empty(0)] * len(each)
    for pair in np.argsort(paired[:, 0]):  # those of one degree share a quadrature
        turns[pair] = rotation(axes[pair] / spans[pair], int(paired[pair, 0]))
    starts = np.cumsum([0, *(x.size for x in turns)])
    rows = np.cumsum([0, *(move_rows(*x) for x in paired.tolist())])
    return Pairs(spheres, paired, spans, np.concatenate([np.empty(0), *turns]), starts, rows)


_solutions: OrderedDict[object, Solution] = OrderedDict()
_lock = threading.Lock()


def _recall(key: object) -> Solution | None:
    with _lock:
        if key in _solutions:
            _solutions.move_to_end(key)
        return _solutions.get(key)


def _keep(key: object, solution: Solution) -> Solution:
    """The least recently used make room."""
    with _lock:
        _solutions[key] = solution
        sizes = [x.series.nbytes + 50_000 for x in _solutions.values()]
        excess = sum(sizes) - np.clip(64 * max(sizes), *_CACHE_BYTES)
        for size in sizes[:-1]:
            if excess <= 0:
                break
            _solutions.popitem(last=False)
            excess -= size
    return solution


def forget_solutions() -> None:
    with _lock:
        _solutions.clear()
    field_of.cache_clear()

"""A scene's solutions along lines of κ, which are kept, and their values at any places.

The series are cut at a ladder of degrees. The change from one rung to the next estimates the error.
"""

import cmath
import math
import threading
from collections import OrderedDict
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from molsweep.channel.scene.layout import Spheres, centres_and_radii, gaps
from molsweep.channel.scene.solver import System, solve
from molsweep.channel.scene.translation import Pairs, move_rows
from molsweep.numerics import laplace
from molsweep.numerics.harmonics import MOST_DEGREE, harmonics, rotation
from molsweep.numerics.laplace import Complexes, Line
from molsweep.support.arrays import Floats, Ints
from molsweep.support.kernels import kernel

LANES = 32  # of a line's nodes are solved; the others weigh under 1e-11
FIRST_RUNG = 3
_MOST_BYTES = 4e8  # for one line's solution, and for its translations
_CACHE_BYTES = 5e7, 8e8  # at least and at most; between them, room for 64 lines
_DEEPEST_SHADOW = 10.0  # the logarithm of the cancellation that a series can bear


class Solution(NamedTuple):
    kappas: Complexes
    series: Complexes
    """Over (counting sphere, term, κ)."""
    decays: Floats
    residuals: Floats


class Field:
    """The chance that each sphere absorbs a molecule, as a function of where it starts."""

    def __init__(self, spheres: Spheres, tilt: float) -> None:
        """`tilt` is v/2D, and the spheres' reactivities are divided by D."""
        self.spheres, self.tilt = spheres, tilt
        self.centres, self.radii = centres_and_radii(spheres)
        self.gaps = gaps(spheres)
        self.resistances = np.array([1 / (x.reactivity * x.radius) for x in spheres])
        self._steps = _degree_steps(self.gaps, self.radii, tilt)
        self._systems: dict[int, System] = {}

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

    def along(self, line: Line, rung: int) -> Solution:
        return self._solution(line, 0.5, LANES, rung)

    def at_pole(self, kappa: float, rung: int) -> Solution:
        """At a real κ, and a small imaginary step away, which gives the derivative."""
        return self._solution(complex(kappa, self._nudge), 0.0, 2, rung)

    def sample(
        self, solution: Solution, rung: int, places: Floats, distances: Floats
    ) -> tuple[Complexes, Floats]:
        """q·exp(κ·distance) over (place, counting sphere, κ), and the error that solving left."""
        system = self.system(rung)
        return _sampled(self.centres, self.radii, system.degrees, solution, places, distances)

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
            solution = self.at_pole(kappa, FIRST_RUNG)
            values, _ = self.sample(solution, FIRST_RUNG, outside, np.zeros_like(self.gaps))
            if (values[..., 0].real.sum(axis=1) > 0).all():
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
        system, kappas = self.system(rung), line.real + 1j * line.imag * (np.arange(lanes) + offset)
        series = np.zeros((self.radii.size, system.starts[-1], lanes), complex)
        if rung > FIRST_RUNG and self.radii.size > 1:
            coarse = self._solution(line, offset, lanes, rung - 1).series
            ends = self.system(rung - 1).starts
            for start, first, stop in zip(system.starts, ends, ends[1:], strict=False):
                series[:, start : start + stop - first] = coarse[:, first:stop]
        tolerance = max(10.0 ** (-7 - rung) if offset else 1e-14, 1e-15)
        tolerances = tolerance * (laplace.SLACK[:lanes] if offset else np.ones(lanes))
        decays = self._decays(line.real)
        residuals = solve(system, kappas, decays, tolerances, series)
        return _keep(key, Solution(kappas, series, decays, residuals))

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


@kernel
def _sampled(
    centres: Floats,
    radii: Floats,
    degrees: Ints,
    solution: Solution,
    places: Floats,
    distances: Floats,
) -> tuple[Complexes, Floats]:
    kappas, series, decays, residuals = solution
    count, lanes, flat = radii.size, kappas.size, series.view(np.float64)
    values = np.zeros((len(places), count, lanes), np.complex128)
    errors = np.zeros(values.shape)
    angular = np.empty((degrees.max() + 1) ** 2)
    radial = np.empty((degrees.max() + 2, lanes), np.complex128)
    of_degree, own = np.empty(2 * lanes), np.empty(lanes, np.complex128)
    summed, start = of_degree.view(np.complex128), 0
    for sphere in range(count):
        radius, degree = radii[sphere], degrees[sphere]
        on_surface = np.empty_like(radial)
        _outgoing(kappas, radius, 1.0, degree, on_surface)
        for n in range(degree + 1):
            for i in range(lanes):
                on_surface[n, i] = 1 / on_surface[n, i]
        for place in range(len(places)):
            x, y = places[place, 0] - centres[sphere, 0], places[place, 1] - centres[sphere, 1]
            z = places[place, 2] - centres[sphere, 2]
            r = math.sqrt(x * x + y * y + z * z)
            harmonics(x / r, y / r, z / r, degree, angular)
            _outgoing(kappas, radius, radius / r, degree, radial)
            for n in range(degree + 1):
                for i in range(lanes):
                    radial[n, i] *= on_surface[n, i]
            for j in range(count):
                lag = distances[place, j] - (r - radius)
                size = radius / r * math.exp(kappas[0].real * lag - decays[j, sphere])
                if size < 1e-18:
                    continue
                own[:] = 0
                for n in range(degree + 1):
                    of_degree[:] = 0
                    order = n if count > 1 else 0
                    for term in range(n * n + n - order, n * n + n + order + 1):
                        weight = angular[term]
                        for i in range(2 * lanes):
                            of_degree[i] += weight * flat[j, start + term, i]
                    for i in range(lanes):
                        own[i] += summed[i] * radial[n, i]
                wave = cmath.rect(size, kappas[0].imag * lag)
                turn = cmath.rect(1.0, (kappas[1] - kappas[0]).imag * lag)
                for i in range(lanes):
                    values[place, j, i] += wave * own[i]
                    errors[place, j, i] += size * (residuals[j, i] + 1e-16)
                    wave *= turn
        start += (degree + 1) ** 2
    return values, errors


@kernel
def _outgoing(kappas: Complexes, radius: float, share: float, degree: int, out: Complexes) -> None:
    """kₙ(κr)/k₀(κr)·(κR)ⁿ over (n, κ), where `share` is R/r."""
    for i in range(kappas.size):
        out[0, i], out[1, i] = 1, share + kappas[i] * radius
    for n in range(1, degree):
        for i in range(kappas.size):
            x = kappas[i] * radius
            out[n + 1, i] = (2 * n + 1) * share * out[n, i] + x * x * out[n - 1, i]

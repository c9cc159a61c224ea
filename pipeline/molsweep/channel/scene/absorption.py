"""How many molecules each sphere of a scene absorbs in any windows, from any places.

With a = v/2D, the Laplace transform of a sphere's arrivals is q·exp(−ax), where q is the field for
κ² = a² + (k + s)/D. Each count takes the lowest rung of degrees at which it is accurate, so it does
not depend on which other places or windows are asked for.
"""

import math
from typing import NamedTuple

import numpy as np

from molsweep.channel.scene.field import FIRST_RUNG, LANES, field_of
from molsweep.channel.scene.layout import Sphere, Spheres
from molsweep.numerics.laplace import NODES, Complexes, Transform, line_for, summed, weigh
from molsweep.support.arrays import Floats, Ints
from molsweep.support.kernels import kernel

TOLERANCE = 1e-6
FLOOR = 1e-9  # of about what the sphere would absorb alone; an error below it always passes
_TOO_SOON = 5.5  # with neighbours, a count is 0 while under exp(−5.5²) of molecules can have come
_CHANCE_AGREEMENT = 1e-2  # two rungs' counts may cross, so this share of their terms' gap counts
_MOST_CELLS = 2**17  # places, spheres and windows in one batch


class Estimate(NamedTuple):
    values: Floats
    errors: Floats
    floors: Floats
    """The absolute errors that pass."""

    @property
    def is_accurate(self) -> np.ndarray:
        return self.errors <= np.maximum(TOLERANCE * self.values, self.floors)


class _Paths(NamedTuple):
    """What is known of the way from each place to each sphere before anything is solved."""

    places: Floats
    direct: Floats
    """The distance to the surface."""
    shortest: Floats
    """That distance if one other sphere took up no room, which is how a cut series sees it."""
    gains: Floats
    floors: Floats


class Absorption:
    def __init__(self, spheres: Spheres, v: float, D: float, k: float) -> None:
        scaled = tuple(Sphere(centre, radius, rate / D) for centre, radius, rate in spheres)
        self.field, self.D = field_of(scaled, v / (2 * D)), D
        self.pole = math.sqrt(self.field.tilt**2 + k / D)

    def shares(self, places: Floats) -> tuple[Estimate, Floats]:
        """Over (place, sphere): the chance of absorption, and that times the mean travel time."""
        paths = self._paths(places)
        found = Estimate(
            np.zeros_like(paths.gains), np.full_like(paths.gains, np.inf), paths.floors
        )
        moments, rung = np.zeros_like(paths.gains), FIRST_RUNG + 1
        while (is_open := ~found.is_accurate).any() and self.field.reaches(rung):
            at_pole = self.field.at_pole(self.pole, rung, paths.places, paths.shortest)
            (total, change), (slope, _), errors = at_pole
            np.copyto(found.values, paths.gains * np.maximum(total, 0), where=is_open)
            np.copyto(found.errors, paths.gains * (np.abs(change) + errors), where=is_open)
            with np.errstate(divide="ignore", invalid="ignore"):
                late = (paths.shortest * total - slope) / (2 * self.D * self.pole)
                np.copyto(moments, paths.gains * late, where=is_open)
            rung += 1
        return found, moments

    def increments(
        self,
        places: Floats,
        power: int,
        starts: Floats,
        lengths: Floats,
        only: int | None = None,
    ) -> Estimate:
        """Over (place, sphere, window), for every sphere or `only` one.

        A power of 1 gives the chance of being absorbed in each window, and 2 the integral over it
        of the chance of having been. A power of 0 gives the density, with windows that open at 0.
        """
        batch = max(_MOST_CELLS // (self.field.radii.size * max(starts.size, 64)), 1)
        spreads = self.D * np.asarray(starts, float), self.D * np.asarray(lengths, float)
        parts = [
            self._increments(self._paths(places[first : first + batch]), power, spreads, only)
            for first in range(0, max(len(places), 1), batch)
        ]
        if power == 1 and len(parts) == 1:
            return parts[0]
        unit = self.D ** (1 - power)
        return Estimate(*(np.concatenate(x) * unit for x in zip(*parts, strict=True)))

    def _increments(
        self, paths: _Paths, power: int, spreads: tuple[Floats, Floats], only: int | None
    ) -> Estimate:
        shape, spans = (*paths.gains.shape, spreads[0].size), spreads[1] ** (power - 1)
        found = Estimate(np.zeros(shape), np.full(shape, np.inf), paths.floors[..., None] * spans)
        if only is not None:
            found.errors[:, np.arange(shape[1]) != only] = 0
        soonest = _TOO_SOON if self.field.radii.size > 1 else math.inf
        rung = FIRST_RUNG + 1
        while (is_open := ~found.is_accurate).any() and self.field.reaches(rung):
            limits = self.pole, self.field.abscissa, soonest
            lines, rows, is_needed = _lines(paths.direct, paths.shortest, limits, spreads, is_open)
            values = np.empty((lines.size, 2, *shape[:2], LANES), complex)
            errors = np.empty((lines.size, *shape[:2], LANES))
            is_needed[-1] = is_open.any(axis=2)
            wanted = np.where(is_needed, paths.shortest, -np.inf)
            for row, line in enumerate(lines.tolist()):
                values[row], errors[row] = self.field.along(line, rung, paths.places, wanted[row])
            poles = np.array(self.field.at_pole(self.pole, rung, paths.places, wanted[-1])[:2])
            terms = lines, rows, values, errors
            _invert(paths, self.pole, poles, power, spreads, terms, is_open, found)
            rung += 1
        return found

    def _paths(self, places: Floats) -> _Paths:
        field, places = self.field, np.ascontiguousarray(places, float)
        layout = field.centres, field.radii, field.gaps, field.resistances
        return _Paths(places, *_ways(places, *layout, field.tilt, self.pole))


@kernel
def _ways(
    places: Floats,
    centres: Floats,
    radii: Floats,
    gaps: Floats,
    resistances: Floats,
    tilt: float,
    pole: float,
) -> tuple[Floats, Floats, Floats, Floats]:
    direct = np.empty((len(places), radii.size))
    shortest, gains, floors = direct.copy(), direct.copy(), direct.copy()
    for place, j in np.ndindex(direct.shape):
        square = 0.0
        for axis in range(3):
            square += (places[place, axis] - centres[j, axis]) ** 2
        direct[place, j] = math.sqrt(square) - radii[j]
    for place, j in np.ndindex(direct.shape):
        least = own = direct[place, j]
        for other in range(radii.size):
            least = min(least, direct[place, other] + gaps[other, j])
        ahead, reach = centres[j, 0] - places[place, 0], own + radii[j]
        alone = math.exp((tilt * ahead / reach - pole) * own) * radii[j] / reach
        shortest[place, j], floors[place, j] = least, FLOOR * alone / (1 + resistances[j])
        gains[place, j] = math.exp(tilt * ahead + abs(tilt) * radii[j] - pole * least)
    return direct, shortest, gains, floors


@kernel
def _lines(
    direct: Floats,
    shortest: Floats,
    limits: tuple[float, float, float],
    spreads: tuple[Floats, Floats],
    is_open: np.ndarray,
) -> tuple[Complexes, Ints, np.ndarray]:
    """The lines that open windows need, each end's row among them or −1, and who needs each."""
    (pole, abscissa, soonest), (places, count, windows) = limits, is_open.shape
    rows, lines, row = np.full((places, count, windows, 2), -1), [0j][:0], 0
    for place, j, window, end in np.ndindex(rows.shape):
        time = float(spreads[0][window] + (spreads[1][window] if end else 0.0))
        lead = direct[place, j] - 2 * pole * time
        if not is_open[place, j, window] or lead > 2 * soonest * math.sqrt(time):
            continue
        line = line_for(Transform(float(shortest[place, j]), pole, 0.0, 0.0), time, abscissa)
        if line != 0:
            if not lines or lines[row] != line:
                if line not in lines:
                    lines.append(line)
                row = lines.index(line)
            rows[place, j, window, end] = row
    is_needed = np.zeros((len(lines) + 1, places, count), np.bool_)
    for place, j, window, end in np.ndindex(rows.shape):
        is_needed[rows[place, j, window, end], place, j] = True
    return np.array(lines), rows, is_needed


@kernel
def _invert(
    paths: _Paths,
    pole: float,
    poles: Floats,
    power: int,
    spreads: tuple[Floats, Floats],
    sampled: tuple[Complexes, Ints, Complexes, Floats],
    is_open: np.ndarray,
    found: Estimate,
) -> None:
    """Fill in the open windows from the finer rung, with the change from the coarser as error."""
    lines, rows, values, errors = sampled
    weights, round_off = np.ones((lines.size, NODES), np.complex128), np.zeros((lines.size, NODES))
    weigh(pole, power, lines, weights, round_off)
    sizes, needed = np.abs(weights), np.zeros(rows.shape[2:], np.complex128)
    is_used = np.zeros(lines.size + 1, np.bool_)
    fine, change, bounds = np.zeros_like(weights), np.zeros_like(weights), np.zeros_like(sizes)
    for place, j in np.ndindex(paths.gains.shape):
        if not is_open[place, j].any():
            continue
        is_used[:] = False
        for window, end in np.ndindex(needed.shape):
            row = int(rows[place, j, window, end])
            needed[window, end], is_used[row] = lines[row] if row >= 0 else 0j, True
        for row in range(lines.size):
            for i in range(LANES if is_used[row] else 0):
                value, gap = values[row, 0, place, j, i], values[row, 1, place, j, i]
                size = abs(value.real) + abs(value.imag)
                fine[row, i], change[row, i] = value * weights[row, i], gap * weights[row, i]
                error = errors[row, place, j, i] + _CHANCE_AGREEMENT * (
                    abs(gap.real) + abs(gap.imag)
                )
                bounds[row, i] = error * sizes[row, i] + size * round_off[row, i]
                bounds[row, LANES] = 2 * size * sizes[row, LANES]  # for the nodes left out
        distance, choices = float(paths.shortest[place, j]), (needed, rows[place, j])
        transform = Transform(distance, pole, poles[0, 0, place, j], poles[1, 0, place, j])
        moved = Transform(distance, pole, poles[0, 1, place, j], poles[1, 1, place, j])
        counts, bound = summed(transform, power, spreads, choices, (fine, bounds))
        shift, _ = summed(moved, power, spreads, choices, (change, bounds))
        for window in range(counts.size):
            if is_open[place, j, window]:
                gain = paths.gains[place, j]
                found.values[place, j, window] = gain * max(counts[window], 0.0)
                found.errors[place, j, window] = gain * (bound[window] + abs(shift[window]))

"""A scene of spheres that absorb, at a touch or with a reactivity."""

from collections.abc import Callable, Collection

import numpy as np

from molsweep.channel.interface import Values, Varied
from molsweep.channel.keywords import TIMES
from molsweep.channel.parameters import PLACE
from molsweep.channel.scene.absorption import Absorption, Estimate
from molsweep.channel.scene.arrival import arrivals, refusal
from molsweep.channel.scene.model import Scene, place_in, places_in
from molsweep.channel.scene.table import check_scene
from molsweep.channel.unbounded import Law
from molsweep.support.arrays import Floats, Mask
from molsweep.support.errors import InputError

# A default range keeps these gaps, over the larger radius, or else half of the gap that there is.
_TO_A_SPHERE, _TO_THE_TRANSMITTER = 1 / 4, 1 / 10
_RANGE_STEPS = 1024

Count = Callable[[Absorption, Floats], Estimate]


class Absorbing(Scene):
    geometry = "scene"
    accuracy = 1e-7  # a count jumps by about this where its series gains terms

    @property
    def flow_limit(self) -> tuple[float, float]:
        is_partial = any(np.isfinite(x.reactivity) for x in self.spheres)
        flow = 5.0 if is_partial else 6.0 if self.spheres[1:] else 12.0
        return max(x.radius for x in self.spheres), flow

    def laws(self, values: Values) -> tuple[Law, ...]:
        self._absorption(values, np.array([place_in(values)]))
        return arrivals(self.spheres_at(values), place_in(values), *_medium(values))

    def means(self, values: Values, starts: Floats, lengths: Floats) -> Floats:
        return np.asarray(self.expected(starts, lengths, _changes(self._values, values))[0])

    def expected(self, starts: Floats, lengths: Floats, varied: Varied) -> Floats:
        return np.asarray(self.with_errors(starts, lengths, varied)[0])

    def errors(self, ends: Floats | None) -> Floats:
        if ends is None:
            return np.asarray(self.steady_with_errors({})[1])
        starts = np.maximum(ends - self.delta, 0)
        return np.asarray(self.with_errors(starts, np.clip(ends, 0, self.delta), {})[1, 0])

    def seconds_per_trial(self, varied: Collection[str], windows: int) -> float:
        count = len(self.receivers)
        is_solved_again = not set(varied) <= {*PLACE, self.scale, "k", *TIMES}
        solving = 2e-3 + 8e-4 * count**3 if is_solved_again else 0.0
        return solving + (5e-4 if "k" in varied else 6e-6) * count**2 + 5e-7 * count * windows

    def with_errors(self, starts: Floats, lengths: Floats, varied: Varied) -> Floats:
        """`expected`, and then an estimate of each mean's error."""
        power = 1 if self.emission.is_pulse else 2
        found = self._solved(varied, lambda x, at: x.increments(at, power, starts, lengths))
        return np.ascontiguousarray(found.mT)

    def steady_means(self, values: Values) -> Floats:
        return np.asarray(self.steady(_changes(self._values, values))[0])

    def steady(self, varied: Varied) -> Floats:
        return np.asarray(self.steady_with_errors(varied)[0])

    def steady_with_errors(self, varied: Varied) -> Floats:
        if not self.settles:
            raise self._never_steady()
        return self.delta * self._solved(varied, lambda x, at: x.shares(at)[0])

    def _solved(self, varied: Varied, count: Count) -> Floats:
        """Over (value or error, trial, rx, ...). Trials that differ in place share a solution."""
        columns = self.columns(varied, [*PLACE, self.scale])
        places, shaping = places_in(columns), [x for x in varied if x not in (*PLACE, self.scale)]
        if not shaping:
            shares = self._counted(self._values, places, count)
        else:
            rows = np.column_stack([columns[name] for name in shaping])
            distinct, group = np.unique(rows, axis=0, return_inverse=True)
            layouts = (self._values | dict(zip(shaping, x, strict=True)) for x in distinct.tolist())
            parts = [self._counted(x, places[group == i], count) for i, x in enumerate(layouts)]
            order = np.argsort(np.argsort(group, kind="stable"))
            shares = np.concatenate(parts or [self._counted(self._values, places, count)], 1)[
                :, order
            ]
        return np.asarray(shares * columns[self.scale].reshape(-1, *[1] * (shares.ndim - 2)))

    def _counted(self, values: Values, places: Floats, count: Count) -> Floats:
        absorption = self._absorption(values, places)
        found = count(absorption, places)
        if not (is_accurate := found.is_accurate).all():
            raise refusal(absorption, places[np.argwhere(~is_accurate)[0, 0]])
        return np.array(found[:2])

    def _absorption(self, values: Values, places: Floats) -> Absorption:
        """It refuses what is impossible, which only a trial value of an unknown can be."""
        absorption = Absorption(self.spheres_at(values), *_medium(values))
        for place in places[~absorption.field.admits(places)][:1].tolist():
            trial = {**values, **dict(zip(PLACE, place, strict=True)), **self.settings}
            cause = "A sphere touches another, or the transmitter"
            try:
                check_scene({name: [x] for name, x in trial.items()})
            except InputError as error:
                cause = str(error).partition(":")[0]
            raise InputError(
                f"{cause}, which an unknown's search range allows. Narrow its [bounds] to one "
                "side, or use ml or ls, which pass over such values."
            )
        return absorption

    def is_possible(self, varied: Varied) -> Mask:
        return np.asarray((self._gaps(self.columns(varied))[0] > 0).all(axis=1))

    def _gaps(self, columns: Varied) -> tuple[Floats, Floats]:
        """Over (trial, each two spheres and then each with the transmitter), and those to keep."""
        centres = np.stack([places_in(columns, f"{name}_") for name in self.receivers], axis=1)
        radii = np.column_stack([columns[f"{name}_radius"] for name in self.receivers])
        first, second = np.triu_indices(radii.shape[1], 1)
        spans = np.linalg.norm(centres[:, first] - centres[:, second], axis=-1)
        clear = np.linalg.norm(centres - places_in(columns)[:, None], axis=-1) - radii
        larger = np.maximum(radii[:, first], radii[:, second])
        found = np.hstack([spans - (radii[:, first] + radii[:, second]), clear])
        return found, np.hstack([_TO_A_SPHERE * larger, _TO_THE_TRANSMITTER * radii])

    def _furthest(self, unknown: str, end: float) -> float:
        trials = np.linspace(self.value(unknown), end, _RANGE_STEPS + 1)
        gaps, kept = self._gaps(self.columns({unknown: trials}))
        is_clear = (gaps >= np.minimum(kept, np.minimum(gaps[0] / 2, gaps[0]))).all(axis=1)
        flow = abs(self.v) * trials / self.D if unknown.endswith("_radius") else 0 * trials
        is_clear &= flow <= max(self.flow_limit[1], 1.05 * flow[0])
        return float(trials[np.cumprod(is_clear).sum() - 1])


def _medium(values: Values) -> tuple[float, float, float]:
    return float(values["v"]), float(values["D"]), float(values["k"])


def _changes(own: Values, values: Values) -> dict[str, Floats]:
    return {name: np.array([x]) for name, x in values.items() if x != own.get(name, x)}

"""A scene of passive spheres, each of which counts the molecules inside it when a window ends."""

from collections.abc import Collection

import numpy as np

from molsweep.channel.diffusive import Diffusive
from molsweep.channel.interface import Values, Varied
from molsweep.channel.scene.model import Scene, place_in, places_in
from molsweep.channel.scene.presence import held
from molsweep.channel.scene.recounts import Cloud
from molsweep.channel.windows import Windows
from molsweep.support.arrays import Floats

_FOR_EVER = np.array([np.inf])


class Passive(Scene):
    geometry = "passive"
    accuracy = 1e-10
    is_additive = False

    @property
    def is_independent(self) -> bool:
        return False

    def means(self, values: Values, starts: Floats, lengths: Floats) -> Floats:
        return np.asarray(self.expected(starts, lengths, _as_trial(values))[0])

    def expected(self, starts: Floats, lengths: Floats, varied: Varied) -> Floats:
        columns = self.columns(varied)
        place, medium = places_in(columns), [columns[name] for name in ("v", "D", "k")]
        means = np.empty((len(place), starts.size, len(self.receivers)))
        for rx, name in enumerate(self.receivers):
            along, y, z = (places_in(columns, f"{name}_") - place).T
            passages = np.column_stack([along, np.hypot(y, z), columns[f"{name}_radius"], *medium])
            means[:, :, rx] = held(passages, starts + lengths, self.emission.is_pulse)
        return means * columns[self.scale][:, None, None]

    def seconds_per_trial(self, varied: Collection[str], windows: int) -> float:
        each = 5e-8 * windows if self.emission.is_pulse else 4e-5 + 5e-7 * windows
        return 1e-6 + each * len(self.receivers)

    def steady_means(self, values: Values) -> Floats:
        return np.asarray(self.steady(_as_trial(values))[0])

    def steady(self, varied: Varied) -> Floats:
        if not self.settles:
            raise self._never_steady()
        return self.expected(np.zeros(1), _FOR_EVER, varied)[:, 0]

    def excess(
        self, values: Values, windows: Windows, weights: Floats, is_steady: bool = False
    ) -> Floats:
        values, times = self._values | dict(values), windows.ends
        if is_steady:
            means = np.tile(self.steady_means(values), (times.size, 1))
        else:
            means = self.means(values, *windows.edges)
        v, D, k = (float(values[name]) for name in ("v", "D", "k"))
        cloud = Cloud(self.spheres_at(values), place_in(values), v, D, k, self.emission.is_pulse)
        return cloud.excess(times, means, weights, is_steady)

    def time_to_reach(self, missing: float) -> float:
        times = self.length_scale**2 / self.D * np.geomspace(1e-12, 1e24, 8000)
        short = self.steady({})[0] * (1 - missing) > self.expected(0 * times, times, {})[0]
        return float(times[min(short.any(axis=1).sum(), times.size - 1)])

    def slope_by_k(self) -> tuple[float, ...]:
        return Diffusive.slopes(self, "k", None)


def _as_trial(values: Values) -> dict[str, Floats]:
    return {name: np.array([x]) for name, x in values.items()}

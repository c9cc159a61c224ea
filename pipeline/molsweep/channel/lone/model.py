"""One absorbing receiver downstream of the transmitter: on a line, or a sphere."""

from collections.abc import Collection
from typing import Any

import numpy as np

from molsweep.channel.interface import Values, Varied
from molsweep.channel.lone.arrival import LoneArrivals, window_means
from molsweep.channel.unbounded import Law, Unbounded
from molsweep.channel.windows import Windows
from molsweep.support.arrays import Floats

_PATH = ("distance", "v", "D", "k")


class HalfLine(Unbounded):
    geometry = "half_line"

    @property
    def receivers(self) -> tuple[str, ...]:
        return ("rx1",)

    @property
    def distances(self) -> tuple[float, ...]:
        return (self.distance,)

    def laws(self, values: Values) -> tuple[Law, ...]:
        distance, v, D, k = (float(values[name]) for name in _PATH)
        return (LoneArrivals(distance, v, D, k, float(_gain(values))),)

    def expected(self, starts: Floats, lengths: Floats, varied: Varied) -> Floats:
        return self.expected_by_row(starts[None], lengths[None], varied)

    def expected_by_row(self, starts: Floats, lengths: Floats, varied: Varied) -> Floats:
        values = self._values | dict(varied)
        columns = *(values[name] for name in _PATH), values[self.scale] * _gain(values)
        trials = np.empty((max(len(starts), *map(np.size, columns)), len(columns)))
        for i, column in enumerate(columns):
            trials[:, i] = np.ravel(column)
        starts, lengths = np.array(starts, float), np.array(lengths, float)
        return window_means(trials, starts, lengths, self.emission.is_pulse)[:, :, None]

    def seconds_per_trial(self, varied: Collection[str], windows: int) -> float:
        return 3e-6 + 6e-8 * windows

    def landmarks(self, unknown: str, windows: Windows | None) -> list[float]:
        """In a strong flow a pulse stays narrow: the values at which it arrives mid-record."""
        if windows is None or not self.emission.is_pulse:
            return []
        t = (windows.start + windows.end) / 2
        return {"v": [self.distance / t], "distance": [self.v * t]}.get(unknown, [])


def _gain(values: dict[str, Any] | Values) -> Any:
    return values["radius"] / (values["radius"] + values["distance"]) if "radius" in values else 1.0

"""Receivers at −d1 + u1·t and d2 + u2·t, for steady emission or a pulse."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np

from molsweep.channel.interface import Values
from molsweep.channel.keywords import VELOCITIES
from molsweep.channel.moving.density import Side
from molsweep.channel.moving.windows import arrivals
from molsweep.channel.pair import Pair
from molsweep.support.arrays import Floats
from molsweep.support.errors import InputError

_NEAREST = 1e-13  # of the separation; a transmitter on a receiver is moved this far off it
_SHARPEST = 1e15  # the Péclet number past which a float cannot resolve the time of arrival


class Moving(Pair):
    """No real channel lets a receiver reach the transmitter, but an estimator's trial may.

    From then on that receiver takes all that is emitted. The molecules that are already under way
    go on as before, until the receivers meet.
    """

    geometry = "moving"
    accuracy = 1e-10

    def __init__(self, **given: Any) -> None:
        super().__init__(**dict.fromkeys(VELOCITIES, 0.0) | given)

    def seconds_per_trial(self, varied: Collection[str], windows: int) -> float:
        return (3e-5 + 3e-6 * windows) * (1 if self.emission.is_pulse else 5)

    def means(self, values: Values, starts: Floats, lengths: Floats) -> Floats:
        windows = np.array(starts, dtype=float), np.array(lengths, dtype=float)
        counts = [arrivals(side, self.emission.is_pulse, *windows) for side in _sides(values)]
        means = values[self.scale] * np.stack(counts, axis=-1)
        if not np.isfinite(means).all() or _peclet(values) > _SHARPEST:
            given = ", ".join(f"{name} = {value:g}" for name, value in values.items())
            raise InputError(
                f"The counts of moving receivers do not converge to 1e-7 at {given}. Check the "
                "units, or narrow [bounds] if one of these is an unknown."
            )
        return means

    def reach(self) -> tuple[float, int]:
        """When a receiver first reaches the transmitter, and its number."""
        closing = [(self.d1, self.u1, 1), (self.d2, -self.u2, 2)]
        return min((d / u if u > 0 else math.inf, rx) for d, u, rx in closing)

    def check_until(self, end: float) -> None:
        time, rx = self.reach()
        if time <= end:
            raise InputError(
                f"RX{rx} reaches the transmitter at t = {time:g} s (d{rx} = "
                f"{self.value(f'd{rx}'):g}, u{rx} = {self.value(f'u{rx}'):g}), but counts are "
                f"needed until t = {end:g} s. Slow it or start it further away, or end the record "
                "sooner with fewer windows or a shorter warmup."
            )

    def sides(self) -> tuple[Side, Side]:
        return _sides(self._values)


def _peclet(values: Values) -> float:
    speed = abs(values["v"]) + abs(values["u1"]) + abs(values["u2"])
    return speed * (values["d1"] + values["d2"]) / values["D"]


def _sides(values: Values) -> tuple[Side, Side]:
    d1, d2, u1, u2, v, D, k = (float(values[x]) for x in ("d1", "d2", "u1", "u2", "v", "D", "k"))
    d1, d2 = d1 or _NEAREST * d2, d2 or _NEAREST * d1
    return Side(d1, d2, -u1, u2, -v, D, k), Side(d2, d1, u2, -u1, v, D, k)

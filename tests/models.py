"""Every channel model, near and far from the paper's channel.

A model that is enrolled here must pass all of channel/test_models.py.
"""

from typing import NamedTuple

import numpy as np

import molsweep as ms
from common import PAPER


class Case(NamedTuple):
    channel: ms.Channel
    warmup: float = 0
    windows: int = 10
    dt: float = 0.01

    @property
    def edges(self):
        return self.channel.windows(self.warmup, self.windows).edges

    def means(self, channel=None):
        """Over (window, rx), by the public route."""
        return np.transpose((channel or self.channel).window_signal(sum(self.edges)))


def saturating(start, end, *, rate, share, lag):
    """A user's model, in which RX2's rate rises with the time constant `lag`."""
    missing = lag * np.exp(-start / lag) * -np.expm1((start - end) / lag)
    return rate * share * (end - start), rate * (1 - share) * (end - start - missing)


PULSE = PAPER.replace(N=1e4, delta=0.1)
MOVING = PAPER.replace(u1=-1, u2=2)
SPHERES = PAPER.replace(radius=10)
TUBE = ms.Channel(d1="1 cm", d2="10 cm", v="1 cm/s", D="1e-7 m^2/s", k=0.05, mu=400, delta=0.25)
LONE = ms.Channel(distance=20, v=6, D=79.4, k=0.8, mu=1000, delta=0.5)
BALL = ms.Channel(distance=10, radius=5, v=0, D=79.4, k=0, N=2000, delta=0.05)
SCENE = ms.Channel(
    **{"v": 9, "D": 79.4, "k": 0.8, "N": 5000, "delta": 0.1, "x": 1, "y": -1, "z": 0.5},
    receivers={
        "a": {"x": 11, "y": 8, "z": 1, "radius": 4},
        "b": {"x": -7, "y": 5, "z": -9, "radius": 3, "reactivity": 30},
    },
)
OWN = ms.custom_channel(saturating, delta=0.5, rate=300, share=0.2, lag=1.5)

CASES = {
    "line": Case(PAPER),
    "line, next to a receiver": Case(PAPER.replace(d1=1, d2=9, v=0, k=0, delta=0.05), dt=0.003),
    "line, strong flow": Case(PAPER.replace(v=-150, mu=2e4, delta=0.03), warmup=0.05),
    "pulse": Case(PULSE, windows=20),
    "pulse, next to a receiver": Case(PULSE.replace(d1=7, d2=0.5, v=-9, k=0, delta=0.02), dt=0.003),
    "pulse, in a tube": Case(TUBE.replace(N=5000, delta=0.1), warmup=9.5, dt=0.05),
    "moving": Case(MOVING),
    "moving, closing in": Case(PAPER.replace(u1=3.9, u2=-3, k=0), dt=0.005),
    "moving, outrunning the flow": Case(PAPER.replace(d1=2, d2=3, v=20, u1=-5, u2=30), dt=0.003),
    "moving, in a tube": Case(TUBE.replace(u1="-1 mm/s", u2="-5 mm/s"), warmup=5.5, dt=0.05),
    "moving pulse": Case(PULSE.replace(u1=-1, u2=2), windows=20),
    "moving pulse, chased": Case(
        PULSE.replace(d2=5, v=40, k=0, u1=60, u2=45, delta=0.03), dt=0.003
    ),
    "spheres": Case(SPHERES, dt=0.002),
    "spheres, large and still": Case(SPHERES.replace(d1=2, d2=9, radius=30, v=0, k=0), warmup=1),
    "spheres, strong flow": Case(SPHERES.replace(d1=8, v=-60, delta=0.05, mu=1e4), dt=0.002),
    "spheres' pulse": Case(PULSE.replace(radius=10), windows=20, dt=0.002),
    "spheres' pulse, small": Case(PULSE.replace(d1=1, d2=3, radius=2, k=0, delta=0.01), dt=1e-4),
    "one receiver": Case(LONE, dt=0.2),
    "one receiver, upstream": Case(LONE.replace(distance=2, v=-30, k=0, N=1e4, delta=0.01)),
    "one receiver, in a tube": Case(
        LONE.replace(distance=1200, v=600, N=5e4, delta=0.01), warmup=1.95, dt=0.05
    ),
    "one sphere": Case(BALL, windows=20, dt=0.002),
    "one sphere, in a flow": Case(BALL.replace(v=150, k=0.8, mu=1e4, delta=0.02), dt=0.001),
    "scene": Case(SCENE),
    "late start": Case(PAPER.replace(t0=0.8)),
    "brief release": Case(LONE.replace(duration=0.25, t0=0.13, mu=2e4, delta=0.2)),
    "bits of pulses": Case(PULSE.replace(bits="10110", period=0.37, t0=0.05), windows=20),
    "bits that overlap": Case(LONE.replace(bits="0111", period=0.5, duration=0.7, t0=0.2)),
    "bits between spheres": Case(SPHERES.replace(bits="101", period=1, duration=0.6), dt=0.002),
    "user's": Case(OWN),
    "user's, few counts": Case(OWN.replace(rate=3, share=0.45, lag=40), warmup=20),
}

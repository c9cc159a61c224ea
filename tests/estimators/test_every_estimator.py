"""Every estimator on every kind of model gives the same estimates in a sweep and in `estimate`."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

import molsweep as ms
from common import PAPER
from models import BALL, LONE, MOVING, OWN, PULSE, SPHERES
from molsweep.estimators import registry
from molsweep.numerics.status import STATUS_NAMES

pytestmark = pytest.mark.filterwarnings("ignore::molsweep.MolsweepWarning")
XI, S, SEEDS = 2.0, 12, 3
FLOW = {"v": 6, "D": 79.4, "k": 0.8, "N": 5000, "delta": 0.1}
THREE = {
    "a": {"x": 14, "y": 3, "radius": 5},
    "b": {"y": 12, "z": 6, "radius": 4, "reactivity": 15},
    "c": {"x": -12, "radius": 4},
}
CLEAR = {"a": {"x": 12, "radius": 5, "passive": True}}


class Case(NamedTuple):
    channel: ms.Channel
    unknown: str
    bounds: tuple[float, float]
    scale: str
    warmup: float | None = None

    @property
    def tolerance(self):
        """A coordinate may be near 0, so its range sets the scale."""
        return {"rtol": 1e-5, "atol": 1e-6 * (np.ptp(self.bounds) if self.unknown == "x" else 1)}


MODELS = {
    "line": Case(PAPER, "k", (0, 8), "mu"),
    "line's rise": Case(PAPER, "v", (-20, 30), "mu", warmup=0),
    "pulse": Case(PULSE, "D", (20, 300), "N"),
    "one receiver": Case(LONE, "distance", (5, 60), "mu"),
    "one sphere": Case(BALL, "distance", (2, 40), "N"),
    "bits": Case(PULSE.replace(bits="101", period=0.4, t0=0.05), "d2", (5, 35), "N"),
    "exactly N": Case(BALL.replace(exactly_N=True), "D", (20, 300), "N"),
    "user's": Case(OWN, "share", (0.01, 0.9), "rate"),
    "passive": Case(ms.Channel(receivers=CLEAR, **FLOW), "D", (30, 200), "N"),
}
COSTLY = {
    "moving": Case(MOVING, "k", (0, 4), "mu"),
    "spheres": Case(SPHERES, "k", (0, 4), "mu"),
    "scene": Case(ms.Channel(receivers=THREE, **FLOW), "x", (-4, 4), "N"),
}
every_model = pytest.mark.parametrize(
    "case",
    [
        *(pytest.param(case, id=name) for name, case in MODELS.items()),
        *(pytest.param(case, id=name, marks=pytest.mark.slow) for name, case in COSTLY.items()),
    ],
)


def last_total(counts, known):
    weights = np.eye(counts.shape[2])[-1]
    return known.invert(counts.mean(axis=1) @ weights, weights)


def built_in_for(channel):
    last = f"rx{len(channel.receivers)}"
    if last == "rx1":
        return ["rx1", "ml", "ls", "peak-time", "peak-height"]
    return ["de", "rx1", last, "joint", "ml", "ls", f"peak-time {last}", "peak-height rx1"]


def test_no_estimator_is_left_out():
    labels = [*built_in_for(PAPER), *built_in_for(LONE)]
    assert set(registry._NAMED) <= set(labels)


@every_model
@pytest.mark.parametrize("xi_known", [False, True])
def test_a_sweep_and_estimate_agree(run, case, xi_known):
    names = [*built_in_for(case.channel), last_total]
    grid = {"unknown": case.unknown, "estimator": names, "xi": XI, "S": S, "seeds": SEEDS}
    sweep = ms.Sweep(
        engine="poisson",
        channel=case.channel,
        grid=grid | {"xi_known": xi_known, "exact": False},
        bounds={case.unknown: case.bounds},
        simulation={"warmup": case.warmup},
    )
    cube = run(sweep).squeeze(["unknown", "xi", "S"])
    options = {"estimator": names, "bounds": case.bounds, "warmup": case.warmup}
    options |= {"xi": XI} if xi_known else {}
    together = ms.estimate(cube.counts.values, case.channel, case.unknown, **options)
    alone = ms.estimate(cube.counts.values[0], case.channel, case.unknown, **options)
    np.testing.assert_allclose(together.estimate, cube.estimate, **case.tolerance)
    np.testing.assert_allclose(alone.estimate, cube.estimate[:, 0], **case.tolerance)
    assert (together.status == np.take(STATUS_NAMES, cube.status.values)).all()
    assert np.isfinite(cube.estimate.sel(estimator=["rx1", "last_total"])).all()


@every_model
def test_realizations_are_pooled_as_one_of_a_stronger_source(case):
    """Steady ones are joined instead, and then the largest count is that of them all."""
    channel, names = case.channel, built_in_for(case.channel)
    counts = ms.simulate(
        channel, windows=S, seeds=SEEDS, xi=XI, engine="poisson", warmup=case.warmup
    ).values
    frame = pd.DataFrame(np.vstack(counts), columns=[f"rx{n + 1}" for n in range(counts.shape[2])])
    frame.insert(0, "realization", np.repeat(range(SEEDS), S))
    options = {"estimator": names, "bounds": case.bounds, "warmup": case.warmup}
    pooled = ms.estimate(frame, channel, case.unknown, xi=XI, **options)
    if channel.settles and case.warmup is None:
        single = ms.estimate(np.vstack(counts), channel, case.unknown, xi=XI, **options)
    else:
        stronger = channel.replace(**{case.scale: SEEDS * getattr(channel, case.scale)})
        single = ms.estimate(counts.sum(axis=0), stronger, case.unknown, xi=SEEDS * XI, **options)
    np.testing.assert_allclose(pooled.estimate, single.estimate, **case.tolerance)
    assert np.isfinite(pooled.estimate.sel(estimator="ml"))

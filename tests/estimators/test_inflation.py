"""The totals' intervals keep their level where counts are not independent and Poisson."""

import pytest

import molsweep as ms
from common import within_noise

PULSE = {"D": 79.4, "k": 0.04, "N": 10_000, "delta": 0.1, "exactly_N": True}
PASSIVE = {"a": {"x": 6, "radius": 5, "passive": True}}


@pytest.mark.parametrize(
    ("channel", "engine", "names"),
    [
        (PULSE | {"distance": 20, "v": 40}, "poisson", ["rx1"]),
        (PULSE | {"d1": 8, "d2": 12, "v": 20}, "poisson", ["de", "rx2", "joint"]),
        (
            {"receivers": PASSIVE, "v": 0, "D": 79.4, "k": 0, "N": 300, "delta": 0.01},
            "brownian",
            ["rx1"],
        ),
    ],
)
def test_intervals_allow_for_the_real_variance(run, channel, engine, names):
    grid = {"unknown": "N", "estimator": names, "xi": 2, "xi_known": True, "S": 20, "seeds": 2000}
    cube = run(ms.Sweep(engine=engine, channel=channel, grid=grid | {"confidence": 0.9})).squeeze()
    assert within_noise((cube.coverage - 0.9) / cube.coverage_se)
    assert cube.mse_exact.isnull().all()
    width = cube.width.values.ravel()[len(names) // 2]
    assert not 0.7 < width / (2 * 1.645 * cube.crlb_rx.min() ** 0.5) < 1.3

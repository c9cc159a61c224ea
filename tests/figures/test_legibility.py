"""Every kind of figure, for sweeps that are hard to draw."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import molsweep as ms
from common import PAPER
from legibility import faults
from molsweep.cli.querying import FIGURE_OPTIONS

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore::molsweep.MolsweepWarning")
FIVE = ["de", "rx1", "rx2", "joint", "ml"]
CLASSIC = ["peak-time", "peak-height", "rx1", "ls", "ml"]
LONE = {"distance": 10, "v": 6, "D": 79.4, "k": 0.8, "N": 5000, "delta": 0.1}
SPHERES = {
    "a": {"x": 14, "y": 3, "radius": 5},
    "b": {"y": 12, "z": 6, "radius": 4, "reactivity": 15},
    "c": {"x": -12, "y": -6, "radius": 4},
    "below": {"x": 2, "y": -8, "z": -12, "radius": 3},
}
LONG = "the median of the differences, after dropping the first window"


def passive(start, end, *, N, volume, distance, v, diffusion_coefficient):
    spread = 4 * diffusion_coefficient * end
    peak = N * volume / (np.pi * spread) ** 1.5
    return tuple(peak * np.exp(-((distance + way * v * end) ** 2) / spread) for way in (1, -1))


def median(counts, known):
    return known.invert(np.median(counts[:, :, 1] - counts[:, :, 0], axis=1))


def broken(counts, known):
    raise ValueError("never")


def sweep(channel=(), grid=(), *, base=PAPER.values, **more):
    usual = {"unknown": "v", "xi": 5, "S": [1, 2, 4, 8], "seeds": 24, "confidence": 0.9}
    channel = {k: x for k, x in (base | dict(channel)).items() if x is not None}
    return ms.Sweep(engine="poisson", channel=channel, grid=usual | dict(grid), **more)


def in_si_units(**changes):
    values = {"N": 1e5, "volume": 1e-16, "distance": 2e-5, "v": 6e-6, "delta": 0.25}
    channel = ms.custom_channel(passive, diffusion_coefficient=7.94e-11, **values)
    bounds = {"v": [-2e-5, 2e-5], "diffusion_coefficient": [2e-11, 4e-10]}
    grid = {"unknown": [*bounds], "estimator": ["de", "rx2", "ml"], "xi": [0, 10], "S": 12}
    grid |= {"seeds": 24, "confidence": 0.9}
    return ms.Sweep(channel=channel, grid=grid, bounds=bounds).replace(**changes)


def row(start, end, *, count, rate, reach):
    places = np.arange(count)
    return {f"sensor {i}": rate * (end - start) * np.exp(-i / reach - end) for i in places}


def in_a_row(count):
    units = {"reach": "m", "rate": "1/s"}
    channel = ms.custom_channel(
        row, delta=0.2, rate=900, reach=count / 2, fixed={"count": count}, units=units
    )
    estimators = ["de", "ml", *(f"rx{n}" for n in range(2, 9))]
    grid = {"unknown": "reach", "estimator": estimators, "xi": 2, "S": [2, 4, 8], "seeds": 24}
    return ms.Sweep(channel=channel, grid=grid | {"confidence": 0.9}, bounds={"reach": [0.5, 200]})


AWKWARD = {
    "five estimators at three noises": lambda: sweep(grid={"estimator": FIVE, "xi": [0, 3, 10]}),
    "SI units": lambda: in_si_units(channel={"distance": [1.5e-5, 2e-5, 2.5e-5]}),
    "SI units on a log axis": lambda: in_si_units(
        channel={"volume": [2e-17, 5e-17, 1e-16, 2e-16, 5e-16]},
        grid={"unknown": "v", "xi": 10, "S": [4, 12]},
    ),
    "four axes": lambda: sweep(
        {"mu": [500, 1000], "k": [0.4, 0.8], "D": [50, 79.4]},
        {"estimator": ["de", "rx2"], "xi": [0, 10], "S": [1, 2, 3], "exact": False},
    ),
    "one cell": lambda: sweep(grid={"S": 1, "seeds": 1}),
    "no seeds": lambda: sweep(grid={"xi": [0, 0.1, 1, 10, 100], "estimator": FIVE, "seeds": 0}),
    "blind": lambda: sweep({"v": [0, 6]}, {"unknown": ["v", "mu"], "estimator": FIVE[:4]}),
    "few molecules": lambda: sweep({"mu": 30}, {"unknown": "k", "S": [5, 20], "xi": [1, 10]}),
    "long names": lambda: sweep(estimators={LONG: median, f"{LONG} too": median, "$x_1": broken}),
    "sets of unknowns": lambda: sweep(
        grid={"unknown": [["v", "k", "D"]], "estimator": ["de", "rx2", "ml"], "S": [6, 9, 12]},
        simulation={"warmup": 0},
    ),
    "labels that nearly agree": lambda: sweep(
        {"mu": [1000000.1, 1000000.2, 1000000.3]}, {"S": 3, "estimator": ["de", "rx2"]}
    ),
    "a long record": lambda: sweep(grid={"S": range(1, 121), "estimator": ["de", "rx2", "joint"]}),
    "wrong assumptions": lambda: sweep(
        grid={"noise_ratio": [1, 2], "S": 4, "estimator": ["de", "rx2"]},
        mismatch={"k": [0.9, 1, 1.1]},
    ),
    "one receiver": lambda: sweep(
        {"distance": [5, 10, 20]}, {"unknown": "distance", "estimator": CLASSIC, "S": 20}, base=LONE
    ),
    "a train of bits": lambda: sweep(
        {"bits": ["1", "10110", "1111000010101101"], "period": 0.4, "t0": 0.2},
        {"unknown": [["distance", "t0"]], "estimator": ["ml", "ls"], "S": [40, 70]},
        base=LONE,
    ),
    "exactly N molecules": lambda: sweep(
        {"exactly_N": True}, {"unknown": "N", "estimator": ["rx1", "ml"], "S": [5, 20]}, base=LONE
    ),
    "named cases": lambda: sweep(
        grid={"estimator": ["de", "rx2", "ml"], "S": 4},
        cases={"plain": {}, "a much faster flow": {"v": 10}, "offset": {"d1": 15, "d2": 25}},
    ),
    "a scene": lambda: sweep(
        {"receivers": SPHERES, "x": [-3, 0, 3], "y": [-2, 0, 2], "distance": None},
        {"unknown": [["x", "y", "z"]], "estimator": "ml", "S": 12, "seeds": 8},
        base=LONE,
    ),
    "passive spheres": lambda: sweep(
        {"receivers": {"near": {"x": 8, "radius": 4, "passive": True}}, "distance": None},
        {"unknown": "D", "estimator": ["ml", "rx1"], "S": [4, 8, 16]},
        base=LONE,
    ).replace(engine="brownian"),
    "8 receivers": lambda: in_a_row(8),
    "64 receivers": lambda: in_a_row(64),
}


def every_figure(cube):
    """Those that the sweep has something for."""
    for kind in FIGURE_OPTIONS:
        try:
            yield kind, getattr(ms, f"plot_{kind.replace('-', '_')}")(cube)
        except ms.InputError:
            assert kind not in ("mse", "signal")


@pytest.mark.slow
@pytest.mark.parametrize("name", AWKWARD)
def test_every_figure_is_legible(run, name):
    found = {kind: faults(figure) for kind, figure in every_figure(run(AWKWARD[name]()))}
    assert {kind: each for kind, each in found.items() if each} == {}


@pytest.mark.parametrize(
    ("spoil", "fault"),
    [
        (lambda axes: axes.set_title("A title that is far too long for it " * 3), "clipped"),
        (lambda axes: [axes.text(0.5, y, "twice") for y in (0.5, 0.51)], "overlap"),
        (lambda axes: axes.plot([0, 1], [1, 0], color="red", linewidth=3), "two series"),
        (lambda axes: axes.set_xticks([0, 1], ["0.0001", "5×10⁻⁵"]), "two notations"),
        (lambda axes: axes.set_ylim(0, 1e-11), "a computer's notation"),
        (lambda axes: axes.figure.set_figheight(13.7), "13.7"),
    ],
)
def test_each_kind_of_fault_is_found(spoil, fault):
    axes = Figure(figsize=(3.5, 2.7), layout="constrained").add_subplot()
    axes.plot([0, 1], [0, 1], color="red")
    assert faults(axes.figure) == []
    spoil(axes)
    assert fault in " ".join(faults(axes.figure))

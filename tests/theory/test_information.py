"""The Fisher matrix of a whole record, its bound, and the warning that it is singular."""

import csv

import numpy as np
import pytest
from pytest import approx

import molsweep as ms
from common import DATA, PAPER
from molsweep.channel.background import Background
from molsweep.simulation.engine import Experiment
from molsweep.theory.information import ml_bounds, singular_warning

with (DATA / "crlb_ml.csv").open() as file:
    ROWS = list(csv.DictReader(file))


@pytest.mark.parametrize("row", ROWS, ids=lambda row: f"{row['unknown']} of {row['unknowns']}")
def test_the_bound_meets_the_reference(row):
    channel = ms.Channel(**{name: float(row[name]) for name in list(row)[:11] if row[name]})
    names, S, xi = tuple(row["unknowns"].split()), int(row["S"]), float(row["xi"])
    i, warmup = names.index(row["unknown"]), float(row["warmup"])
    matrix = ms.fisher(channel, names, xi=xi, S=S, warmup=warmup)
    assert list(matrix.unknown) == list(matrix.other) == [*names, "xi"]
    assert np.linalg.inv(matrix)[i, i] == approx(float(row["crlb_ml"]), rel=1e-4)
    bounds = ml_bounds(Experiment(channel, S, warmup), names, Background(xi), np.array([S]))
    assert bounds[i, 0] == approx(float(row["crlb_ml"]), rel=1e-4)


@pytest.mark.parametrize("unknown", ["d2", "v", "mu", "k", "D"])
@pytest.mark.parametrize("warmup", [None, 100.0])
def test_on_steady_windows_it_is_joints_bound(unknown, warmup):
    S = np.array([1, 7])
    bounds = ml_bounds(Experiment(PAPER, 7, warmup), (unknown,), Background(10, 1.5), S)
    assert bounds[0] == approx(ms.crlb(PAPER, unknown, xi=10, S=S, bound="joint", noise_ratio=1.5))


def test_a_bound_depends_on_its_own_windows_alone():
    few = ml_bounds(Experiment(PAPER, 5, 0.0), ("v", "D"), Background(), np.array([5]))
    many = ml_bounds(Experiment(PAPER, 300, 0.0), ("v", "D"), Background(), np.array([1, 5, 300]))
    assert (many[:, 1:2] == few).all() and np.isinf(many[:, 0]).all()
    assert (many[:, 2] < many[:, 1]).all()


@pytest.mark.parametrize(
    ("channel", "unknowns", "S", "warmup", "xi", "words"),
    [
        (PAPER, "v k", 20, None, 10, ["v, k and xi cannot be told apart", "Set warmup = 0,"]),
        (PAPER, "v k", 20, 60.0, 10, ["v, k and xi", "Set warmup = 0,"]),
        (PAPER, "v k", 1, 0.0, 10, ["Use more windows: S = 4"]),
        (PAPER, "v k", 1, None, 10, ["Set warmup = 0", "S = 4"]),
        (PAPER, "v noise_ratio", 20, 0.0, 0, ["do not change with noise_ratio", "xi above 0"]),
        (PAPER.replace(v=0), "k", 20, None, 10, ["k and xi cannot", "Set warmup = 0,"]),
    ],
)
def test_a_singular_matrix_is_explained(channel, unknowns, S, warmup, xi, words):
    experiment, names = Experiment(channel, S, warmup), tuple(unknowns.split())
    message = singular_warning(experiment, names, Background(xi))
    assert [word for word in words if word not in message] == []
    assert ("warmup" in message) == (warmup != 0)
    assert np.isinf(ml_bounds(experiment, names, Background(xi), np.array([S]))[-1, 0])


def product(start, end, *, gain, rate, lag):
    return gain * rate * (end - start), gain * rate * -np.expm1(-end / lag)


def test_only_what_is_confounded_is_named_and_loses_its_bound():
    experiment = Experiment(ms.custom_channel(product, delta=0.5, gain=2, rate=500, lag=3), 20)
    names, S = ("gain", "lag", "rate"), np.array([20])
    assert ": gain and rate cannot be told apart" in singular_warning(
        experiment, names, Background(10)
    )
    assert singular_warning(experiment, names[:2], Background(10)) is None
    lag = ml_bounds(experiment, names[:2], Background(10), S)[1, 0]
    assert ml_bounds(experiment, names, Background(10), S)[:, 0] == approx(
        [np.inf, lag, np.inf], rel=1e-6
    )


@pytest.mark.parametrize(
    "mistake", [{"S": 0}, {"xi": -1}, {"warmup": "soon"}, {"noise_ratio": -1}, {"unknowns": "d"}]
)
def test_bad_arguments_are_refused(mistake):
    with pytest.raises(ms.InputError, match=next(iter(mistake)).rstrip("s")):
        ms.fisher(PAPER, **{"unknowns": "v"} | mistake)

"""The estimators on totals, and their theory, with more receivers than two."""

from functools import partial

import numpy as np
import pytest
from pytest import approx

import molsweep as ms
from common import PAPER, within_noise

pytestmark = pytest.mark.filterwarnings("ignore::molsweep.MolsweepWarning")
GAINS = {"north": 1.0, "east": 0.4, "south": 3.0, "west": 0.15}


def compass(start, end, *, rate):
    return {name: gain * rate * (end - start) for name, gain in GAINS.items()}


def sweep_of(**grid):
    channel = {"model": compass, "rate": 100, "delta": 0.5}
    grid = {"unknown": "rate", "xi": 4, "S": 5, "seeds": 1000} | grid
    return ms.Sweep(channel=channel, grid=grid, bounds={"rate": [0, 1000]})


def by_hand(counts, known):
    """A user's estimator that sees every receiver."""
    assert len(known.signal(1.0)) == 4 and known.pair == (2, 3)
    return known.invert(counts.mean(axis=1) @ [1, 1, 1, -3], (1, 1, 1, -3))


@pytest.mark.parametrize("pair", [["south", "west"], "west, south", [4, "rx3"]])
def test_de_uses_the_pair_and_each_total_its_receiver(run, pair):
    sweep = sweep_of(estimator=["de", "rx3", "rx4", "joint", by_hand], pair=pair)
    cube = run(sweep).squeeze()
    assert cube.receiver.values.tolist() == list(GAINS)
    rates = cube.counts.mean("window").values / 0.5
    expected = [(rates[:, 2] - rates[:, 3]) / 2.85, rates[:, 2] / 3, rates[:, 3] / 0.15]
    assert cube.estimate.values[:3] == approx(np.array(expected), rel=1e-9)
    assert cube.estimate.values[4] == approx(rates @ [1, 1, 1, -3] / 3.95, rel=1e-9)
    assert within_noise(((cube.mse - cube.mse_exact) / cube.mse_se)[:4])
    means, slopes = 50 * np.array([*GAINS.values()]) + 4, 0.5 * np.array([*GAINS.values()])
    assert cube.crlb_rx.values == approx(means / slopes**2 / 5, rel=1e-6)
    assert cube.crlb_joint == approx(means[2:].sum() / (2.85 / 2) ** 2 / 5, rel=1e-6)


def test_only_the_second_receiver_has_the_noise_ratio(run):
    sweep = sweep_of(estimator=["de", "rx2", "ml"], pair=["east", "south"], noise_ratio=[1, 3])
    cube = run(sweep).squeeze()
    assert cube.signal_expected[0].values + np.array([4, 12, 4, 4]) == approx(
        cube.counts_mean.sel(noise_ratio=3).mean("window"), rel=0.02
    )
    variance = (20 + 12 + 150 + 4) / 5 / 1.3**2
    assert cube.mse_exact.sel(estimator="de", noise_ratio=3) == approx(variance + (8 / 1.3) ** 2)
    means = 50 * np.array([*GAINS.values()]) + [4, 12, 4, 4]
    slopes = np.array([0.5 * np.array([*GAINS.values()]), [1, 3, 1, 1]])
    bound = np.linalg.inv(5 * (slopes / means) @ slopes.T)[0, 0]
    assert cube.crlb_ml.sel(noise_ratio=3) == approx(bound, rel=1e-6)


@pytest.mark.parametrize(
    ("grid", "words"),
    [
        ({"pair": ["north", "up"]}, "grid.pair = 'up' is not known"),
        ({"pair": ["north", 1]}, "not two different receivers"),
        ({"pair": ["north"]}, "not two different receivers"),
        ({"estimator": "rx5"}, "from rx1 to rx4"),
    ],
)
def test_receivers_that_are_not_there_are_refused(grid, words):
    with pytest.raises(ms.InputError, match=words):
        ms.plan(sweep_of(**grid))


@pytest.mark.parametrize(
    "grid", [{"estimator": "de"}, {"estimator": "joint"}, {"pair": [1, 2]}, {"noise_ratio": 2}]
)
def test_what_needs_two_receivers_is_refused_with_one(grid):
    channel = ms.Channel(distance=20, v=6, D=79.4, k=0.8, N=1000, delta=0.5)
    with pytest.raises(ms.InputError, match="this channel has one"):
        ms.plan(ms.Sweep(channel=channel, grid={"unknown": "v"} | grid))


def test_the_theory_refuses_a_noise_ratio_for_one_receiver():
    channel = ms.Channel(distance=20, v=6, D=79.4, k=0.8, N=1000, delta=0.5)
    for function in (ms.crlb, ms.exact_mse, partial(ms.design, rel_error=0.1)):
        with pytest.raises(ms.InputError, match="this channel has one"):
            function(channel, "v", xi=1, noise_ratio=2)


def test_a_store_keeps_its_pair(run):
    run(sweep_of(estimator="de", seeds=2))
    run(sweep_of(estimator="de", seeds=3, pair=["east", "north"]))
    with pytest.raises(ms.InputError, match=r"grid\.pair"):
        run(sweep_of(estimator="de", seeds=3, pair=["east", "west"]))


def test_a_users_label_stays_theirs(run):
    def constant(counts, known):
        return np.full(len(counts), 7.0)

    labels = ["ls", "rx3", "peak-time"]
    grid = {"unknown": "v", "estimator": labels, "seeds": 2}
    sweep = ms.Sweep(
        engine="poisson", channel=PAPER, grid=grid, estimators=dict.fromkeys(labels, constant)
    )
    cube = run(sweep)
    assert (cube.estimate == 7).all() and cube.mse_exact.isnull().all()

"""The line's pulse, and its compiled window means."""

import csv

import numpy as np
import pytest
from pytest import approx

import molsweep as ms
from common import DATA

with (DATA / "absorbed_models.csv").open() as file:
    PULSES = [row for row in csv.DictReader(file) if row["N"] and not row["radius"] + row["u1"]]


@pytest.mark.parametrize("row", PULSES, ids=lambda row: row["t"])
def test_a_pulse_meets_the_reference(row):
    values = {name: float(text) for name, text in row.items() if text}
    t, wanted = values.pop("t"), (values.pop("rx1"), values.pop("rx2"))
    channel = ms.Channel(**values)
    assert channel.absorbed(t) == approx(wanted, rel=1e-8)
    windows = channel.expected(*channel.windows(0, round(t / channel.delta)).edges, {})
    assert windows[0].sum(axis=0) == approx(wanted, rel=1e-8)


@pytest.mark.parametrize("emission", ["mu", "N"])
def test_the_compiled_means_are_those_of_the_arrival_laws(emission):
    rng = np.random.default_rng(3)
    for _ in range(40):
        channel = ms.Channel(
            d1=20, d2=20, v=0, D=1, k=0, delta=10 ** rng.uniform(-2, 1), **{emission: 1}
        )
        near = 10 ** rng.uniform(-8, 1)
        varied = {
            "d2": np.array([0, near, rng.uniform(0, 40), 20, 40 - near, 40]),
            "v": rng.choice([-1, 0, 1], 6) * 10 ** rng.uniform(-2, 3, 6),
            "D": 10 ** rng.uniform(-1, 4, 6),
            "k": rng.choice([0, 1], 6) * 10 ** rng.uniform(-3, 2, 6),
        }
        edges = channel.windows(rng.choice([0, rng.uniform(0, 3)]), 12).edges
        wanted = np.array([channel.means(values, *edges) for values in channel.trials(varied)])
        # The laws end where e⁻⁷⁰ of a pulse is left.
        floor = 1e-25 if emission == "N" else 1e-250
        assert channel.expected(*edges, varied) == approx(wanted, rel=1e-12, abs=floor)


@pytest.mark.parametrize(
    ("emission", "released"),
    [
        ({"N": 1e4}, [223.29230443118578, 475.39650425824453]),
        ({"mu": 1e3}, [7.994086925704381, 17.019668406833045]),
    ],
)
def test_the_averages_that_stored_estimates_rest_on_keep_every_digit(emission, released):
    model = ms.Channel(d1=20, d2=20, v=3, D=79.4, k=0.8, delta=0.5, **emission).model
    assert model.average(model.windows(0, 2), {})[0].tolist() == released

"""No bound, plan or estimate depends on the units in which a user's model is written."""

import numpy as np
import pytest
from pytest import approx

import molsweep as ms

BOUNDS = {"v": (-30, 50), "D": (8, 800), "distance": (5, 60)}
POWERS = {"v": 1, "D": 2, "distance": 1, "volume": 3}
"""Of length."""
LENGTHS = [1e-6, 1e9, *10 ** np.random.default_rng(4).uniform(-9, 9, 3)]


def passive(start, end, *, N, volume, distance, v, D):
    peak = N * volume / (4 * np.pi * D * end) ** 1.5
    return tuple(peak * np.exp(-((distance + s * v * end) ** 2) / (4 * D * end)) for s in (1, -1))


def channel_in(length, v):
    """With a micrometre written as `length`."""
    values = {"volume": 100, "distance": 20, "D": 79.4, "v": v}
    scaled = {name: x * length ** POWERS[name] for name, x in values.items()}
    return ms.custom_channel(passive, N=1e5, delta=0.25, **scaled)


def units_of(length, names):
    return np.array([length ** POWERS[name] for name in names])


def bounds_in(length, names):
    return {x: tuple(np.multiply(BOUNDS[x], length ** POWERS[x]).tolist()) for x in names}


def test_the_information_on_a_flow_of_zero_in_si_units():
    assert ms.fisher(channel_in(1e-6, 0), "v", xi=10, S=20)[0, 0] == approx(2.566e13, rel=1e-3)


@pytest.mark.parametrize("v", [0, 1e-9, 6])
@pytest.mark.parametrize("length", LENGTHS)
def test_bounds(length, v):
    def found(length):
        channel, names = channel_in(length, v), ["v", "D", "distance"]
        units = np.append(units_of(length, names), 1)
        matrix = ms.fisher(channel, names, xi=10, S=20).values * np.outer(units, units)
        return *np.diag(np.linalg.inv(matrix)), ms.crlb(channel, "v", xi=10, S=20) / length**2

    assert found(length) == approx(found(1), rel=1e-6)


@pytest.mark.parametrize("length", LENGTHS[:2])
@pytest.mark.parametrize(
    ("estimator", "names"),
    [("de", ["v"]), ("joint", ["v"]), ("ml", ["v", "D"]), ("ls", ["v", "D"])],
)
def test_estimates(length, estimator, names):
    counts = ms.simulate(channel_in(1, 1), engine="poisson", windows=20, xi=10)

    def found(length):
        options = {"estimator": estimator, "bounds": bounds_in(length, names)}
        if names == ["v"]:
            options["bounds"] = {"v": (-5 * length, 6 * length)}
        fit = ms.estimate(counts, channel_in(length, 0), names, **options)
        columns = fit.estimate, fit.low, fit.high, *([fit.se] if names[1:] else [])
        return np.array([np.ravel(x) / units_of(length, names) for x in columns])

    assert found(length) == approx(found(1), rel=1e-4)


@pytest.mark.parametrize("length", LENGTHS[:2])
def test_plans_under_a_wrong_assumption(length):
    def found(length):
        options = {"estimator": "ml", "xi": 10, "mismatch": {"N": 0.98}}
        plan = ms.design(channel_in(length, 6), ["v", "D"], rel_error=0.06, **options)
        return plan.S, plan.rel_error

    assert found(length) == approx(found(1), rel=1e-4)

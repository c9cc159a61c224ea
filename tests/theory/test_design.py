import math
import re
import warnings

import numpy as np
import pytest
from pytest import approx
from scipy.stats import poisson

import molsweep as ms
from common import PAPER
from molsweep.theory.fewest import fewest_windows

PULSE = PAPER.replace(N=1e4, delta=0.1)


def errors(channel, unknown, most, **options):
    """At each S from 1, the slow way."""
    mse = ms.exact_mse(channel, unknown, S=np.arange(1, most + 1), **options)
    return np.sqrt(mse) / abs(channel.value(unknown))


def test_a_narrow_dip_between_the_numbers_tried_is_found():
    found = fewest_windows(lambda S: 0.1 + abs(S - 700) / 1000, 0.1025, 10**9)
    assert (found.S, found.is_enough) == (698, True)


def test_a_pulse_has_a_best_number_of_windows():
    each = errors(PULSE, "v", 60, xi=10)
    found = ms.design(PULSE, "v", rel_error=each.min() * (1 + 1e-9), xi=10)
    assert found.S == each.argmin() + 1 < 60
    beyond = ms.design(PULSE, "v", rel_error=0.99 * each.min(), xi=10)
    assert beyond.S is None and f"{each.min():.3g}, at S = {found.S}" in beyond.reason


def test_a_signal_that_arrives_late_is_waited_for():
    def late(start, end, *, rate):
        arrived = rate * np.clip(end - np.maximum(start, 900), 0, None)
        return 0 * arrived, arrived

    channel = ms.custom_channel(late, delta=1, rate=10)
    found = ms.design(channel, "rate", rel_error=0.0501, estimator="rx2", bounds=(0, 100))
    assert found.S == 940  # 400 molecules give 5%


def test_a_receiver_that_nears_the_transmitter_limits_s():
    found = ms.design(PAPER.replace(u2=-5), "mu", rel_error=0.001)
    assert found.S is None and "at most 7 windows" in found.reason


def test_a_warmup_is_planned_with_the_real_means():
    with pytest.warns(ms.MolsweepWarning, match="steady"):
        each = errors(PAPER, "v", 80, warmup=0)
        assert np.argmax(each <= 0.05) + 1 == ms.design(PAPER, "v", rel_error=0.05, warmup=0).S


def test_an_error_that_two_roots_hold_up_is_not_said_to_fall():
    channel = PAPER.replace(d1=10, d2=30)
    found = ms.design(channel, "k", rel_error=0.1, estimator="joint")
    assert found.S is None and "needs more" not in found.reason
    assert "needs more than" in ms.design(PAPER, "v", rel_error=1e-7).reason


def test_totals_beyond_64_bits_promise_nothing_false():
    found = ms.design(PAPER, "v", rel_error=0.02, estimator="rx2", xi=1e11)
    assert (found.S, found.bias_floor) == (None, approx(9))
    slope = np.diff(PAPER.sensitivity("v"))[0]
    assert (
        approx(2e9 / (0.12 * slope) ** 2, 1e-3) == ms.design(PAPER, "v", rel_error=0.02, xi=1e9).S
    )


def test_no_value_of_a_varied_parameter_needs_fewer_windows():
    options = {"rel_error": 0.03, "xi": 10, "mismatch": {"D": 1.05}}
    found = ms.design(PAPER, "v", vary="d2", **options)
    needed = [ms.design(PAPER.replace(d1=40 - x, d2=x), "v", **options).S for x in range(2, 39, 2)]
    assert found.S <= min(filter(None, needed)) < needed[9]
    assert (
        found.S == ms.design(PAPER.replace(d1=40 - found.value, d2=found.value), "v", **options).S
    )
    with pytest.warns(ms.MolsweepWarning, match="at an end"):
        assert ms.design(PAPER, "v", rel_error=0.03, vary="μ", within=(10, 500)).value == 500


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"unknown": "v,k", "bounds": (1, 9)}, "Give a dict of ranges"),
        ({"bounds": {"colour": (1, 9)}}, "not known"),
        ({"estimator": "de", "unknown": "v,k"}, "Use the estimator ml"),
        ({"noise_ratio": -1}, "not physical"),
        ({"mismatch": {"E": 2}}, "not known"),
        ({"vary": "colour"}, "not known"),
        ({"within": (1, 2)}, "Name one with vary"),
        ({"channel": PAPER.replace(mu=1e20)}, "over the limit"),
        ({"channel": PAPER.replace(radius=10, k=0, v=0), "unknown": "mu"}, "Give a warmup"),
    ],
)
def test_what_has_no_theory_is_refused(options, words):
    with pytest.raises(ms.InputError, match=words):
        ms.design(**{"channel": PAPER, "unknown": "v", "rel_error": 0.1} | options)


def error_and_doubt(channel, unknown, **options):
    """The exact relative error, and whether it rests on the search range."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        error = math.sqrt(ms.exact_mse(channel, unknown, **options)) / channel.value(unknown)
    return error, any("search range" in str(each.message) for each in caught)


@pytest.mark.parametrize("seeds", [range(12), pytest.param(range(12, 90), marks=pytest.mark.slow)])
def test_a_design_anywhere_in_the_limits_is_right_or_has_a_reason(seeds):
    for seed in seeds:
        random = np.random.default_rng(seed)
        d1, d2, v, D, k, mu, xi, target = 10 ** random.uniform(
            [0, 0, -2, 0, -3, -1, -3, -3], [2, 2, 2, 3, 1, 12, 12, -0.3]
        )
        channel = ms.Channel(d1=d1, d2=d2, v=v, D=D, k=k, mu=mu, delta=0.5)
        unknown = str(random.choice(["d2", "v", "mu", "k", "D"]))
        options = {"xi": xi, "estimator": str(random.choice(["de", "rx1", "rx2", "joint"]))}
        found = ms.design(channel, unknown, rel_error=target, **options)
        if found.S is None:
            assert math.isnan(found.rel_error) and found.reason, seed
            continue
        if wider := re.search(r"answer is for \w+ = \[(.*), (.*)\]", found.note):
            options["bounds"] = tuple(map(float, wider.groups()))
        (before, is_held), (at, still_held) = (
            error_and_doubt(channel, unknown, S=S, **options)
            for S in (max(found.S - 1, 1), found.S)
        )
        assert 0 < found.rel_error == approx(at, rel=1e-3 if wider else 1e-6), seed
        assert found.rel_error <= target and not still_held, seed
        assert found.S == 1 or before > target or is_held, seed


def test_the_bias_of_peak_height_is_that_of_the_largest_count():
    pulse = ms.Channel(distance=10, v=3, D=79.4, k=0.5, N=2000, delta=0.05)
    plan = ms.design(pulse, "N", rel_error=0.11, estimator="peak-height", xi=3, xi_known=True)
    (signals,), counts = pulse.window_signal(0.05 * np.arange(1, plan.S + 1)), np.arange(600)
    chances = np.diff(poisson.cdf(counts[:, None], signals + 3).prod(axis=1), prepend=0)
    assert plan.bias_floor > 1e-3
    assert plan.bias_floor == approx((counts - 3) @ chances / signals.max() - 1, rel=1e-6)

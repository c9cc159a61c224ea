"""The inversion alone, on exp(−(κ − κ₀)·d)/sᵐ, whose inverses are known in closed form."""

import mpmath as mp
import numpy as np
import pytest
from pytest import approx

from molsweep.numerics import laplace


def exact(power, d, pole, t):
    if not t:
        return 0
    lead, lag = ((d + sign * 2 * pole * t) / mp.sqrt(4 * t) for sign in (-1, 1))
    if power == 0:
        return d / mp.sqrt(4 * mp.pi * t**3) * mp.exp(-(lead**2))
    ahead, behind = mp.erfc(lead) / 2, mp.exp(2 * pole * d) * mp.erfc(lag) / 2
    if power == 1:
        return ahead + behind
    return (t - d / (2 * pole)) * ahead + (t + d / (2 * pole)) * behind


def inverted(power, pole, starts, lengths, noise=0.0):
    def sample(line):
        ones = np.ones_like(laplace.nodes(line))
        return ones + noise * np.cos(np.arange(ones.size) ** 2), noise * ones.real

    return laplace.increments(
        laplace.Transform(1.0, pole, 1.0, 0.0), sample, power, starts, lengths
    )


@pytest.mark.parametrize("power", [0, 1, 2])
@pytest.mark.parametrize("pole", [0, 1e-3, 0.4, 8, 60, 1e4])
@pytest.mark.parametrize("share", [None, 0.3, 1e-3, 1e-9])
def test_both_tails_keep_their_digits(power, pole, share):
    """At the last pole, arrival is a delay that varies by 1%."""
    scores = np.linspace(-9, 9, 30)
    times = (np.sqrt(scores**2 + 2 * (pole + 1e-3)) - scores) ** 2 / (2 * (pole + 1e-3)) ** 2
    times = np.concatenate([times, np.geomspace(2e-3, 1e3, 20)[: 20 if pole < 0.1 else 0]])
    times = times[times < 1e4]
    starts, lengths = (times, share * times) if share else (0 * times, times)
    with mp.workdps(110):
        at = mp.mpf(pole or 1e-30)
        expected = [
            float(exact(power, 1, at, mp.mpf(a) + b) - exact(power, 1, at, mp.mpf(a)))
            for a, b in zip(starts, lengths, strict=True)
        ]
    assert inverted(power, float(pole), starts, lengths)[0] == approx(expected, rel=1e-9, abs=0)


def test_an_endless_interval_gives_what_is_still_to_come():
    starts = np.array([0.01, 0.2, 3])
    with mp.workdps(60):
        expected = [float(1 - exact(1, 1, 5, mp.mpf(t))) for t in starts]
    assert inverted(1, 5.0, starts, np.full(3, np.inf))[0] == approx(expected, rel=1e-10, abs=0)


def test_the_error_estimate_covers_errors_in_the_transform():
    times = np.geomspace(0.01, 100, 50)
    clean, _ = inverted(1, 0.5, times, times)
    noisy, estimate = inverted(1, 0.5, times, times, noise=1e-6)
    assert 1e-2 < (abs(noisy - clean) / estimate).max() <= 1

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import molsweep as ms
from common import PAPER
from molsweep.estimators.registry import ESTIMATORS
from strategies import channels, powers, unknowns

STRONGEST = PAPER.replace(mu=8e12)


@pytest.mark.parametrize("name", ["rx1", "rx2"])
@pytest.mark.parametrize(("xi", "S"), [(1e11, 10**8), (1e12, 10**9), (1e12, 1126), (1e12, 1125)])
def test_overwhelming_noise_clips_one_receiver_to_the_end_of_the_range(name, xi, S):
    end = 60 if name == "rx2" else -60
    assert ms.exact_mse(PAPER, "v", estimator=name, xi=xi, S=S) == approx((end - 6) ** 2)


@pytest.mark.parametrize("S", [10**2, 10**3, 10**5, 10**7, 10**9])
def test_the_largest_totals_give_the_normal_limit(S):
    signal1, signal2 = STRONGEST.signal()

    def relative(name, xi=0):
        return S * ms.exact_mse(STRONGEST, "mu", estimator=name, xi=xi, S=S) / STRONGEST.mu**2

    assert relative("rx2") == approx(1 / signal2, rel=1e-5)
    for xi in (0, 1e12):
        de = (signal1 + signal2 + 2 * xi) / (signal2 - signal1) ** 2
        assert relative("de", xi) == approx(de, rel=1e-5)
    assert relative("joint", 1e12) == approx(de, rel=1e-5)
    # At ξ = 0, half the time it is DE's root, and otherwise the pooled estimate.
    assert relative("joint") == approx((relative("de") + 1 / (signal1 + signal2)) / 2, rel=2e-5)


@pytest.mark.parametrize("function", [ms.exact_mse, ms.crlb])
@pytest.mark.parametrize(
    ("channel", "options"),
    [
        (PAPER.replace(mu=1e14), {}),
        (PAPER, {"xi": 2e12}),
        (PAPER, {"xi": 1e12, "noise_ratio": 2}),
        (PAPER, {"S": 10**9 + 1}),
        (PAPER, {"S": 10**6 + 1, "warmup": 0}),
        (PAPER.replace(N=1e4), {"S": 10**6 + 1}),
    ],
)
def test_what_is_past_a_limit_is_refused(function, channel, options):
    with pytest.raises(ms.InputError, match="limit"):
        function(channel, "v", **options)


def near_the_limits(channel, emitted):
    return channel.replace(mu=emitted / channel.delta)


def no_count_moves_it(channel, unknown, name, xi, S):
    """Whether every likely total gives the true value, as when it is an end of the range."""
    known, means = ms.Known.of(channel, unknown), S * (np.array(channel.signal()) + xi)
    likely = [np.maximum(np.round(m + np.array([-4, 0, 4]) * m**0.5), 0) / S for m in means]
    estimates = ESTIMATORS[name].fit_means(known, *np.meshgrid(*likely)).estimate
    return (estimates == channel.value(unknown)).all()


@settings(max_examples=150)
@given(
    st.builds(near_the_limits, channels(), powers(-3, 12)),
    unknowns,
    st.sampled_from(list(ESTIMATORS)),
    st.just(0) | powers(-3, 12),
    powers(0, 9).map(int),
)
def test_no_error_or_bound_is_negative_zero_or_nan_without_a_reason(channel, unknown, name, xi, S):
    known = ms.Known.of(channel, unknown)
    mse = ms.exact_mse(channel, unknown, estimator=name, xi=xi, S=S)
    if np.isnan(mse):
        assert known.invert(0, ESTIMATORS[name].weights).status == ms.Status.UNIDENTIFIABLE
    elif mse == 0:
        assert no_count_moves_it(channel, unknown, name, xi, S)
    else:
        assert 0 < mse <= np.ptp(known.bounds) ** 2 * (1 + 1e-9)
    for bound in ("de", "joint", "known-xi"):
        assert ms.crlb(channel, unknown, xi=xi, S=S, bound=bound) > 0


@settings(max_examples=25)
@given(
    st.builds(near_the_limits, channels(), powers(-3, 12)).filter(lambda x: x.v and x.k),
    unknowns,
    st.sampled_from(["de", "rx1", "rx2"]),
    st.just(0) | powers(-3, 12),
    powers(-6, -0.5),
)
def test_a_design_is_met_or_says_why_not(channel, unknown, name, xi, target):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ms.MolsweepWarning)
        found = ms.design(channel, unknown, rel_error=target, estimator=name, xi=xi)
    if found.reachable:
        mse = ms.exact_mse(channel, unknown, estimator=name, xi=xi, S=found.S)
        assert 0 < found.rel_error == approx(mse**0.5 / abs(channel.value(unknown)))
        assert found.rel_error <= target
    else:
        assert found.reason

import numpy as np
import pytest
from hypothesis import given, settings
from pytest import approx

import molsweep as ms
import twins
from common import PAPER, channel_of, reference
from strategies import channels, powers, unknowns


@pytest.mark.parametrize("row", reference("signal"))
def test_signal_matches_the_reference(row):
    assert channel_of(row).signal() == approx((row["rx1"], row["rx2"]), rel=1e-11, abs=1e-300)


@pytest.mark.parametrize("row", reference("absorbed"))
def test_absorbed_matches_the_reference(row):
    assert channel_of(row).absorbed(row["t"]) == approx((row["rx1"], row["rx2"]), rel=1e-11, abs=0)


@pytest.mark.parametrize("row", reference("fisher"))
def test_sensitivity_and_information_match_the_reference(row):
    channel, unknown = channel_of(row), row["unknown"]
    assert channel.sensitivity(unknown) == approx((row["gamma1"], row["gamma2"]), rel=1e-11, abs=0)
    bound = ms.crlb(channel, unknown, xi=row["xi"], S=5)
    assert 1 / bound == approx(5 * row["fisher_per_observation"], rel=1e-10, abs=0)


@settings(max_examples=300)
@given(channels(), unknowns)
def test_steady_formulas_match_mpmath(channel, unknown):
    assert channel.signal() == approx(twins.signal(channel), rel=1e-9, abs=1e-250)
    # The derivative by D is a difference that passes through 0, so it is judged beside Ñ/D.
    floor = 1e-13 * max(channel.signal()) / channel.D if unknown == "D" else 1e-250
    assert channel.sensitivity(unknown) == approx(
        twins.sensitivity(channel, unknown), rel=1e-9, abs=floor
    )


@settings(max_examples=80)
@given(channels(), powers(-6, 6), powers(-1.5, 0))
def test_absorbed_matches_mpmath(channel, anytime, share):
    for t in (anytime, share * channel.settling_time()):
        assert channel.absorbed(t) == approx(twins.absorbed(channel, t), rel=1e-9, abs=1e-200)


@given(channels(closeness=-9))
def test_absorbed_is_finite_and_never_falls(channel):
    times = np.sort(
        np.append(np.geomspace(1e-6, 1e6, 500), channel.settling_time() * np.linspace(0, 3, 500))
    )
    counts = np.array(channel.absorbed(times))
    assert np.isfinite(counts).all()
    assert (counts[:, 0] == 0).all()
    assert (np.diff(counts) >= 0).all()


@given(channels())
def test_a_mirrored_channel_swaps_its_receivers(channel):
    mirror, t = (
        channel.replace(d1=channel.d2, d2=channel.d1, v=-channel.v),
        channel.settling_time() / 3,
    )
    assert mirror.signal() == channel.signal()[::-1]
    assert mirror.absorbed(t) == channel.absorbed(t)[::-1]


@given(channels(), powers(-3, 3), powers(-3, 3))
def test_counts_do_not_depend_on_the_units(c, length, time):
    scaled = ms.Channel(
        d1=c.d1 * length,
        d2=c.d2 * length,
        v=c.v * length / time,
        D=c.D * length**2 / time,
        k=c.k / time,
        mu=c.mu / time,
        delta=c.delta * time,
    )
    t = c.settling_time()
    assert scaled.signal() == approx(c.signal(), rel=1e-9, abs=1e-250)
    assert scaled.absorbed(t * time) == approx(c.absorbed(t), rel=1e-9, abs=1e-250)
    assert ms.crlb(scaled, "v", xi=3) == approx(
        ms.crlb(c, "v", xi=3) * (length / time) ** 2, rel=1e-7
    )


@given(channels())
def test_the_signal_is_steady_after_the_settling_time(channel):
    first = channel.window_signal(channel.settling_time() + channel.delta)
    assert first == approx(channel.signal(), rel=1e-5, abs=1e-250)


def test_the_papers_four_seconds_are_not_enough():
    assert 1 - PAPER.window_signal(4.5)[0] / PAPER.signal()[0] == approx(0.005, abs=5e-4)


def test_times_keep_their_shape_and_nothing_arrives_before_zero():
    rx1, rx2 = PAPER.absorbed([[-1, 0], [2, 6]])
    assert rx1.shape == rx2.shape == (2, 2)
    assert rx1[0].tolist() == [0, 0]
    with pytest.raises(ms.InputError, match="not a time"):
        PAPER.absorbed(np.nan)

"""Release times, durations and bits, beside sums over the releases one by one."""

import numpy as np
import pytest
from pytest import approx
from scipy import integrate

import molsweep as ms
from common import PAPER
from models import BALL, LONE, MOVING, PULSE, SPHERES
from molsweep.channel.diffusive import Diffusive
from molsweep.channel.interface import Model
from molsweep.channel.scheduled import Scheduled
from molsweep.numerics.response import readings
from molsweep.simulation.engines import ENGINES

MEDIUM = {"v": 6, "D": 79.4, "k": 0.8, "N": 1e4, "delta": 0.1}
SCENE = ms.Channel(receivers={"a": {"x": 14, "radius": 5}, "b": {"y": 12, "radius": 4}}, **MEDIUM)
PASSIVE = ms.Channel(receivers={"a": {"x": 14, "radius": 5, "passive": True}}, **MEDIUM)
PULSES = {
    "line": PULSE,
    "one receiver": LONE.replace(N=1e4, delta=0.1),
    "one sphere": BALL,
    "spheres": SPHERES.replace(N=1e4, delta=0.1),
    "scene": SCENE,
    "passive": PASSIVE,
}
every_still_model = pytest.mark.parametrize("pulse", PULSES.values(), ids=PULSES)


def random_bits(count):
    return "".join(map(str, np.random.default_rng(count).integers(2, size=count))) + "1"


def one_by_one(pulse, bits, period, t0, ends):
    times = [t0 + i * period for i, bit in enumerate(bits) if bit == "1"]
    return sum(np.array(pulse.window_signal(ends - time)) for time in times)


@every_still_model
@pytest.mark.parametrize("windows_a_bit", [4, 2.5, 0.5, 3.14159, 21.7])
@pytest.mark.parametrize("count", [3, 80])
def test_bits_are_a_sum_of_pulses(pulse, windows_a_bit, count):
    """The periods reach each way of summing: in turn, on a lattice, and by interpolation."""
    bits, period, t0 = random_bits(count), windows_a_bit * pulse.delta, 0.23
    ends = pulse.delta * np.arange(1, 121)
    right = one_by_one(pulse, bits, period, t0, ends)
    found = np.array(pulse.replace(bits=bits, period=period, t0=t0).window_signal(ends))
    assert found == approx(right, rel=1e-7, abs=1e-9 * right.max())


@pytest.mark.parametrize("period", [0.2, 0.1777])
def test_a_long_train_is_right_to_its_end(period):
    bits, ends = random_bits(1000), BALL.delta * np.arange(1, 4201)
    found = BALL.replace(bits=bits, period=period).window_signal(ends)[0]
    assert found[::97] == approx(one_by_one(BALL, bits, period, 0, ends[::97])[0], rel=1e-9)


@pytest.mark.parametrize("period", [0.2, 0.1777])
def test_a_long_train_asks_the_model_for_about_as_much_as_its_windows(period, monkeypatch):
    asked, model = [], BALL.replace(bits=random_bits(1000), period=period).model
    plain, expected = type(model.plain), type(model.plain).expected

    def counted(self, starts, *rest):
        asked.append(starts.size)
        return expected(self, starts, *rest)

    monkeypatch.setattr(plain, "expected", counted)
    model.expected(*model.windows(0, 4000).edges, {})
    assert 4000 / 2 < sum(asked) < 8 * 4000


@every_still_model
def test_a_release_that_lasts_is_an_integral_of_pulses(pulse):
    brief = pulse.replace(mu=pulse.N, duration=0.25, t0=0.1)
    for end in 0.3, 0.6, 4.0:
        right = integrate.quad_vec(
            lambda t, end=end: np.array(pulse.window_signal(end - t)), 0.1, 0.35, epsrel=1e-9
        )[0]
        assert brief.window_signal(end) == approx(right, rel=1e-6, abs=1e-9 * pulse.N)


def test_the_tail_of_a_release_that_has_ended_keeps_its_digits():
    """It is the difference of two steady signals, which agree there to 1e-12 or more."""
    pulse, brief = LONE.replace(N=1000), LONE.replace(duration=0.25)
    for end in 10, 30, 60:
        right = integrate.quad(lambda t, end=end: pulse.window_signal(end - t)[0], 0, 0.25)[0]
        assert brief.window_signal(end)[0] == approx(right, rel=1e-7, abs=0)


@every_still_model
def test_trial_times_give_the_counts_of_a_channel_that_has_them(pulse):
    channel = pulse.replace(bits="1011", period=0.4, t0=0.1)
    edges, trials = channel.windows(0, 30).edges, {"t0": [-0.3, 0.17, 9], "D": [50, 80, 100]}
    found = channel.with_unknowns(trials).expected(
        *edges, {k: np.array(x) for k, x in trials.items()}
    )
    for row, t0, D in zip(found, *trials.values(), strict=True):
        right = one_by_one(pulse.replace(D=D), "1011", 0.4, t0, sum(edges)).T
        assert row == approx(right, rel=1e-7, abs=1e-9 * pulse.N)


@pytest.mark.parametrize("name", ["t0", "distance", "duration", "period"])
def test_the_estimators_table_follows_narrow_pulses(name):
    channel = LONE.replace(distance=1200, v=600, bits="101", period=0.5, duration=0.01, delta=0.02)
    model = channel.with_unknowns([name])
    bounds, windows = model.default_bounds(name), model.windows(2.9, 10)
    trials = np.append(np.random.default_rng(0).uniform(*bounds, 30), model.value(name))
    table = readings(model.response(name, bounds, windows), trials)[0]
    assert table == approx(model.average(windows, {name: trials})[:, 0], rel=1e-7, abs=1e-9)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("pulse", [PULSE, BALL], ids=["line", "one sphere"])
def test_a_schedule_that_changes_nothing_keeps_the_counts(pulse, engine):
    def counts(channel):
        return ms.simulate(channel, engine=engine, windows=12, seeds=3, xi=2).values

    for same in {"t0": 0}, {"bits": "1", "period": 0.37}, {"bits": "100", "period": 9, "t0": 0}:
        assert (counts(pulse.replace(**same)) == counts(pulse)).all()
    assert pulse.replace(t0=0, exactly_N=False) == pulse
    assert (counts(pulse.replace(t0=1e-9)) != counts(pulse)).any()


def test_the_first_window_waits_only_for_a_signal_that_settles():
    assert PAPER.replace(t0=3).settling_time() == approx(PAPER.settling_time() + 3)
    assert PAPER.replace(t0=3).signal() == PAPER.signal()
    assert ms.simulate(PAPER.replace(t0=3)).sum() > 100
    late = PAPER.replace(t0=3, duration=100)
    assert not ms.simulate(late, windows=6).any() and ms.simulate(late, windows=12).any()
    with pytest.raises(ms.InputError, match="no steady signal"):
        late.signal()


@pytest.mark.parametrize("engine", ENGINES)
def test_a_record_that_ends_before_the_release_is_empty(engine):
    for exact in False, True:
        channel = BALL.replace(t0=5, exactly_N=exact)
        assert not ms.simulate(channel, engine=engine, windows=4, seeds=2).any()


@pytest.mark.parametrize(
    ("channel", "keys", "remedy"),
    [
        (BALL, {"bits": "000", "period": 1}, "has no 1"),
        (BALL, {"bits": "", "period": 1}, "has no 1"),
        (BALL, {"bits": "10 1", "period": 1}, "only 0s and 1s"),
        (BALL, {"bits": "1201", "period": 1}, "character '2'"),
        (BALL, {"bits": 101, "period": 1}, "in quotes"),
        (BALL, {"bits": [1, 0, 1], "period": 1}, "one string"),
        (BALL, {"bits": "101"}, "needs a period"),
        (BALL, {"period": 1}, "needs bits"),
        (BALL, {"duration": 1}, "mu = N/duration"),
        (BALL, {"N": 10.5, "exactly_N": True}, "Round N"),
        (BALL, {"exactly_N": 2000}, "exactly_N = true"),
        (LONE, {"bits": "101", "period": 1}, "needs a duration"),
        (LONE, {"exactly_N": True}, "Give N in place"),
        (MOVING, {"t0": 1}, "Leave out either t0"),
        (MOVING, {"duration": 1}, "Leave out either duration"),
    ],
)
def test_a_schedule_that_makes_no_sense_is_refused(channel, keys, remedy):
    with pytest.raises(ms.InputError, match=remedy):
        channel.replace(**keys)


@pytest.mark.parametrize(
    ("channel", "unknowns"),
    [(MOVING, ["t0"]), (PULSE, ["t0", "u2"]), (PULSE.replace(t0=1), ["u1"])],
)
def test_an_estimator_cannot_both_move_receivers_and_delay_emission(channel, unknowns):
    with pytest.raises(ms.InputError, match="cannot go with u1 or u2"):
        channel.with_unknowns(unknowns)


def test_a_schedule_hides_nothing_that_a_plain_model_overrides():
    """Else `Model`'s default would silently stand in for it."""
    from_means = {"expected", "response"}
    kinds = {kind for x in (*PULSES.values(), PAPER, MOVING) for kind in type(x.model).__mro__}
    overridden = {name for kind in kinds if issubclass(kind, Diffusive) for name in vars(kind)}
    interface = {name for name in vars(Model) if not name.startswith("_")}
    assert (overridden & interface) - from_means <= vars(Scheduled).keys()

"""The harness that every channel model passes. Models are enrolled in tests/models.py."""

import pickle

import numpy as np
import pytest
from pytest import approx

import molsweep as ms
from common import fits_poisson, within_noise
from models import CASES, Case
from molsweep.channel.moving.model import Moving
from molsweep.simulation.engines import ENGINES

ACCURACY = 1e-7  # what every model promises
POWERS = {  # of length and time in each parameter's unit
    "d1": (1, 0), "d2": (1, 0), "radius": (1, 0), "v": (1, -1), "u1": (1, -1), "u2": (1, -1),
    "D": (2, -1), "k": (0, -1), "mu": (0, -1), "N": (0, 0), "delta": (0, 1),
    "distance": (1, 0), "t0": (0, 1), "duration": (0, 1), "period": (0, 1),
    "x": (1, 0), "y": (1, 0), "z": (1, 0), "reactivity": (1, -1),
}  # fmt: skip


def each(wanted=lambda channel: True):
    cases = [pytest.param(case, id=name) for name, case in CASES.items() if wanted(case.channel)]
    return pytest.mark.parametrize("case", cases)


every_model = each()
every_diffusive_model = each(lambda channel: channel.geometry)
every_stream = each(
    lambda channel: channel.geometry and channel.emission.is_endless and not channel.t0
)
every_engine = pytest.mark.parametrize(
    ("case", "engine"),
    [
        pytest.param(case, name, id=f"{label}, {name}")
        for label, case in CASES.items()
        for name, engine in ENGINES.items()
        if case.channel.geometry or not engine.has_molecules
    ],
)


def close_to(expected, accuracy=ACCURACY):
    return approx(expected, rel=accuracy, abs=1e-12 * np.max(expected))


def unknowns_of(channel):
    """Each unknown, with the model in which it varies. Only a plain line's receivers move."""
    fixed = ("t0",) if channel.geometry == "moving" else ()
    if channel.geometry == "spheres" or channel.values.keys() & {"t0", "duration", "period"}:
        fixed = ("u1", "u2")
    fixed += ("y", "a_x", "a_z", "b_y", "b_z", "b_radius")  # their like stand for these
    return [(name, channel.with_unknowns([name])) for name in channel.unknowns if name not in fixed]


def moved(channel, name, value):
    """A channel made afresh with another value of an unknown."""
    other = {"d1": channel.separation - value} if name == "d2" else {}
    return channel.replace(**{name: value}, **other)


def part(name):
    """A scene's a_radius is a radius."""
    return name.rpartition("_")[2]


def small_step(channel, name):
    """A change that moves the counts by well under 1%."""
    if not channel.geometry:
        return 1e-4 * abs(channel.value(name))
    nearest = min(channel.distances)
    speed = min(channel.D / channel.length_scale + 0.03 * abs(channel.v), nearest / channel.delta)
    scales = {"d2": nearest, "v": speed, "u1": speed, "u2": speed, "k": 0.1 / channel.delta}
    scales |= dict.fromkeys(["t0", "duration", "period"], channel.delta / 4)
    scales["distance"] = min(nearest, 30 * channel.D / speed)
    scales |= dict.fromkeys("xyz", nearest)
    return 1e-4 * scales.get(part(name), channel.value(name))


@every_model
def test_windows_add_up(case):
    channel, (starts, lengths) = case.channel, case.edges
    whole = channel.means(channel.values, starts[:1], lengths.sum(keepdims=True))
    assert case.means().sum(axis=0) == close_to(whole[0])
    totals = np.transpose(channel.absorbed([starts[0], *(starts + lengths)]))
    assert totals[0] + case.means().cumsum(axis=0) == close_to(totals[1:])


@every_model
def test_a_window_does_not_depend_on_the_others(case):
    channel, (starts, lengths) = case.channel, case.edges
    together = channel.means(channel.values, starts, lengths)
    for chosen in ([0], [3], [7, 2, 2]):
        apart = channel.means(channel.values, starts[chosen], lengths[chosen])
        assert (apart == together[chosen]).all()


@every_model
def test_trial_values_give_the_counts_of_a_channel_that_has_them(case):
    for name, model in unknowns_of(case.channel):
        trials = model.value(name) + small_step(model, name) * np.array([0, 30])
        real = np.stack([case.means(moved(case.channel, name, x)) for x in trials])
        assert model.expected(*case.edges, {name: trials}) == close_to(real), name
        windows = model.windows(case.warmup, case.windows)
        assert model.average(windows, {name: trials}) == close_to(real.mean(axis=1)), name


def assert_slopes_match(channel, name, slopes, counts):
    """Beside a one-sided difference of the fourth order, which also works at k = 0."""
    step = small_step(channel, name)
    samples = [counts(moved(channel, name, channel.value(name) + i * step)) for i in range(5)]
    difference = np.array([-25, 48, -36, 16, -3]) @ samples / (12 * step)
    assert slopes == approx(difference, rel=1e-5, abs=1e-10 * np.max(samples) / step), name


@every_model
def test_derivatives_match_differences(case):
    for name, model in unknowns_of(case.channel):
        slopes = case.channel.sensitivity(name, S=case.windows, warmup=case.warmup)
        assert_slopes_match(case.channel, name, slopes, lambda x: case.means(x).mean(axis=0))
        # With k = v = 0, a steady signal in 3D falls as √k and has no derivative.
        if model.settles and (model.k or model.v or "radius" not in model.values):
            assert_slopes_match(
                case.channel, name, case.channel.sensitivity(name), lambda x: x.signal()
            )


def search_range(channel, name):
    if channel.geometry:
        return channel.default_bounds(name)
    return channel.value(name) / 10, channel.value(name) * 2


@every_model
def test_counts_are_finite_over_each_whole_search_range(case):
    for name, model in unknowns_of(case.channel):
        means = model.expected(*case.edges, {name: np.linspace(*search_range(model, name), 5)})
        assert np.isfinite(means).all() and (means >= 0).all(), name


@pytest.mark.slow
@every_model
def test_the_estimators_table_follows_the_model(case):
    for name, model in unknowns_of(case.channel):
        bounds = search_range(model, name)
        windows = None if model.settles else model.windows(case.warmup, case.windows)
        truth = np.clip(model.value(name), *bounds)  # a narrow pulse gives no counts elsewhere
        trials = np.append(np.random.default_rng(0).uniform(*bounds, 12), truth)
        known = ms.Known.of(model, name, bounds, start=case.warmup, S=case.windows)
        promised = max(ACCURACY, 10 * model.accuracy)  # a scene is solved to 1e-6
        expected = close_to(model.average(windows, {name: trials}), promised)
        assert np.transpose(known.signal(trials)) == expected, name


@every_model
def test_a_channel_survives_pickling_and_remaking(case):
    channel = case.channel
    for copy in (
        pickle.loads(pickle.dumps(channel)),
        ms.Channel.of(channel.maker(**channel.values)),
    ):
        assert copy == channel and hash(copy) == hash(channel)
        assert copy.stream_labels() == channel.stream_labels()
    for name in channel.values:
        other = channel.replace(**{name: channel.value(name) + 1e-3})
        assert other != channel and other.stream_labels() != channel.stream_labels(), name


@every_model
def test_nothing_arrives_before_emission_starts(case):
    assert not np.any(case.channel.absorbed([-1, 0]))
    early = case.channel.delta / 2
    assert case.channel.window_signal(early) == close_to(case.channel.absorbed(early))


@each(lambda channel: channel.settles and (channel.k or channel.geometry == "line"))
def test_the_signal_settles_when_it_says(case):
    channel = case.channel
    late = channel.window_signal(channel.settling_time() + channel.delta)
    assert late == close_to(channel.signal(), 1e-5)


@every_diffusive_model
def test_counts_are_a_share_of_what_is_emitted(case):
    channel, end = case.channel, sum(case.edges)[-1]
    assert 0 < sum(channel.absorbed(end)) <= channel.emitted(end)
    assert case.means(ms.Channel.of(channel.thinned(0.25))) == close_to(case.means() / 4)


@each(lambda channel: "d1" in channel.values)
def test_a_mirror_image_swaps_the_receivers(case):
    c = case.channel
    mirror = c.replace(d1=c.d2, d2=c.d1, v=-c.v, u1=-c.u2, u2=-c.u1)
    assert case.means(mirror)[:, ::-1] == close_to(case.means())


@every_diffusive_model
def test_counts_do_not_depend_on_the_units(case):
    length, time = 370.0, 0.013
    scales = {name: length**i * time**j for name, (i, j) in POWERS.items()}
    scaled = case.channel.replace(
        **{k: x * scales[part(k)] for k, x in case.channel.values.items()}
    )
    assert Case(scaled, case.warmup * time, case.windows).means() == close_to(case.means())


@every_diffusive_model
@pytest.mark.parametrize("name", ["k", "v"])
def test_counts_have_a_limit_at_zero(case, name):
    at_zero, beside = (case.means(case.channel.replace(**{name: x})) for x in (0, 1e-11))
    assert beside == close_to(at_zero)


@every_stream
def test_a_stream_is_a_train_of_pulses(case):
    """Each pulse starts from where the receivers then are."""
    c, end = case.channel, sum(case.edges)[-1]
    nodes, weights = np.polynomial.legendre.leggauss(16)
    halves = np.arange(8)[:, None] + (1 + nodes) / 2
    ages = (end * (halves / 8) ** 2).ravel()
    spans = (end * weights * halves / 64).ravel()
    total = np.zeros(len(c.receivers))
    for age, span in zip(ages, spans, strict=True):
        birth = end - age
        places = {"d1": c.d1 - c.u1 * birth, "d2": c.d2 + c.u2 * birth} if "d1" in c.values else {}
        pulse = c.replace(N=c.mu * span, **places)
        total += pulse.absorbed(age) if birth > 0 else 0
    assert c.absorbed(end) == close_to(total, 1e-6)


def simulated(case, engine, channel=None, **options):
    options = {"windows": case.windows, "warmup": case.warmup, "dt": case.dt} | options
    return ms.simulate(channel or case.channel, engine=engine, **options).values


@every_engine
@pytest.mark.filterwarnings("error::molsweep.MolsweepWarning")
def test_an_engine_follows_the_theory(case, engine):
    seeds = int(1e5 / case.means().sum()) + 1
    totals, means = simulated(case, engine, seeds=seeds).sum(axis=0), seeds * case.means()
    assert fits_poisson(totals, means)
    assert not fits_poisson(totals, 1.035 * means)


@every_engine
def test_an_engine_gives_independent_poisson_counts(case, engine):
    """A fixed number of molecules, or any tie between windows, would narrow the total's law."""
    seeds, few = 800, ms.Channel.of(case.channel.thinned(20 / case.means().sum()))
    mean = case.means(few).sum()
    totals = simulated(case, engine, few, seeds=seeds).sum(axis=(1, 2))
    error = np.sqrt((2 + 1 / mean) / seeds)
    assert within_noise((totals.var(ddof=1) / mean - 1) / error)
    assert not within_noise((totals.var(ddof=1) / (0.65 * mean) - 1) / error)


@every_engine
def test_a_count_depends_on_its_labels_alone(case, engine):
    few = simulated(case, engine, windows=6, seeds=2)
    assert (simulated(case, engine, seeds=3)[:2, :6] == few).all()
    assert (simulated(case, engine, windows=6, seeds=2, entropy=1) != few).any()


FAULTS = {
    test_windows_add_up: lambda means, values, starts, lengths: means * (1 + 1e-6 * lengths[0]),
    test_a_window_does_not_depend_on_the_others: lambda means, _, starts, __: means + starts.size,
    test_derivatives_match_differences: lambda means, values, *_: means * values["k"] ** 1e-3,
    test_counts_are_finite_over_each_whole_search_range: lambda means, *_: means - 1e-9,
    test_a_mirror_image_swaps_the_receivers: lambda means, *_: means * [1, 1 + 1e-6],
    test_a_stream_is_a_train_of_pulses: lambda means, *_: means * (1 + 1e-5),
}


@pytest.mark.parametrize("check", FAULTS, ids=lambda check: check.__name__)
def test_the_harness_rejects_a_faulty_model(check):
    class Faulty(Moving):
        def means(self, *arguments):
            return FAULTS[check](super().means(*arguments), *arguments)

    with pytest.raises(AssertionError):
        check(Case(ms.Channel.of(Faulty(**CASES["moving"].channel.values))))

"""The engines by name, and the limits on what they are asked."""

import math

from molsweep.channel.interface import Model
from molsweep.channel.parameters import NOISE_RATIO, checked_value
from molsweep.channel.windows import MAX_WINDOWS as MAX_WINDOWS
from molsweep.simulation.brownian import BROWNIAN, coarsest_step
from molsweep.simulation.engine import Engine, Experiment
from molsweep.simulation.first_passage import FIRST_PASSAGE
from molsweep.simulation.noise import NOISE_STREAM_VERSION
from molsweep.simulation.poisson import POISSON
from molsweep.support.errors import InputError, brief, choose
from molsweep.support.quantities import DIMENSIONLESS, to_nonnegative

ENGINES = {engine.name: engine for engine in (FIRST_PASSAGE, BROWNIAN, POISSON)}
DEFAULT_ENGINE = FIRST_PASSAGE.name

MAX_SEEDS = 100_000_000
MAX_ENTROPY = 2**128
MAX_COUNT = 1e12  # a window's mean; totals stay within int64
MAX_MOLECULES = 1e11  # for one seed, the smallest task
MAX_SEED_SECONDS = 86_400


def engine_named(name: object) -> Engine:
    if ".py" in str(name):
        raise InputError(f'engine = {brief(name)} names no function. Write "file.py:function".')
    return ENGINES[choose("engine", name, ENGINES)]


def default_engine(*, is_users: bool, is_passive: bool) -> str:
    return POISSON.name if is_users else BROWNIAN.name if is_passive else DEFAULT_ENGINE


def is_passive(channel: Model) -> bool:
    return channel.geometry == "passive"


def noise_level(xi: object, key: str = "xi") -> float:
    level = to_nonnegative(key, xi, DIMENSIONLESS)
    if level > MAX_COUNT:
        raise InputError(f"{key} = {level:g} is over the limit of {MAX_COUNT:g}. Lower it.")
    return level


def checked_ratio(value: object, xi: float, key: str = "noise_ratio") -> float:
    """RX2's noise mean over RX1's, which is at most `xi`."""
    ratio = checked_value(NOISE_RATIO, value, key)
    if ratio * xi > MAX_COUNT:
        raise InputError(
            f"{key} = {ratio:g} with xi = {xi:g} is over the limit of {MAX_COUNT:g} noise "
            "molecules a window. Lower either."
        )
    return ratio


def ratio_for(channel: Model, value: object, xi: float) -> float:
    """`checked_ratio` for a channel, which needs a second receiver unless it is 1."""
    if (ratio := checked_ratio(value, xi)) != 1:
        check_has_ratio(channel)
    return ratio


def check_has_ratio(channel: Model) -> None:
    if len(channel.receivers) == 1:
        raise InputError(
            "noise_ratio is the second receiver's noise over the first's, and this channel has one "
            "receiver. Leave it out."
        )


def stream_versions(engine: Engine) -> dict[str, int]:
    return {engine.name: engine.stream_version, "noise": NOISE_STREAM_VERSION}


def check_feasible(engine: Engine, experiment: Experiment) -> None:
    if engine.has_molecules and experiment.channel.geometry is None:
        raise InputError(
            f"The {engine.name} engine follows molecules, but a model of your own gives only their "
            f'expected counts. Use engine = "{POISSON.name}", or leave it out.'
        )
    if is_passive(experiment.channel):
        _check_passive(engine, experiment)
    check_counts(experiment)
    if engine.has_molecules and experiment.molecules > MAX_MOLECULES:
        law = "are independent" if is_passive(experiment.channel) else "follow the same law"
        raise InputError(
            f"{_source(experiment.channel)} for {experiment.end:g} s is {experiment.molecules:.3g} "
            f'molecules a seed, over the limit of {MAX_MOLECULES:g} a task. Use engine = "poisson"'
            f", whose counts {law}, or lower the emission, S or warmup."
        )
    if experiment.dt is not None and engine.seconds_per_seed(experiment) > MAX_SEED_SECONDS:
        raise InputError(
            f"dt = {experiment.dt:g} would take about {engine.seconds_per_seed(experiment):.2g} s "
            f'a seed, over the limit of a day. Raise dt, or use engine = "{DEFAULT_ENGINE}".'
        )


def _check_passive(engine: Engine, experiment: Experiment) -> None:
    if engine is FIRST_PASSAGE:
        raise InputError(
            f"The {engine.name} engine draws when molecules are absorbed, and passive receivers "
            f'absorb none. Use engine = "{BROWNIAN.name}", which is exact here, or leave it out.'
        )
    if engine is POISSON and experiment.is_multinomial:
        raise InputError(
            f"The {engine.name} engine counts each of exactly N molecules only once, and passive "
            f'receivers count them again. Use engine = "{BROWNIAN.name}", or leave exactly_N out.'
        )


def independence_warning(engine: Engine, channel: Model) -> str | None:
    if engine is not POISSON or not is_passive(channel):
        return None
    return (
        f"The {engine.name} engine draws independent counts, as many papers assume. A real passive "
        "receiver counts a molecule again, so its counts are correlated and tell less. Use "
        f'engine = "{BROWNIAN.name}" for those.'
    )


def check_counts(experiment: Experiment) -> None:
    """Refuse windows that the model does not reach, or that hold too many molecules."""
    channel = experiment.channel
    if channel.settles:
        most = max(channel.signal())
        _ = experiment.start  # refuses a signal that would take for ever to settle
    else:
        channel.check_until(experiment.end)
        most = experiment.expected_signal().max()
    if most > MAX_COUNT:
        raise InputError(
            f"{_source(channel)} gives {most:.3g} molecules a window, over the limit of "
            f"{MAX_COUNT:g}. Lower the emission or delta."
        )


def _source(channel: Model) -> str:
    emission = [f"{name} = {x:g}" for name, x in channel.values.items() if name in ("mu", "N")]
    return emission[0] if emission else repr(channel)


def step_warning(experiment: Experiment) -> str | None:
    if experiment.dt is None or experiment.dt <= (limit := coarsest_step(experiment)):
        return None
    digit = 10.0 ** math.floor(math.log10(limit))
    return (
        f"dt = {experiment.dt:g} s is too coarse: a step is not small beside the receivers' "
        f"size or distance, which biases the counts. "
        f"Use dt = {math.floor(limit / digit) * digit:g} or less."
    )

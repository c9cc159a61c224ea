"""The engines by name, and the limits on what they are asked."""

import math

from molsweep.simulation.brownian import BROWNIAN, coarsest_step
from molsweep.simulation.engine import Engine, Experiment
from molsweep.simulation.first_passage import FIRST_PASSAGE
from molsweep.simulation.noise import NOISE_STREAM_VERSION
from molsweep.simulation.poisson import POISSON
from molsweep.support.errors import InputError, choose
from molsweep.support.quantities import DIMENSIONLESS, to_nonnegative

ENGINES = {engine.name: engine for engine in (FIRST_PASSAGE, BROWNIAN, POISSON)}
DEFAULT_ENGINE = FIRST_PASSAGE.name

MAX_WINDOWS = 1_000_000
MAX_SEEDS = 100_000_000
MAX_ENTROPY = 2**128
MAX_COUNT = 1e12  # a window's mean; totals stay within int64
MAX_MOLECULES = 1e11  # for one seed, the smallest task
MAX_SEED_SECONDS = 86_400


def engine_named(name: object) -> Engine:
    return ENGINES[choose("engine", name, ENGINES)]


def noise_level(xi: object, key: str = "xi") -> float:
    level = to_nonnegative(key, xi, DIMENSIONLESS)
    if level > MAX_COUNT:
        raise InputError(f"{key} = {level:g} is over the limit of {MAX_COUNT:g}. Lower it.")
    return level


def stream_versions(engine: Engine) -> dict[str, int]:
    return {engine.name: engine.stream_version, "noise": NOISE_STREAM_VERSION}


def check_feasible(engine: Engine, experiment: Experiment) -> None:
    channel = experiment.channel
    if max(channel.signal()) > MAX_COUNT:
        raise InputError(
            f"mu = {channel.mu:g} gives {max(channel.signal()):.3g} molecules a window, over the "
            f"limit of {MAX_COUNT:g}. Lower mu or delta."
        )
    if engine.has_molecules and experiment.molecules > MAX_MOLECULES:
        raise InputError(
            f"mu = {channel.mu:g} for {experiment.end:g} s is {experiment.molecules:.3g} molecules "
            f'a seed, over the limit of {MAX_MOLECULES:g} a task. Use engine = "poisson", whose '
            "counts follow the same law, or lower mu, S or warmup."
        )
    if engine.has_time_step and engine.seconds_per_seed(experiment) > MAX_SEED_SECONDS:
        raise InputError(
            f"dt = {experiment.dt:g} would take about {engine.seconds_per_seed(experiment):.2g} s "
            f'a seed, over the limit of a day. Raise dt, or use engine = "{DEFAULT_ENGINE}".'
        )


def step_warning(experiment: Experiment) -> str | None:
    limit = coarsest_step(experiment.channel)
    if experiment.dt is None or experiment.dt <= limit:
        return None
    digit = 10.0 ** math.floor(math.log10(limit))
    return (
        f"dt = {experiment.dt:g} s is too coarse: one step can reach both receivers, which biases "
        f"the counts. Use dt = {math.floor(limit / digit) * digit:g} or less."
    )

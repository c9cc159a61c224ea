"""Simulation in this process, without a sweep or a store."""

import json
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from molsweep.channel.mismatch import assumed
from molsweep.channel.value import Channel, as_model
from molsweep.simulation import engines
from molsweep.simulation.engine import DEFAULT_DT, Experiment
from molsweep.simulation.noise import noise
from molsweep.simulation.own.engine import Simulator
from molsweep.simulation.own.options import single_options
from molsweep.support.errors import InputError, brief, warn
from molsweep.support.quantities import is_axis, tidied, to_nonnegative, to_whole
from molsweep.support.user_code import Function, is_source

_MAX_COUNTS_IN_MEMORY = 1_000_000_000


def simulate(
    channel: Channel,
    *,
    engine: str | Function | None = None,
    windows: int = 1,
    seeds: int | Sequence[int] = 1,
    xi: float = 0,
    dt: float = DEFAULT_DT,
    warmup: float | None = None,
    entropy: int = 0,
    noise_ratio: float = 1,
    mismatch: Mapping[str, float] | None = None,
    options: Mapping[str, Any] | None = None,
) -> xr.DataArray:
    """Noisy counts over (seed, window, rx): the ones that a sweep with these labels stores.

    `seeds` is how many, or a list of them. The engine is `first-passage`, `brownian` for passive
    spheres, or `poisson` for a model of your own. A `mismatch` is checked and changes nothing,
    since counts come from the truth.

    The engine may also be your own simulator, as a function or "file.py:function". `options` has
    its further arguments, one value each.
    """
    model = as_model(channel)
    model = model.maker(**{name: tidied(x) for name, x in model.values.items()})
    is_passive = engines.is_passive(model)
    usual = engines.default_engine(is_users=model.is_users, is_passive=is_passive)
    simulator = Simulator(engine, Path.cwd()) if engine and is_source(engine) else None
    chosen = simulator.engine if simulator else engines.engine_named(engine or usual)
    options = single_options(options, simulator, has_dt=dt != DEFAULT_DT)
    takes_steps = chosen.has_time_step and not is_passive
    xi = tidied(engines.noise_level(xi))
    ratio = tidied(engines.checked_ratio(noise_ratio, xi))
    if ratio != 1 and len(model.receivers) == 1:
        raise InputError(
            "noise_ratio is that of a second receiver, and there is none. Leave it out."
        )
    assumed(model, mismatch)
    experiment = Experiment(
        model,
        windows=to_whole("windows", windows, 1, engines.MAX_WINDOWS),
        warmup=None if warmup is None else tidied(to_nonnegative("warmup", warmup, "s")),
        dt=tidied(to_nonnegative("dt", dt, "s", zero=False)) if takes_steps else None,
        entropy=to_whole("entropy", entropy, 0, engines.MAX_ENTROPY),
        options=json.dumps(options) if options else "",
    )
    receivers = len(model.receivers)
    runs = _runs(seeds, _MAX_COUNTS_IN_MEMORY // (experiment.windows * max(receivers, 2)))
    engines.check_feasible(chosen, experiment)
    if message := engines.step_warning(experiment) or engines.independence_warning(chosen, model):
        warn(message)
    with simulator.running(experiment) if simulator else nullcontext():
        parts = [
            chosen.signal(experiment, run) + noise(experiment, chosen.name, xi, run, ratio)
            for run in runs
        ]
    return xr.DataArray(
        np.concatenate(parts) if parts[1:] else parts[0],
        coords={
            "seed": np.concatenate([np.arange(run.start, run.stop) for run in runs]),
            "window": np.arange(experiment.windows),
            "rx": np.arange(1, receivers + 1),
            "receiver": ("rx", list(model.receivers)),
        },
        dims=("seed", "window", "rx"),
        name="counts",
        attrs={"units": "molecules", "long_name": "molecules counted in the window"},
    )


def _runs(seeds: Any, most: int) -> list[range]:
    """The seeds, in their order, as stretches of consecutive ones."""
    if not is_axis(seeds):
        return [range(to_whole("seeds", seeds, 1, most))]
    to_whole("The number of seeds", len(seeds), 1, most)
    labels = [to_whole("A seed", seed, 0, engines.MAX_SEEDS - 1) for seed in seeds]
    if len(set(labels)) < len(labels):
        raise InputError(f"seeds = {brief(seeds)} repeats a seed. List each once.")
    stretches = np.split(np.array(labels), np.flatnonzero(np.diff(labels) != 1) + 1)
    return [range(each[0], each[-1] + 1) for each in stretches]

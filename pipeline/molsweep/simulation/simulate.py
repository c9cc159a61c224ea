"""Simulation in this process, without a sweep or a store."""

import numpy as np
import xarray as xr

from molsweep.channel.interface import Channel, as_channel
from molsweep.simulation import engines
from molsweep.simulation.engine import DEFAULT_DT, Experiment
from molsweep.simulation.noise import noise
from molsweep.support.errors import warn
from molsweep.support.quantities import to_nonnegative, to_whole

_MAX_WINDOWS_IN_MEMORY = 500_000_000


def simulate(
    channel: Channel,
    *,
    engine: str = engines.DEFAULT_ENGINE,
    windows: int = 1,
    seeds: int = 1,
    xi: float = 0,
    dt: float = DEFAULT_DT,
    warmup: float | None = None,
    entropy: int = 0,
) -> xr.DataArray:
    """Noisy counts over (seed, window, rx): the ones that a sweep with these labels stores."""
    chosen, xi = engines.engine_named(engine), engines.noise_level(xi)
    experiment = Experiment(
        as_channel(channel),
        windows=to_whole("windows", windows, 1, engines.MAX_WINDOWS),
        warmup=None if warmup is None else to_nonnegative("warmup", warmup, "s"),
        dt=to_nonnegative("dt", dt, "s", zero=False) if chosen.has_time_step else None,
        entropy=to_whole("entropy", entropy, 0, engines.MAX_ENTROPY),
    )
    rows = range(to_whole("seeds", seeds, 1, _MAX_WINDOWS_IN_MEMORY // experiment.windows))
    engines.check_feasible(chosen, experiment)
    if message := engines.step_warning(experiment):
        warn(message)
    return xr.DataArray(
        chosen.signal(experiment, rows) + noise(experiment, chosen.name, xi, rows),
        coords={
            "seed": np.arange(len(rows)),
            "window": np.arange(experiment.windows),
            "rx": [1, 2],
        },
        name="counts",
        attrs={"units": "molecules", "long_name": "molecules counted in the window"},
    )

"""The `brownian` engine, which steps every molecule.

Each geometry has a module here with `draw`, `seconds_per_seed` and `coarsest_step`.
"""

from importlib import import_module
from types import ModuleType

from molsweep.simulation.engine import Engine, Experiment

_SHARED = {"moving": "line", "half_line": "line"}


def _module_for(experiment: Experiment) -> ModuleType:
    geometry = str(experiment.channel.geometry)
    return import_module(f"{__name__}.{_SHARED.get(geometry, geometry)}")


BROWNIAN = Engine.by_geometry(_module_for, "brownian", stream_version=1, has_time_step=True)


def coarsest_step(experiment: Experiment) -> float:
    """The largest dt that adds no bias."""
    return float(_module_for(experiment).coarsest_step(experiment))

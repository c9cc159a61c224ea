"""The `brownian` engine, which steps every molecule.

Each geometry has a module here with `draw`, `seconds_per_seed` and `coarsest_step`.
"""

from molsweep.simulation.engine import Engine, Experiment, module_for

BROWNIAN = Engine.by_geometry(__name__, "brownian", stream_version=1, has_time_step=True)


def coarsest_step(experiment: Experiment) -> float:
    """The largest dt that adds no bias."""
    return float(module_for(__name__, experiment).coarsest_step(experiment))

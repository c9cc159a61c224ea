"""The `first-passage` engine, which draws each molecule's fate and travel time.

Each geometry has a module here with `draw` and `seconds_per_seed`.
"""

from molsweep.simulation.engine import Engine

FIRST_PASSAGE = Engine.by_geometry(__name__, "first-passage", stream_version=1)

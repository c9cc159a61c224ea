"""The `first-passage` engine, which draws each molecule's fate and travel time from their law."""

from importlib import import_module
from types import ModuleType

from molsweep.simulation.engine import Engine, Experiment


def _module_for(experiment: Experiment) -> ModuleType:
    name = "moving" if experiment.channel.geometry == "moving" else "release"
    return import_module(f"{__name__}.{name}")


FIRST_PASSAGE = Engine.by_geometry(_module_for, "first-passage", stream_version=1)

"""`brownian` between moving receivers. The line's kernel takes their velocities."""

from molsweep.simulation.brownian.line import coarsest_step, draw, seconds_per_seed

__all__ = ["coarsest_step", "draw", "seconds_per_seed"]

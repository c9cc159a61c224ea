"""`first-passage` for spheres: as on a line, with the shares and travel times of their model."""

from molsweep.simulation.first_passage.line import draw as draw
from molsweep.simulation.first_passage.line import seconds_per_seed as seconds_per_seed

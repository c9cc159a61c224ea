"""`first-passage` on a line: each molecule's fate and travel time come from their exact law."""

from molsweep.simulation.engine import Experiment
from molsweep.simulation.first_passage.quantiles import quantile_table
from molsweep.simulation.first_passage.release import release
from molsweep.simulation.first_passage.release import seconds_per_seed as seconds_per_seed
from molsweep.simulation.streams import Words
from molsweep.support.arrays import Ints


def draw(experiment: Experiment, key: Words, seeds: range) -> Ints:
    law1, law2 = experiment.channel.arrival_laws()
    tables = quantile_table(law1), quantile_table(law2)
    return release(experiment, key, seeds, tables, experiment.channel.shares())

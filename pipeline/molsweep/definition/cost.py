"""Sizes blocks from a fixed model of their cost, so that one sweep always gives one layout."""

import math
from statistics import fmean

from molsweep.definition.sweep import Sweep
from molsweep.definition.tables import MAX_BLOCK_SEEDS
from molsweep.definition.unknowns import Target
from molsweep.estimators.ml.cost import seconds_per_record
from molsweep.estimators.registry import LS, ML
from molsweep.simulation.engine import Experiment
from molsweep.simulation.own.engine import UNTIMED_SECONDS
from molsweep.support.errors import InputError

MAX_TASKS = 5_000_000
MAX_TASK_VALUES = 100_000_000
BRIEF_SECONDS = 2.0
"""Less work than this is done before local workers would have started."""

_BLOCK_SECONDS = 0.005  # to encode and write a block, however small
_LONGEST_SECONDS = 2.0  # about what a kill may lose
_SHORTEST_SECONDS = 0.1  # below this, scheduling and writing dominate
_TASK_VALUES = 4_000_000
_WANTED_TASKS = 64
_UNTIMED_TASKS = 2048
_FEWEST_FOR_ML = 256  # each call of ml costs as much as a hundred seeds
_FEWEST_SEEDS = 32  # for cheap seeds, so that a store that starts small can grow well


def values_per_seed(sweep: Sweep) -> int:
    return sweep.cells_per_point + sweep.counts_per_seed


def seconds_per_seed(sweep: Sweep, experiment: Experiment) -> float:
    simulating = sweep.chosen_engine.seconds_per_seed(experiment)
    return simulating + estimating_seconds(sweep, experiment) + 4e-8 * sweep.counts_per_seed


def estimating_seconds(sweep: Sweep, experiment: Experiment) -> float:
    """For all of one seed's cells."""
    return sum(_estimator_seconds(sweep, experiment, name) for name in sweep.grid.estimator)


def _estimator_seconds(sweep: Sweep, experiment: Experiment, estimator: str) -> float:
    grid, model = sweep.grid, experiment.channel
    cells, has_intervals = sweep.cells_per_point / len(grid.estimator), grid.confidence is not None
    if not (cells and _sees_every_window(sweep, estimator)):
        searching = 5e-7 * (estimator == "joint") + 5e-9 * fmean(grid.S) * ("peak" in estimator)
        return cells * (3e-8 + searching + 2e-6 * has_intervals)
    seconds = 0.0
    for together in {Target.of(label).together for label in grid.unknown}:
        varying = model.with_unknowns(together)
        is_steady = experiment.is_steady and varying.settles
        if is_steady and estimator == ML and len(together) == 1 and len(model.receivers) == 2:
            seconds += 3e-6 * (1 + 3 * has_intervals)  # it is joint
            continue
        options = has_intervals, estimator == LS
        lengths = [1] if is_steady else grid.S
        seconds += fmean(seconds_per_record(varying, together, S, *options) for S in lengths)
    return cells / len(grid.unknown) * seconds


def has_search(sweep: Sweep) -> bool:
    """Whether `ml` or `ls` is among its estimators, and has an unknown to seek."""
    names = sweep.grid.estimator if sweep.grid.unknown else ()
    return any(_sees_every_window(sweep, name) for name in names)


def _sees_every_window(sweep: Sweep, estimator: str) -> bool:
    return estimator in (ML, LS) and estimator not in sweep.estimators


def block_seeds(sweep: Sweep, seeds: int, timed: float | None = None) -> int:
    """A power of two, which the summaries need in order not to depend on it.

    `timed` is the seconds that a user's simulator took for a seed. Without it they are guessed, in
    the same way on every machine.
    """
    if sweep.store.block_seeds:
        return sweep.store.block_seeds
    cost = max(seconds_per_seed(sweep, sweep.experiment(point)) for point in sweep.sample_points())
    total = seeds * sweep.points
    if sweep.simulator:
        guess = _LONGEST_SECONDS * _UNTIMED_TASKS / max(total, 1)
        cost += min(guess if timed is None else timed, _LONGEST_SECONDS) - UNTIMED_SECONDS
    worthwhile = min(_SHORTEST_SECONDS / cost, max(total / 4, _FEWEST_SEEDS))
    size = min(
        max(total / _WANTED_TASKS, worthwhile, _FEWEST_FOR_ML * has_search(sweep)),
        max(2 * seeds - 1, _FEWEST_SEEDS),
        _LONGEST_SECONDS / cost,
        _TASK_VALUES / values_per_seed(sweep),
        MAX_BLOCK_SEEDS,
    )
    return 1 << max(0, math.floor(math.log2(size)))


def block_seconds(sweep: Sweep, block: int) -> float:
    """A rough cost of one block, without the theory."""
    experiments = [sweep.experiment(point) for point in sweep.sample_points()[:8]]
    seeds = min(block, sweep.grid.seeds)
    return _BLOCK_SECONDS + seeds * max(seconds_per_seed(sweep, each) for each in experiments)


def is_brief(sweep: Sweep, block: int, blocks: int) -> bool:
    """Whether to do the work in the user's own process. Users' code might crash it, so not that."""
    return blocks * block_seconds(sweep, block) < BRIEF_SECONDS and not has_users_code(sweep)


def has_users_code(sweep: Sweep) -> bool:
    return bool(sweep.estimators or sweep.channel.model or sweep.simulator)


def check_tasks(sweep: Sweep, block: int) -> None:
    tasks = sweep.points * max(1, math.ceil(sweep.grid.seeds / block))
    if tasks > MAX_TASKS:
        raise InputError(
            f"grid.seeds = {sweep.grid.seeds:,} in blocks of {block} makes {tasks:,} tasks, over "
            f"the limit of {MAX_TASKS:,}. Use fewer seeds or channel points, or a new store with "
            "a larger [store] block_seeds."
        )
    if block * values_per_seed(sweep) > MAX_TASK_VALUES:
        raise InputError(
            f"A block of {block} seeds would hold {block * values_per_seed(sweep):,} values, over "
            f"the limit of {MAX_TASK_VALUES:,}. Shorten an axis of [grid], or use a new store "
            "with a smaller [store] block_seeds."
        )

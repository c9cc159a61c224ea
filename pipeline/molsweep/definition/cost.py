"""Sizes blocks from a fixed model of their cost, so that one sweep always gives one layout."""

import math

from molsweep.definition.sweep import Sweep
from molsweep.definition.tables import MAX_BLOCK_SEEDS
from molsweep.definition.unknowns import Target
from molsweep.estimators.registry import ML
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
_ML_SECONDS = (2.5e-5, 1e-4, 2.5e-4, 1e-2)  # a label, by the number of unknowns fitted together
_TASK_VALUES = 4_000_000
_WANTED_TASKS = 64
_UNTIMED_TASKS = 2048
_FEWEST_FOR_ML = 256  # each call of ml costs as much as a hundred seeds
_FEWEST_SEEDS = 32  # for cheap seeds, so that a store that starts small can grow well


def values_per_seed(sweep: Sweep) -> int:
    return sweep.cells_per_point + sweep.counts_per_seed


def seconds_per_seed(sweep: Sweep, experiment: Experiment) -> float:
    estimators = sweep.grid.estimator
    each = sum(_seconds_per_estimate(sweep, experiment, name) for name in estimators)
    estimating = sweep.cells_per_point * each / len(estimators)
    simulating = sweep.chosen_engine.seconds_per_seed(experiment)
    return simulating + estimating + 4e-8 * sweep.counts_per_seed


def _seconds_per_estimate(sweep: Sweep, experiment: Experiment, estimator: str) -> float:
    has_intervals = sweep.grid.confidence is not None
    if estimator != ML:
        return 3e-8 + 5e-7 * (estimator == "joint") + 2e-6 * has_intervals
    together = max((len(Target.of(label).together) for label in sweep.grid.unknown), default=1)
    fitting = 3e-6 if experiment.is_steady else _ML_SECONDS[min(together, len(_ML_SECONDS)) - 1]
    return fitting * (4 if has_intervals else 1)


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
        max(total / _WANTED_TASKS, worthwhile, _FEWEST_FOR_ML * (ML in sweep.grid.estimator)),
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

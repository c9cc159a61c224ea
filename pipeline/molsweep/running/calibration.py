"""Times one block of a sweep, or where that is slow a few of its seeds."""

import math
import time
from collections.abc import Callable
from typing import NamedTuple, TypeVar

from molsweep.cube.schema import layout_of
from molsweep.definition import cost
from molsweep.definition.sweep import Sweep
from molsweep.definition.unknowns import Target
from molsweep.simulation.engine import Experiment
from molsweep.support.arrays import Floats
from molsweep.support.kernels import on_compiling
from molsweep.worker.point import PointWork
from molsweep.worker.task import compute
from molsweep_store.blocks import BlockIO
from molsweep_store.geometry import Block

Result = TypeVar("Result")
_SAMPLE_SECONDS = 0.2
_FEWEST_SEEDS = 4
_LOADING_SECONDS = 1.0  # the most that it takes to load kernels that are compiled already


class BlockCost(NamedTuple):
    seconds: float
    setting_up: float
    """What a worker's first block of a point takes beyond that."""
    chunk_bytes: float
    record_bytes: int


def time_block(sweep: Sweep, work: PointWork, theory: dict[str, Floats], block: int) -> BlockCost:
    def run(seeds: int) -> BlockCost:
        geometry = layout_of(sweep, seeds, {}, {}).grown_from(None).geometry
        io = BlockIO(geometry, Block((0,) * len(geometry.outer), 0), lambda key: None)
        (_, parcel), seconds = timed(lambda: compute(io, work, theory))
        sizes = (sum(map(len, part.values())) for part in (parcel.chunks, parcel.records))
        return BlockCost(seconds, 0.0, next(sizes), next(sizes))

    if not (cost.has_search(sweep) and sweep.grid.seeds):
        run(block)
        return run(block)
    affordable = max(_SAMPLE_SECONDS / cost.estimating_seconds(sweep, work.experiment), 1)
    few = min(block, max(1 << int(math.log2(affordable)), _FEWEST_SEEDS))
    first, sample = _first_seconds(lambda: run(few).seconds), run(few)
    sample = sample._replace(setting_up=max(first - sample.seconds, 0.0))
    if few >= (seeds := min(block, sweep.grid.seeds)):
        return sample
    one, times = run(1), (seeds - 1) / (few - 1)
    return sample._replace(
        seconds=one.seconds + times * max(sample.seconds - one.seconds, sample.seconds / few),
        chunk_bytes=one.chunk_bytes + times * max(sample.chunk_bytes - one.chunk_bytes, 0),
    )


def fresh_share(sweep: Sweep) -> float:
    """The share of `setting_up` that an average channel point costs.

    Points that differ only in their unknowns have one table, of which each samples its own
    neighbourhood. That work grows about as the square root of their number.
    """
    from molsweep.estimators.ml.objective import Objective
    from molsweep.estimators.ml.space import Space

    fitted = {Target.of(label).together for label in sweep.grid.unknown}

    def tables(experiment: Experiment) -> tuple[object, ...]:
        problems = (sweep.setting(experiment, together).problem() for together in fitted)
        return tuple(Space.of(problem, Objective.POISSON).shapes for problem in problems)

    points = sweep.sample_points()
    return math.sqrt(len({tables(sweep.experiment(point)) for point in points}) / len(points))


def _first_seconds(run: Callable[[], float]) -> float:
    """With `ml`'s tables to build. It is timed again if kernels may have taken much of it."""
    from molsweep.estimators.ml.surface import forget_surfaces

    compiled: list[bool] = []
    with on_compiling(lambda: compiled.append(True)):
        seconds = run()
    if compiled or seconds < 2 * _LOADING_SECONDS:
        forget_surfaces()
        return run()
    return seconds


def timed(action: Callable[[], Result]) -> tuple[Result, float]:
    started = time.process_time()
    return action(), time.process_time() - started

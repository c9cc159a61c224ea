"""Predicts a sweep's time and size from a short calibration. It writes nothing."""

import math
import time
from dataclasses import dataclass, replace
from statistics import fmean

from dask.system import CPU_COUNT

from molsweep.cube.schema import layout_of
from molsweep.cube.stored import Location
from molsweep.definition import cost
from molsweep.definition.review import review
from molsweep.definition.sweep import Sweep, as_sweep
from molsweep.running.calibration import fresh_share, time_block, timed
from molsweep.running.trial import try_simulator
from molsweep.simulation.engine import Engine, Experiment
from molsweep.simulation.poisson import POISSON
from molsweep.support.quantities import to_whole
from molsweep.worker.point import work_at

_START_SECONDS = 4.0  # to start a local cluster and load the kernels
_IMPORT_SECONDS = 2.0  # to load the libraries and the kernels, where no cluster is needed
_TASK_SECONDS = 0.004  # to book a block and write its files
_METADATA_BYTES = 70_000
_CALIBRATION_SECONDS = 0.15
_TRIAL_SECONDS = 5.0


@dataclass(frozen=True)
class Plan:
    name: str
    engine: str
    points: int
    cells: int
    """Estimates in the cube: points × unknowns × estimators × ξ × S × seeds."""
    tasks: int
    block_seeds: int
    workers: int
    cpu_seconds: float
    seconds: float
    bytes: int
    warnings: list[str]
    is_lower_limit: bool = False
    """Whether the times are, since a user's simulator had not finished one seed."""


def plan(sweep: Sweep | Location, *, workers: int | None = None) -> Plan:
    """What a fresh run would take on machines like this one, leaving out users' estimators."""
    sweep = as_sweep(sweep)
    is_anywhere = workers is None
    workers = CPU_COUNT if workers is None else to_whole("workers", workers, 1, 1_000_000)
    warnings, seeds = review(sweep), sweep.grid.seeds
    trial = (
        try_simulator(sweep, sweep.simulator, _TRIAL_SECONDS) if sweep.simulator and seeds else None
    )
    block = cost.block_seeds(sweep, seeds, trial.slowest if trial else None)
    cost.check_tasks(sweep, block)
    layout = layout_of(sweep, block, {}, {}).grown_from(None)
    engine, points = sweep.chosen_engine, sweep.sample_points()
    costs = [engine.seconds_per_seed(sweep.experiment(point)) for point in points]
    typical = points[min(range(len(points)), key=lambda i: abs(costs[i] - fmean(costs)))]

    started, cpu_started = time.monotonic(), time.process_time()
    # Everything but simulation is timed on one real block, whose counts come cheaply.
    work = replace(work_at(sweep, layout, typical, {}), engine=POISSON)
    replace(work, xi=work.xi[:1], S=work.S[:1]).theory()  # loads the kernels
    theory, theory_seconds = timed(work.theory)
    sample = time_block(sweep, work, theory, block)

    tasks, blocks = math.prod(layout.geometry.grid), sweep.points * max(1, seeds / block)
    each = trial.typical if trial else seeds and fmean(costs) * _speed(engine, work.experiment)
    simulating = sweep.points * seeds * each
    # Each worker that takes a block of a point builds ml's tables for it.
    setting_up = sample.setting_up and sample.setting_up * fresh_share(sweep)
    at_points = theory_seconds + setting_up * min(workers, tasks // sweep.points)
    cpu = simulating + blocks * sample.seconds + tasks * _TASK_SECONDS + sweep.points * at_points
    tables = sum(8 * math.prod(layout.shape_of(name)) for name in layout.tables)
    size = blocks * sample.chunk_bytes + 1.6 * tables + _METADATA_BYTES
    size += tasks * sample.record_bytes
    size -= (tasks - sweep.points) * sum(table.nbytes for table in theory.values())
    # Other work on the machine will stretch the run as it stretched the calibration.
    stretch = max(1, (time.monotonic() - started) / (time.process_time() - cpu_started))
    # A point's theory is part of one task, so it cannot be shared out.
    seconds = stretch * (_START_SECONDS + max(cpu / min(workers, tasks), theory_seconds))
    if is_anywhere and cpu < cost.BRIEF_SECONDS and cost.is_brief(sweep, block, tasks):
        seconds = stretch * (_IMPORT_SECONDS + cpu)
    cells = sweep.points * sweep.cells_per_point * seeds
    return Plan(
        sweep.name,
        sweep.engine,
        sweep.points,
        cells,
        tasks,
        block,
        workers,
        cpu,
        seconds,
        int(size),
        warnings + (trial.warnings if trial else []),
        bool(trial and trial.is_cut_short),
    )


def _speed(engine: Engine, experiment: Experiment) -> float:
    """Measured over modelled cost, on an experiment thinned or repeated to take a moment."""
    share = _CALIBRATION_SECONDS / engine.seconds_per_seed(experiment)
    thinned = experiment.channel.thinned(min(share, 1))
    experiment = replace(experiment, channel=thinned)
    engine.signal(replace(experiment, channel=thinned.thinned(0.01)), range(1))
    seeds = range(max(1, int(share)))
    seconds = timed(lambda: engine.signal(experiment, seeds))[1]
    return seconds / (len(seeds) * engine.seconds_per_seed(experiment))

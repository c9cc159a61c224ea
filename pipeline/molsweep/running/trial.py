"""Tries a user's simulator for a moment, to time it and to see whether a seed can be repeated."""

import itertools
import math
import time
from contextlib import closing, suppress
from dataclasses import dataclass, field
from statistics import fmean

import numpy as np

from molsweep.definition.sweep import Sweep
from molsweep.simulation.engine import Experiment
from molsweep.simulation.own.calls import Result
from molsweep.simulation.own.engine import Simulator
from molsweep.simulation.own.host import Host

_COMPILING_SECONDS = 10.0
_MOST_POINTS = 8
_SEEDS = (0, 1, 0, 2)


@dataclass
class Trial:
    seconds: list[float] = field(default_factory=list)
    """Of a seed, at each point that was tried."""
    is_cut_short: bool = False
    """Whether the last of those was still running."""
    warnings: list[str] = field(default_factory=list)

    @property
    def slowest(self) -> float:
        return math.inf if self.is_cut_short else max(self.seconds)

    @property
    def typical(self) -> float:
        return fmean(self.seconds)


def try_simulator(sweep: Sweep, simulator: Simulator, seconds: float) -> Trial:
    """It takes about `seconds` at most, and longer only for code that must be compiled."""
    trial, points = Trial(), sweep.sample_points()
    simulator.check(sweep.experiment(points[0]))
    picks = np.unique(np.linspace(0, len(points) - 1, _MOST_POINTS).round().astype(int))
    allowance = _COMPILING_SECONDS if b"numba" in simulator.packed.code else 0.0
    with closing(Host()) as host:
        list(host.results(simulator.order(sweep.experiment(points[0]), ())))
        for number, pick in enumerate(picks.tolist()):
            experiment, found = sweep.experiment(points[pick]), list[Result]()
            order = simulator.order(experiment, _SEEDS if number == 0 else _SEEDS[:1])
            started = time.monotonic()
            with suppress(TimeoutError):
                found.extend(host.results(order, seconds + allowance))
            took = time.monotonic() - started
            if number == 0:
                trial.warnings += _findings(simulator, experiment, found)
            times = [each.seconds for each in found if not each.cause]
            trial.seconds.append(min(times) if times else took / max(len(found), 1))
            seconds, allowance = seconds - max(took - allowance, 0), 0.0
            if not found or (seconds <= 0 and pick != picks[-1]):
                trial.is_cut_short = not found
                break
    return trial


def _findings(simulator: Simulator, experiment: Experiment, found: list[Result]) -> list[str]:
    by_seed: dict[int, list[bytes]] = {}
    for seed, result in zip(_SEEDS, found, strict=False):
        if not result.cause:
            by_seed.setdefault(seed, []).append(result.counts)
    if found and not by_seed:
        cause = found[0].cause.strip()
        return [f"The simulator {simulator.reference} failed on each seed that was tried.\n{cause}"]
    if any(len(set(each)) > 1 for each in by_seed.values()):
        return [simulator.rng_warning("gave one seed different counts in two calls")]
    for first, second in itertools.combinations([each[0] for each in by_seed.values()], 2):
        # Roughly, minus the logarithm of the chance that two Poisson records are equal.
        if first == second and np.log1p(2 * np.frombuffer(first, np.int64)).sum() > 20:
            return [simulator.rng_warning("gave two seeds the same counts")]
    if not all(each.has_used_rng for each in found):
        return [simulator.rng_warning("does not use rng")]
    return []

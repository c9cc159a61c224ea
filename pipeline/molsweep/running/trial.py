"""Tries a user's simulator for a moment, to time it and to see whether a seed can be repeated."""

import itertools
import math
import time
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from statistics import fmean

import numpy as np

from molsweep.definition.sweep import Sweep
from molsweep.simulation.engine import Experiment
from molsweep.simulation.own.calls import Result
from molsweep.simulation.own.engine import Simulator
from molsweep.simulation.own.host import Host

_COMPILING_SECONDS = 10.0
_MOST_POINTS = 8
_SEEDS = (0, 0, 1, 2)


@dataclass(frozen=True)
class Trial:
    seconds: list[float]
    """Of a seed, at each point that was tried."""
    is_cut_short: bool
    """Whether time ran out before a seed had finished at each."""
    warnings: list[str]

    @property
    def slowest(self) -> float:
        return math.inf if self.is_cut_short else max(self.seconds)

    @property
    def typical(self) -> float:
        return fmean(self.seconds)


def try_simulator(sweep: Sweep, simulator: Simulator, seconds: float) -> Trial:
    """One seed at each of a few points, and then some more at the quickest.

    Beyond loading and compiling the code, it takes `seconds` at most.
    """
    points = sweep.sample_points()
    picks = np.unique(np.linspace(0, len(points) - 1, _MOST_POINTS).round().astype(int))
    experiments = [sweep.experiment(points[pick]) for pick in picks]
    simulator.check(experiments[0])
    with closing(Host()) as host:

        def tried(experiment: Experiment, seeds: Sequence[int], until: float) -> list[Result]:
            found: list[Result] = []
            with suppress(TimeoutError):
                order = simulator.order(experiment, seeds)
                found.extend(host.results(order, until - time.monotonic()))
            return found

        if b"numba" in simulator.packed.code:
            tried(experiments[0], [0], time.monotonic() + _COMPILING_SECONDS)
        host.load(simulator.order(experiments[0], ()))
        deadline, times, firsts = time.monotonic() + seconds, [], []
        for experiment in experiments:
            started = time.monotonic()
            found = tried(experiment, _SEEDS[:1], deadline)
            times.append(
                found[0].seconds if found and found[0].seconds else time.monotonic() - started
            )
            if not found:
                return Trial(times, True, [])
            firsts.append(found)
        quickest = int(np.argmin(times))
        found = firsts[quickest] + tried(experiments[quickest], _SEEDS[1:], deadline)
    times[quickest] = min(times[quickest], *(each.seconds or math.inf for each in found))
    return Trial(times, False, _findings(simulator, found))


def _findings(simulator: Simulator, found: list[Result]) -> list[str]:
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

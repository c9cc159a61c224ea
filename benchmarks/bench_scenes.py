"""Four spheres round the transmitter: theory and engines beside Smoldyn, and localisation."""

import subprocess
import sys
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from scipy.optimize import minimize
from scipy.special import xlogy

import molsweep as ms
from measure import Result, cpu_seconds
from molsweep.channel.scene.field import forget_solutions
from molsweep.estimators import ml
from molsweep.estimators.ml.surface import forget_surfaces
from molsweep.estimators.problem import Problem
from molsweep.support.arrays import Floats, Ints

CORNERS = {"a": (12, 12, 12), "b": (12, -12, -12), "c": (-12, 12, -12), "e": (-12, -12, 12)}
MEDIUM = {"v": 6, "D": 79.4, "k": 0.8, "N": 10_000, "delta": 0.1}
FOUR = ms.Channel(
    **MEDIUM,
    x=3,
    y=-2,
    z=4,
    receivers={name: {"x": x, "y": y, "z": z, "radius": 5} for name, (x, y, z) in CORNERS.items()},
)
MIXED = ms.Channel(
    **MEDIUM | {"v": 12},
    x=1,
    y=-2,
    receivers={
        "a": {"x": 14, "y": 3, "radius": 5},
        "b": {"x": 2, "y": 12, "z": 6, "radius": 4, "reactivity": 15},
        "c": {"x": -6, "y": -10, "z": -5, "radius": 6, "reactivity": 40},
        "e": {"x": 24, "y": -4, "z": 4, "radius": 3},
    },
)
WINDOWS = 40
ENDS = FOUR.delta * np.arange(1, WINDOWS + 1)

# As on a line, each window's absorbed molecules are counted and then removed.
_MODEL = """
dim 3
random_seed 1
boundaries 0 -18 18
boundaries 1 -18 18
boundaries 2 -18 18
species A Ra Rb Rc Re
difc A {D}
drift A {v} 0 0
time_start 0
time_stop 4
time_step 0.001
reaction decay A -> 0 {k}
mol {N} A 3 -2 4
output_files counts.txt
cmd N 100 molcount counts.txt
"""
_SURFACE = """
start_surface {0}
rate_internal A fsoln front 1 R{0}
panel sph {1} {2} {3} 5 10 10
end_surface
cmd N 100 killmol R{0}(all)
"""
_SMOLDYN = """
import sys, time, smoldyn
simulation = smoldyn.Simulation.fromFile("model.txt", "qtw")
started = time.process_time()
simulation.runSim()
print(time.process_time() - started, file=sys.stderr)
"""
_SIXTEEN = """
import pathlib, sys, time, molsweep as ms
grid = [(15 * i - 22.5, 15 * j - 22.5) for i in range(4) for j in range(4)]
spheres = {f"s{n}": {"x": x, "y": y, "z": 12, "radius": 5} for n, (x, y) in enumerate(grid)}
channel = ms.Channel(v=6, D=79.4, k=0.8, N=10_000, delta=0.1, receivers=spheres)
started = time.process_time()
channel.window_signal([0.1 * n for n in range(1, 41)])
# Not ru_maxrss, which starts at that of the process that this one was forked from.
peak = 1024 * int(pathlib.Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
print(time.process_time() - started, peak, file=sys.stderr)
"""


def _reported(script: str, folder: Path) -> list[float]:
    command = [sys.executable, "-c", script]
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)
    return [float(x) for x in result.stderr.splitlines()[-1].split()]


def _ratio(what: str, slower: float, ours: float, target: int) -> Result:
    found = f"{slower / ours:,.0f}× ({ours * 1e3:,.3g} ms)"
    return Result(what, found, f"≥ {target:,}×", slower / ours >= target)


def scene_speed(folder: Path) -> Iterator[Result]:
    """One pulse of 10,000 molecules, watched for 40 windows."""
    surfaces = "".join(_SURFACE.format(name, *centre) for name, centre in CORNERS.items())
    (folder / "model.txt").write_text(_MODEL.format(**MEDIUM) + surfaces + "end_file\n")
    peer = min(_reported(_SMOLDYN, folder)[0] for _ in range(2))
    share = np.loadtxt(folder / "counts.txt")[:, 2:].sum() / sum(FOUR.absorbed(ENDS[-1]))
    found = f"{peer:.2f} s of CPU, and {share:.0%} of the exact count"
    yield Result("Smoldyn on four spheres, dt = 1 ms", found)

    def afresh() -> None:
        forget_solutions()
        FOUR.window_signal(ENDS)

    first = cpu_seconds(afresh)
    yield _ratio("40 exact windows over Smoldyn", peer, first, 5)
    places = iter(np.random.default_rng(0).uniform(-4, 4, (400, 3)).tolist())

    def elsewhere() -> None:
        for _, (x, y, z) in zip(range(100), places, strict=False):
            FOUR.replace(x=x, y=y, z=z).window_signal(ENDS)

    yield _ratio("  another place over the first", first, cpu_seconds(elsewhere) / 100, 100)
    many = dict(zip("xyz", np.random.default_rng(0).uniform(-4, 4, (3, 100)), strict=True))
    each = cpu_seconds(partial(FOUR.model.expected, *FOUR.model.windows(0, WINDOWS).edges, many))
    yield Result("  each of 100 places at once, as ml asks", f"{100 * first / each:,.0f}×")
    for engine, seeds, target in (("brownian", 50, 100), ("first-passage", 10_000, 10_000)):
        run = partial(ms.simulate, FOUR, engine=engine, windows=WINDOWS, seeds=seeds, dt=1e-3)
        yield _ratio(f"{engine} on them over Smoldyn", peer, cpu_seconds(run) / seeds, target)


def scene_bias(folder: Path) -> Iterator[Result]:
    """The target is met only if the whole 95% interval lies within it."""
    seeds, windows = 4000, 20
    totals = ms.simulate(MIXED, engine="brownian", windows=windows, seeds=seeds).sum(axis=(0, 1))
    expected = seeds * np.array(MIXED.absorbed(windows * MIXED.delta))
    for name, total, mean in zip(MIXED.receivers, totals.values, expected, strict=True):
        error, spread = 100 * (total / mean - 1), 100 / np.sqrt(mean)
        what, found = f"brownian's bias at {name} of four mixed", f"{error:+.2f} ± {spread:.2f}%"
        yield Result(what, found, "within 0.5%", bool(abs(error) + 1.96 * spread < 0.5))


def scene_memory(folder: Path) -> Iterator[Result]:
    """A fresh process, and a square of spheres with gaps of one radius."""
    seconds, peak = _reported(_SIXTEEN, folder)
    found = f"{peak / 1e9:.2f} GB, in {seconds:.0f} s"
    yield Result("40 windows of 16 equal spheres", found, "under 2 GB", peak < 2e9)


def _log_likelihood(problem: Problem, counts: Ints, values: Floats) -> float:
    """At a place and then ξ, from the model itself."""
    if not problem.model.is_possible(dict(zip("xyz", values[:3, None], strict=True)))[0]:
        return -1e9
    means = np.maximum(problem.means(values[:3], values[3]), 1e-100)
    return float((xlogy(counts, means) - means).sum())


def _scipy_fit(problem: Problem, counts: Ints) -> float:
    """The log-likelihood that one search reaches from the middle of the ranges."""
    bounds = [*problem.ranges.values(), (1e-6, counts.mean())]
    start, height = np.mean(bounds, axis=1), partial(_log_likelihood, problem, counts)
    return float(-minimize(lambda x: -height(x), start, method="L-BFGS-B", bounds=bounds).fun)


def localisation(folder: Path) -> Iterator[Result]:
    """Both have the scene's solution at hand. The time of ml includes building its tables."""
    channel, seeds, peer_seeds = FOUR.replace(delta=0.25), 10_000, 20
    counts = ms.simulate(channel, engine="poisson", windows=8, seeds=seeds, xi=2).values
    problem = Problem(channel.model, ("x", "y", "z"), channel.model.windows(0, 8))

    def afresh() -> None:
        forget_surfaces()
        ml.maximise(problem, counts)

    ours, started = cpu_seconds(afresh, repeats=1) / seeds, time.process_time()
    heights = [_scipy_fit(problem, one) for one in counts[:peer_seeds]]
    peer = (time.process_time() - started) / peer_seeds
    yield _ratio("ml over L-BFGS-B: x, y, z", peer, ours, 100)
    fit = ml.maximise(problem, counts[:peer_seeds])
    tops = np.vstack([fit.estimate, fit.xi]).T
    gains = np.array([*map(partial(_log_likelihood, problem), counts, tops)]) - heights
    found = f"{gains.min():+.1e} to {gains.max():+.1e}"
    yield Result(
        "  its log-likelihood less L-BFGS-B's", found, "≥ −1e-5", bool(gains.min() > -1e-5)
    )


PARTS = (scene_speed, scene_bias, scene_memory, localisation)

"""`ml` and `ls` beside SciPy's searches over `Channel.window_signal`, and beside a release."""

import subprocess
import sys
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares, minimize
from scipy.special import xlogy

import molsweep as ms
from measure import Result, cpu_seconds
from molsweep.estimators import ml
from molsweep.estimators.ml.surface import forget_surfaces
from molsweep.estimators.problem import Problem
from molsweep.support.arrays import Floats, Ints
from processes import PAPER_CHANNEL
from released import LATEST, released_environment

PAPER = ms.Channel(**PAPER_CHANNEL)
WINDOWS, XI, SEEDS, PEER_SEEDS = 20, 10, 10_000, 20


def log_likelihood(problem: Problem, counts: Ints, values: Floats) -> float:
    """At the unknowns' values and then ξ, from the model itself."""
    channel = PAPER.replace(**PAPER.shifted(dict(zip(problem.unknowns, values[:-1], strict=True))))
    signal = np.stack(channel.window_signal(PAPER.delta * np.arange(1, WINDOWS + 1)), axis=-1)
    means = np.maximum(signal + values[-1], 1e-100)
    return float((xlogy(counts, means) - means).sum())


def scipy_fit(problem: Problem, counts: Ints) -> float:
    """The log-likelihood that one search reaches from the middle of the ranges."""
    low, high = np.array([*problem.ranges.values(), (0, counts.mean())]).T
    found = minimize(
        lambda x: -log_likelihood(problem, counts, low + x * (high - low)),
        np.full(low.size, 0.5),
        method="L-BFGS-B",
        bounds=[(1e-6, 1 - 1e-6)] * low.size,
    )
    return float(-found.fun)


def whole_record(folder: Path) -> Iterator[Result]:
    """Each of ml's times includes building its tables."""
    counts = ms.simulate(
        PAPER, engine="poisson", windows=WINDOWS, seeds=SEEDS, xi=XI, warmup=0
    ).values
    for unknowns, target in ((("D",), 1000), (("v",), 1000), (("d2", "v", "D"), 100)):
        problem = Problem(PAPER.model, unknowns, PAPER.model.windows(0, WINDOWS))
        label = ", ".join(unknowns)
        started = time.process_time()
        peer_heights = [scipy_fit(problem, one) for one in counts[:PEER_SEEDS]]
        peer = (time.process_time() - started) / PEER_SEEDS
        ours = cpu_seconds(partial(_fit_afresh, problem, counts), repeats=2) / SEEDS
        found = f"{peer / ours:,.0f}× ({ours * 1e6:,.0f} µs and {peer * 1e3:.0f} ms)"
        yield Result(f"ml over L-BFGS-B: {label}", found, f"≥ {target:,}×", peer / ours >= target)

        fit = ml.maximise(problem, counts[:PEER_SEEDS])
        tops = np.vstack([fit.estimate, fit.xi]).T
        gains = np.array([*map(partial(log_likelihood, problem), counts, tops)]) - peer_heights
        found = f"{gains.min():+.1e} to {gains.max():+.1e}"
        yield Result(
            "  its log-likelihood less L-BFGS-B's", found, "≥ −1e-5", bool(gains.min() > -1e-5)
        )

        some = counts[: SEEDS // 10]
        walk = partial(ml.maximise, problem, some, confidence=0.95)
        yield Result("  with 95% intervals", f"{cpu_seconds(walk, 1) / len(some) * 1e6:,.0f} µs")


def _fit_afresh(
    problem: Problem, counts: Ints, objective: ml.Objective = ml.Objective.POISSON
) -> None:
    forget_surfaces()
    ml.maximise(problem, counts, objective)


def squares(folder: Path) -> Iterator[Result]:
    """The distance to one sphere. SciPy starts from the truth, and `ls` builds its tables."""
    channel = ms.Channel(distance=10, radius=5, v=0, D=79.4, k=0, N=2000, delta=0.05)
    counts = ms.simulate(channel, engine="poisson", windows=WINDOWS, seeds=SEEDS, xi=2).values
    problem = Problem(channel.model, ("distance",), channel.model.windows(0, WINDOWS))

    def scipys(one: Ints) -> float:
        def residuals(x: Floats) -> Floats:
            (signal,) = channel.replace(distance=x[0]).window_signal(problem.windows.ends)
            return np.asarray(signal + x[1] - one[:, 0])

        box = [1, 0], [100, np.inf]
        return float(least_squares(residuals, [10, 2], bounds=box, ftol=1e-12).x[0])

    peer = cpu_seconds(lambda: [*map(scipys, counts[:PEER_SEEDS])]) / PEER_SEEDS
    ours = cpu_seconds(partial(_fit_afresh, problem, counts, ml.Objective.SQUARES)) / SEEDS
    found = f"{peer / ours:,.0f}× ({ours * 1e6:,.0f} µs and {peer * 1e3:.1f} ms)"
    yield Result("ls over SciPy's least_squares: distance", found, "≥ 100×", peer / ours >= 100)
    fit = ml.maximise(problem, counts[:PEER_SEEDS], ml.Objective.SQUARES)
    gap = float(np.abs(fit.estimate[0] / [*map(scipys, counts[:PEER_SEEDS])] - 1).max())
    yield Result("  its estimates over SciPy's, less 1", f"{gap:.1e}", "≤ 1e-6", gap <= 1e-6)


def five_unknowns(folder: Path) -> Iterator[Result]:
    yield _beside_release(folder, "line", "ml for d2, v, N, k, D with intervals", 0.1)


def ml_on_spheres(folder: Path) -> Iterator[Result]:
    yield _beside_release(folder, "spheres", "ml for d2, D on spheres", 0.2)


def _beside_release(folder: Path, case: str, what: str, target: float) -> Result:
    """`ms.estimate` on 100 records of a pulse, in 40 windows."""
    command = [sys.executable, "-P", str(Path(__file__).with_name("slow_fits.py")), case]
    theirs, ours = (
        float(subprocess.run(command, env=environment, capture_output=True, check=True).stdout)
        for environment in (released_environment(folder, LATEST), None)
    )
    found = f"{ours / theirs:.3f}× ({ours:.2f} s and {theirs:.1f} s)"
    return Result(f"{what}, over {LATEST}", found, f"≤ {target}×", ours <= target * theirs)


PARTS = (whole_record, squares, five_unknowns, ml_on_spheres)

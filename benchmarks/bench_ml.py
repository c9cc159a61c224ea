"""`ml` beside scipy's L-BFGS-B over `Channel.window_signal`, on the paper's channel from t = 0."""

import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from scipy.optimize import minimize
from scipy.special import xlogy

import molsweep as ms
from measure import Result, cpu_seconds
from molsweep.estimators import ml
from molsweep.estimators.ml.surface import forget_surfaces
from molsweep.estimators.problem import Problem
from molsweep.support.arrays import Floats, Ints
from processes import PAPER_CHANNEL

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


def _fit_afresh(problem: Problem, counts: Ints) -> None:
    forget_surfaces()
    ml.maximise(problem, counts)


PARTS = (whole_record,)

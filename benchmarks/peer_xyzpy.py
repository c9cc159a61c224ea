"""The paper's estimation as one would script it: xyzpy's checkpoints, a root finder a cell."""

import math
import time
from pathlib import Path
from typing import Any

import numpy as np
import xyzpy
from scipy.optimize import brentq

from processes import PAPER_CHANNEL

_RANGES = {"d2": (0, 40), "v": (-60, 60), "mu": (0, 10_000), "k": (0, 8)}
_WEIGHTS = {"de": (-1, 1), "rx1": (1, 0), "rx2": (0, 1)}


def _signal(d2: float, v: float, D: float, k: float, mu: float, delta: float, **_: float) -> Any:
    d1, a = 40 - d2, v / (2 * D)
    kappa = math.sqrt(a * a + k / D)
    scale = mu * delta / math.sinh(kappa * 40)
    return (
        scale * math.exp(-a * d1) * math.sinh(kappa * d2),
        scale * math.exp(a * d2) * math.sinh(kappa * d1),
    )


_TRUE_SIGNAL = _signal(**PAPER_CHANNEL)
_GENERATOR = np.random.default_rng(0)  # one for all cells, which flatters the peer


def _estimate(unknown: str, estimator: str, xi: float, S: int, seed: int) -> float:
    weight1, weight2 = _WEIGHTS[estimator]
    total1, total2 = (_GENERATOR.poisson(S * (signal + xi)) for signal in _TRUE_SIGNAL)
    mean, values = (weight1 * total1 + weight2 * total2) / S, dict(PAPER_CHANNEL)

    def misfit(value: float) -> float:
        values[unknown] = value
        signal1, signal2 = _signal(**values)
        return float(weight1 * signal1 + weight2 * signal2 - mean)

    try:
        return float(brentq(misfit, *_RANGES[unknown]))
    except ValueError:
        return min(_RANGES[unknown], key=lambda end: abs(misfit(end)))


def run_xyzpy(folder: Path, grid: dict[str, Any], seeds: int) -> tuple[float, Any]:
    """The CPU time, without imports, and the stored estimates."""
    started = time.process_time()
    runner = xyzpy.Runner(_estimate, var_names="estimate")
    harvester = xyzpy.Harvester(runner, str(folder / "xyzpy.dmp"), engine="joblib")
    crop = harvester.Crop(name="peer", parent_dir=str(folder), batchsize=10_000)
    crop.sow_combos(grid | {"seed": range(seeds)}, verbosity=0)
    crop.grow_missing(verbosity=0)
    estimates = crop.reap(verbosity=0).estimate
    return time.process_time() - started, estimates

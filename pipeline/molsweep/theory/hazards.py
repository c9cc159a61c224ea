"""Channel points at which an estimator's numbers would mislead, and what to change."""

import math
from collections.abc import Iterator

import numpy as np

from molsweep.channel.interface import Channel
from molsweep.estimators.known import Known
from molsweep.estimators.registry import ESTIMATORS
from molsweep.numerics.roots import Curve, root_on
from molsweep.simulation.engine import Experiment


def all_roots(curve: Curve, mean: float) -> list[float]:
    roots = (root_on(curve, piece, mean) for piece in range(curve.knots.size - 1))
    return [root for root in roots if not math.isnan(root)]


def unsteady_warning(experiment: Experiment) -> str | None:
    if experiment.warmup is None:
        return None
    first = experiment.channel.window_signal(experiment.warmup + experiment.channel.delta)
    pairs = zip(first, experiment.channel.signal(), strict=True)
    missing = max((1 - early / steady for early, steady in pairs if steady), default=0)
    if missing < 1e-4:
        return None
    return (
        f"With warmup = {experiment.warmup:g} s the first window is {100 * missing:.3g}% low, but "
        "the estimators and the CRLB assume a steady signal. The exact MSE uses the real means. "
        f"To be steady, leave warmup out or set it to {experiment.channel.settling_time():g} s."
    )


def bounds_warning(channel: Channel, known: Known) -> str | None:
    truth, (low, high) = getattr(channel, known.unknown), known.bounds
    if low <= truth <= high:
        return None
    return (
        f"The true {known.unknown} = {truth:g} lies outside bounds.{known.unknown} = "
        f"[{low:g}, {high:g}], so no estimate can reach it. Widen [bounds]."
    )


def estimator_warning(channel: Channel, known: Known, estimator: str) -> str | None:
    name, truth = known.unknown, getattr(channel, known.unknown)
    curve = known.curve(ESTIMATORS[estimator].weights)
    if curve.knots.size == 0:
        remedy = "another estimator, " if any(_sighted(known)) else ""
        return (
            f"{estimator} is blind to {name}: its expected count does not depend on it, so every "
            f"estimate is NaN (unidentifiable). Use {remedy}a flow, or unequal d1 and d2."
        )
    roots = all_roots(curve, float(np.dot((curve.weight1, curve.weight2), channel.signal())))
    if len(roots) < 2:
        return None
    knots = curve.values[curve.knots]
    piece = int(np.clip(np.searchsorted(knots, truth), 1, knots.size - 1))
    return (
        f"{estimator} is ambiguous for {name}: {' and '.join(f'{root:.6g}' for root in roots)} "
        f"give the same expected count, and the smallest that fits is taken. Set [bounds] {name} = "
        f"[{knots[piece - 1]:.4g}, {knots[piece]:.4g}] to keep to the true value's branch."
    )


def _sighted(known: Known) -> Iterator[bool]:
    return (known.curve(estimator.weights).knots.size > 0 for estimator in ESTIMATORS.values())

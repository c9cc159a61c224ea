"""Channel points at which an estimator's numbers would mislead, and what to change."""

import math
from typing import NamedTuple

import numpy as np

from molsweep.channel.interface import Model
from molsweep.estimators.known import Bounds, Known
from molsweep.estimators.registry import ESTIMATORS
from molsweep.numerics.roots import Curve, root_on
from molsweep.simulation.engine import Experiment
from molsweep.support.errors import InputError


class Hazard(NamedTuple):
    kind: str
    message: str


def all_roots(curve: Curve, mean: float) -> list[float]:
    roots = (root_on(curve, piece, mean) for piece in range(curve.knots.size - 1))
    return [root for root in roots if not math.isnan(root)]


def unsteady_warning(experiment: Experiment) -> str | None:
    channel = experiment.channel
    if experiment.warmup is None or not channel.settles:
        return None
    first = channel.ending_at(np.array(experiment.warmup + channel.delta))
    pairs = zip(first, channel.signal(), strict=True)
    missing = max((1 - early / steady for early, steady in pairs if steady), default=0)
    if missing < 1e-4:
        return None
    try:
        remedy = f"To be steady, leave warmup out or set it to {channel.settling_time():g} s"
    except InputError:
        remedy = "This signal settles too slowly for any warmup to cure that"
    return (
        f"With warmup = {experiment.warmup:g} s the first window is {100 * missing:.3g}% low, but "
        "de, rx1, rx2, joint and their bounds assume a steady signal. The exact MSE uses the real "
        f"means, and so does ml. {remedy}."
    )


def bounds_warning(name: str, truth: float, bounds: Bounds) -> str | None:
    low, high = bounds
    if low <= truth <= high:
        return None
    return (
        f"The true {name} = {truth:g} lies outside bounds.{name} = [{low:g}, {high:g}], so no "
        "estimate can reach it. Widen [bounds]."
    )


def estimator_hazard(channel: Model, known: Known, estimator: str) -> Hazard | None:
    name, truth = known.unknown, channel.value(known.unknown)
    curve = ESTIMATORS[estimator].curve(known)
    if curve.knots.size == 0:
        is_seen = any(each.curve(known).knots.size for each in ESTIMATORS.values())
        remedy = "another estimator, or " if is_seen else ""
        return Hazard(
            "blind",
            f"{estimator} is blind to {name}: its expected count does not depend on it, so every "
            f"estimate is NaN (unidentifiable). Use {remedy}a channel that is less symmetric.",
        )
    signal = channel.freeing([name]).average(known.times, {})[0]
    roots = all_roots(curve, float(np.dot((curve.weight1, curve.weight2), signal)))
    if len(roots) < 2:
        return None
    knots = curve.values[curve.knots]
    piece = int(np.clip(np.searchsorted(knots, truth), 1, knots.size - 1))
    taken = "the likeliest" if estimator == "joint" else "the smallest that fits"
    return Hazard(
        "ambiguous",
        f"{estimator} is ambiguous for {name}: {' and '.join(f'{root:.6g}' for root in roots)} "
        f"give the same expected count, and {taken} is taken. Set [bounds] {name} = "
        f"[{knots[piece - 1]:.4g}, {knots[piece]:.4g}] to keep to the true value's branch.",
    )

"""Channel points at which an estimator's numbers would mislead, and what to change."""

from typing import NamedTuple

import numpy as np

from molsweep.channel.parameters import Bounds
from molsweep.estimators.likelihood import Noise
from molsweep.estimators.peaks import FromPeak
from molsweep.estimators.problem import Problem
from molsweep.estimators.registry import built_in
from molsweep.estimators.totals import DE, FromTotals
from molsweep.numerics.roots import all_roots
from molsweep.simulation.engine import Experiment
from molsweep.support.errors import InputError


class Hazard(NamedTuple):
    kind: str
    message: str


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
        "the estimators on totals and their bounds assume a steady signal. The exact MSE uses the "
        f"real means, and so does ml. {remedy}."
    )


def bounds_warning(name: str, truth: float, bounds: Bounds) -> str | None:
    low, high = bounds
    if low <= truth <= high:
        return None
    return (
        f"The true {name} = {truth:g} lies outside bounds.{name} = [{low:g}, {high:g}], so no "
        "estimate can reach it. Widen [bounds]."
    )


def estimator_hazard(problem: Problem, label: str) -> Hazard | None:
    """For a problem of one parameter, whose model has the true values."""
    estimator = built_in(label)
    if isinstance(estimator, FromPeak):
        return _peak_hazard(problem, estimator, label)
    return _totals_hazard(problem, estimator, label) if isinstance(estimator, FromTotals) else None


def _peak_hazard(problem: Problem, estimator: FromPeak, label: str) -> Hazard | None:
    (name,), inversion = problem.unknowns, estimator.inversion(problem)
    if inversion.is_flat:
        return Hazard(
            "blind",
            f"{label} is blind to {name}: the signal has no peak that moves with it, so every "
            "estimate is NaN (unidentifiable). Use another estimator.",
        )
    roots = inversion.roots(estimator.predicted(problem, np.array([problem.model.value(name)])))[0]
    if np.isfinite(roots).sum() < 2:
        return None
    return Hazard(
        "ambiguous",
        f"{label} is ambiguous for {name}: {roots[0]:.6g} and {roots[1]:.6g} give the same peak, "
        f"and the smallest that fits is taken. Set [bounds] {name} to leave out the wrong one.",
    )


def _totals_hazard(problem: Problem, totals: FromTotals, estimator: str) -> Hazard | None:
    known, channel = totals.known(problem), problem.model
    name, truth, curve = known.unknown, channel.value(known.unknown), totals.curve(known)
    if curve.knots.size == 0:
        rivals = [*map(FromTotals, range(problem.receivers)), *[DE] * (problem.receivers > 1)]
        is_seen = any(each.curve(each.known(problem)).knots.size for each in rivals)
        remedy = "another estimator, or " if is_seen else ""
        return Hazard(
            "blind",
            f"{estimator} is blind to {name}: its expected count does not depend on it, so every "
            f"estimate is NaN (unidentifiable). Use {remedy}a channel that is less symmetric.",
        )
    if totals.noise(known) == Noise.KNOWN:
        return None
    signal = channel.average(known.times, {})[0][list(known.pair)]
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
        f"[{knots[piece - 1]:.4g}, {knots[piece]:.4g}] to leave out the wrong values.",
    )

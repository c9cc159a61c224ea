"""Looks a sweep over before it runs: refuses the impossible and warns of the misleading."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any

from molsweep.channel.background import Background
from molsweep.channel.mismatch import assumed
from molsweep.definition.sweep import Sweep
from molsweep.definition.unknowns import NOISE_RATIO, Target
from molsweep.estimators.problem import search_range
from molsweep.estimators.registry import built_in, check_suits
from molsweep.simulation.engine import Experiment
from molsweep.simulation.engines import (
    check_feasible,
    check_has_ratio,
    independence_warning,
    step_warning,
)
from molsweep.support.errors import InputError, brief
from molsweep.theory import hazards


def point_name(point: Mapping[str, Any]) -> str:
    shown = (brief(x) if isinstance(x, str) else f"{x:g}" for x in point.values())
    return ", ".join(f"{name} = {value}" for name, value in zip(point, shown, strict=True))


def review(sweep: Sweep) -> list[str]:
    """One warning of each kind, for the first channel point at which it applies."""
    points = sweep.sample_points()
    found: dict[str, list[str]] = {}
    experiments = [sweep.experiment(point) for point in points]
    if sweep.simulator and sweep.simulator.has_code:
        sweep.simulator.check(experiments[0])
    for point, experiment in zip(points, experiments, strict=True):
        _check_receivers(experiments[0], experiment, point)
        check_feasible(sweep.chosen_engine, experiment)
        for kind, message in dict(_findings(sweep, experiment)).items():
            if message:
                where = f"At {point_name(point)}: " if point else ""
                found.setdefault(kind, []).append(where + message)
    checked = "" if len(points) == sweep.points else " that were checked"
    also = f" This concerns {{}} of the {len(points)} channel points{checked}."
    said = [each[0] + (also.format(len(each)) if each[1:] else "") for each in found.values()]
    return said + _mixed_starts(experiments)


def _check_receivers(first: Experiment, other: Experiment, point: Mapping[str, Any]) -> None:
    if (usual := first.channel.receivers) != (found := other.channel.receivers):
        raise InputError(
            f"At {point_name(point)} the model returns the receivers {', '.join(found)}, and "
            f"elsewhere {', '.join(usual)}, but they must always be the same. Give each layout a "
            "sweep of its own."
        )


def _findings(sweep: Sweep, experiment: Experiment) -> Iterator[tuple[str, str | None]]:
    channel, targets = experiment.channel, [Target.of(label) for label in sweep.grid.unknown]
    own = {x: built_in(x) for x in sweep.grid.estimator if x not in sweep.estimators}
    for_sets = [label for label, estimator in own.items() if estimator.fits_sets]
    problem = sweep.setting(experiment, ()).problem()
    for label, estimator in own.items():
        check_suits(label, estimator, problem)
    if sweep.grid.noise_ratio or any(NOISE_RATIO in x.together for x in targets):
        check_has_ratio(channel)
    is_misled = bool(sweep.estimators) or any(x.assumes_steady(problem) for x in own.values())
    yield "units", channel.units_warning()
    yield "step", step_warning(experiment)
    yield "independent", independence_warning(sweep.chosen_engine, channel)
    if is_misled and any(
        target.is_simple and channel.with_unknowns([target.name]).settles for target in targets
    ):
        yield "steady", hazards.unsteady_warning(experiment)
    for target in targets:
        name = target.name
        experiment.check_unknowns(target.together)
        for mismatch in _extreme_factors(sweep):
            assumed(channel, mismatch, target.together, experiment.end)
        if name != NOISE_RATIO:
            bounds = search_range(
                channel.with_unknowns(target.together), name, sweep.bounds.get(name)
            )
            yield f"bounds {name}", hazards.bounds_warning(name, channel.value(name), bounds)
        if target.is_simple and channel.with_unknowns([name]).settles:
            channel.slopes(name, None)  # refuses a bound that does not exist
        for label in own if target.is_simple else ():
            problem = sweep.setting(experiment, (name,)).problem()
            if hazard := hazards.estimator_hazard(problem, label):
                yield f"{label} {name} {hazard.kind}", hazard.message
        if not target.is_simple and not for_sets:
            yield "sets", f"Only ml and ls can estimate {target.label}. Add one to grid.estimator."
    for together in dict.fromkeys(target.together for target in targets if for_sets):
        from molsweep.theory.information import singular_warning

        noise = Background(max(sweep.grid.xi), is_known=sweep.grid.xi_known)
        yield f"singular {together}", singular_warning(experiment, together, noise)


def _extreme_factors(sweep: Sweep) -> list[dict[str, float]]:
    axes = sweep.mismatch or {}
    corners = itertools.product(*({min(factors), max(factors)} for factors in axes.values()))
    return [dict(zip(axes, corner, strict=True)) for corner in corners]


def _mixed_starts(experiments: list[Experiment]) -> list[str]:
    if len({experiment.is_steady for experiment in experiments}) < 2:
        return []
    return [
        "Some channel points settle, and are watched once steady, but others have no steady state, "
        "and are watched from t = 0. To compare like with like, set simulation.warmup."
    ]

"""Looks a sweep over before it runs: refuses the impossible and warns of the misleading."""

from collections.abc import Iterator, Mapping

from molsweep.definition.sweep import Sweep
from molsweep.estimators.registry import ESTIMATORS
from molsweep.simulation.engine import Experiment
from molsweep.simulation.engines import ENGINES, check_feasible, step_warning
from molsweep.theory import hazards


def point_name(point: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:g}" for name, value in point.items())


def review(sweep: Sweep) -> list[str]:
    """One warning of each kind, for the first channel point at which it applies."""
    points = sweep.sample_points()
    found: dict[str, list[str]] = {}
    for point in points:
        experiment = sweep.experiment(point)
        check_feasible(ENGINES[sweep.engine], experiment)
        for kind, message in _findings(sweep, experiment):
            if message:
                where = f"At {point_name(point)}: " if point else ""
                found.setdefault(kind, []).append(where + message)
    checked = "" if len(points) == sweep.points else " that were checked"
    also = f" The like holds at {{}} of the {len(points)} channel points{checked}."
    return [each[0] + (also.format(len(each)) if each[1:] else "") for each in found.values()]


def _findings(sweep: Sweep, experiment: Experiment) -> Iterator[tuple[str, str | None]]:
    channel = experiment.channel
    yield "units", channel.units_warning()
    yield "step", step_warning(experiment)
    if sweep.grid.unknown:
        yield "steady", hazards.unsteady_warning(experiment)
    for unknown in sweep.grid.unknown:
        known = sweep.known(channel, unknown)
        yield f"bounds {unknown}", hazards.bounds_warning(channel, known)
        for name in filter(ESTIMATORS.__contains__, sweep.grid.estimator):
            message = hazards.estimator_warning(channel, known, name)
            yield f"{name} {unknown} {'blind' in (message or '')}", message

"""The fewest windows that reach a target by their counts, and not thanks to the search range."""

import math
from functools import cache
from typing import NamedTuple

from molsweep.support.errors import InputError
from molsweep.theory.fewest import Search, fewest_windows
from molsweep.theory.ranges import RANGE_DECIDES
from molsweep.theory.scenario import Error, Scenario

_WIDENINGS = (1.5, 3, 10)


class Plan(NamedTuple):
    scenario: Scenario
    found: Search
    error: Error
    note: str = ""

    @property
    def windows(self) -> float:
        return self.found.S if self.found.is_enough else math.inf

    @property
    def rests_on_range(self) -> bool:
        return self.error.range_share > RANGE_DECIDES


def best_plan(scenario: Scenario, target: float, most: float = math.inf) -> Plan:
    """Where the range plays a part, the best of the plans for it and for wider default ranges."""
    scenario.truths()
    limit = int(min(most, scenario.most_windows()))
    first = _plan(scenario, target, limit, is_strict=False)
    if not first.rests_on_range:
        return first
    plans = [_plan(scenario, target, limit, is_strict=True)]
    for factor in _WIDENINGS if set(scenario.unknowns) - set(scenario.bounds) else ():
        try:
            fewest = int(min(limit, *(plan.windows for plan in plans)))
            plans.append(_plan(scenario.widened(factor), target, fewest, is_strict=True))
        except InputError:  # the model does not hold that far
            break
    best = min(plans, key=lambda plan: (plan.windows, plan.rests_on_range))
    return best._replace(note=_note(first, best))


def _plan(scenario: Scenario, target: float, most: int, *, is_strict: bool) -> Plan:
    errors = cache(scenario.error)

    def error(S: int) -> float:
        relative, share = errors(S)
        is_held = is_strict and share > RANGE_DECIDES and relative <= target
        return target * (1 + share) if is_held else relative

    found = fewest_windows(error, target, most, None if scenario.settles else scenario.has_begun)
    return Plan(scenario, found, errors(found.S))


def _note(first: Plan, best: Plan) -> str:
    said = f"The error of {first.scenario.estimator} rests on the search range {_ranges(first)}"
    if first.found.is_enough:
        said += f", and S = {first.found.S:,} would reach the target only thanks to that"
    if best.scenario is not first.scenario:
        return (
            f"{said}. This answer is for {_ranges(best)}, so give that as bounds when you estimate."
        )
    if best.found.is_enough:
        return f"{said}. At S = {best.found.S:,} it plays no part, and wider bounds may need fewer."
    return f"{said}. Give the range that you would really search, as bounds."


def _ranges(plan: Plan) -> str:
    rows = zip(plan.scenario.unknowns, plan.scenario.ranges.tolist(), strict=True)
    return " and ".join(f"{name} = [{low:.4g}, {high:.4g}]" for name, (low, high) in rows)

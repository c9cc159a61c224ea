"""The design question: how many observations reach a wanted relative error."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

from molsweep.channel.background import RATIO
from molsweep.channel.parameters import Bounds, ranges_by_name
from molsweep.channel.value import Channel, as_model
from molsweep.estimators.problem import unknown_names
from molsweep.estimators.registry import ML, VERSIONS
from molsweep.simulation.engines import check_counts, checked_ratio, noise_level
from molsweep.support.errors import InputError, choose, warn
from molsweep.support.quantities import DIMENSIONLESS, to_nonnegative
from molsweep.support.text import split_names
from molsweep.theory.fewest import PATIENCE, Search, fewest_windows, is_gain
from molsweep.theory.hazards import unsteady_warning
from molsweep.theory.information import singular_warning
from molsweep.theory.rivals import rival_warning
from molsweep.theory.scenario import Scenario
from molsweep.theory.varying import Variation

EXACT, BOUND, BIASED = "exact MSE", "Cramér–Rao bound", "bias and Cramér–Rao bound"


@dataclass(frozen=True)
class Design:
    """The answer for one estimator. `S` is None when no number of windows is enough."""

    S: int | None
    rel_error: float
    """The root-MSE over |ε| at `S`, or NaN."""
    bias_floor: float
    """The relative error that remains as S grows without end.

    With no steady state it is the part that bias makes up at `S`, or where the error is least.
    """
    reason: str = ""
    """Why the target is unreachable, if it is."""
    basis: str = EXACT
    """What the error is taken from. ml's bound is a best case, which few counts do not reach."""
    value: float | None = None
    """The best value of the parameter that was varied."""

    @property
    def reachable(self) -> bool:
        return self.S is not None


def design(
    channel: Channel,
    unknown: str | Iterable[str],
    *,
    rel_error: float,
    estimator: str | None = None,
    xi: float = 0,
    bounds: Bounds | Mapping[str, Bounds] | None = None,
    warmup: float | None = None,
    noise_ratio: float = 1,
    mismatch: Mapping[str, float] | None = None,
    vary: str | None = None,
    within: Any = None,
) -> Design:
    """The fewest windows at which the root-MSE is at most `rel_error`·|ε|, for every unknown.

    `estimator` is de by default, or ml for several unknowns. `warmup`, `noise_ratio` and `mismatch`
    are as for `exact_mse`. `vary` names a parameter whose best `value` is sought `within` a range.
    With several unknowns, `bounds` is a dict.
    """
    target = to_nonnegative("rel_error", rel_error, DIMENSIONLESS, zero=False)
    if target >= 1:
        warn(f"rel-error = {target:g} means {target:.0%}. For {target:g}%, give {target / 100:g}.")
    model = as_model(channel)
    unknowns, xi = unknown_names(model, split_names(unknown)), noise_level(xi)
    scenario = Scenario(
        model,
        unknowns,
        default_estimator(unknowns)
        if estimator is None
        else choose("estimator", estimator, VERSIONS),
        xi,
        checked_ratio(noise_ratio, xi),
        mismatch,
        ranges_by_name(bounds, unknowns, (*model.unknowns, RATIO)),
        None if warmup is None else to_nonnegative("warmup", warmup, "s"),
    )
    _check_theory(scenario)
    if vary is None and within is not None:
        raise InputError("within is the range of a varied parameter. Name one with vary.")
    value = None
    if vary is not None:
        value, scenario = Variation.of(scenario, vary, within).best(
            lambda x, S: _rank(x, target, S)
        )
    is_misled = scenario.theory != ML and scenario.settles
    if is_misled and (message := unsteady_warning(scenario.experiment(1))):
        warn(message)
    answer = replace(_answer(scenario, target), value=value)
    if scenario.theory != ML:
        return answer
    if answer.S and (message := rival_warning(scenario, answer.S, answer.rel_error)):
        warn(message)
    return replace(answer, basis=BIASED if scenario.is_biased else BOUND)


def default_estimator(unknowns: tuple[str, ...]) -> str:
    return ML if unknowns[1:] or RATIO in unknowns else "de"


def _check_theory(scenario: Scenario) -> None:
    unknowns = scenario.unknowns
    if scenario.estimator != ML and default_estimator(unknowns) == ML:
        raise InputError(
            f"{scenario.estimator} cannot estimate {' and '.join(unknowns)}. Use the estimator ml."
        )


def _search(scenario: Scenario, target: float, most: int) -> tuple[Search, float]:
    error = cache(scenario.error)
    found = fewest_windows(error, target, most, None if scenario.settles else scenario.has_begun)
    return found, error(found.S)


def _rank(scenario: Scenario, target: float, most: float) -> tuple[float, float]:
    """The windows needed, if they are at most `most`, and the error: the less the better."""
    scenario.truths()
    found, error = _search(scenario, target, int(min(most, scenario.most_windows())))
    return found.S if found.is_enough else math.inf, math.inf if math.isnan(error) else error


def _answer(scenario: Scenario, target: float) -> Design:
    scenario.truths()
    most = scenario.most_windows()
    found, error = _search(scenario, target, most)
    if not scenario.settles:
        check_counts(scenario.experiment(found.S))
    floor = scenario.bias_floor(found.S)
    if found.is_enough:
        return Design(found.S, error, floor)
    return Design(
        None,
        math.nan,
        floor,
        f"unreachable: {_obstacle(scenario, target, found, error, floor, most)}",
    )


def _obstacle(
    scenario: Scenario, target: float, found: Search, error: float, floor: float, most: int
) -> str:
    if math.isnan(error):
        return f"{scenario.estimator} is blind to {scenario.unknowns[0]}"
    if math.isinf(error):
        experiment = scenario.experiment(min(most, 64))
        singular = singular_warning(
            experiment, scenario.unknowns, scenario.xi, scenario.noise_ratio
        )
        return singular or "the bound is infinite"
    if (
        scenario.settles
        and floor >= target
        and (scenario.theory != ML or not is_gain(error, floor))
    ):
        return f"bias alone leaves a relative error of {floor:.3g}, however large S is"
    least = f"the least relative error is {error:.3g}, at S = {found.S:,}"
    if scenario.settles:
        last = scenario.error(most)
        if is_gain(last, scenario.error(max(most // PATIENCE, 1))):
            return f"it needs more than {most:,} windows"
        return least if is_gain(error, last) else f"the relative error levels off at {last:.3g}"
    if found.S == found.looked_until < most:
        return f"the relative error levels off at {error:.3g}"
    if found.looked_until < most:
        return f"{least}, of those up to {found.looked_until:,}"
    return f"{least}, and this channel allows at most {most:,} windows"

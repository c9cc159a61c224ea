"""The design question: how many windows reach a wanted relative error."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from molsweep.channel.background import RATIO, checked_xi_known
from molsweep.channel.interface import Model
from molsweep.channel.parameters import Bounds, ranges_by_name
from molsweep.channel.value import Channel, as_model
from molsweep.estimators.problem import pair_of, unknown_names
from molsweep.estimators.registry import ML, built_in, estimator_label
from molsweep.simulation.engines import check_counts, noise_level, ratio_for
from molsweep.support.errors import InputError, warn
from molsweep.support.quantities import DIMENSIONLESS, to_nonnegative
from molsweep.support.text import split_names
from molsweep.theory.exact import check_has_exact
from molsweep.theory.fewest import PATIENCE, Search, is_gain
from molsweep.theory.hazards import unsteady_warning
from molsweep.theory.information import singular_warning
from molsweep.theory.plans import Plan, best_plan
from molsweep.theory.rivals import rival_warning
from molsweep.theory.scenario import Scenario
from molsweep.theory.varying import Variation

EXACT, BOUND, BIASED = "exact MSE", "Cramér–Rao bound", "bias and Cramér–Rao bound"
VARIANCE = "variance of ml"


@dataclass(frozen=True)
class Design:
    """The answer for one estimator. `S` is None when no number of windows is enough."""

    S: int | None
    rel_error: float
    """The root-MSE over |ε| at `S`, or NaN."""
    bias_floor: float
    """The relative error that remains as S grows without end.

    With no steady state, and for a peak estimator, it is the part that bias makes up at `S`, or
    where the error is least.
    """
    reason: str = ""
    """Why the target is unreachable, if it is."""
    basis: str = EXACT
    """What the error is taken from. ml's bound is a best case, which few counts do not reach."""
    value: float | None = None
    """The best value of the parameter that was varied."""
    note: str = ""
    """How the search range bears on the answer, if it does."""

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
    xi_known: bool = False,
    pair: Sequence[str | int] | None = None,
) -> Design:
    """The fewest windows at which the root-MSE is at most `rel_error`·|ε|, for every unknown.

    `estimator` is de by default for two receivers and one unknown, and otherwise ml. `warmup`,
    `noise_ratio`, `mismatch`, `xi_known` and `pair` are as for `exact_mse`. `vary` names a
    parameter whose best `value` is sought `within` a range. With several unknowns, `bounds` is a
    dict.

    An S does not count if the search range is what holds its error down. A default range is then
    widened, and the answer's `note` gives the range that it needs.
    """
    target = to_nonnegative("rel_error", rel_error, DIMENSIONLESS, zero=False)
    if target >= 1:
        warn(f"rel-error = {target:g} means {target:.0%}. For {target:g}%, give {target / 100:g}.")
    model = as_model(channel)
    unknowns, xi = unknown_names(model, split_names(unknown)), noise_level(xi)
    scenario = Scenario(
        model,
        unknowns,
        estimator_label(default_estimator(model, unknowns) if estimator is None else estimator),
        xi,
        ratio_for(model, noise_ratio, xi),
        mismatch,
        ranges_by_name(bounds, unknowns, (*model.unknowns, RATIO)),
        None if warmup is None else to_nonnegative("warmup", warmup, "s"),
        checked_xi_known(xi_known),
        pair_of(model.receivers, pair),
    )
    _check_theory(scenario)
    if vary is None and within is not None:
        raise InputError("within is the range of a varied parameter. Name one with vary.")
    value = None
    if vary is not None:
        value, scenario = Variation.of(scenario, vary, within).best(
            lambda x, S: _rank(x, target, S)
        )
    twin = scenario.twin
    is_misled = twin and twin.assumes_steady(scenario.setting(1).problem())
    if is_misled and (message := unsteady_warning(scenario.experiment(1))):
        warn(message)
    plan = best_plan(scenario, target)
    answer = replace(_answer(plan, target), value=value, note=plan.note)
    if answer.note:
        warn(answer.note)
    if twin:
        return answer
    if answer.S and (message := rival_warning(plan.scenario, answer.S, answer.rel_error)):
        warn(message)
    basis = BIASED if plan.scenario.is_biased else BOUND
    return replace(answer, basis=basis if model.is_independent else basis.replace(BOUND, VARIANCE))


def default_estimator(model: Model, unknowns: tuple[str, ...]) -> str:
    is_simple = len(unknowns) == 1 and RATIO not in unknowns
    return "de" if is_simple and len(model.receivers) == 2 and model.is_independent else ML


def _check_theory(scenario: Scenario) -> None:
    label, unknowns = scenario.estimator, scenario.unknowns
    if label == ML:
        return
    if not built_in(label).fits_sets and (unknowns[1:] or RATIO in unknowns):
        raise InputError(f"{label} cannot estimate {' and '.join(unknowns)}. Use the estimator ml.")
    check_has_exact(scenario.setting(1), label)


def _rank(scenario: Scenario, target: float, most: float) -> tuple[float, float]:
    """The windows needed, if they are at most `most`, and the error: the less the better."""
    plan = best_plan(scenario, target, most)
    return plan.windows, math.inf if math.isnan(plan.error.relative) else plan.error.relative


def _answer(plan: Plan, target: float) -> Design:
    scenario, found, error = plan.scenario, plan.found, plan.error.relative
    if not scenario.settles:
        check_counts(scenario.experiment(found.S))
    floor = scenario.bias_floor(found.S)
    if found.is_enough:
        return Design(found.S, error, floor)
    reason = "only the search range would hold the error that low"
    if not error <= target:
        reason = _obstacle(scenario, target, found, error, floor, scenario.most_windows())
    return Design(None, math.nan, floor, f"unreachable: {reason}")


def _obstacle(
    scenario: Scenario, target: float, found: Search, error: float, floor: float, most: int
) -> str:
    if math.isnan(error):
        return f"{scenario.estimator} is blind to {scenario.unknowns[0]}"
    if math.isinf(error):
        experiment = scenario.experiment(min(most, 64))
        singular = singular_warning(experiment, scenario.unknowns, scenario.real_background)
        return singular or "the bound is infinite"
    if scenario.has_floor and floor >= target and (scenario.twin or not is_gain(error, floor)):
        return f"bias alone leaves a relative error of {floor:.3g}, however large S is"
    least = f"the least relative error is {error:.3g}, at S = {found.S:,}"
    if scenario.settles:
        last = scenario.error(most).relative
        if is_gain(last, scenario.error(max(most // PATIENCE, 1)).relative):
            return f"it needs more than {most:,} windows"
        return least if is_gain(error, last) else f"the relative error levels off at {last:.3g}"
    if found.S == found.looked_until < most:
        return f"the relative error levels off at {error:.3g}"
    if found.looked_until < most:
        return f"{least}, of those up to {found.looked_until:,}"
    return f"{least}, and this channel allows at most {most:,} windows"

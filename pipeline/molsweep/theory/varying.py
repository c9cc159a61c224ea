"""Seeks the value of one parameter that suits an experiment best."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from molsweep.channel.parameters import Bounds, checked_bounds, parameter_name
from molsweep.support.errors import InputError, warn
from molsweep.theory.scenario import Scenario

Rank = Callable[[Scenario, float], tuple[float, float]]
"""From a scenario and the most windows worth trying, to the windows needed and their error."""

_FIRST_STEPS = 24
_REFINEMENTS = 6  # each halves the step
_LOGARITHMIC_FROM = 8.0  # the ratio of a range's ends


@dataclass(frozen=True)
class Variation:
    scenario: Scenario
    name: str
    within: Bounds

    @classmethod
    def of(cls, scenario: Scenario, written: str, within: Any) -> "Variation":
        channel = scenario.channel
        name = parameter_name("vary", written, dict.fromkeys([*channel.values, *channel.unknowns]))
        if (
            scenario.warmup is None
            and channel.settles
            and not channel.with_unknowns([name]).settles
        ):
            scenario = replace(scenario, warmup=0.0)  # so that all values share one clock
        if within is not None:
            return cls(scenario, name, checked_bounds(name, channel.parameter(name), within))
        if name not in channel.unknowns:
            return cls(scenario, name, (channel.value(name) / 10, channel.value(name) * 10))
        try:
            return cls(scenario, name, channel.with_unknowns([name]).default_bounds(name))
        except InputError:
            raise InputError(
                f"There is no range in which to vary {name}. Give --range {name}=LOW:HIGH, or "
                "within=(low, high)."
            ) from None

    def best(self, rank: Rank) -> tuple[float, Scenario]:
        """The best of an even grid, refined. Values that the model refuses are passed over."""
        ranks: dict[float, tuple[float, float]] = {}
        refusals: list[InputError] = []
        shares, step = np.linspace(0, 1, _FIRST_STEPS + 1).tolist(), 1 / _FIRST_STEPS
        for _ in range(_REFINEMENTS + 1):
            for share in sorted(shares, key=lambda x: abs(x - 0.5)):
                try:
                    most = min((S for S, _ in ranks.values()), default=math.inf)
                    ranks[share] = rank(self._at(share), most)
                except InputError as error:
                    refusals.append(error)
            if not ranks:
                raise refusals[0]
            best, step = min(ranks, key=ranks.__getitem__), step / 2
            shares = [x for x in (best - step, best + step) if 0 < x < 1]
        self._warn_at_edge(best, list(ranks))
        return self._value(best), self._at(best)

    def _value(self, share: float) -> float:
        low, high = self.within
        is_logarithmic = 0 < _LOGARITHMIC_FROM * low < high
        value = low * (high / low) ** share if is_logarithmic else low + share * (high - low)
        return float(f"{value:.6g}")

    def _at(self, share: float) -> Scenario:
        channel = self.scenario.channel
        moved = channel.shifted({self.name: self._value(share)})
        return replace(self.scenario, channel=channel.replace(**moved))

    def _warn_at_edge(self, best: float, possible: list[float]) -> None:
        if best in (min(possible), max(possible)):
            low, high = (self._value(x) for x in (min(possible), max(possible)))
            warn(
                f"The best {self.name} = {self._value(best):g} is at an end of the values that "
                f"could be tried, from {low:g} to {high:g}. Give the range that your experiment "
                f"allows with --range {self.name}=LOW:HIGH."
            )

"""When a claim holds.

The exact values must meet it in every cell, and no simulated one may contradict it by more than
Monte Carlo error. That margin is set for the number of cells, so that a true claim is rejected at
most once in a thousand runs. Few seeds widen it, but cannot make a false claim hold.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

from scipy.special import ndtri

FALSE_ALARM = 1e-3


class Claim(NamedTuple):
    figure: int
    claim: str
    found: str
    holds: bool
    checked_on: str


@dataclass(frozen=True)
class Value:
    """Exact figures, and simulated ones whose standard errors are treated as independent."""

    exact: Any
    mean: Any
    se: Any

    @classmethod
    def known(cls, exact: Any) -> "Value":
        return cls(exact, exact, 0 * exact)

    def __sub__(self, other: "Value | float") -> "Value":
        other = other if isinstance(other, Value) else Value.known(other)
        se = (self.se**2 + other.se**2) ** 0.5
        return Value(self.exact - other.exact, self.mean - other.mean, se)

    def __mul__(self, factor: float) -> "Value":
        return Value(self.exact * factor, self.mean * factor, self.se * abs(factor))

    def __truediv__(self, other: "Value") -> "Value":
        ratio = self.mean / other.mean
        spread = ((self.se / self.mean) ** 2 + (other.se / other.mean) ** 2) ** 0.5
        return Value(self.exact / other.exact, ratio, abs(ratio) * spread)

    def at(self, **labels: Any) -> "Value":
        return Value(*(part.sel(labels, drop=True) for part in (self.exact, self.mean, self.se)))

    def steps(self, dim: str) -> "Value":
        """The change from each label to the next."""
        parts = (self.exact, self.mean, self.se)
        later = Value(*(part.isel({dim: slice(1, None)}) for part in parts))
        return later - Value(*(part.shift({dim: 1}) for part in parts))

    def is_above(self, limit: "Value | float") -> bool:
        excess = self - limit
        return bool((excess.exact > 0).all() and (excess.mean > -excess.margin).all())

    def is_below(self, limit: "Value | float") -> bool:
        return ((self - limit) * -1).is_above(0)

    def is_simulated_as(self, theory: Any) -> bool:
        return bool((abs(self.mean - theory) < self.margin).all())

    @property
    def margin(self) -> Any:
        return -self.se * ndtri(FALSE_ALARM / 2 / self.mean.size)

    def __str__(self) -> str:
        return f"{_span(self.exact)} (simulated: {_span(self.mean)})"


def _span(values: Any) -> str:
    low, high = float(values.min()), float(values.max())
    return f"{low:.3g} to {high:.3g}" if low != high else f"{low:.3g}"

"""The claims of the paper's Numerical Results, each tested on the simulated cubes.

A claim holds unless some cell contradicts it by more than Monte Carlo error. The margin is set for
the number of cells, so that a true claim is rejected at most once in a thousand runs.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.special import ndtri

from molsweep.analysis.minimum import min_observations

_FALSE_ALARM = 1e-3
_SINGLE = ["rx1", "rx2"]


class Claim(NamedTuple):
    figure: int
    claim: str
    found: str
    holds: bool


@dataclass(frozen=True)
class Value:
    """Simulated figures with standard errors. Sums and ratios treat the errors as independent."""

    mean: Any
    se: Any

    def __sub__(self, other: "Value | float") -> "Value":
        other = other if isinstance(other, Value) else Value(other, 0)
        return Value(self.mean - other.mean, (self.se**2 + other.se**2) ** 0.5)

    def __neg__(self) -> "Value":
        return Value(-self.mean, self.se)

    def __truediv__(self, other: "Value") -> "Value":
        ratio = self.mean / other.mean
        return Value(
            ratio, abs(ratio) * ((self.se / self.mean) ** 2 + (other.se / other.mean) ** 2) ** 0.5
        )

    def at(self, **labels: Any) -> "Value":
        return Value(self.mean.sel(labels, drop=True), self.se.sel(labels, drop=True))

    def is_positive(self) -> bool:
        return bool((self.mean > self.se * ndtri(_FALSE_ALARM / self.mean.size)).all())

    def is_zero(self) -> bool:
        return self.is_positive() and (-self).is_positive()

    def __str__(self) -> str:
        low, high = float(self.mean.min()), float(self.mean.max())
        return f"{low:.3g} to {high:.3g}" if low != high else f"{low:.1f} ± {float(self.se):.1f}"


def signal_claims(fast: xr.Dataset, slow: xr.Dataset, offset: xr.Dataset) -> Iterator[Claim]:
    """For the paper's parameter sets 1, 2 and 3."""
    names = ["counts_mean", "counts_se", "signal_expected", "signal_steady"]
    sets = [
        cube[names].squeeze("xi").reset_coords(["d2", "v", "D", "xi"])
        for cube in (fast, slow, offset)
    ]
    data = xr.concat([each.reset_coords(drop=True) for each in sets], "set").assign_coords(
        set=[1, 2, 3]
    )
    counts = Value(data.counts_mean, data.counts_se)
    last = counts.at(window=int(data.window[-1]))
    for what, values, theory in (
        ("ΔN(t) + ξ in every window", counts, data.signal_expected),
        ("the asymptote Ñ + ξ in the last window", last, data.signal_steady),
    ):
        miss = values - Value(theory + data.xi, 0)
        worst = float(abs(miss.mean / miss.se).max())
        found = f"at most {worst:.1f} SE apart, over {miss.mean.size} means"
        yield Claim(3, f"The simulation agrees with {what}", found, miss.is_zero())
    for what, change in (
        ("Faster flow raises RX2's signal and lowers RX1's", last.at(set=1) - last.at(set=2)),
        (
            "A nearer receiver gets more: RX1 gains and RX2 loses in set 3",
            last.at(set=3) - last.at(set=2),
        ),
    ):
        gain, loss = (change.at(rx=rx) for rx in ((2, 1) if what.startswith("Faster") else (1, 2)))
        yield Claim(
            3, what, f"changes of {gain} and {loss}", gain.is_positive() and (-loss).is_positive()
        )
    peclet = data.v * data.d2 / data.D
    found = ", ".join(f"{value:.2f}" for value in peclet.values)
    yield Claim(3, "The Péclet number exceeds 1 in each set", found, bool((peclet > 1).all()))


def mse_claims(cube: xr.Dataset) -> Iterator[Claim]:
    mse, gap = Value(cube.mse, cube.mse_se), Value(cube.mse_gap, cube.mse_gap_se)
    de, places, amounts = mse.at(estimator="de"), ["d2", "v"], ["mu", "k"]
    over_bound = de / Value(cube.crlb, 0)
    exact = cube.mse_exact.sel(estimator="de") / cube.crlb
    found = f"MSE/CRLB {over_bound}; exactly {float(exact.min()):.3f} to {float(exact.max()):.3f}"
    yield Claim(4, "DE attains the CRLB", found, (over_bound - 1).is_zero())

    rise = mse.at(xi=10) / mse.at(xi=0)
    alone, by_de = rise.at(estimator=_SINGLE), rise.at(estimator="de")
    yield Claim(
        4,
        "Noise raises each receiver's own MSE",
        f"by a factor of {alone}",
        (alone - 1).is_positive(),
    )
    yield Claim(
        4,
        "Noise hurts DE less than either receiver",
        f"DE's factor is {by_de}",
        (alone - by_de).is_positive(),
    )

    quiet = mse.at(xi=0, estimator="rx1") / mse.at(xi=0, estimator="rx2")
    near, far = quiet.at(unknown=places), quiet.at(unknown=amounts)
    is_close = (-(near - 1.25)).is_positive() and (near - 0.8).is_positive()
    yield Claim(
        4,
        "For d2 and v at ξ = 0, the receivers' MSEs are close (within 25%)",
        f"RX1/RX2 {near}",
        is_close,
    )
    yield Claim(
        4,
        "For μ and k at ξ = 0, they are far apart (twofold)",
        f"RX1/RX2 {far}",
        (far - 2).is_positive(),
    )

    for claim, rivals, cells, de_wins in (
        ("For d2 and v, DE always beats both receivers", _SINGLE, {"unknown": places}, True),
        ("For μ and k at ξ = 0, RX2 beats DE", ["rx2"], {"unknown": amounts, "xi": 0}, False),
        (
            "For μ and k at ξ = 10, DE beats RX2 for S > 2",
            ["rx2"],
            {"unknown": amounts, "xi": 10, "S": slice(3, None)},
            True,
        ),
    ):
        lead = gap.at(estimator="de", versus=rivals, **cells)
        ratio = (de / mse.at(estimator=rivals)).at(**cells)
        yield Claim(
            4,
            claim,
            f"DE's MSE is {ratio} times as large",
            (-lead if de_wins else lead).is_positive(),
        )


def min_s_claims(cube: xr.Dataset) -> Iterator[Claim]:
    fewest = min_observations(
        cube, confidence=1 - 2 * _FALSE_ALARM / cube.crlb.isel(S=0).size
    ).fillna(np.inf)
    low, high, base = fewest.min_S_low, fewest.min_S_high, fewest.sel(mu=1000, k=0.8)

    def pair(point: xr.Dataset, xi: float) -> str:
        return " and ".join(f"{value:g}" for value in point.min_S.sel(xi=xi).values).replace(
            "inf", "none"
        )

    falls = bool((low.isel(xi=slice(1, None)) <= high.shift(xi=1)).all())
    found = f"for μ and k: {pair(base, 2)} at ξ = 2, {pair(base, 20)} at ξ = 20"
    yield Claim(5, "The minimum S falls as noise grows", found, falls)
    for unknown, symbol, after in (("mu", "μ", 13), ("k", "k", 17)):
        curve = base.sel(unknown=unknown)
        simulated, exact = (
            float(curve.xi.where(curve[name] > 1).max()) + 1 for name in ("min_S", "min_S_exact")
        )
        holds = bool((curve.min_S_low.where(curve.xi > after, 1) == 1).all())
        found = f"1 from ξ = {simulated:g}; exactly, from ξ = {exact:g}"
        yield Claim(5, f"For {symbol}, the minimum S is 1 once ξ > {after}", found, holds)
    for what, weaker in (
        ("A lower μ", fewest.sel(mu=500, k=0.8)),
        ("A higher k", fewest.sel(mu=1000, k=1.2)),
    ):
        found = f"for μ and k at ξ = 4: {pair(weaker, 4)}, against {pair(base, 4)}"
        yield Claim(
            5,
            f"{what} lowers the minimum S",
            found,
            bool((weaker.min_S_low <= base.min_S_high).all()),
        )

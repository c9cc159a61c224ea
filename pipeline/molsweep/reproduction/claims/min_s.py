"""What the paper says of its Figure 5.

It does not say which values of μ and k it tried beside its own, so a claim is judged twice: on
the paper's channel, and on the others of the bundled sweep.
"""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from molsweep.reproduction.claims.verdict import FALSE_ALARM, Claim
from molsweep.tables.minimum import min_observations

_OWN = {"mu": 1000, "k": 0.8}
_WEAKER = {"mu": 500, "k": 1.2}
_SYMBOLS = {"mu": "μ", "k": "k"}
Values = dict[str, float]


def min_s_claims(cube: xr.Dataset) -> Iterator[Claim]:
    confidence = 1 - FALSE_ALARM / cube.crlb.isel(S=0).size
    fewest = min_observations(cube, confidence=confidence).drop_vars("note").fillna(np.inf)
    others = [_OWN | {"mu": 500}, _OWN | {"k": 1.2}, _WEAKER]
    yield _falls(fewest, [_OWN, *others])
    for unknown, after in (("mu", 13), ("k", 17)):
        for channels in ([_OWN], others):
            yield _drops_to_one(fewest, unknown, after, channels)
    for name, what in (("mu", "A lower μ"), ("k", "A higher k")):
        for start in (_OWN, _WEAKER | {name: _OWN[name]}):
            yield _lowers(fewest, what, start, start | {name: _WEAKER[name]})


def _falls(fewest: xr.Dataset, channels: list[Values]) -> Claim:
    earlier, later = fewest.shift(xi=1), fewest.isel(xi=slice(1, None))
    first, last = fewest.min_S_exact.isel(xi=0), fewest.min_S_exact.isel(xi=-1)
    holds = bool(_is_no_higher(later, earlier).all() and (last < first).all())
    found = (
        f"from {_span(first)} at ξ = {float(first.xi):g} to {_span(last)} at ξ = {float(last.xi):g}"
    )
    return Claim(5, "The minimum S falls as noise grows", found, holds, _cells(fewest, channels))


def _drops_to_one(fewest: xr.Dataset, unknown: str, after: int, channels: list[Values]) -> Claim:
    curves = [fewest.sel(values).sel(unknown=unknown) for values in channels]
    noisy = [curve.sel(xi=curve.xi > after) for curve in curves]
    holds = all(((x.min_S_lasting == 1) & (x.min_S_low == 1)).all() for x in noisy)

    def from_where(curve: xr.Dataset) -> str:
        later = curve.xi[curve.xi > curve.xi.where(curve.min_S_lasting > 1, -1).max()]
        at_the_end = f"still {float(curve.min_S_lasting[-1]):g} at ξ = {float(curve.xi[-1]):g}"
        return f"1 from ξ = {float(later[0]):g}" if later.size else at_the_end

    found = "; ".join(
        f"{_named(values)}: {from_where(x)}" for values, x in zip(channels, curves, strict=True)
    )
    claim = f"For {_SYMBOLS[unknown]}, the minimum S is 1 once ξ > {after}, and DE always wins"
    return Claim(5, claim, found, holds, _cells(noisy[0], channels))


def _lowers(fewest: xr.Dataset, what: str, start: Values, end: Values) -> Claim:
    before, after = fewest.sel(start), fewest.sel(end)
    is_lower, is_no_higher = after.min_S_exact < before.min_S_exact, _is_no_higher(after, before)
    holds = bool(is_no_higher.all() and is_lower.any("xi").all())
    higher = int((~is_no_higher).sum())
    found = f"lower in {int(is_lower.sum())} of {is_lower.size} cells, and higher in {higher}"
    return Claim(
        5, f"{what} lowers the minimum S", found, holds, _cells(fewest, [end, start], " against ")
    )


def _is_no_higher(ours: xr.Dataset, theirs: xr.Dataset) -> xr.DataArray:
    is_exactly = ours["min_S_exact"] <= theirs["min_S_exact"]
    return is_exactly & (ours["min_S_low"] <= theirs["min_S_high"])


def _named(values: Values) -> str:
    return f"μ = {values['mu']:g} with k = {values['k']:g}"


def _span(values: xr.DataArray) -> str:
    return "–".join(dict.fromkeys(f"{float(x):g}" for x in (values.min(), values.max())))


def _cells(fewest: xr.Dataset, channels: list[Values], between: str = ", ") -> str:
    unknowns = " and ".join(_SYMBOLS[name] for name in np.ravel(fewest.unknown))
    noise = f"ξ = {float(fewest.xi.min()):g} to {float(fewest.xi.max()):g}"
    largest = fewest.attrs["largest_S"]
    return (
        f"{between.join(map(_named, channels))}; estimating {unknowns}; {noise}; S = 1 to {largest}"
    )

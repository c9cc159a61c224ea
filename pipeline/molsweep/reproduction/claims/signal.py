"""What the paper says of its Figure 3."""

from collections.abc import Iterator

import xarray as xr

from molsweep.reproduction.claims.verdict import Claim, Value

_SETS = "the figure's three sets, at ξ = 5"


def signal_claims(fast: xr.Dataset, slow: xr.Dataset, offset: xr.Dataset) -> Iterator[Claim]:
    """For the paper's parameter sets 1, 2 and 3."""
    names = ["counts_mean", "counts_se", "signal_expected", "signal_steady"]
    sets = [
        cube[names].squeeze("xi").reset_coords(["d2", "v", "D", "xi"]).reset_coords(drop=True)
        for cube in (fast, slow, offset)
    ]
    data = xr.concat(sets, "set").assign_coords(set=[1, 2, 3])
    counts = Value(data.signal_expected + data.xi, data.counts_mean, data.counts_se)
    last = counts.at(window=int(data.window[-1]))
    for what, values, theory, windows in (
        ("ΔN(t) + ξ", counts, counts.exact, "every window"),
        ("the asymptote Ñ + ξ", last, data.signal_steady + data.xi, "the last window"),
    ):
        worst = float((abs(values.mean - theory) / values.se).max())
        found = f"at most {worst:.1f} SE apart, over {values.mean.size} means"
        holds = values.is_simulated_as(theory)
        yield Claim(3, f"The simulation agrees with {what}", found, holds, f"{_SETS}; {windows}")
    for what, other, gainer, loser, change in (
        ("Faster flow raises RX2's signal and lowers RX1's", 1, 2, 1, "v = 10 against 6 µm/s"),
        ("A nearer receiver gets more", 3, 1, 2, "d₁ = 15 against 20 µm"),
    ):
        gain, loss = ((counts.at(set=other) - counts.at(set=2)).at(rx=x) for x in (gainer, loser))
        found = f"RX{gainer} changes by {gain}, and RX{loser} by {loss}"
        holds = gain.is_above(0) and loss.is_below(0)
        yield Claim(3, what, found, holds, f"sets {other} and 2, {change}; every window")
    peclet = data.v * data.d2 / data.D
    found = ", ".join(f"{value:.2f}" for value in peclet.values)
    yield Claim(3, "The Péclet number exceeds 1", found, bool((peclet > 1).all()), _SETS)

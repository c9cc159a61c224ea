"""What the paper says of its Figure 4. Where it gives no number, the claim shows the one used."""

from collections.abc import Iterator

import xarray as xr

from molsweep.reproduction.claims.verdict import Claim, Value

_SINGLE, _PLACES, _AMOUNTS = ["rx1", "rx2"], ["d2", "v"], ["mu", "k"]


def mse_claims(cube: xr.Dataset) -> Iterator[Claim]:
    mse = Value(cube.mse_exact, cube.mse, cube.mse_se)
    every_s = f"S = {int(cube.S.min())} to {int(cube.S.max())}"
    findings = (*_bound(cube, mse), *_noise(mse), *_receivers(mse), *_rivalry(cube, mse))
    for claim, found, holds, cells in findings:
        yield Claim(4, claim, found, holds, f"the paper's channel; {cells.format(S=every_s)}")


Finding = tuple[str, str, bool, str]
"""The claim, what was found, whether it holds, and the cells."""


def _bound(cube: xr.Dataset, mse: Value) -> Iterator[Finding]:
    for names, unknowns in (("d₂, v and μ", [*_PLACES, "mu"]), ("k", ["k"])):
        ratio = (mse.at(estimator="de") / Value.known(cube.crlb)).at(unknown=unknowns)
        misses = cube.S.values[(abs(ratio.exact - 1) >= 0.05).any(["unknown", "xi"])]
        where = f", and over 5% from 1 only at S = {', '.join(map(str, misses))}"
        yield (
            f"For {names}, DE attains the CRLB (within 5%)",
            f"MSE/CRLB is {ratio}{where * bool(misses.size)}",
            ratio.is_above(0.95) and ratio.is_below(1.05),
            f"{names}; ξ = 0 and 10; {{S}}",
        )


def _noise(mse: Value) -> Iterator[Finding]:
    rise = mse.at(xi=10) / mse.at(xi=0) - 1
    alone = rise.at(estimator=_SINGLE)
    found = f"the rise over the MSE at ξ = 0 is {alone}"
    yield (
        "Noise raises each receiver's own MSE",
        found,
        alone.is_above(0),
        "d₂, v, μ and k; ξ = 10 against 0; {S}",
    )
    for whose, rivals, unknowns, names in (
        ("either receiver's", _SINGLE, _PLACES, "d₂ and v"),
        ("RX2's", ["rx2"], _AMOUNTS, "μ and k"),
    ):
        ours, theirs = (rise.at(estimator=x, unknown=unknowns) for x in ("de", rivals))
        yield (
            f"For {names}, noise raises DE's MSE much less than {whose} (by under half the share)",
            f"DE's rises by {ours} of itself, against {theirs}",
            ours.is_below(theirs * 0.5),
            f"{names}; ξ = 10 against 0; {{S}}",
        )


def _receivers(mse: Value) -> Iterator[Finding]:
    quiet = mse.at(xi=0, estimator="rx1") / mse.at(xi=0, estimator="rx2")
    near, far = quiet.at(unknown=_PLACES), quiet.at(unknown=_AMOUNTS)
    yield (
        "For d₂ and v at ξ = 0, the receivers' MSEs are close (within 25%)",
        f"RX1/RX2 is {near}",
        near.is_above(0.8) and near.is_below(1.25),
        "d₂ and v; ξ = 0; {S}",
    )
    yield (
        "For μ and k at ξ = 0, they are far apart (twofold)",
        f"RX1/RX2 is {far}",
        far.is_above(2),
        "μ and k; ξ = 0; {S}",
    )


def _rivalry(cube: xr.Dataset, mse: Value) -> Iterator[Finding]:
    exact_gap = cube.mse_exact - cube.mse_exact.rename(estimator="versus")
    gap = Value(exact_gap, cube.mse_gap, cube.mse_gap_se)
    for claim, winner, rivals, cells, words in (
        (
            "For d₂ and v, DE always beats both receivers",
            "de",
            _SINGLE,
            {"unknown": _PLACES},
            "d₂ and v; ξ = 0 and 10; {S}",
        ),
        (
            "For μ and k at ξ = 0, RX2 is the best",
            "rx2",
            ["de", "rx1"],
            {"unknown": _AMOUNTS, "xi": 0},
            "μ and k; ξ = 0; {S}",
        ),
        (
            "For μ and k at ξ = 10, DE beats RX2 for S > 2",
            "de",
            ["rx2"],
            {"unknown": _AMOUNTS, "xi": 10, "S": slice(3, None)},
            f"μ and k; ξ = 10; S = 3 to {int(cube.S.max())}",
        ),
    ):
        ratio = (mse.at(estimator=winner) / mse.at(estimator=rivals)).at(**cells)
        holds = gap.at(estimator=winner, versus=rivals, **cells).is_below(0)
        yield claim, f"{winner.upper()}'s MSE over the other's is {ratio}", holds, words
    lead = (mse.at(estimator="rx2") / mse.at(estimator="de")).at(unknown=_AMOUNTS)
    yield (
        "For μ and k, DE's lead over RX2 grows with ξ and with S",
        f"at ξ = 10, RX2/DE is {lead.at(xi=10)}",
        lead.steps("xi").is_above(0) and lead.at(xi=10).steps("S").is_above(0),
        "μ and k; ξ = 10 against 0; at ξ = 10, {S}",
    )

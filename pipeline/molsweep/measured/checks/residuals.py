"""Tests of whether counts scatter about their fitted means as independent Poisson counts do."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import chdtrc, ndtri

from molsweep.measured.checks.doubt import CORRELATED, OVER_DISPERSED, RARE, Doubt
from molsweep.measured.fits.errors import FEWEST_REALIZATIONS, REALIZATIONS, RESIDUALS
from molsweep.measured.fits.goodness import FEWEST_EXPECTED
from molsweep.measured.record.record import Record
from molsweep.support.arrays import Floats, Mask

FEWEST_MOLECULES = 30
_FEWEST_PAIRS = 10


@dataclass(frozen=True)
class Residuals:
    record: Record
    """Of one seed."""
    means: Floats
    """Over (window, rx), for the sum of the realizations."""

    @cached_property
    def tested(self) -> list[int]:
        """The receivers that have enough counts."""
        return np.flatnonzero(self.record.sums[0].sum(axis=0) >= FEWEST_MOLECULES).tolist()

    @property
    def level(self) -> float:
        """For each receiver's test. Many receivers raise no more false alarms than two."""
        return RARE * min(1, 2 / max(len(self.tested), 1))

    def over_dispersion(self) -> Doubt | None:
        """Of steady counts."""
        for rx in self.tested if len(self.means) > 1 else ():
            counts, means = self.record.sums[0, :, rx], self.means[:, rx]
            ratio = (np.square(counts - means) / means).sum() / (freedom := counts.size - 1)
            if _chance(ratio, freedom, 1 / (1 / means).mean()) < self.level:
                return Doubt(
                    f"The counts at {self.record.titles[rx]} show over-dispersion: their variance "
                    f"is {ratio:.2f} times their mean, not equal to it. The intervals are too "
                    f"narrow. {remedy(self.record)}",
                    OVER_DISPERSED,
                )
        return None

    def unlike_realizations(self) -> Doubt | None:
        """Whether they differ by more than chance, which their sum cannot show."""
        counts = self.record.values[0]
        means = counts.mean(axis=0)
        is_tested = means >= FEWEST_EXPECTED / 2
        if not (freedom := (len(counts) - 1) * int(is_tested.sum())):
            return None
        ratio = (counts.var(axis=0, ddof=1)[is_tested] / means[is_tested]).mean()
        if _chance(ratio, freedom, means[is_tested].min()) >= RARE:
            return None
        return Doubt(
            f"The realizations show over-dispersion: their variance is {ratio:.2f} times their "
            f"mean, not equal to it. The intervals are too narrow. With {FEWEST_REALIZATIONS} or "
            f"more, give --errors {REALIZATIONS}. --errors {RESIDUALS} needs no more than one, but "
            "does not see a source that differs among them.",
            OVER_DISPERSED,
        )

    def correlation(self) -> Doubt | None:
        """Between neighbouring windows, at each receiver and at all together."""
        record, follows = self.record, self.record.place[1:] > 0
        runs = record.values[0]
        if not self.tested or follows.sum() * len(runs) < _FEWEST_PAIRS:
            return None
        sums = np.array([_lag_sums(runs[..., x], self.means[:, x], follows) for x in self.tested])
        places = [f" at {record.titles[rx]}" for rx in self.tested]
        limit = -ndtri(RARE / 2 / (len(places) + 1))
        for place, (products, variance, squares) in zip(
            [*places, ""], [*sums, sums.sum(axis=0)], strict=True
        ):
            if abs(products) > limit * np.sqrt(variance):
                return Doubt(
                    f"The counts{place} show correlation between windows (lag-1 r = "
                    f"{products / squares:.2f}), so the intervals are unreliable. Check that "
                    f"windows do not overlap. {remedy(record)}",
                    CORRELATED,
                )
        return None


def remedy(record: Record) -> str:
    if record.realizations >= FEWEST_REALIZATIONS:
        return (
            f"Give --errors {RESIDUALS} or --errors {REALIZATIONS}, to take the intervals from the "
            "data's own scatter."
        )
    return f"Give --errors {RESIDUALS}, to take the intervals from the data's own scatter."


def _chance(ratio: float, freedom: int, mean: float) -> float:
    scale = 1 + 0.5 / mean  # sparse counts give the statistic a longer tail
    return float(chdtrc(freedom / scale, ratio * freedom / scale))


def _lag_sums(runs: Floats, means: Floats, follows: Mask) -> tuple[float, float, float]:
    """Neighbours' products, the variance of their sum, and the squares, of scaled residuals.

    The products' own squares give that variance whatever the counts' law. Sparse counts mostly
    lack the rare large ones, so it is never taken as much less than the Poisson law has it.
    """
    means = means / len(runs)
    scaled, shares = (runs - means) / np.sqrt(means + 1), means / (means + 1)
    products = (scaled[:, 1:] * scaled[:, :-1])[:, follows]
    poisson = len(runs) * (shares[1:] * shares[:-1])[follows].sum()
    least = poisson * (0.25 if means.min() >= FEWEST_EXPECTED else 1.0)
    squares = np.square(scaled).mean() * products.size
    return products.sum(), max(np.square(products).sum(), least, 1.0), squares

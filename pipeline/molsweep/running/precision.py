"""Adding seeds until every MSE is precise enough."""

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from molsweep.cube.trust import TRUSTED_FROM, undersampled
from molsweep.simulation.engines import MAX_SEEDS
from molsweep.support.errors import InputError
from molsweep.support.quantities import DIMENSIONLESS, to_nonnegative, to_whole
from molsweep_store.ledger import Ledger

DEFAULT_MAX_SEEDS = 1_000_000


@dataclass(frozen=True)
class Goal:
    rel_se: float
    max_seeds: int

    @classmethod
    def of(cls, rel_se: float | None, max_seeds: int | None) -> "Goal | None":
        if rel_se is None:
            if max_seeds is not None:
                raise InputError("max-seeds only limits until-rel-se. Give both, or neither.")
            return None
        most = DEFAULT_MAX_SEEDS if max_seeds is None else max_seeds
        return cls(
            to_nonnegative("until-rel-se", rel_se, DIMENSIONLESS, zero=False),
            to_whole("max-seeds", most, 1, MAX_SEEDS),
        )

    @property
    def likely_seeds(self) -> int:
        """What normal errors would need."""
        return math.ceil(min(self.max_seeds, 2 / self.rel_se / self.rel_se))

    def next_seeds(self, seeds: int, worst: float) -> int:
        """It depends on the finished cube alone, so an interrupted run takes the same steps."""
        if not seeds:
            return min(TRUSTED_FROM, self.max_seeds)
        excess = min(worst / self.rel_se, 3)
        needed = math.ceil(1.05 * seeds * excess**2) if excess > 1 else seeds
        return max(seeds, min(max(needed, TRUSTED_FROM), self.max_seeds))


def worst_rel_se(ledger: Ledger, idle: Collection[str]) -> float:
    """Cells with no MSE, or one of 0, are left out, unless the exact MSE shows them to be wrong."""
    mse, error = ledger.tables["mse"], ledger.tables["mse_se"]
    usable = np.isfinite(error) & (mse > 0)
    shares = np.divide(error, mse, out=np.zeros_like(mse), where=usable)
    if "mean_p" not in ledger.tables:  # the exact MSE need not be that of a user's simulator
        shares[undersampled(ledger.tables)] = np.inf
    active = [label not in idle for label in ledger.layout.dims["estimator"].labels]
    axis = ledger.layout.dims_of("mse").index("estimator")
    return float(shares.compress(active, axis).max(initial=0))

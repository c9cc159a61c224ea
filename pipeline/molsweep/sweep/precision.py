"""Adding seeds until every MSE is precise enough."""

import math
from dataclasses import dataclass

import numpy as np

from molsweep.channel.quantities import DIMENSIONLESS, to_nonnegative, to_whole
from molsweep.simulation.engines import MAX_SEEDS
from molsweep.support.errors import InputError
from molsweep_store.ledger import Ledger

DEFAULT_MAX_SEEDS = 1_000_000
_TRUSTED_FROM = 100  # with fewer seeds a standard error is too rough to stop on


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

    def next_seeds(self, ledger: Ledger) -> int:
        """It depends on the finished cube alone, so an interrupted run takes the same steps."""
        seeds, excess = ledger.layout.sizes["seed"], min(worst_rel_se(ledger) / self.rel_se, 3)
        needed = math.ceil(1.05 * seeds * excess**2) if excess > 1 else seeds
        return max(seeds, min(max(needed, _TRUSTED_FROM), self.max_seeds))


def worst_rel_se(ledger: Ledger) -> float:
    """Cells with no MSE, or one of 0, cannot improve and are left out."""
    mse, error = ledger.tables["mse"], ledger.tables["mse_se"]
    usable = np.isfinite(error) & (mse > 0)
    return float((error[usable] / mse[usable]).max(initial=0))

"""Molecules from other sources."""

from dataclasses import dataclass

import numpy as np

from molsweep.support.arrays import Floats
from molsweep.support.errors import InputError, brief

RATIO = "noise_ratio"
"""The name under which `Background.ratio` is an axis or an unknown."""


@dataclass(frozen=True)
class Background:
    xi: float = 0.0
    """The noise mean in a window of length delta. An estimator reads it only if it `is_known`."""
    ratio: float = 1.0
    """The second receiver's noise mean over that of the others."""
    is_known: bool = False

    def shares(self, receivers: int) -> Floats:
        """Each receiver's noise mean over ξ."""
        return np.where(np.arange(receivers) == 1, float(self.ratio), 1.0)

    def means(self, receivers: int) -> Floats:
        return self.xi * self.shares(receivers)


def checked_xi_known(value: object, key: str = "xi_known") -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{key} = {brief(value)} is not true or false. The noise mean goes in xi.")
    return bool(value)

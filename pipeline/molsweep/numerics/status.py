"""What is known of each estimate."""

from enum import IntEnum
from typing import NamedTuple

from molsweep.support.arrays import Flags, Floats


class Status(IntEnum):
    PENDING = 0
    OK = 1
    CLIPPED = 2
    AMBIGUOUS = 3
    UNIDENTIFIABLE = 4
    FAILED = 5


STATUS_NAMES = tuple(status.name.lower() for status in Status)
RIVAL_WITHIN = 1.920729410347062
"""A second maximum this near the best log-likelihood is not rejected at 95%: ambiguous."""


class Fit(NamedTuple):
    estimate: Floats
    status: Flags
    xi: Floats | None = None
    """The estimate of the noise mean, from an estimator that makes one."""

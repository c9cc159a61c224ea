"""The built-in estimators by name."""

from molsweep.estimators.difference import DE
from molsweep.estimators.estimator import Estimator
from molsweep.estimators.joint import JOINT
from molsweep.estimators.single import RX1, RX2
from molsweep.support.errors import InputError, choose

ESTIMATORS: dict[str, Estimator] = {"de": DE, "rx1": RX1, "rx2": RX2, "joint": JOINT}
"""Those that depend on the two totals alone, and so have an exact MSE."""
ML = "ml"
VERSIONS = {"de": 1, "rx1": 1, "rx2": 1, "joint": 2, ML: 1}
"""Every built-in one. Raising a number makes stores recompute its cells from their counts."""
DEFAULT_ESTIMATORS = ("de", "rx1", "rx2")


def estimator_name(name: object, key: str = "estimator") -> str:
    """One of `ESTIMATORS`."""
    if (chosen := choose(key, name, VERSIONS)) == ML:
        raise InputError(
            "ml uses every window, so its error is no finite sum. Simulate it in a sweep, or use "
            "its bound from ms.fisher."
        )
    return chosen

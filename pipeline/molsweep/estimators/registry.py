"""The built-in estimators by name."""

from molsweep.estimators.difference import DE
from molsweep.estimators.estimator import Estimator
from molsweep.estimators.joint import JOINT
from molsweep.estimators.single import RX1, RX2
from molsweep.support.errors import choose

ESTIMATORS: dict[str, Estimator] = {"de": DE, "rx1": RX1, "rx2": RX2, "joint": JOINT}
DEFAULT_ESTIMATORS = ("de", "rx1", "rx2")


def estimator_name(name: object, key: str = "estimator") -> str:
    return choose(key, name, ESTIMATORS)

"""The built-in estimators by label."""

import re
from collections.abc import Callable, Iterable, Sequence

from molsweep.channel.interface import MAX_RECEIVERS
from molsweep.estimators.interface import Estimator
from molsweep.estimators.joint import JOINT
from molsweep.estimators.peaks import PeakHeight, PeakTime
from molsweep.estimators.problem import Problem
from molsweep.estimators.totals import DE, FromTotals
from molsweep.estimators.whole_record import LeastSquares, MaximumLikelihood
from molsweep.support.errors import InputError, choose

ESTIMATORS = {"de": DE, "rx1": FromTotals(0), "rx2": FromTotals(1), "joint": JOINT}
"""Those of the paper's channel that use totals. No estimator of a user's may have these labels."""
ML, LS = "ml", "ls"
DEFAULT_ESTIMATORS = ("de", "rx1", "rx2")

_PEAKS: dict[str, Callable[[int | None], Estimator]] = {
    "peak-time": PeakTime,
    "peak-height": PeakHeight,
}
_NAMED: dict[str, Estimator] = {
    **ESTIMATORS,
    ML: MaximumLikelihood(),
    LS: LeastSquares(),
    **{name: kind(None) for name, kind in _PEAKS.items()},
}
_OF_ONE_RECEIVER = re.compile(r"(?:(peak[-_ ](?:time|height))[-_ ]+)?rx([1-9]\d?)")


def built_in(label: str) -> Estimator:
    """`label` is one that `estimator_label` gave."""
    if label in _NAMED:
        return _NAMED[label]
    kind, _, number = label.rpartition("rx")
    return _PEAKS.get(kind.strip(), FromTotals)(int(number) - 1)


def estimator_label(written: object, key: str = "estimator", others: Iterable[str] = ()) -> str:
    """A built-in estimator's label in its standard spelling, or one of the `others`."""
    others, text = list(others), str(written).strip().casefold()
    found = None if text in map(str.casefold, others) else _OF_ONE_RECEIVER.fullmatch(text)
    if found and int(found[2]) <= MAX_RECEIVERS:
        return f"{re.sub('[_ ]', '-', found[1] or '')} rx{found[2]}".strip()
    return choose(key, written, dict.fromkeys([*others, *_NAMED]))


def check_suits(label: str, estimator: Estimator, problem: Problem) -> None:
    if refusal := estimator.refusal(problem):
        raise InputError(f"The estimator {label} {refusal}")


def default_estimators(receivers: Sequence[str]) -> tuple[str, ...]:
    """For a sweep. `de` needs two receivers, and sees no more than two."""
    if len(receivers) == 2:
        return DEFAULT_ESTIMATORS
    return ("rx1", ML) if len(receivers) == 1 else ("de", ML)


def totals_estimator(receivers: Sequence[str]) -> str:
    """The default where an exact MSE is wanted."""
    return "de" if len(receivers) > 1 else "rx1"

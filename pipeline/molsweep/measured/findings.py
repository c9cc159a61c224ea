"""All that is learnt from a user's counts, and the Dataset that shows it."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import compress

import numpy as np
import xarray as xr

from molsweep.estimators.problem import parameter_of
from molsweep.measured.fits.problem import Answer, Fitter, Problem, padded
from molsweep.measured.fits.record import FromRecord
from molsweep.numerics.status import STATUS_NAMES, Status
from molsweep.support.arrays import Flags, Ints

CUT_SHORT = "interval cut short by the search range"
MAY_BE_CUT = "another unknown's search range may cut this interval"
NOT_STEADY = "assumes a steady signal"
POOR_FIT = "the model fits poorly"
RARE = 5e-4
"""The chance with which each test of the data raises a false alarm."""


@dataclass(frozen=True)
class Findings:
    problem: Problem
    counts: Ints
    """Over (seed, realization, window, rx). Steady realizations are joined into one."""
    fitters: dict[str, Fitter]
    answers: dict[str, Answer]
    is_batch: bool
    notes: tuple[str, ...] = ()
    """How the input was understood."""
    misled: frozenset[str] = frozenset()
    """The estimators that take the signal to be steady, though it is not."""

    def unit(self, unknown: str) -> str:
        return parameter_of(self.problem.channel, unknown).unit


def as_dataset(findings: Findings) -> xr.Dataset:
    """Over (estimator, unknown, seed)."""
    names, answers = findings.problem.unknowns, list(findings.answers.values())
    each = ("estimator", "seed", "unknown")
    width = max(1, *(int(np.isfinite(x.roots).sum(axis=-1).max()) for x in answers))
    result = xr.Dataset(
        {
            "estimate": (each, [x.estimate for x in answers]),
            "low": (each, [x.ends[..., 0] for x in answers]),
            "high": (each, [x.ends[..., 1] for x in answers]),
            "xi": (each[:2], [x.xi for x in answers]),
            "status": (each, np.array(STATUS_NAMES)[np.array([x.status for x in answers])]),
            "roots": ((*each, "root"), [padded(x.roots[..., :width], width) for x in answers]),
            "S": findings.counts[0, ..., 0].size,
            "note": (each, np.array([_notes(findings, label) for label in findings.answers])),
        },
        {"estimator": list(findings.answers), "unknown": list(names)},
    )
    if any(isinstance(fitter, FromRecord) for fitter in findings.fitters.values()):
        result = result.assign(_of_the_record(answers)).assign_coords(other=[*names, "xi"])
    units = [findings.unit(name) for name in names]
    for name in {"estimate", "low", "high", "roots", "se"} & set(map(str, result)):
        result[name].attrs["units"] = ", ".join(units)
    ranges = np.concatenate([x.ranges for x in answers])
    spans = np.column_stack([ranges[..., 0].min(axis=0), ranges[..., 1].max(axis=0)])
    result = result.assign_attrs(unknown=", ".join(names), bounds=spans.ravel().tolist())
    result = result.assign_attrs({"notes": " ".join(findings.notes)} if findings.notes else {})
    return result.transpose("estimator", "unknown", "seed", ...)


def range_warnings(findings: Findings) -> Iterator[str]:
    problem = findings.problem
    for column, name in enumerate(problem.unknowns):
        cuts = {
            label: answer.cut_ends(problem.limits)[:, column].any(axis=1)
            for label, answer in findings.answers.items()
        }
        if labels := [label for label, cut in cuts.items() if cut.any()]:
            yield _range_warning(findings, name, labels, np.any(list(cuts.values()), axis=0))


def _range_warning(findings: Findings, name: str, labels: list[str], cut: Flags) -> str:
    column, limits = findings.problem.unknowns.index(name), findings.problem.limits
    first = findings.answers[labels[0]]
    seed = first.cut_ends(limits)[:, column].any(axis=1).argmax()
    (low, high), is_clipped = (
        first.ranges[seed, column],
        first.status[seed, column] == Status.CLIPPED,
    )
    who = f"{name} ({', '.join(labels)})"
    seeds = f" in {cut.sum():,} of {cut.size:,} seeds" if findings.is_batch else ""
    fault = f"The interval of {who} is cut short{seeds} by the search range [{low:g}, {high:g}]"
    if is_clipped and not findings.is_batch:
        fault += ", and the estimate is clipped"
    if name not in findings.problem.bounds:
        return f"{fault}. Widening it, as far as the model holds, does not help."
    option = f"--range {name}=LOW:HIGH" if findings.problem.unknowns[1:] else "--bounds"
    return f"{fault}. Widen the range with {option}."


def _of_the_record(answers: list[Answer]) -> dict[str, tuple[tuple[str, ...], object]]:
    covariance = np.array([x.covariance for x in answers])
    errors = np.sqrt(np.diagonal(covariance, axis1=2, axis2=3))
    with np.errstate(invalid="ignore", divide="ignore"):
        correlation = covariance / errors[..., :, None] / errors[..., None, :]
    goodness = np.array([x.goodness for x in answers])
    return {
        "se": (("estimator", "seed", "unknown"), errors[..., :-1]),
        "correlation": (("estimator", "seed", "unknown", "other"), correlation[:, :, :-1]),
        "chi2": (("estimator", "seed"), goodness[..., 0]),
        "dof": (("estimator", "seed"), goodness[..., 1]),
        "p_value": (("estimator", "seed"), goodness[..., 2]),
    }


def _notes(findings: Findings, label: str) -> list[list[str]]:
    """Over (seed, unknown): why a row's numbers cannot be taken as they stand."""
    answer = findings.answers[label]
    cut = np.asarray(answer.cut_ends(findings.problem.limits).any(axis=2))
    doubts = {
        CUT_SHORT: cut,
        MAY_BE_CUT: cut.any(axis=1, keepdims=True) & ~cut,
        NOT_STEADY: np.full(cut.shape, label in findings.misled),
        POOR_FIT: np.broadcast_to(answer.goodness[:, 2:] < RARE, cut.shape),
    }
    flags = np.stack(list(doubts.values()), axis=-1).tolist()
    return [["; ".join(compress(doubts, row)) for row in seed] for seed in flags]

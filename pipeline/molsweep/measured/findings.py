"""All that is learnt from a user's record, and the Dataset that shows it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
import xarray as xr

from molsweep.estimators.answer import padded
from molsweep.estimators.problem import parameter_of
from molsweep.measured.checks.doubt import POOR_FIT, RARE, Doubt
from molsweep.measured.fits.errors import MODEL
from molsweep.measured.fits.fit import Fit, goodness
from molsweep.measured.record.record import Record
from molsweep.numerics.status import STATUS_NAMES, Status
from molsweep.support.arrays import Flags, Floats

CUT_SHORT = "interval cut short by the search range"
MAY_BE_CUT = "another unknown's search range may cut this interval"
_EACH = ("estimator", "seed", "unknown")


@dataclass(frozen=True)
class Findings:
    record: Record
    fits: dict[str, Fit]
    confidence: float
    source: str
    """Of the errors."""
    doubts: tuple[Doubt, ...]
    notes: tuple[str, ...]
    """How the input was understood."""

    def unit(self, unknown: str) -> str:
        return parameter_of(self.record.problem.model, unknown).unit

    def doubts_of(self, label: str) -> list[str]:
        """The notes that all of an estimator's rows have."""
        found = (x.note for x in self.doubts if x.labels is None or label in x.labels)
        return [note for note in dict.fromkeys([*found, *self.record.doubts]) if note]

    @cached_property
    def goodness(self) -> dict[str, Floats]:
        """Each estimator's over (seed, 3), which is NaN but for `ml`."""
        seeds, untested = (
            range(len(self.record.values)),
            np.full((len(self.record.values), 3), np.nan),
        )
        return {
            label: np.array([goodness(self.record, fit, seed) for seed in seeds])
            if fit.is_likeliest
            else untested
            for label, fit in self.fits.items()
        }


def as_dataset(findings: Findings) -> xr.Dataset:
    """Over (estimator, unknown, seed)."""
    record, answers = findings.record, [fit.answer for fit in findings.fits.values()]
    problem, names = record.problem, record.problem.unknowns
    width = max(1, *(int(np.isfinite(x.roots).sum(axis=-1).max()) for x in answers))
    # One Dataset is made from all the parts, as adding to one costs as much as making it.
    variables: dict[str, Any] = {
        "estimate": (_EACH, [x.estimate for x in answers]),
        "low": (_EACH, [x.ends[..., 0] for x in answers]),
        "high": (_EACH, [x.ends[..., 1] for x in answers]),
        "xi": (_EACH[:2], [x.xi / record.handling.merge for x in answers]),
        "status": (_EACH, np.array(STATUS_NAMES)[np.array([x.status for x in answers])]),
        "roots": ((*_EACH, "root"), [padded(x.roots[..., :width], width) for x in answers]),
        "S": problem.repeats * problem.windows.count,
        "note": (_EACH, np.array([_notes(findings, label) for label in findings.fits])),
    }
    coords: dict[str, Any] = {"estimator": list(findings.fits), "unknown": list(names)}
    if any(fit.curves for fit in findings.fits.values()):
        coords["other"] = [*names, *([] if problem.background.is_known else level_names(findings))]
        variables |= _errors(findings, len(coords["other"]))
    if not problem.has_counts:
        coords["rx"] = [rx + 1 for rx in record.columns]
        variables |= _offsets(findings)
    result = xr.Dataset(variables, coords)
    units = [findings.unit(name) for name in names]
    for name in {"estimate", "low", "high", "roots", "se"} & set(map(str, result)):
        result.variables[name].attrs["units"] = ", ".join(units)
    ranges = np.concatenate([x.ranges for x in answers])
    spans = np.column_stack([ranges[..., 0].min(axis=0), ranges[..., 1].max(axis=0)])
    result.attrs.update(unknown=", ".join(names), bounds=spans.ravel().tolist())
    result.attrs.update({"notes": " ".join(findings.notes)} if findings.notes else {})
    return result.transpose("estimator", "unknown", "seed", ...)


def range_warnings(findings: Findings) -> Iterator[str]:
    problem = findings.record.problem
    for column, name in enumerate(problem.unknowns):
        cuts = {
            label: fit.answer.cut_ends(problem)[:, column].any(axis=1)
            for label, fit in findings.fits.items()
        }
        if labels := [label for label, cut in cuts.items() if cut.any()]:
            yield _range_warning(findings, name, labels, np.any(list(cuts.values()), axis=0))


def _range_warning(findings: Findings, name: str, labels: list[str], cut: Flags) -> str:
    problem, is_batch = findings.record.problem, findings.record.is_batch
    column, first = problem.unknowns.index(name), findings.fits[labels[0]].answer
    seed = first.cut_ends(problem)[:, column].any(axis=1).argmax()
    low, high = first.ranges[seed, column]
    who = f"{name} ({', '.join(labels)})"
    seeds = f" in {cut.sum():,} of {cut.size:,} seeds" if is_batch else ""
    fault = f"The interval of {who} is cut short{seeds} by the search range [{low:g}, {high:g}]"
    if first.status[seed, column] == Status.CLIPPED and not is_batch:
        fault += ", and the estimate is clipped"
    if name not in problem.bounds:
        return f"{fault}. Widening it, as far as the model holds, does not help."
    option = f"--range {name}=LOW:HIGH" if problem.unknowns[1:] else "--bounds"
    return f"{fault}. Widen the range with {option}."


def _errors(findings: Findings, fitted: int) -> dict[str, Any]:
    """`fitted` counts the unknowns and the levels."""
    unknowns = len(findings.record.problem.unknowns)
    shape = len(findings.fits), len(findings.record.values), fitted, fitted
    covariance = np.full(shape, np.nan)
    for matrices, fit in zip(covariance, findings.fits.values(), strict=True):
        for matrix, found in zip(
            matrices, (fit.curves and fit.errors) or fit.curves or (), strict=False
        ):
            matrix[:] = found.covariance if found else np.nan
    errors = np.sqrt(np.diagonal(covariance, axis1=2, axis2=3))
    with np.errstate(invalid="ignore", divide="ignore"):
        correlation = covariance / errors[..., :, None] / errors[..., None, :]
    tests = np.array(list(findings.goodness.values()))
    return {
        "se": (_EACH, errors[..., :unknowns]),
        "correlation": ((*_EACH, "other"), correlation[:, :, :unknowns]),
        "chi2": (_EACH[:2], tests[..., 0]),
        "dof": (_EACH[:2], tests[..., 1]),
        "p_value": (_EACH[:2], tests[..., 2]),
    }


def level_names(findings: Findings) -> list[str]:
    """Of what is fitted beside the unknowns."""
    problem = findings.record.problem
    if problem.has_counts:
        return ["xi"]
    names = [f"offset_{name}" for name in problem.model.receivers]
    return names if names[1:] or "offset" in problem.unknowns else ["offset"]


def _offsets(findings: Findings) -> dict[str, Any]:
    """For a single receiver `xi` is the offset too."""
    record, background = findings.record, findings.record.problem.background
    shape = len(findings.fits), len(record.values)
    offsets = np.full((*shape, record.problem.receivers), np.nan)
    for rows, fit in zip(offsets, findings.fits.values(), strict=True):
        for row, curve in zip(rows, fit.curves or (), strict=False):
            row[:] = curve.offsets if curve else np.nan
    if background.is_known:
        offsets[:] = background.means(record.problem.receivers)
    offsets /= record.handling.merge
    is_one = background.is_known or record.problem.receivers == 1
    return {
        "offset": ((*_EACH[:2], "rx"), offsets),
        "xi": (_EACH[:2], offsets[..., 0] if is_one else np.full(shape, np.nan)),
    }


def _notes(findings: Findings, label: str) -> list[list[str]]:
    """Over (seed, unknown): why a row's numbers cannot be taken as they stand."""
    cut = np.asarray(findings.fits[label].answer.cut_ends(findings.record.problem).any(axis=2))
    is_poor = (findings.goodness[label][:, 2:] < RARE) & (findings.source == MODEL)
    doubts = {
        CUT_SHORT: cut,
        MAY_BE_CUT: cut.any(axis=1, keepdims=True) & ~cut,
        POOR_FIT: np.broadcast_to(is_poor, cut.shape),
    } | dict.fromkeys(findings.doubts_of(label), np.full(cut.shape, True))
    flags = np.stack(list(doubts.values()), axis=-1).tolist()
    return [["; ".join(compress(doubts, row)) for row in seed] for seed in flags]

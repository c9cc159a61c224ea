"""Everything that is held against the counts.

Each test raises a false alarm about once in 2,000, so all together do so about once in 200.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc

from molsweep.channel.background import RATIO
from molsweep.estimators.joint import JOINT
from molsweep.estimators.totals import DE
from molsweep.measured.checks.steady import Windows, Z, correlation, over_dispersion
from molsweep.measured.checks.transient import STEADY_WITHIN, transient_warning
from molsweep.measured.findings import RARE, Findings
from molsweep.measured.fits.goodness import FEWEST_EXPECTED, goodness_of_fit
from molsweep.measured.fits.problem import Answer, Fitter, Problem
from molsweep.measured.fits.record import FromRecord
from molsweep.measured.fits.totals import FromTotals
from molsweep.measured.fits.widening import widened_fit
from molsweep.numerics.status import Status
from molsweep.support.arrays import Floats, Ints

_STRETCHES = 6  # a smooth misfit shows best in a few long ones


def review(findings: Findings, runs: list[Ints], skip: int) -> list[str]:
    """`runs` are the realizations, or the seeds of a batch, which are tested together."""
    problem = findings.problem
    tests = _steady_tests(problem, runs, skip) if problem.start is None else _model_tests(findings)
    messages = (problem.channel.units_warning(), *tests, *_unanswered(findings))
    return [message for message in messages if message]


def misled_estimators(findings: Findings) -> frozenset[str]:
    """Those that take the signal to be steady, where by their own estimate it still rises."""
    problem, misled = findings.problem, set()
    for label, fitter in findings.fitters.items():
        found = findings.answers[label].best
        found = found[np.isfinite(found).all(axis=1)]
        if problem.start is not None and fitter.start(problem) is None and found.size:
            shortfall = problem.shortfall(np.median(found, axis=0), np.array([problem.start]))
            misled |= {label} if shortfall[0] >= STEADY_WITHIN else set()
    return frozenset(misled)


def _steady_tests(problem: Problem, runs: list[Ints], skip: int) -> Iterator[str | None]:
    windows = Windows.of(runs)
    if windows.drifting():
        late = np.concatenate([run[len(run) // 2 :] for run in runs])[None, None]
        values = _values(problem, widened_fit(FromTotals(JOINT), problem, late))
        yield transient_warning(windows, problem, values, skip)
    yield over_dispersion(windows.series)
    yield correlation(*windows)
    counts = np.concatenate(runs)[None, None]
    best = widened_fit(FromTotals(JOINT), problem, counts)
    yield _negative_noise(problem, counts, best)


def _values(problem: Problem, answer: Answer) -> Floats:
    """The first seed's, with the guesses where it has none."""
    guesses = [1.0 if x == RATIO else problem.channel.value(x) for x in problem.unknowns]
    return np.where(np.isnan(answer.best[0]), guesses, answer.best[0])


def _negative_noise(problem: Problem, counts: Ints, best: Answer) -> str | None:
    """`best` is `joint`'s answer."""
    joint, de = FromTotals(JOINT), FromTotals(DE)
    if np.isnan(best.estimate).any():
        return None
    ranges, unknown = best.ranges[0], problem.unknowns[0]
    misfit = joint.deviance(problem, ranges, counts, unknown, best.estimate[0])[0]
    if not (misfit > Z**2 and (xi := de.fit(problem, ranges, counts).xi[0]) < 0):
        return None
    return (
        f"The implied noise ξ = {xi:.3g} is clearly negative: fewer molecules arrive than this "
        "channel predicts. Check the known parameters, delta, and which column is RX1."
    )


def _model_tests(findings: Findings) -> Iterator[str | None]:
    """Against the model's real means, at their likeliest."""
    problem = findings.problem
    counts = findings.counts.reshape(1, -1, *findings.counts.shape[2:])
    answer = _likeliest(findings, counts)
    if np.isfinite(answer.xi[0]):
        means = problem.means(answer.best[0], answer.xi[0], counts.shape[2], problem.start)
        fitted = int((answer.status != Status.CLIPPED).sum() + (answer.xi[0] > 0))
        yield _misfit(counts[0].sum(axis=0), counts.shape[1] * means, fitted, problem)
    yield _scatter(counts[0])
    if findings.misled:
        names = [label for label in findings.fitters if label in findings.misled]
        yield (
            f"The signal is still rising at t = {problem.start:g} s, but is taken to be steady by "
            f"{', '.join(names)}. Use --estimator ml, which fits the rise."
        )


def _likeliest(findings: Findings, counts: Ints) -> Answer:
    fitters: dict[str, Fitter] = {} if findings.is_batch else findings.fitters
    for label, fitter in fitters.items():
        if isinstance(fitter, FromRecord):
            return findings.answers[label]
    return widened_fit(FromRecord(), findings.problem, counts)


def _misfit(sums: Ints, means: Floats, fitted: int, problem: Problem) -> str | None:
    for least in (FEWEST_EXPECTED, max(FEWEST_EXPECTED, means.sum(axis=0).min() / _STRETCHES)):
        chi2, freedom, chance = goodness_of_fit(sums, means, fitted, least)
        if chance < RARE:
            return (
                f"The model does not fit the counts (χ² = {chi2:.4g} on {freedom} degrees of "
                f"freedom, p = {chance:.1g}), so the intervals cannot be trusted. Check the known "
                f"parameters, and that the first window opens {problem.start:g} s after emission "
                "starts (--warmup)."
            )
    return None


def _scatter(counts: Ints) -> str | None:
    """Whether realizations differ by more than chance, which their sum cannot show."""
    means = counts.mean(axis=0)
    is_tested = means >= FEWEST_EXPECTED / 2
    if not (freedom := (len(counts) - 1) * int(is_tested.sum())):
        return None
    ratio = ((counts - means)[:, is_tested] ** 2 / means[is_tested]).sum() / freedom
    scale = 1 + 0.5 / means[is_tested].min()  # sparse counts give the statistic a longer tail
    if chdtrc(freedom / scale, ratio * freedom / scale) >= RARE:
        return None
    return (
        f"The realizations show over-dispersion: their variance is {ratio:.2f} times their mean, "
        "not equal to it. The intervals are too narrow; look for a source that differs among them."
    )


def _unanswered(findings: Findings) -> Iterator[str]:
    problem, answers = findings.problem, findings.answers
    if problem.has_one_parameter:
        return
    asked = " and ".join(problem.unknowns)
    if problem.start is None:
        yield (
            f"Steady counts give two numbers, too few to tell {asked} beside ξ. If the record "
            "has the signal's rise, say when it begins, as with --warmup 0."
        ) * (len(problem.unknowns) > 1)
    records = [x for x, fitter in findings.fitters.items() if isinstance(fitter, FromRecord)]
    if others := [label for label in answers if label not in records]:
        yield f"Only ml can estimate {asked}, not {' or '.join(others)}. Use --estimator ml."
    for label in records if problem.start is not None else ():
        is_lost = (answers[label].status == Status.UNIDENTIFIABLE).any(axis=0)
        if lost := [name for name, gone in zip(problem.unknowns, is_lost, strict=True) if gone]:
            yield (
                f"These windows cannot tell {' and '.join(lost)} from the other unknowns and ξ. "
                "Take one of them as known, or count for longer from the start of emission."
            )

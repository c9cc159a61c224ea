"""A user's readings with each estimator's fit, the residuals, and each unknown's likelihood."""

import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from statistics import NormalDist
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from molsweep.channel.value import Channel
from molsweep.estimators.problem import parameter_of
from molsweep.figures import ticks
from molsweep.figures.canvas import PAGE_INCHES
from molsweep.figures.facets import COLUMN_INCHES, GREY, STYLE, key, literal, new_figure
from molsweep.figures.lettering import wrapped
from molsweep.figures.looks import estimator_looks
from molsweep.measured.channel_file import read_setup
from molsweep.measured.estimate import examine
from molsweep.measured.findings import Findings
from molsweep.measured.fits.fit import Fit
from molsweep.numerics.status import STATUS_NAMES, Status
from molsweep.reading.options import Choice, checked_options
from molsweep.support.arrays import Floats
from molsweep.support.errors import InputError, warn
from molsweep.support.quantities import DIMENSIONLESS

_DASHES = ("-", (0, (4, 2)), (0, (4, 1.5, 1, 1.5)), (0, (1, 1.5)), (0, (7, 2)))
_POINTS = 41  # on each estimator's own stretch of the likelihood
_CEILING = 3.2  # of the likelihood's axis, over the level at which intervals end
_MOST_RECEIVERS, _MOST_DOTS = 8, 1000
_WIDTH = 2 * COLUMN_INCHES


def plot_fit(
    counts: Any,
    channel: Channel | Mapping[str, Any] | str | os.PathLike[str],
    unknown: str | Iterable[str],
    *,
    bounds: Any = None,
    settings: Mapping[str, Any] | None = None,
    noise_ratio: float | None = None,
    rx: Choice | Iterable[Choice] = None,
    cumulative: bool | None = None,
    readings: bool = False,
    **options: Any,
) -> Figure:
    """The readings, fit, residuals and likelihood behind `estimate`, whose arguments it takes."""
    setup = read_setup(channel, unknown, bounds, settings, noise_ratio=noise_ratio)
    reading = checked_options(rx=rx, cumulative=cumulative, readings=readings)
    return fit_figure(examine(counts, setup, reading=reading, **options))


def fit_figure(findings: Findings) -> Figure:
    """Its axes are each receiver's readings, each unknown's likelihood, and the residuals."""
    problem = findings.record.problem
    if len(findings.record.values) > 1:
        raise InputError("A figure shows the fit of one record. Give one seed's counts.")
    if (receivers := min(problem.receivers, _MOST_RECEIVERS)) < problem.receivers:
        warn(f"The figure has room for the first {receivers} receivers only.")
    unknowns, across = len(problem.unknowns), _columns(receivers, 4)
    strips, rows = math.ceil(receivers / across), math.ceil(unknowns / _columns(unknowns, 3))
    heights = [2.7 * strips, 1.7 * rows]
    with matplotlib.rc_context(STYLE):
        figure = new_figure(_WIDTH, min(sum(heights) + 0.4, PAGE_INCHES))
        parts = figure.add_gridspec(2, height_ratios=heights)
        grid = parts[0].subgridspec(2 * strips, across, height_ratios=[2.2, 1] * strips)
        places = [(2 * (rx // across), rx % across) for rx in range(receivers)]
        panels = [figure.add_subplot(grid[place]) for place in places]
        profiles = parts[1].subgridspec(rows, _columns(unknowns, 3))
        for number in range(unknowns):
            _draw_likelihood(figure.add_subplot(profiles[number]), findings, number)
        means = {label: _means(findings, fit) for label, fit in findings.fits.items()}
        for rx, (axes, (row, column)) in enumerate(zip(panels, places, strict=True)):
            under = figure.add_subplot(grid[row + 1, column], sharex=axes)
            _draw_receiver(axes, under, findings, means, rx)
        keys = _legend_entries(findings)
        is_long = max(len(str(each.get_label())) for each in keys) > 24
        columns = min(len(keys), 2 if is_long else 5)
        figure.legend(handles=keys, loc="outside upper center", ncols=columns, frameon=False)
    return figure


def _columns(panels: int, most: int) -> int:
    return math.ceil(panels / math.ceil(panels / most))


def _look(findings: Findings, label: str) -> dict[str, Any]:
    """Dashes differ too, since `de` and `joint` often coincide."""
    labels = list(findings.fits)
    dashes = _DASHES[labels.index(label) % len(_DASHES)]
    return {"color": estimator_looks(labels)[label]["color"], "linestyle": dashes}


def _stride(findings: Findings) -> int:
    """How many windows one dot stands for."""
    return math.ceil(findings.record.problem.windows.count / _MOST_DOTS)


def _legend_entries(findings: Findings) -> list[Line2D]:
    problem = findings.record.problem
    sums = {"realizations": problem.repeats, "windows": _stride(findings)}
    averaged = " and ".join(f"{n:,} {what}" for what, n in sums.items() if n > 1)
    plain = "counts" if problem.has_counts else "readings"
    entries = [key(f"mean of {averaged}" if averaged else plain, marker="o", linestyle="")]
    for label, fit in findings.fits.items():
        doubts = sorted({STATUS_NAMES[x] for x in fit.answer.status[0].tolist() if x != Status.OK})
        doubts += ["cut short"] * bool(fit.answer.cut_ends(problem).any())
        doubts += [note.partition(":")[0] for note in findings.doubts_of(label)]
        text = label + (f" ({'; '.join(doubts)})" if doubts else "")
        text = wrapped(text, _WIDTH / 2 - 0.6, STYLE["legend.fontsize"])
        entries.append(key(text, **_look(findings, label)))
    return entries


def _means(findings: Findings, fit: Fit) -> Floats | None:
    """As the estimator has them, over (window, rx), for the sum of the realizations."""
    record, answer = findings.record, fit.answer
    if fit.curves:
        return fit.curves[0].means if fit.curves[0] else None
    if not np.isfinite(answer.best[0]).all():
        return None
    problem = replace(record.problem, is_steady=fit.estimator.assumes_steady(record.problem))
    return problem.means(answer.best[0], np.nan_to_num(answer.xi[0])) * record.sizes[:, None]


def _draw_receiver(
    axes: Axes, under: Axes, findings: Findings, means: dict[str, Floats | None], rx: int
) -> None:
    record, problem = findings.record, findings.record.problem
    firsts = np.arange(0, problem.windows.count, _stride(findings))
    is_per_length = problem.has_counts and problem.model.is_additive
    sizes = record.sizes * (problem.windows.sizes if is_per_length else 1)
    places = np.arange(1.0, sizes.size + 1) if problem.is_steady else problem.windows.ends
    places = np.add.reduceat(places, firsts) / np.diff(firsts, append=sizes.size)
    seen, exposure = (np.add.reduceat(x, firsts) for x in (record.sums[0, :, rx], sizes))
    dots: Any = {"marker": "o", "linestyle": "", "markeredgewidth": 0, "alpha": 0.7}
    dots["markersize"] = 3.2 if firsts.size <= 300 else 1.8
    axes.plot(places, seen / exposure / problem.repeats, color=GREY, **dots)
    fitted = {
        label: np.add.reduceat(each[:, rx], firsts)
        for label, each in means.items()
        if each is not None and rx in findings.fits[label].estimator.receivers(problem)
    }
    for label, sums in fitted.items():
        lone: Any = {"marker": "_" * (sizes.size == 1), "markersize": 24, "linewidth": 1.2}
        axes.plot(places, sums / exposure / problem.repeats, **lone, **_look(findings, label))
    if fitted:
        label = max(fitted, key=lambda x: bool(findings.fits[x].curves))
        scale = np.sqrt(np.maximum(fitted[label], 1)) if problem.has_counts else None
        residuals = (seen - fitted[label]) / (
            exposure * problem.repeats if scale is None else scale
        )
        under.plot(places, residuals, color=_look(findings, label)["color"], **dots)
    under.axhline(0, color=GREY, linewidth=0.5, gid="guide")
    axes.set_title(literal(record.titles[rx]) * (record.titles != ["RX1"]), pad=3)
    axes.tick_params(labelbottom=False)
    if problem.is_steady:
        under.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    is_even = bool(np.ptp(sizes) == 0)
    counted = "Molecules a window" if is_even else f"Molecules in {problem.windows.delta:.3g} s"
    titles = (counted, "Residual / √fit") if problem.has_counts else ("Reading", "Residual")
    for each, title in zip((axes, under), titles, strict=True):
        each.set_ylabel(ticks.scaled_titles([each.yaxis], [title])[0])
    time = "Window's end (s)" if problem.has_counts else "Time (s)"
    time = "Window" if problem.is_steady else time
    under.set_xlabel(ticks.scaled_titles([under.xaxis], [time])[0])


def _draw_likelihood(axes: Axes, findings: Findings, number: int) -> None:
    problem = findings.record.problem
    level = NormalDist().inv_cdf((1 - findings.confidence) / 2) ** 2
    is_scaled = False
    for row, (label, fit) in enumerate(findings.fits.items(), 1):
        if not np.isfinite(estimate := fit.answer.estimate[0, number]):
            continue
        ends, look, height = fit.answer.ends[0, number], _look(findings, label), -0.12 * level * row
        axes.plot(ends, [height] * 2, color=look["color"], linewidth=1.4, gid="guide")
        axes.plot(estimate, height, "o", color=look["color"], markersize=3.5, gid="guide")
        if np.isfinite(ends).all():
            values, misfit, factor = _profile(findings, fit, number, level)
            axes.plot(values, misfit / factor, **look)
            is_scaled |= factor != 1
    if not axes.lines:
        axes.text(0.5, 0.5, "unidentifiable", ha="center", transform=axes.transAxes)
        axes.set_xticks([])
    axes.axhline(level, color=GREY, linewidth=0.5, linestyle=":", gid="guide")
    corner: Any = {"ha": "left", "va": "bottom", "transform": axes.get_yaxis_transform()}
    axes.text(0.01, level, f"{100 * findings.confidence:g}%", color=GREY, **corner)
    axes.set_ylim(-0.12 * level * (len(findings.fits) + 1), top := _CEILING * level)
    axes.set_yticks([x for x in MaxNLocator(4).tick_values(0, top) if x < top])
    unit, symbol, *_ = parameter_of(problem.model, problem.unknowns[number])
    title = literal(symbol) + ("" if unit == DIMENSIONLESS else f" ({unit})")
    axes.set_xlabel(ticks.scaled_titles([axes.xaxis], [title])[0])
    axes.set_ylabel("Misfit, scaled to the errors" if is_scaled else "Misfit, −2 Δ ln L")


def _profile(findings: Findings, fit: Fit, n: int, level: float) -> tuple[Floats, Floats, float]:
    """Values across the interval and beyond, their misfit, and by how much its cut was moved."""
    answer, problem = fit.answer, findings.record.problem
    ends, roots = answer.ends[0, n], answer.roots[0, n][np.isfinite(answer.roots[0, n])]
    low, high = np.clip(ends + np.array([-0.45, 0.45]) * np.ptp(ends), *answer.ranges[0, n])
    points = np.linspace(low, high, _POINTS * (4 if roots.size > 1 else 1))
    values = np.unique([*points, *ends, *roots, answer.estimate[0, n]])
    searched = problem.within(answer.ranges[0])
    misfit = fit.estimator.deviance(searched, findings.record.sums, problem.unknowns[n], values)
    misfit -= np.nanmin(misfit)
    is_plain = not fit.errors and problem.is_independent and (fit.is_likeliest or not fit.curves)
    reached = float(np.interp(ends, values, misfit).max()) / level
    is_cut = (ends == answer.ranges[0, n]).all()
    return values, misfit, 1.0 if is_plain or is_cut or not reached > 0 else reached

"""A user's counts with each estimator's fit, and the likelihood of each unknown."""

import math
import os
from collections.abc import Iterable, Mapping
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
from molsweep.figures.facets import COLOURS, COLUMN_INCHES, GREY, STYLE, literal, new_figure
from molsweep.measured.channel_file import read_setup
from molsweep.measured.estimate import examine
from molsweep.measured.findings import Findings
from molsweep.numerics.status import STATUS_NAMES, Status
from molsweep.support.arrays import Floats
from molsweep.support.errors import InputError
from molsweep.support.quantities import DIMENSIONLESS

_DASHES = ("-", (0, (4, 2)), (0, (4, 1.5, 1, 1.5)), (0, (1, 1.5)), (0, (7, 2)))
_POINTS = 41  # on each estimator's own stretch of the likelihood
_CEILING = 3.2  # of the likelihood's axis, over the level at which intervals end


def plot_fit(
    counts: Any,
    channel: Channel | str | os.PathLike[str],
    unknown: str | Iterable[str],
    *,
    bounds: Any = None,
    settings: Mapping[str, Any] | None = None,
    noise_ratio: float | None = None,
    **options: Any,
) -> Figure:
    """The counts, the fit and the likelihood behind `estimate`, whose arguments it takes."""
    setup = read_setup(channel, unknown, bounds, settings, noise_ratio=noise_ratio)
    return fit_figure(examine(counts, setup, **options))


def fit_figure(findings: Findings) -> Figure:
    if len(findings.counts) > 1:
        raise InputError("A figure shows the fit of one record. Give one seed's counts.")
    unknowns = findings.problem.unknowns
    columns = min(len(unknowns), 3)
    rows = math.ceil(len(unknowns) / columns)
    with matplotlib.rc_context(STYLE):
        figure = new_figure(2 * COLUMN_INCHES, 2.4 + 2.1 * rows)
        grid = figure.add_gridspec(1 + rows, 2 * columns)
        for rx in (0, 1):
            _draw_counts(
                figure.add_subplot(grid[0, rx * columns : (rx + 1) * columns]), findings, rx
            )
        for number in range(len(unknowns)):
            row, column = divmod(number, columns)
            axes = figure.add_subplot(grid[1 + row, 2 * column : 2 * column + 2])
            _draw_likelihood(axes, findings, number)
        handles = _legend_entries(findings)
        figure.legend(
            handles=handles, loc="outside upper center", ncols=min(len(handles), 5), frameon=False
        )
    return figure


def _look(findings: Findings, label: str) -> dict[str, Any]:
    """Dashes differ too, since `de` and `joint` often coincide."""
    number = list(findings.answers).index(label)
    return {"color": COLOURS[number % len(COLOURS)], "linestyle": _DASHES[number % len(_DASHES)]}


def _legend_entries(findings: Findings) -> list[Line2D]:
    realizations = findings.counts.shape[1]
    counted = f"mean of {realizations} realizations" if realizations > 1 else "counts"
    entries = [Line2D([], [], color=GREY, marker="o", linestyle="", label=counted)]
    for label, answer in findings.answers.items():
        doubts = sorted({STATUS_NAMES[x] for x in answer.status[0].tolist() if x != Status.OK})
        doubts += ["cut short"] * bool(answer.cut_ends(findings.problem.limits).any())
        doubts += ["assumes steady"] * (label in findings.misled)
        text = literal(label) + (f" ({', '.join(doubts)})" if doubts else "")
        entries.append(Line2D([], [], label=text, **_look(findings, label)))
    return entries


def _draw_counts(axes: Axes, findings: Findings, rx: int) -> None:
    problem, counts = findings.problem, findings.counts[0, :, :, rx].mean(axis=0)
    places = np.arange(1.0, counts.size + 1)
    if problem.start is None:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    else:
        places = problem.start + problem.channel.delta * places
    is_crowded = counts.size > 300
    axes.plot(
        places,
        counts,
        "o",
        color=GREY,
        markeredgewidth=0,
        alpha=0.35 if is_crowded else 0.8,
        rasterized=is_crowded,
    )
    for label, answer in findings.answers.items():
        if np.isfinite(answer.best[0]).all() and label != ("rx2", "rx1")[rx]:
            start, xi = findings.fitters[label].start(problem), np.nan_to_num(answer.xi[0])
            means = problem.means(answer.best[0], xi, counts.size, start)[:, rx]
            axes.plot(
                places,
                means,
                marker="_" * (counts.size == 1),
                markersize=24,
                **_look(findings, label),
            )
    axes.set_ylabel(f"Molecules a window at RX{rx + 1}")
    axes.set_xlabel("Window" if problem.start is None else "End of the window, from emission (s)")


def _draw_likelihood(axes: Axes, findings: Findings, number: int) -> None:
    problem, name = findings.problem, findings.problem.unknowns[number]
    level = NormalDist().inv_cdf((1 - problem.confidence) / 2) ** 2
    for row, (label, answer) in enumerate(findings.answers.items(), 1):
        if not np.isfinite(estimate := answer.estimate[0, number]):
            continue
        ends, look, height = answer.ends[0, number], _look(findings, label), -0.12 * level * row
        axes.plot(ends, [height] * 2, color=look["color"], linewidth=1.4)
        axes.plot(estimate, height, "o", color=look["color"], markersize=3.5)
        if np.isfinite(ends).all():
            values = _stretch(ends, answer.ranges[0, number], answer.roots[0, number], estimate)
            fitter = findings.fitters[label]
            misfit = fitter.deviance(problem, answer.ranges[0], findings.counts, name, values)
            axes.plot(values, misfit - np.nanmin(misfit), **look)
    if not axes.lines:
        axes.text(0.5, 0.5, "unidentifiable", ha="center", transform=axes.transAxes)
        axes.set_xticks([])
    axes.axhline(level, color=GREY, linewidth=0.5, linestyle=":")
    axes.text(
        1,
        level,
        f"{100 * problem.confidence:g}%",
        color=GREY,
        ha="right",
        va="bottom",
        transform=axes.get_yaxis_transform(),
    )
    axes.set_ylim(-0.12 * level * (len(findings.answers) + 1), _CEILING * level)
    axes.set_yticks(
        [
            tick
            for tick in MaxNLocator(4).tick_values(0, _CEILING * level)
            if tick < _CEILING * level
        ]
    )
    unit, symbol, _, _ = parameter_of(problem.channel, name)
    axes.set_xlabel(literal(symbol) + ("" if unit == DIMENSIONLESS else f" ({unit})"))
    axes.set_ylabel("Misfit, −2 Δ ln L")


def _stretch(ends: Floats, searched: Floats, roots: Floats, estimate: float) -> Floats:
    """Values across the interval and beyond it, with the best ones among them."""
    low, high = np.clip(ends + np.array([-0.45, 0.45]) * (ends[1] - ends[0]), *searched)
    points = _POINTS * (1 + 3 * (np.isfinite(roots).sum() > 1))
    return np.unique([*np.linspace(low, high, points), *ends, *roots[np.isfinite(roots)], estimate])

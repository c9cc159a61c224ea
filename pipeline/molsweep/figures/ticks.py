"""Scales and tick labels: one notation on an axis, and no label that touches the next."""

import functools
import math
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import (
    FixedLocator,
    Formatter,
    LogLocator,
    MaxNLocator,
    NullFormatter,
    ScalarFormatter,
)
from numpy.typing import ArrayLike

from molsweep.figures import lettering
from molsweep.figures.facets import literal
from molsweep.support.arrays import Floats
from molsweep.tables.labels import distinct_names, numbers_alike, power_of_ten

_PLAIN = (1e-2, 1e5)  # an axis whose largest value is between these needs no power of ten
_GAP = 0.04  # inches between two labels
Texts = Callable[[Floats], list[str]]


class Spaced(Formatter):
    """Labels the ticks together, and only every nth if they would touch as they are drawn."""

    def __init__(self, texts: Texts) -> None:
        self._texts = texts

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self._texts(np.array([x]))[0]

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        axis: Any = self.axis
        ticks, texts = np.asarray(values, float), [""] * len(values)
        ends = axis.get_transform().transform(np.array(axis.get_view_interval()))
        shares = (axis.get_transform().transform(ticks) - ends[0]) / (ends[1] - ends[0])
        shown = np.flatnonzero((shares > -1e-9) & (shares < 1 + 1e-9))
        if shown.size:
            written = self._texts(ticks[shown])
            step = _step(axis, shares[shown], written)
            for place, text in zip(shown[::step], written[::step], strict=True):
                texts[place] = literal(text)
        return texts


def _step(axis: Any, shares: Floats, texts: list[str]) -> int:
    label, is_level = axis.majorTicks[0].label1, axis.axis_name == "x"
    length = axis.axes.bbox.size[0 if is_level else 1] / axis.axes.figure.dpi
    points = label.get_fontsize()
    if is_level and not label.get_rotation():
        sizes = np.array([lettering.inches(text, points) + _GAP for text in texts])
    else:
        sizes = np.array([lettering.height(text or " ", points) for text in texts])
    for step in range(1, len(texts)):
        kept = sizes[::step]
        if (abs(np.diff(length * shares[::step])) >= (kept[1:] + kept[:-1]) / 2).all():
            return step
    return len(texts)


def _decimals(power: int, values: Floats) -> list[str]:
    scaled = values / 10.0**power
    slack = 1e-3 * (abs(np.diff(scaled)).min() if scaled.size > 1 else abs(scaled[0]))
    places = next((n for n in range(15) if abs(scaled.round(n) - scaled).max() <= slack), 15)
    return [f"{round(x, places) + 0.0:.{places}f}".replace("-", "−") for x in scaled.tolist()]


def _named(names: Sequence[str], places: Floats) -> list[str]:
    return [names[int(np.clip(round(place), 0, len(names) - 1))] for place in places.tolist()]


def tidy(axes: Axes, x_title: str, y_title: str) -> None:
    """Title both axes, with any power of ten in the title and not over the ticks."""
    for axis, title in ((axes.xaxis, x_title), (axes.yaxis, y_title)):
        axis.set_label_text(literal(*scaled_titles([axis], [title])))


def scaled_titles(axes: Sequence[Axis], titles: Sequence[str]) -> list[str]:
    """Gives linear axes their labels. Those with one title share a power of ten, if they can."""
    sizes = {
        axis: float(abs(np.array(axis.get_view_interval())).max())
        for axis in axes
        if isinstance(axis.get_major_formatter(), ScalarFormatter)
    }
    scaled = []
    for axis, title in zip(axes, titles, strict=True):
        power = 0
        if axis in sizes:
            alike = (sizes.get(x, 0) for x, its in zip(axes, titles, strict=True) if its == title)
            size = largest if (largest := max(alike)) < 100 * sizes[axis] else sizes[axis]
            power = 0 if _PLAIN[0] <= size < _PLAIN[1] else math.floor(math.log10(size))
            axis.set_major_formatter(Spaced(functools.partial(_decimals, power)))
        scaled.append(_with_power(title, power))
    return scaled


def _with_power(title: str, power: int) -> str:
    if not power:
        return title
    if found := re.fullmatch(r"(.* in )(\(.*)|(.* \()([^()]*\))", title):
        start, unit = filter(None, found.groups())
        return f"{start}{power_of_ten(power)} {unit.replace('1/s', 's⁻¹')}"
    return f"{title} (×{power_of_ten(power)})"


def is_log_spaced(labels: ArrayLike) -> bool:
    """Whether the labels span about a decade or more, and lie more evenly on a log axis."""
    values = np.sort(np.ravel(labels)).astype(float)
    if values.size < 2 or values[0] <= 0 or values[-1] < 8 * values[0]:
        return False
    widest_step = (np.diff(x).max() / np.ptp(x) for x in (np.log(values), values))
    return bool(next(widest_step) < next(widest_step) - 1e-9 or values[-1] >= 1e3 * values[0])


def has_log_tail(labels: Floats) -> bool:
    positive = labels[labels > 0]
    is_wide = positive.size > 2 and positive.max() >= 100 * positive.min()
    return bool(labels.min() == 0 and is_wide and is_log_spaced(positive))


def is_text(labels: Any) -> bool:
    return bool(labels.dtype.kind not in "iuf")


def places_of(labels: Any) -> Floats:
    """Where labels lie on an axis. Names stand one unit apart."""
    return np.arange(float(labels.size)) if is_text(labels) else np.asarray(labels)


def scale_x(axes: Axes, labels: Any) -> None:
    """A label of 0 among log-spaced ones gets a linear stretch of its own."""
    if is_text(labels):
        axes.set_xlim(-0.5, labels.size - 0.5)
        label_cells(axes.xaxis, labels)
        return
    axes.update_datalim([(labels.min(), 1), (labels.max(), 1)], updatey=False)
    if labels.size == 1:
        reach = (abs(labels.item()) or 1) / 5
        axes.set_xlim(labels.item() - reach, labels.item() + reach)
        axes.xaxis.set_major_locator(FixedLocator(labels))
    elif is_log_spaced(labels):
        axes.set_xscale("log")
        log_ticks(axes.xaxis, labels.min(), labels.max())
        if 2 < labels.size <= 6 and all(float(f"{x:.2g}") == x for x in labels.tolist()):
            axes.xaxis.set_major_locator(FixedLocator(labels))
            axes.xaxis.set_minor_locator(FixedLocator([]))
    elif has_log_tail(labels):
        axes.set_xscale("symlog", linthresh=labels[labels > 0].min(), linscale=0.5)
        axes.xaxis.set_major_formatter(Spaced(numbers_alike))
    else:
        is_whole = bool((labels == labels.round()).all())
        axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=is_whole))
    axes.autoscale_view()


def label_cells(axis: Any, labels: Any) -> None:
    """One tick for each label, at 0, 1, 2 and so on. Long names are wrapped, or else turned."""
    texts = (
        [*distinct_names(labels.tolist()).values()] if is_text(labels) else numbers_alike(labels)
    )
    if is_text(labels) and axis.axis_name == "x":
        points = axis.majorTicks[0].label1.get_fontsize()
        room = 0.8 * axis.axes.bbox.width / axis.axes.figure.dpi / len(texts)
        if all(lettering.inches(word, points) <= room for word in " ".join(texts).split()):
            texts = [lettering.wrapped(text, room, points) for text in texts]
        else:
            axis.set_tick_params(labelrotation=90)
    axis.set_major_locator(FixedLocator(range(0, len(texts), math.ceil(len(texts) / 64))))
    axis.set_major_formatter(Spaced(functools.partial(_named, texts)))


def overhang(axis: Any) -> float:
    """The inches by which its labels are deeper than one line."""
    label, formatter = axis.majorTicks[0].label1, axis.get_major_formatter()
    depth = lettering.inches if label.get_rotation() else lettering.height
    places = axis.get_major_locator()() if isinstance(formatter, Spaced) else ()
    depths = (depth(formatter(place), label.get_fontsize()) for place in places)
    return max(0.0, max(depths, default=0) - lettering.height("0", label.get_fontsize()))


def log_ticks(axis: Any, low: float, high: float) -> None:
    span = high / low
    fine = (1, 2, 3, 5, 7) if span > 5 else (1, 1.5, 2, 3, 5, 7)
    subs = (1,) if span > 100 else (1, 2, 5) if span > 10 else fine
    axis.set_major_locator(LogLocator(subs=subs, numticks=7))
    axis.set_major_formatter(Spaced(numbers_alike))
    axis.set_minor_formatter(NullFormatter())
    axis.set_minor_locator(LogLocator(subs=range(2, 10)) if span < 1e4 else FixedLocator([]))


def scale_log_y(axes: Axes, needed: Iterable[ArrayLike], wanted: Iterable[ArrayLike]) -> bool:
    """Show all that is `needed`, and what is `wanted` unless a pole would flatten the rest.

    Gives whether there is anything to show.
    """
    needs, wants = (np.concatenate([[], *map(np.ravel, each)]) for each in (needed, wanted))
    needs, wants = (each[np.isfinite(each) & (each > 0)] for each in (needs, wants))
    needs = needs if needs.size else wants
    if not needs.size:
        return False
    shown = np.append(needs, wants.clip(needs.min() / 1e3, needs.max() * 1e4))
    spread = shown.max() / shown.min()
    room = max(spread**0.07, (3 / spread) ** 0.5)  # enough for two ticks
    axes.set_ylim(shown.min() / room, shown.max() * room)
    axes.set_yscale("log")
    log_ticks(axes.yaxis, *axes.get_ylim())
    return True


def share_y(panels: Sequence[Axes]) -> None:
    """One range for all, so that heights compare, unless that would flatten even the widest."""
    panels = [axes for axes in panels if len(axes.yaxis.get_major_locator()())]
    if len(panels) < 2 or len({axes.get_yscale() for axes in panels}) > 1:
        return
    limits, scale = np.array([axes.get_ylim() for axes in panels]), panels[0].yaxis.get_transform()
    ends = scale.transform(limits.ravel()).reshape(-1, 2)
    if np.ptp(ends) <= 2.5 * np.ptp(ends, axis=1).max():
        for axes in panels:
            axes.set_ylim(limits.min(), limits.max())
            if axes.get_yscale() == "log":
                log_ticks(axes.yaxis, *axes.get_ylim())

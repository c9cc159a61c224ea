"""Finds what a referee would send a figure back for, by measuring it as it is drawn."""

import itertools
import re

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgba
from matplotlib.lines import Line2D
from matplotlib.text import Text

PAGE = (7.2, 9.1)  # inches
SMALLEST_POINTS = 5
TOUCH = 0.012  # inches by which two boxes of text may overlap, as letters do not fill them


def faults(figure):
    """One line for each fault, or nothing."""
    texts = drawn_texts(figure)
    return [
        *([f"{figure.get_size_inches()} inches"] if any(figure.get_size_inches() > PAGE) else []),
        *text_faults(figure, texts),
        *(fault for axes in figure.axes for fault in panel_faults(axes)),
        *legend_faults(figure),
    ]


def drawn_texts(figure):
    """Each text that reaches the page, with its box in inches."""
    found, draw = {}, Text.draw

    def recording(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text().strip():
            found[text] = text.get_window_extent(renderer).frozen().get_points() / figure.dpi

    Text.draw = recording
    try:
        FigureCanvasAgg(figure).draw()
    finally:
        Text.draw = draw
    return found


def text_faults(figure, texts):
    for text, (low, high) in texts.items():
        if (low < -TOUCH).any() or (high > figure.get_size_inches() + TOUCH).any():
            yield f"clipped: {text.get_text()!r}"
        if text.get_fontsize() < SMALLEST_POINTS:
            yield f"too small: {text.get_text()!r}"
        if re.search(r"\de[-−+]?\d", text.get_text()):
            yield f"a computer's notation: {text.get_text()!r}"
    names, boxes = [text.get_text() for text in texts], np.array([*texts.values()])
    shared = np.minimum(boxes[:, None, 1], boxes[:, 1]) - np.maximum(boxes[:, None, 0], boxes[:, 0])
    for i, j in np.argwhere(np.triu((shared > TOUCH).all(axis=-1), 1)):
        yield f"overlap: {names[i]!r} and {names[j]!r}"


def panel_faults(axes):
    if axes.get_label() != "<colorbar>" and min(axes.bbox.size) < 0.5 * axes.figure.dpi:
        yield f"squeezed panel: {axes.get_title()!r}"
    for axis in (axes.xaxis, axes.yaxis):
        labels = [x.get_text() for x in axis.get_ticklabels() if x.get_text() not in ("", "0")]
        if len({bool(re.search("10[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]", label)) for label in labels}) > 1:
            yield f"two notations on one axis: {labels}"
        if len(set(labels)) < len(labels):
            yield f"ticks that read alike: {labels}"
    series = [x for x in axes.lines if x.get_gid() != "guide" and np.isfinite(values(x)).any()]
    for one, other in itertools.combinations(series, 2):
        is_same = np.array_equal(values(one), values(other), equal_nan=True)
        if look(one) == look(other) and not is_same:
            yield f"two series drawn alike in {axes.get_title()!r}: {look(one)}"


def legend_faults(figure):
    for legend in figure.legends:
        keys = zip(legend.legend_handles, legend.texts, strict=True)
        lines = [(look(key), text.get_text()) for key, text in keys if isinstance(key, Line2D)]
        for (one, its), (other, others) in itertools.combinations(lines, 2):
            if one == other:
                yield f"two keys drawn alike: {its!r} and {others!r}"
        box = legend.get_window_extent()
        if box.height > 0.3 * figure.bbox.height:
            yield "the legend takes a third of the figure"
        if any(box.overlaps(axes.bbox) for axes in figure.axes):
            yield "the legend covers a panel"


def values(line):
    return np.asarray(line.get_ydata(), float)


def look(line):
    """What tells a line from another. Its width and its markers' size are too subtle to count."""
    dashes = "none" if line.get_linestyle() == "None" else str(line._unscaled_dash_pattern)
    marker = str(line.get_marker()).casefold()
    fill = () if marker == "none" else (line.get_fillstyle(), to_rgba(line.get_markerfacecolor()))
    return to_rgba(line.get_color(), line.get_alpha()), dashes, marker, *fill

"""Reads back what a figure shows."""

import numpy as np


def lines(figure):
    return [line for axes in figure.axes for line in axes.lines]


def drawn(figure, y, x=None, rtol=1e-9):
    """The line with these values, at all of its places or at `x`."""
    for line in lines(figure):
        places, values = (np.asarray(part, float) for part in line.get_data())
        values = values if x is None else values[np.isin(places, x)]
        if len(values) == len(y) and np.allclose(values, y, rtol=rtol, atol=0):
            return line
    return None


def legend(figure):
    return [text.get_text() for text in figure.legends[0].texts]


def footnote(figure):
    return " ".join(" ".join(text.get_text() for text in figure.texts).split())


def small_print(figure):
    return " ".join(text.get_text() for axes in figure.axes for text in axes.texts)

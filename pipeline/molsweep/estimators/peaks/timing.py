"""When a receiver's mean count peaks."""

import math
from contextlib import suppress

import numpy as np

from molsweep.channel.interface import Model, Values
from molsweep.channel.windows import Windows
from molsweep.support.arrays import Floats
from molsweep.support.errors import InputError

_HORIZONS = (256, 8, 2)  # times the record's end; the first that the model holds for is taken
_PER_DOUBLING = 8
_ZOOMS, _ZOOM_POINTS = 3, 17
_LEVEL = 1e-7  # a signal that ends this near its top has not peaked


def spans(model: Model, windows: Windows) -> Floats:
    """How many windows of length δ each window's signal is worth. A sample's is worth one.

    A user's model may give samples or arrivals, which two half windows tell apart.
    """
    if windows.is_even or model.is_additive:
        return windows.sizes
    starts, lengths = windows.edges
    whole = model.expected(starts, lengths, {})
    early, late = (model.expected(x, lengths / 2, {}) for x in (starts, starts + lengths / 2))
    is_sampled = np.abs(late - whole).sum() <= np.abs(early + late - whole).sum()
    return np.ones(windows.count) if is_sampled else windows.sizes


def search_times(model: Model, windows: Windows) -> Floats:
    """Ends of windows: the record's own, those halfway between, and ever sparser ones outside."""
    horizon = max(windows.end, model.delta)
    for factor in _HORIZONS:
        with suppress(InputError):
            model.check_until(factor * windows.end)
            model.ending_at(np.array([factor * windows.end]))
            horizon = factor * windows.end
            break
    count = 2 + math.ceil(_PER_DOUBLING * math.log2(horizon / model.delta))
    sparse, own = np.geomspace(model.delta, horizon, count), windows.ends
    times = np.unique([*sparse, *own, *(own - model.delta / 2)])
    times = times[times >= model.delta]
    return np.asarray(times[np.diff(times, prepend=-np.inf) > 1e-3 * model.delta])


def peak_time(model: Model, values: Values, receiver: int, times: Floats) -> float:
    """The end of the window with the highest mean, sought near the best of `times`.

    It is the last of them for a signal that is still rising, and NaN where there is no signal.
    """

    def means(ends: Floats) -> Floats:
        return model.means(values, ends - model.delta, np.full(ends.size, model.delta))[:, receiver]

    heights = means(times)
    if not heights.max() > 0:
        return math.nan
    if heights[-1] >= (1 - _LEVEL) * heights.max():
        return float(times[-1])
    for _ in range(_ZOOMS):
        top = int(heights.argmax())
        times = np.linspace(
            times[max(top - 1, 0)], times[min(top + 1, times.size - 1)], _ZOOM_POINTS
        )
        heights = means(times)
    top = int(heights.argmax())
    if top in (0, times.size - 1):
        return float(times[top])
    before, here, after = heights[top - 1 : top + 2]
    shift = (before - after) / (2 * ((before - here) + (after - here)))
    return float(times[top] + shift * (times[1] - times[0]))

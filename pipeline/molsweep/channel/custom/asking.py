"""Asks a user's function for some windows, so that each gets one value whichever are asked for."""

import re
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from molsweep.channel.windows import MAX_WINDOWS
from molsweep.support.answers import Answer, MisshapenError, read_answer
from molsweep.support.arrays import Floats, Ints
from molsweep.support.errors import InputError, warn
from molsweep.support.user_code import Unpacked

Ask = Callable[[Floats, Floats], Floats]
"""From starts and lengths to values over (rx, window)."""

_WANTS_NUMBERS = re.compile(
    "arrays can be converted to Python scalars|truth value of an array|cannot create mpf from array"
)
_ROUND_OFF, _NOTICEABLE, _WRONG = 1e-9, 1e-6, 1e-2  # of a receiver's largest value
_CHEAP_WINDOWS = 1000
_RUN_SECONDS = 0.1  # of calls that the watch for a hang takes as one


def answer_of(function: Callable[..., object], starts: Floats, lengths: Floats) -> Answer:
    """A function that is written for plain numbers, as with `math`, is called for each window."""
    try:
        answer = function(*edges_of(starts, lengths))
    except (TypeError, ValueError) as error:
        if not _WANTS_NUMBERS.search(str(error)):
            raise
    else:
        return read_answer(answer, starts.size)
    edges = np.transpose(edges_of(starts, lengths)).tolist()
    answers = [read_answer(function(start, end), 1) for start, end in edges]
    return answers[0][0], np.hstack([values for _, values in answers])


def answers_of(
    code: Unpacked,
    edges: tuple[Floats, Floats],
    given: dict[str, Any],
    varied: Mapping[str, Floats],
    receivers: tuple[str, ...],
) -> Floats:
    """Over (trial, rx, window), from a function that takes arrays. Any fault simply raises."""
    (start, end), names, trial = edges, list(varied), 0
    rows = list(zip(*(np.ravel(column).tolist() for column in varied.values()), strict=True))
    answers = np.empty((len(rows), len(receivers), start.size))
    plain = (np.ndarray, start.dtype, start.shape) if receivers == ("rx1",) else None
    while trial < len(rows):
        with code.watched() as function, np.errstate(all="ignore"):
            until = time.monotonic() + _RUN_SECONDS
            while trial < len(rows) and time.monotonic() < until:
                given.update(zip(names, rows[trial], strict=True))
                answer = function(start.copy(), end.copy(), **given)
                if (
                    type(answer) is not np.ndarray
                    or (np.ndarray, answer.dtype, answer.shape) != plain
                ):
                    found, answer = read_answer(answer, start.size)
                    if found != receivers:
                        raise MisshapenError(found)
                answers[trial], trial = answer, trial + 1
    return answers


def edges_of(starts: Floats, lengths: Floats) -> tuple[Floats, Floats]:
    """To 14 digits, so that a jump at an edge falls in one window however the edge was summed."""
    times = np.array([starts, starts + lengths])
    scale = 10.0 ** (13 - np.floor(np.log10(np.maximum(times, lengths) * (1 + 1e-13))))
    start, end = np.round(times * scale) / scale
    return start, end


def places_on_grid(starts: Floats, lengths: Floats, delta: float) -> Ints | None:
    """Which of the windows of length `delta` from t = 0 these are, if they are such."""
    places = np.rint(starts / delta)
    gaps = np.abs(starts - places * delta), np.abs(lengths - delta)
    is_on = max(gap.max() for gap in gaps) <= 1e-6 * delta and places.max() < 2 * MAX_WINDOWS
    return places.astype(np.int64) if is_on else None


def from_zero(places: Ints, delta: float) -> tuple[Floats, Floats]:
    """Every window up to the last of these."""
    count = int(places.max()) + 1
    return delta * np.arange(count, dtype=np.float64), np.full(count, delta)


def needs_earlier(ask: Ask, starts: Floats, lengths: Floats, delta: float, who: str) -> bool:
    """Whether these windows are right only after all those since t = 0, as in a convolution.

    It refuses a function whose values cannot be made right in that way.
    """
    places, half = places_on_grid(starts, lengths, delta), starts.size // 2
    if places is not None and (places == np.arange(starts.size)).all():
        _check_later(ask, starts, lengths, who)
        return False
    try:
        whole, gap = ask(starts, lengths), 0.0
    except InputError:  # it is for the caller to meet, with the values that it has
        return False
    with suppress(InputError):
        gap = _gap(ask(starts[half:], lengths[half:]), whole[:, half:], whole) if half else 0.0
    with suppress(InputError):  # it need not hold at earlier times
        if places is not None and places.max() < _CHEAP_WINDOWS + 10 * starts.size:
            others = ask(*from_zero(places, delta))[:, places]
        else:
            earlier = np.append(max(starts[0] - delta, 0), starts)
            others = ask(earlier, np.append(delta, lengths))[:, 1:]
        gap = max(gap, _gap(others, whole, whole))
    if gap > _ROUND_OFF and places is not None:
        _check_later(ask, *from_zero(places, delta), who)
        return True
    _judge(
        gap,
        lambda: _gap(ask(starts, lengths), whole, whole),
        who,
        "on which windows come before it, as with np.convolve, so it holds only for windows of "
        f"length delta that follow on from t = 0. Make the warmup a multiple of delta = {delta:g}, "
        "or work out each value from its own start and end",
    )
    return False


def _check_later(ask: Ask, starts: Floats, lengths: Floats, who: str) -> None:
    gap, half = 0.0, starts.size // 2
    with suppress(InputError):
        whole = ask(starts, lengths)
        gap = _gap(ask(starts[:half], lengths[:half]), whole[:, :half], whole) if half else 0.0
    _judge(
        gap,
        lambda: _gap(ask(starts, lengths), whole, whole),
        who,
        "on how many windows follow it, as when it is divided by a sum over them or convolved with "
        'mode="same". Work out each value from its own window and earlier ones',
    )


def _judge(gap: float, repeated: Callable[[], float], who: str, dependence: str) -> None:
    if gap <= _NOTICEABLE:
        return
    if repeated() > _ROUND_OFF:
        raise InputError(
            f"{who} gives other values each time it is called. A model gives expected counts, so "
            "remove any randomness from it. A function that draws counts can be the engine."
        )
    if gap > _WRONG:
        raise InputError(f"{who} gives a window a value that depends {dependence}.")
    warn(
        f"{who} gives a window a value that depends, by under 1%, {dependence}. If it uses a "
        "numerical solver, tighten the solver's tolerance."
    )


def _gap(first: Floats, second: Floats, whole: Floats) -> float:
    """The largest difference, as a share of its receiver's largest value. NaN is no difference."""
    with np.errstate(all="ignore"):
        scale = np.fmax.reduce(np.abs(np.hstack([first, whole])), axis=1, keepdims=True)
        # Beside another receiver's values, a far smaller one may be all round-off.
        shares = np.abs(first - second) / np.fmax(scale, _NOTICEABLE * np.fmax.reduce(scale, None))
    return float(np.fmax.reduce(shares, None, initial=0))

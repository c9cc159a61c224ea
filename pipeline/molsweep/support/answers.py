"""Reads what a user's model or simulator returns: an array for each receiver."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from molsweep.support.arrays import Floats
from molsweep.support.errors import brief

Answer = tuple[tuple[str, ...], Floats]
"""The receivers' names, and their values over (rx, window)."""


class MisshapenError(ValueError):
    """Its text follows the function's name in a sentence."""


def numbered(count: int) -> tuple[str, ...]:
    return tuple(f"rx{i + 1}" for i in range(count))


def read_answer(answer: Any, windows: int) -> Answer:
    """From one array, or from a tuple, a list, a dict, a frame or the rows of an array."""
    names, parts = None, answer
    if isinstance(answer, Mapping) or hasattr(answer, "columns"):
        by_name = {str(name): answer[name] for name in answer}
        names = tuple(by_name)
        names = numbered(len(names)) if {*names} == {*numbered(len(names))} else names
        parts = tuple(by_name[name] for name in names)
    values = _rows(parts, windows)
    if values is None or values.shape[1:] != (windows,) or not len(values):
        is_turned = values is not None and len(values) == windows and not isinstance(parts, tuple)
        raise MisshapenError(
            f"returned {brief(answer)}, which is not an array of {windows} real numbers, one for "
            "each window, or a tuple or dict of such arrays, one for each receiver"
            + (". If the receivers are its columns, transpose it" if is_turned else "")
        )
    return names or numbered(len(values)), values


def _rows(parts: Any, windows: int) -> Floats | None:
    try:
        if isinstance(parts, tuple | list) and any(map(np.ndim, parts)):
            rows = [_real(part) for part in parts]  # a plain number stands for every window
            return np.array([row if row.ndim else np.full(windows, row) for row in rows])
        values = _real(parts)
    except (ValueError, TypeError):
        return None
    if values.ndim > 1:
        return values
    return values.reshape((-1, 1) if windows == 1 or isinstance(parts, tuple) else (1, -1))


def _real(part: Any) -> Floats:
    values = np.asarray(part)
    if values.dtype.kind == "O" and None not in values.ravel().tolist():
        return values.astype(float)  # as from mpmath or np.frompyfunc
    if values.dtype.kind not in "iuf":
        raise TypeError(values.dtype)
    values = values.astype(float, copy=False)
    return np.where(part.mask, np.nan, values) if isinstance(part, np.ma.MaskedArray) else values

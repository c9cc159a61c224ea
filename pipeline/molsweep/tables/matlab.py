"""Writes arrays to MATLAB's version 5 format, which MATLAB, Octave and scipy all read."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

MOST_BYTES = 2**31 - 2**10  # of one variable, less its header
INFO = "cube_info"
_LONGEST_NAME = 63


def save(
    path: Path,
    arrays: Mapping[str, Any],
    descriptions: Mapping[str, Mapping[str, Any]],
    facts: Mapping[str, Any],
) -> None:
    """Each array is a variable, and the struct `cube_info` holds the rest.

    `descriptions` has, for each kind such as "units", a value for each array.
    """
    from scipy.io import savemat

    names = legal_names(arrays)
    info = {
        kind: {names[name]: _native(value) for name, value in values.items()}
        for kind, values in descriptions.items()
    }
    info |= {name: _native(value) for name, value in facts.items()}
    variables = {names[name]: _native(values) for name, values in arrays.items()}
    savemat(path, variables | {INFO: info}, long_field_names=True, oned_as="column")


def legal_names(names: Iterable[str]) -> dict[str, str]:
    """MATLAB's names are ASCII and start with a letter, but a user's parameter may be λ or _x."""
    names = list(names)
    legal = {name: name for name in names if _spelled(name) == name}
    for name in (name for name in names if name not in legal):
        stem = _spelled(name)[: _LONGEST_NAME - 4]
        candidates = (stem + (f"_{number}" if number else "") for number in range(len(names) + 1))
        legal[name] = next(each for each in candidates if each not in legal.values())
    return legal


def _spelled(name: str) -> str:
    last_words = (unicodedata.name(x, "_").split()[-1].lower() for x in name)
    text = "".join(x if x.isascii() else word for x, word in zip(name, last_words, strict=True))
    text = re.sub(r"\W", "_", text)
    return (text if text[:1].isalpha() else f"x{text}")[:_LONGEST_NAME]


def _native(value: Any) -> Any:
    """Texts become cell arrays, and integers doubles, as MATLAB would round 1 ./ S otherwise."""
    if isinstance(value, str):
        return value
    array = np.asarray(value)
    if array.dtype.kind in "OUT" or (isinstance(value, list) and not value):
        return array.astype(object)
    return array.astype(float) if array.dtype.kind in "iu" and array.itemsize > 1 else array

"""Axes as users write them: one value, a list, or a range."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from decimal import Decimal
from typing import Any, TypeVar, cast

import numpy as np

from molsweep.channel.parameters import reject_ambiguous, spelled_out
from molsweep.support.errors import InputError, brief, choose, suggest
from molsweep.support.quantities import DIMENSIONLESS, as_typed, tidied, to_number, to_whole
from molsweep.support.quantities import is_axis as is_axis

MAX_AXIS = 100_000
Label = TypeVar("Label")
IS_STORED = ContextVar("is_stored", default=False)
KEY_HOMES: dict[str, str] = {}
"""The table that each key belongs in, filled in as the tables are defined."""


def known_keys(where: str, table: Any, allowed: Iterable[str]) -> dict[str, Any]:
    """`table` with each key in its standard spelling."""
    if not isinstance(table, Mapping):
        raise InputError(
            f"{where} = {brief(table)} is not a table. Write [{where}], then its keys."
        )
    allowed, standard = list(allowed), dict[str, list[str]]()
    for each in dict.fromkeys(allowed):
        standard.setdefault(spelled_out(each).casefold(), []).append(each)
    result: dict[str, Any] = {}
    for written, value in table.items():
        key, prefix = spelled_out(written), f"{where}." if where else ""
        reject_ambiguous(f"{prefix}{key} = {brief(value)}", key, allowed)
        alike = standard.get(key.casefold().replace("-", "_").replace(" ", "_"), [])
        if not alike:
            home = KEY_HOMES.get(key.casefold(), where)
            move = (
                f"It belongs {_place(home)}."
                if home != where and where in KEY_HOMES.values()
                else ""
            )
            raise InputError(
                f"{prefix}{key} = {brief(value)}: there is no key {key!r} {_place(where)}. "
                + (move or suggest(key, allowed))
            )
        name = choose(f"The key in [{where}]", written, alike) if alike[1:] else alike[0]
        if name in result:
            raise InputError(f"{prefix}{name} is given twice, also as {written!r}. Remove one.")
        result[name] = value
    return result


def _place(table: str) -> str:
    return f"in [{table}]" if table else "at the top level, above any [table]"


def axis(
    key: str,
    value: Any,
    label: Callable[[Any], Label],
    *,
    unit: str | None = DIMENSIONLESS,
    whole: bool = False,
) -> tuple[Label, ...]:
    """The checked labels of an axis. One with no `unit` holds names, and cannot be a range."""
    if isinstance(value, Mapping) and unit is not None:
        value = _range(
            key, known_keys(key, value, ("start", "stop", "step", "num", "scale")), unit, whole
        )
    elif not is_axis(value) or isinstance(value, Mapping):
        value = [value]
    _check_length(
        key, value, len(value[: MAX_AXIS + 1]) if isinstance(value, range) else len(value)
    )
    labels = tuple(map(label, value.tolist() if hasattr(value, "tolist") else value))
    if isinstance(labels[0], float):
        labels = cast(tuple[Label, ...], tidy_labels(cast(tuple[float, ...], labels)))
    repeated, times = Counter(labels).most_common(1)[0]
    if times > 1:
        raise InputError(f"{key} has the repeated label {brief(repeated)}. List each value once.")
    return labels


def tidy_labels(labels: tuple[float, ...]) -> tuple[float, ...]:
    """Labels that are short decimals but for rounding become those decimals."""
    if IS_STORED.get():
        return labels
    scale = rounding_scale(labels)
    return tuple(tidied(label, scale) for label in labels)


def rounding_scale(labels: Sequence[float]) -> float:
    """On an axis that steps through 0, small labels carry the round-off of the large ones."""
    steps = np.diff(sorted(labels))
    is_even = steps.size > 1 and np.ptp(steps) < 1e-6 * steps[0]
    return max(map(abs, labels)) if min(labels) < 0 and (is_even or max(labels) > 0) else 0.0


@contextmanager
def as_stored(is_stored: bool = True) -> Iterator[None]:
    """Read a definition that a store holds: its labels key its streams, and it runs no code."""
    token = IS_STORED.set(is_stored)
    try:
        yield
    finally:
        IS_STORED.reset(token)


def _check_length(key: str, value: object, length: int) -> None:
    if length < 1:
        raise InputError(f"{key} = {brief(value)} is an empty axis. Give at least one value.")
    if length > MAX_AXIS:
        raise InputError(
            f"{key} = {brief(value)} is over the limit of {MAX_AXIS:,} values on an axis. "
            "Use a shorter range, a larger step or a log scale."
        )


def _range(key: str, table: dict[str, Any], unit: str, whole: bool) -> list[float]:
    """Computed in decimal, so that steps of 0.1 give the label 0.3."""
    is_log = choose(f"{key}.scale", table.get("scale", "linear"), ("linear", "log")) == "log"
    has_ends = "start" in table and "stop" in table
    if not has_ends or ("step" in table and "num" in table) or (is_log and "num" not in table):
        raise InputError(
            f"{key} = {brief(table)} is not a range. Give start and stop, then step or num; "
            'scale = "log" needs num.'
        )
    start, stop, step = (
        as_typed(to_number(f"{key}.{part}", table.get(part, 1), unit))
        for part in ("start", "stop", "step")
    )
    if "num" not in table:
        if step == 0:
            raise InputError(f"{key}.step = 0 goes nowhere. Give a step other than 0.")
        steps = (stop - start) / step
        length = int(steps + Decimal("1e-9")) + 1 if steps >= 0 else 0
        _check_length(key, table, length)
        return [float(start + i * step) for i in range(length)]
    num = to_whole(f"{key}.num", table["num"], 1, MAX_AXIS)
    if is_log and start * stop <= 0:
        raise InputError(f"{key} = {brief(table)} crosses 0 on a log scale. Give ends above 0.")
    shares = (Decimal(i) / (num - 1) for i in range(1, num - 1))
    if is_log:
        inner = [float(f"{float(start) * float(stop / start) ** float(x):.12g}") for x in shares]
    else:
        inner = [float(start + (stop - start) * x) for x in shares]
    values = [float(start), *inner, float(stop)][:num]
    return list(dict.fromkeys(float(round(x)) for x in values)) if whole and is_log else values

"""Numbers as users write them, with or without a unit, in µm and s."""

import math
import numbers
import re
import unicodedata
from collections.abc import Sized
from decimal import Decimal
from functools import cache
from typing import Any

from molsweep.support.errors import InputError, brief

DIMENSIONLESS = "1"
ROUNDING = 1e-13

_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,3})?)\s*(.*)", re.DOTALL)
_FACTOR = re.compile(r"\s*(/|\*|·|⋅|\.|per\b)?\s*([^\W\d]+|1(?=\s*/))(?:(?:\^|\*\*)?([+-]?\d))?")
_COUNTED = ("1", "molecule", "molecules")


def unwrapped(value: Any) -> Any:
    """The item of an array with no dimensions, such as one label of a cube."""
    return (
        value.item()
        if getattr(value, "ndim", None) == 0 and not hasattr(value, "magnitude")
        else value
    )


def is_axis(value: object) -> bool:
    is_sized = isinstance(value, Sized) and getattr(value, "ndim", 1) > 0
    return is_sized and not isinstance(value, str)


def tidied(number: float, scale: float = 0.0) -> float:
    """The short decimal that `number` is but for rounding, as 0.3 for 0.1 + 0.2, or else itself.

    A difference of numbers of the size `scale` carries their round-off.
    """
    size = max(abs(number), scale)
    short = round(number, 8 - math.floor(math.log10(size))) + 0.0 if size else 0.0
    return short if is_same(short, number, scale) else number


def is_same(first: float, second: float, scale: float = 0.0) -> bool:
    """Whether two numbers differ by rounding alone."""
    return abs(first - second) <= ROUNDING * max(abs(first), abs(second), scale)


def to_number(key: str, value: object, unit: str = DIMENSIONLESS) -> float:
    """`value` as a finite float in `unit`."""
    value = unwrapped(value)
    if isinstance(value, float):
        number = float(value)
    elif isinstance(value, str):
        number = _from_text(key, value, unit)
    elif isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(Decimal(value)) if isinstance(value, int) else float(value)
    else:
        raise InputError(f"{key} = {brief(value)} is not a number. {_example(unit)}")
    if not math.isfinite(number):
        raise InputError(f"{key} = {brief(value)} is not a finite number. {_example(unit)}")
    return number + 0.0  # -0.0 and 0.0 are one label


def to_whole(key: str, value: object, lowest: int, highest: int) -> int:
    """`value` as an integer. 2e3, 27.0 and 7.999999999999999 are integers."""
    is_integer = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    number: Any = value if is_integer else to_number(key, value)
    number = round(number) if not is_integer and is_same(round(number), number) else number
    if number != int(number) or not lowest <= number <= highest:
        raise InputError(
            f"{key} = {brief(value)} is out of range. "
            f"Give a whole number from {lowest:,} to the limit of {highest:,}."
        )
    return int(number)


def to_nonnegative(key: str, value: object, unit: str, *, zero: bool = True) -> float:
    number = to_number(key, value, unit)
    if number < 0 or (number == 0 and not zero):
        wanted = "of 0 or more" if zero else "above 0"
        raise InputError(f"{key} = {brief(value)} is not physical. Give a value {wanted}.")
    return number


def to_probability(key: str, value: object) -> float:
    if not 0 < (number := to_number(key, value)) < 1:
        raise InputError(f"{key} = {number:g} is not a probability. Give one such as 0.95.")
    return number


def as_typed(number: float) -> Decimal:
    """The decimal that a user typed to get `number`, for sums free of binary round-off."""
    return Decimal(repr(float(number)))


def _example(unit: str) -> str:
    if unit == DIMENSIONLESS:
        return "Give a plain number."
    return f'Give a number in {unit}, or a string with a unit, such as "1.5 {unit}".'


def _from_text(key: str, text: str, unit: str) -> float:
    plain = unicodedata.normalize("NFKC", text).replace("−", "-").strip()
    match = _NUMBER.fullmatch(plain) if len(plain) < 100 else None
    if match and not match[2]:
        return float(match[1])
    factors = _factors(match[2]) if match else None
    if match is None or factors is None:
        raise InputError(f"{key} = {brief(text)} cannot be read. {_example(unit)}")
    import pint

    try:
        given = _quantity(Decimal(match[1]), factors)
        wanted = _quantity(Decimal(1), _factors(unit) or [])
        return float(f"{given.to(wanted.units).magnitude:.20g}")
    except pint.DimensionalityError:
        raise InputError(f"{key} = {text!r} has the wrong dimension. {_example(unit)}") from None
    except (pint.PintError, ArithmeticError, ValueError, TypeError):
        raise InputError(f"{key} = {text!r} has an unknown unit. {_example(unit)}") from None


def _factors(text: str) -> list[tuple[str, int]] | None:
    """Unit names with their powers. Only bare names reach pint, whose parser does arithmetic."""
    factors, position = [], 0
    while position < len(text):
        match = _FACTOR.match(text, position)
        if match is None:
            return None
        sign = -1 if match[1] in ("/", "per") else 1
        if match[2] not in _COUNTED:
            factors.append((match[2], sign * int(match[3] or 1)))
        position = match.end()
    return factors


def _quantity(magnitude: Decimal, factors: list[tuple[str, int]]) -> Any:
    quantity = _registry().Quantity(magnitude)
    for name, power in factors:
        quantity = quantity * _registry().Unit(name) ** power
    return quantity


@cache
def _registry() -> Any:
    import pint

    # In decimal arithmetic "7.94e-11 m^2/s" is the same label as 79.4.
    return pint.UnitRegistry(non_int_type=Decimal)

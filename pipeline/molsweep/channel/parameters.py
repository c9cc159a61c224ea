"""The built-in models' parameters: names, units, meanings and allowed values."""

import math
import unicodedata
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from molsweep.support.errors import InputError, brief, choose
from molsweep.support.quantities import DIMENSIONLESS, to_nonnegative, to_number

Bounds = tuple[float, float]
MAX_RECEIVERS = 64


class Parameter(NamedTuple):
    unit: str
    symbol: str
    meaning: str
    sign: Literal["positive", "not negative", "any"] = "positive"


PARAMETERS = {
    "d1": Parameter("µm", "d₁", "distance from the transmitter to RX1"),
    "d2": Parameter("µm", "d₂", "distance from the transmitter to RX2"),
    "separation": Parameter("µm", "d", "distance between the receivers"),
    "distance": Parameter("µm", "d", "distance from the transmitter to the receiver's surface"),
    "v": Parameter("µm/s", "v", "flow velocity towards RX2", "any"),
    "D": Parameter("µm²/s", "D", "diffusion coefficient"),
    "k": Parameter("1/s", "k", "degradation rate", "not negative"),
    "mu": Parameter("1/s", "μ", "emission rate"),
    "N": Parameter(DIMENSIONLESS, "N", "molecules in the pulse"),
    "radius": Parameter("µm", "R", "radius of the receivers"),
    "u1": Parameter("µm/s", "u₁", "velocity of RX1 towards RX2's side", "any"),
    "u2": Parameter("µm/s", "u₂", "velocity of RX2 away from RX1's side", "any"),
    "t0": Parameter("s", "t₀", "time at which emission starts", "any"),
    "duration": Parameter("s", "duration", "time for which each release lasts"),
    "period": Parameter("s", "period", "time from one bit to the next"),
    "delta": Parameter("s", "δ", "window length"),
}
PLACE = {x: Parameter("µm", x, f"transmitter's {x}", "any") for x in ("x", "y", "z")}
SPHERE = {
    **{x: Parameter("µm", x, f"{x} of the centre", "any") for x in PLACE},
    "radius": Parameter("µm", "R", "radius"),
    "reactivity": Parameter("µm/s", "h", "reactivity"),
}
"""The numbers of a scene's receiver. Those of the receiver a are named a_x, a_radius and so on."""
NOISE_RATIO = Parameter(DIMENSIONLESS, "ξ₂/ξ₁", "RX2's noise mean over RX1's", "not negative")
DEFAULTS = {"u1": 0.0, "u2": 0.0, "t0": 0.0}
LENGTHS = ("d1", "d2", "separation")
UNKNOWNS = (
    *("d2", "distance", "v", "mu", "k", "D", "N", "radius"),
    *("u1", "u2", "t0", "duration", "period"),
)
_NEVER_ZERO = ("D", "radius", "period")
GREEK = {"ξ": "xi", "μ": "mu", "δ": "delta", "ε": "unknown"}

# Far beyond any physical channel, and near enough that no formula overflows.
LARGEST = 1e30


def is_built_in(name: object) -> bool:
    """Whether some built-in channel has a number of that name."""
    owner, _, part = str(name).rpartition("_")
    is_receivers = owner.partition("_")[0] not in ("", "mismatch") and part in SPHERE
    return name in PARAMETERS or name in PLACE or is_receivers


def described(name: str, *, is_scene: bool = False) -> Parameter:
    """Any number of a built-in channel."""
    if name == "v" and is_scene:
        return PARAMETERS[name]._replace(meaning="flow velocity along +x")
    if known := PARAMETERS.get(name) or PLACE.get(name):
        return known
    owner, _, part = name.rpartition("_")
    unit, symbol, meaning, sign = SPHERE[part]
    return Parameter(unit, f"{symbol}({owner})", f"{meaning} of receiver {owner}", sign)


def ordered(names: Iterable[str], receivers: Sequence[str] = ()) -> list[str]:
    """The built-in numbers among `names`, in the order of a cube's dimensions."""
    order = [*PLACE, *(f"{name}_{part}" for name in receivers for part in SPHERE), *PARAMETERS]
    return list(filter(set(names).__contains__, order))


def checked_value(parameter: Parameter, value: object, key: str) -> float:
    """`value` in µm and s. Messages call it `key`."""
    if parameter.sign == "any":
        number = to_number(key, value, parameter.unit)
    else:
        number = to_nonnegative(key, value, parameter.unit, zero=parameter.sign != "positive")
    if number and not 1 / LARGEST <= abs(number) <= LARGEST:
        unit = "" if parameter.unit == DIMENSIONLESS else f" {parameter.unit}"
        raise InputError(
            f"{key} = {brief(value)} is out of range. "
            f"Give a size from {1 / LARGEST:g} to {LARGEST:g}{unit}."
        )
    return number


def parameter_value(name: str, value: object, key: str | None = None) -> float:
    """`value` checked as the built-in parameter `name`."""
    return checked_value(described(name), value, key or name)


def ranges_by_name(given: Any, unknowns: Sequence[str], choices: Sequence[str]) -> dict[str, Any]:
    """From None, a lone unknown's range or a table of ranges. Their ends are not yet checked."""
    if isinstance(given, Mapping):
        return {parameter_name("The name in bounds", k, choices): x for k, x in given.items()}
    if given is not None and unknowns[1:]:
        raise InputError(
            f"One range cannot serve {' and '.join(unknowns)}. Give a dict of ranges, or give each "
            f"its own in [bounds] or as in --range {unknowns[0]}=LOW:HIGH."
        )
    return {} if given is None else dict.fromkeys(unknowns, given)


def checked_bounds(name: str, parameter: Parameter, bounds: Any) -> Bounds:
    key = f"bounds.{name}"
    if not isinstance(bounds, list | tuple | np.ndarray) or len(bounds) != 2:
        raise InputError(f"{key} = {brief(bounds)} is not a range. Write [low, high].")
    if parameter.sign == "positive" and parameter not in map(PARAMETERS.get, _NEVER_ZERO):
        parameter = parameter._replace(sign="not negative")  # the signal has a limit at 0
    low, high = (checked_value(parameter, end, key) for end in bounds)
    if low >= high:
        raise InputError(f"{key} = {brief(bounds)} is empty. Write [low, high] with low < high.")
    return low, high


def natural_limits(parameter: Parameter) -> Bounds:
    return (-math.inf if parameter.sign == "any" else 0.0), math.inf


def spelled_out(name: object) -> str:
    """A name with its Greek letter or subscript written in ASCII."""
    plain = unicodedata.normalize("NFKC", str(name)).strip()
    return GREEK.get(plain.casefold(), plain)


def reject_bare_d(where: str, name: str) -> None:
    if name == "d":
        raise InputError(
            f"{where}: 'd' could mean D, the diffusion coefficient, or a length. Write 'D', "
            "'distance' for one receiver, or 'separation' for two."
        )


def reject_ambiguous(where: str, written: str, names: Collection[str]) -> None:
    if "D" in names and "d" not in names:
        reject_bare_d(where, written)


def parameter_name(key: str, written: object, names: Iterable[str]) -> str:
    """The member of `names` that `written` spells, in any letter case or with Greek letters."""
    names = list(names)
    if isinstance(written, str) and written in names:
        return written
    by_spelling = {spelled_out(name): name for name in names}
    reject_ambiguous(key, spelled_out(written), by_spelling)
    if spelled_out(written).casefold() in {"d1", "separation"} - {*map(str.casefold, names)}:
        _reject_other_distance(key, written, names)
    return by_spelling[choose(key, spelled_out(written), by_spelling)]


def _reject_other_distance(key: str, written: object, names: Collection[str]) -> None:
    if "d2" in names and not {"d1", "separation"} & {*names}:
        raise InputError(
            f"{key} = {brief(written)} cannot be estimated. Ask for d2 instead. The separation of "
            "the receivers is taken as known, so d1 is the rest of it, and has the same error."
        )

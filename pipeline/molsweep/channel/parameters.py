"""The channel's parameters: names, units, meanings and allowed values."""

import unicodedata
from typing import NamedTuple

from molsweep.support.errors import InputError, brief, choose
from molsweep.support.quantities import to_nonnegative, to_number


class Parameter(NamedTuple):
    unit: str
    symbol: str
    meaning: str


PARAMETERS = {
    "d1": Parameter("µm", "d₁", "distance from the transmitter to RX1"),
    "d2": Parameter("µm", "d₂", "distance from the transmitter to RX2"),
    "separation": Parameter("µm", "d", "distance between the receivers"),
    "v": Parameter("µm/s", "v", "flow velocity towards RX2"),
    "D": Parameter("µm²/s", "D", "diffusion coefficient"),
    "k": Parameter("1/s", "k", "degradation rate"),
    "mu": Parameter("1/s", "μ", "emission rate"),
    "delta": Parameter("s", "δ", "window length"),
}
LENGTHS = ("d1", "d2", "separation")
UNKNOWNS = ("d2", "v", "mu", "k", "D")
GREEK = {"ξ": "xi", "μ": "mu", "δ": "delta", "ε": "unknown"}

# Far beyond any physical channel, and near enough that no formula overflows.
LARGEST = 1e30


def parameter_value(name: str, value: object, key: str | None = None) -> float:
    """`value` checked as the parameter `name`, in µm and s. Messages call it `key`."""
    key, unit = key or name, PARAMETERS[name].unit
    if name == "v":
        number = to_number(key, value, unit)
    else:
        number = to_nonnegative(key, value, unit, zero=name == "k")
    if number and not 1 / LARGEST <= abs(number) <= LARGEST:
        raise InputError(
            f"{key} = {brief(value)} is out of range. "
            f"Give a size from {1 / LARGEST:g} to {LARGEST:g} {unit}."
        )
    return number


def spelled_out(name: object) -> str:
    """A name with its Greek letter or subscript written in ASCII."""
    plain = unicodedata.normalize("NFKC", str(name)).strip()
    return GREEK.get(plain.casefold(), plain)


def reject_bare_d(where: str, name: str) -> None:
    if name == "d":
        raise InputError(
            f"{where}: 'd' could mean D, the diffusion coefficient, or the separation of the "
            "receivers. Write 'D' or 'separation'."
        )


def unknown_name(name: object, key: str = "unknown") -> str:
    reject_bare_d(key, spelled_out(name))
    return choose(key, spelled_out(name), UNKNOWNS)

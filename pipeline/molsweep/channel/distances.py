"""Any two of d1, d2 and the separation fix the third."""

from collections.abc import Collection, Mapping, Sequence

from molsweep.channel.parameters import LENGTHS
from molsweep.support.errors import InputError
from molsweep.support.quantities import as_typed


def derivation(names: Collection[str]) -> tuple[str, str, str] | None:
    """If a distance follows from the separation: its name, the other's, and the separation's."""
    if "separation" not in names:
        return None
    return ("d1", "d2", "separation") if "d2" in names else ("d2", "d1", "separation")


def remainder(separation: float, length: float) -> float:
    return float(as_typed(separation) - as_typed(length))


def check_fit(labels: Mapping[str, Sequence[float]], table: str = "") -> None:
    """Refuse values that, in any combination, put the transmitter beyond a receiver."""
    if (names := derivation(labels)) and max(labels[names[1]]) >= min(labels["separation"]):
        raise InputError(
            f"{table}{names[1]} = {max(labels[names[1]]):g} does not fit in separation = "
            f"{min(labels['separation']):g}. Keep the transmitter between the receivers."
        )


def distances(values: Mapping[str, float]) -> dict[str, float]:
    """Those among the values."""
    return {name: values[name] for name in LENGTHS if name in values}

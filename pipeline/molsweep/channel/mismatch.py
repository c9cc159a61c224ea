"""The channel as an estimator takes it to be, when it misjudges some of the known parameters."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

from molsweep.channel.interface import Model
from molsweep.channel.parameters import parameter_name
from molsweep.support.errors import InputError, brief
from molsweep.support.quantities import DIMENSIONLESS, to_nonnegative


def by_parameter(table: object, names: Iterable[str]) -> dict[str, Any]:
    """A table of factors, with each key checked and in its standard spelling."""
    if not isinstance(table, Mapping):
        raise InputError(
            f"mismatch = {brief(table)} is not a table. Give a factor for each misjudged "
            "parameter, by its name."
        )
    names = list(names)
    named = {parameter_name("The name in mismatch", key, names): x for key, x in table.items()}
    if len(named) < len(table):
        raise InputError(f"mismatch names a parameter twice among {', '.join(table)}. Remove one.")
    return named


def checked_factor(name: str, value: object) -> float:
    return to_nonnegative(f"mismatch.{name}", value, DIMENSIONLESS, zero=False)


def assumed(
    channel: Model,
    mismatch: Mapping[str, Any] | None,
    unknowns: Collection[str] = (),
    until: float = 0.0,
) -> Model:
    """`channel` with each named parameter times its factor. One on an unknown has no effect.

    It must be possible up to the time `until`.
    """
    names = dict.fromkeys([*channel.values, *channel.unknowns])
    named = by_parameter({} if mismatch is None else mismatch, names)
    factors = {name: checked_factor(name, value) for name, value in named.items()}
    factors = {name: x for name, x in factors.items() if x != 1 and name not in unknowns}
    if not factors:
        return channel
    try:
        misjudged = channel.misjudged(factors, unknowns)
        misjudged.check_until(until)
    except InputError as error:
        listed = " and ".join(f"mismatch.{name} = {x:g}" for name, x in factors.items())
        raise InputError(
            f"{listed} makes an impossible channel: {error} Use factors nearer 1."
        ) from None
    return misjudged

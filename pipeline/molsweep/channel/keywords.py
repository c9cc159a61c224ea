"""The keys of a built-in channel: their spellings, their values, and which go together."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from molsweep.channel.distances import check_fit, derivation, remainder
from molsweep.channel.parameters import (
    DEFAULTS,
    LENGTHS,
    PARAMETERS,
    PLACE,
    Parameter,
    parameter_name,
    parameter_value,
)
from molsweep.channel.scene.table import RECEIVERS, check_scene, completed, flattened, scene_keys
from molsweep.support.errors import InputError, brief
from molsweep.support.quantities import DIMENSIONLESS

BITS, EXACT = "bits", "exactly_N"
SETTINGS = {
    BITS: Parameter(DIMENSIONLESS, BITS, "bits that the transmitter sends"),
    EXACT: Parameter(DIMENSIONLESS, "exactly N", "whether each pulse has exactly N molecules"),
    RECEIVERS: Parameter(DIMENSIONLESS, RECEIVERS, "names of the receivers"),
}
"""The keys that are no numbers, and so no unknowns or mismatches."""
KEYWORDS = PARAMETERS | SETTINGS
EMISSIONS = ("mu", "N")
VELOCITIES = ("u1", "u2")
TIMES = ("t0", "duration", "period")
SCHEDULE = (*TIMES, BITS, EXACT)

_LINE_KEYS = (*LENGTHS, "distance", "radius", *VELOCITIES)
_MOST_BITS = 100_000
_MOST_EXACT = 2**53


def keys_for(flat: Mapping[str, Any]) -> list[str]:
    """The keys that a channel may have, beside the receivers that these flat keywords name."""
    return [*(scene_keys(flat) or PLACE), *KEYWORDS]


def standard_keys(given: Mapping[str, Any], beside: Mapping[str, Any] = {}) -> dict[str, Any]:
    """Flat, and in their standard spelling. They may be numbers of the receivers `beside` them."""
    if "model" in given:
        raise InputError("A model of your own is made by ms.custom_channel(function, delta=...).")
    given = flattened(given)
    keys = keys_for({**beside, **given})
    named = {parameter_name("The parameter", key, keys): x for key, x in given.items()}
    if len(named) < len(given):
        raise InputError(f"A parameter is given twice among {', '.join(given)}. Remove one.")
    return named


def checked_keywords(given: Mapping[str, Any]) -> dict[str, Any]:
    """Each value in µm and s under its standard name, with d1 and d2 in place of a separation."""
    named = completed(standard_keys(given)).items()
    values = {name: keyword_value(name, x) for name, x in named if x is not None}
    check_together({name: [value] for name, value in values.items()})
    if names := derivation(values):
        values[names[0]] = remainder(values.pop("separation"), values[names[1]])
    return {name: values[name] for name in keys_for(values) if name in values}


def keyword_value(name: str, value: object, key: str | None = None) -> Any:
    """`value` checked as that of the key `name`. Messages call it `key`."""
    key = key or name
    if name == BITS:
        return _checked_bits(key, value)
    if name == RECEIVERS:
        return value
    if name != EXACT:
        return parameter_value(name, value, key)
    if isinstance(value, str) and value.casefold() in ("true", "false"):  # as from --set
        return value.casefold() == "true"
    if not isinstance(value, bool | np.bool_):
        raise InputError(
            f"{key} = {brief(value)} is neither true nor false. Write {EXACT} = true, and give "
            "the number of molecules as N."
        )
    return bool(value)


def is_default(name: str, value: object) -> bool:
    """Whether leaving the key out means the same."""
    return value is False if name == EXACT else value == DEFAULTS.get(name)


def defaults_for(names: Collection[str]) -> dict[str, float]:
    """The parameters that a channel with these keys has at a default, unless it is given them."""
    can_move = "distance" not in names and RECEIVERS not in names
    return {name: x for name, x in DEFAULTS.items() if can_move or name not in VELOCITIES}


def replaced(keywords: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`N` replaces `mu`, and `distance` d1 and d2, and the reverse. None removes a key."""
    named = standard_keys(changes, keywords)
    given = {name for name, value in named.items() if value is not None}
    if "separation" in given and named.keys().isdisjoint(("d1", "d2")):
        raise InputError("A new separation leaves d1 and d2 open. Give one of them too.")
    dropped = displaced_by(given, keywords) | ({"d1", "d2"} if "separation" in given else set())
    return {name: x for name, x in keywords.items() if name not in dropped} | named


def displaced_by(names: Iterable[str], keywords: Mapping[str, Any]) -> set[str]:
    """The keys among the flat `keywords` that these take the place of."""
    scene = [RECEIVERS, *scene_keys(keywords)]
    rivals = [("mu", ["N"]), ("N", ["mu"]), ("distance", LENGTHS)]
    rivals += [(name, ["distance"]) for name in LENGTHS]
    rivals += [(name, scene) for name in ("distance", *LENGTHS)]
    rivals += [(RECEIVERS, [*_LINE_KEYS, *(key for key in scene if key not in PLACE)])]
    return {other for name, others in rivals if name in set(names) for other in others}


def check_together(labels: Mapping[str, Any], table: str = "") -> None:
    """Refuse keys that make no channel, at any combination of the values that each one lists.

    Messages put `table` before each key.
    """
    subject = f"[{table.rstrip('.')}]" if table else "The channel"
    for name in ("v", "D", "k", "delta", *(() if "N" in labels else ["mu"])):
        if name not in labels:
            unit, _, meaning, _ = PARAMETERS[name]
            pulse = ", or N for one pulse" if name == "mu" else ""
            raise InputError(f"{table}{name} is missing. Give the {meaning}, in {unit}{pulse}.")
    if labels.keys() >= set(EMISSIONS):
        raise InputError(f"{subject} gives both mu and N. Give mu for steady emission, or N alone.")
    if RECEIVERS in labels:
        _check_no_line(labels, subject)
        check_scene(labels, table)
    else:
        _check_receivers(labels, subject)
    check_fit(labels, table)
    _check_schedule(labels, table)
    if any(any(labels.get(name, ())) for name in VELOCITIES):
        check_movable([name for name, values in labels.items() if any(values)])


def check_movable(names: Collection[str]) -> None:
    """Refuse u1 or u2 beside any of these keys that rules them out."""
    if RECEIVERS in names:
        raise InputError("A scene's receivers stand still. Leave out u1 and u2.")
    if "distance" in names:
        raise InputError(
            "A single receiver stands still, so distance cannot go with u1 or u2. Leave them out, "
            "or give d1 and d2 for two receivers that move."
        )
    if "radius" in names:
        raise InputError(
            "Spheres that move have no exact theory, so radius cannot go with u1 or u2. Leave out "
            "radius for moving receivers in 1D, or u1 and u2 for fixed spheres."
        )
    if timed := [name for name in ("t0", "duration", BITS) if name in names]:
        raise InputError(
            f"Receivers that move have a theory only for emission that starts at 0, so {timed[0]} "
            f"cannot go with u1 or u2. Leave out either {' and '.join(timed)}, or u1 and u2."
        )


def _check_no_line(labels: Mapping[str, Any], subject: str) -> None:
    if others := [name for name in _LINE_KEYS if name in labels and name not in VELOCITIES]:
        raise InputError(
            f"{subject} gives both receivers and {others[0]}. Each of the receivers has its own "
            f"place and radius, so leave {others[0]} out."
        )


def _check_receivers(labels: Mapping[str, Any], subject: str) -> None:
    if placed := [name for name in PLACE if name in labels]:
        raise InputError(
            f"{subject} gives {placed[0]}, which places the transmitter in a scene, but no "
            f"receivers. Give a table of them, or leave {placed[0]} out."
        )
    lengths = [name for name in LENGTHS if name in labels]
    if "distance" in labels and lengths:
        raise InputError(
            f"{subject} gives both distance and {lengths[0]}. Give distance alone for one "
            "receiver, or two of d1, d2 and separation for two."
        )
    if "distance" not in labels and len(lengths) != 2:
        raise InputError(
            f"{subject} gives {' and '.join(lengths) or 'no distance'}. "
            "Give exactly two of d1, d2 and separation, or distance for one receiver, or a table "
            "of receivers."
        )


def _check_schedule(labels: Mapping[str, Any], table: str) -> None:
    if BITS in labels and "period" not in labels:
        raise InputError(f"{table}bits needs a period. Give the time between two bits, in s.")
    if "period" in labels and BITS not in labels:
        raise InputError(
            f'{table}period needs bits. Give those to send, as in bits = "10110", or leave it out.'
        )
    if "duration" in labels and "N" in labels:
        raise InputError(
            f"{table}duration cannot go with N, since a pulse leaves all at once. For a release "
            "that lasts, give the rate mu = N/duration in place of N."
        )
    if BITS in labels and "mu" in labels and "duration" not in labels:
        raise InputError(
            f"{table}bits with mu needs a duration. Give the time for which each 1 is emitted, in "
            "s, or give N in place of mu for pulses."
        )
    if any(labels.get(EXACT, ())):
        if "mu" in labels:
            raise InputError(
                f"{table}{EXACT} cannot go with mu, since a rate emits at random. Give N in place "
                f"of mu, or leave {EXACT} out."
            )
        for size in labels["N"]:
            if size % 1 or size > _MOST_EXACT:
                raise InputError(
                    f"{table}{EXACT} needs a whole N up to {_MOST_EXACT:.0e}, but N = {size!r}. "
                    f"Round N, or leave {EXACT} out for a Poisson number with that mean."
                )


def _checked_bits(key: str, value: object) -> str:
    if not isinstance(value, str):
        raise InputError(
            f"{key} = {brief(value)} is not text. Write the bits as one string, in quotes, as in "
            'bits = "01011".'
        )
    if strays := value.strip("01"):
        raise InputError(
            f"{key} = {brief(value)} has the character {strays[0]!r}. Write only 0s and 1s, with "
            "nothing between them."
        )
    if "1" not in value:
        raise InputError(f"{key} = {brief(value)} has no 1, so nothing is sent. Give at least one.")
    if len(value) > _MOST_BITS:
        raise InputError(f"{key} has {len(value):,} bits. Give at most {_MOST_BITS:,}.")
    return str(value)

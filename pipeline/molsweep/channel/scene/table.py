"""The `receivers` table, and the flat keys that stand for it.

Flat, each number of a receiver is a parameter such as `a_radius`, and `receivers` is text that
lists the names in order, as "a, b" or "a, b (passive)".
"""

import itertools
import math
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from molsweep.channel.parameters import MAX_RECEIVERS, PARAMETERS, PLACE, SPHERE, spelled_out
from molsweep.support.errors import InputError, brief, suggest

RECEIVERS = "receivers"
_PASSIVE, _MARK = "passive", " (passive)"
_EXAMPLE = "a = { x = 14, radius = 5 }"
_TAKEN = {*PARAMETERS, *PLACE, RECEIVERS, "bits", "exactly_N", "xi"}


def names_in(listing: str) -> tuple[str, ...]:
    return tuple(listing.removesuffix(_MARK).split(", "))


def is_passive(listing: object) -> bool:
    return isinstance(listing, str) and listing.endswith(_MARK)


def scene_keys(keywords: Mapping[str, Any]) -> list[str]:
    """The names of the numbers that a scene may have, given flat keywords. Others have none."""
    if not isinstance(listing := keywords.get(RECEIVERS), str):
        return []
    return [*PLACE, *(f"{name}_{part}" for name in names_in(listing) for part in SPHERE)]


def flattened(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """With flat keys in place of any table of receivers. Their values are not checked."""
    flat = dict(keywords)
    key = next((key for key in flat if str(key).casefold() == RECEIVERS), None)
    if key is None or (table := flat.pop(key)) is None:
        return dict(keywords)
    if isinstance(table, str) and all(f"{name}_radius" in flat for name in names_in(table)):
        return flat | {RECEIVERS: table}
    if not isinstance(table, Mapping) or not table:
        raise InputError(
            f"receivers = {brief(table)} is not a table of spheres. Give each one a name, a place "
            f"and a radius, as in {_EXAMPLE} under [channel.receivers]."
        )
    _check_names(list(table))
    spheres = {name: _entries(name, sphere) for name, sphere in table.items()}
    passive = [name for name, sphere in spheres.items() if sphere.pop(_PASSIVE, False)]
    if absorbing := passive and [name for name in spheres if name not in passive]:
        raise InputError(
            f"Receiver {passive[0]} is passive and {absorbing[0]} absorbs, and such a mix has no "
            "theory here. Make all the receivers passive, or none."
        )
    for name, sphere in spheres.items():
        for part, value in sphere.items():
            if flat.setdefault(f"{name}_{part}", value) is not value:
                raise InputError(
                    f"{name}_{part} is given both by that name and in receivers. Remove one."
                )
    return flat | {RECEIVERS: ", ".join(spheres) + (_MARK if passive else "")}


def completed(flat: Mapping[str, Any]) -> dict[str, Any]:
    """A missing coordinate is 0."""
    places = (key for key in scene_keys(flat) if key.rpartition("_")[2] in PLACE)
    return {**flat, **{key: 0.0 for key in places if flat.get(key) is None}}


def nested(flat: Mapping[str, Any]) -> dict[str, Any]:
    """The reverse of `flattened`."""
    keywords = dict(flat)
    if isinstance(listing := keywords.get(RECEIVERS), str):
        kind = {_PASSIVE: True} if is_passive(listing) else {}
        keywords[RECEIVERS] = {
            name: {x: keywords.pop(f"{name}_{x}") for x in SPHERE if f"{name}_{x}" in flat} | kind
            for name in names_in(listing)
        }
    return keywords


def check_scene(labels: Mapping[str, Sequence[Any]], table: str = "") -> None:
    """Refuse a scene that is impossible at any combination of the values that each key lists."""
    listing = labels[RECEIVERS][0]
    names = names_in(listing)
    for name in names:
        if f"{name}_radius" not in labels:
            raise InputError(f"Receiver {name} has no radius. Give one, as in {_EXAMPLE}.")
        if is_passive(listing) and f"{name}_reactivity" in labels:
            raise InputError(
                f"Receiver {name} is passive and takes no molecules, so it has no reactivity. "
                "Leave out one of passive and reactivity."
            )
    radii = {name: max(labels[f"{name}_radius"]) for name in names}
    for first, second in itertools.combinations(names, 2):
        span, _ = _nearest(labels, f"{first}_", f"{second}_")
        reach = radii[first] + radii[second]
        if span < reach or (span == reach and not is_passive(listing)):
            raise InputError(
                f"Receivers {first} and {second} {'overlap' if span < reach else 'touch'}: their "
                f"centres are {span:g} µm apart, and their radii add up to {reach:g} µm. Move "
                "them apart, or make one smaller."
            )
    for name in () if is_passive(listing) else names:
        span, place = _nearest(labels, "", f"{name}_")
        if span <= radii[name]:
            where = ", ".join(
                f"{table}{axis} = {x:g}" for axis, x in zip(PLACE, place, strict=True)
            )
            raise InputError(
                f"The transmitter at {where} is {'inside' if span < radii[name] else 'on'} the "
                f"absorbing receiver {name}: it is {span:g} µm from the centre, and the radius is "
                f"{radii[name]:g} µm. Move one of them. A missing coordinate is 0."
            )


def _nearest(
    labels: Mapping[str, Sequence[float]], first: str, second: str
) -> tuple[float, list[float]]:
    """The least distance between two points whose keys begin so, and the first point then."""
    apart, place = [], []
    for axis in PLACE:
        if len(labels[first + axis]) == len(labels[second + axis]) == 1:
            place.append(labels[first + axis][0])
            apart.append(place[-1] - labels[second + axis][0])
            continue
        own = np.array(labels[first + axis])
        other = np.sort(labels[second + axis])
        beside = other[(np.searchsorted(other, own)[:, None] - [0, 1]).clip(0, other.size - 1)]
        distances = abs(beside - own[:, None]).min(axis=1)
        apart.append(distances.min())
        place.append(own[distances.argmin()])
    return math.hypot(*apart), place


def _entries(name: str, sphere: object) -> dict[str, Any]:
    if not isinstance(sphere, Mapping):
        raise InputError(
            f"receivers.{name} = {brief(sphere)} is not a table. Write its place and radius, as "
            f"in {_EXAMPLE}."
        )
    entries, allowed = {}, [*SPHERE, _PASSIVE]
    for written, value in sphere.items():
        if (key := spelled_out(written).casefold()) not in allowed or key in entries:
            remedy = "Remove one." if key in entries else suggest(key, allowed)
            cause = f"gives {key} twice" if key in entries else f"has no key {written!r}"
            raise InputError(f"Receiver {name} {cause}. {remedy}")
        entries[key] = value
    if not isinstance(entries.get(_PASSIVE, False), bool | np.bool_):
        raise InputError(
            f"receivers.{name}.passive = {brief(entries[_PASSIVE])} is neither true nor false. "
            "Write passive = true, or leave it out."
        )
    if entries.get("radius") is None:
        raise InputError(f"Receiver {name} has no radius. Give one, as in {_EXAMPLE}.")
    if isinstance(entries.get("reactivity"), float) and entries["reactivity"] == math.inf:
        del entries["reactivity"]
    return {key: value for key, value in entries.items() if value is not None}


def _check_names(names: Collection[Any]) -> None:
    if len(names) > MAX_RECEIVERS:
        raise InputError(f"There are {len(names)} receivers. Give at most {MAX_RECEIVERS}.")
    folded: dict[str, str] = {}
    for position, name in enumerate(names, 1):
        if not (isinstance(name, str) and name.isidentifier() and name[0].isalpha()):
            raise InputError(
                f"{brief(name)} cannot name a receiver, as its name begins those of parameters "
                "such as a_radius. Use letters, digits and _, beginning with a letter."
            )
        plain = spelled_out(name).casefold()
        if cause := _collision(name, plain, position, names, folded):
            raise InputError(f"The receiver's name {name!r} {cause}. Rename it.")
        folded[plain] = name


def _collision(
    name: str, plain: str, position: int, names: Iterable[Any], folded: Mapping[str, str]
) -> str | None:
    if name in _TAKEN or name in (f"{other}_{part}" for other in names for part in SPHERE):
        return f"collides with the parameter {name}"
    if plain.partition("_")[0] == "mismatch":
        return f"gives the parameter {name}_x, which collides with the axes of [mismatch]"
    if plain in folded:
        return f"collides with {folded[plain]!r}, since parameters' names ignore letter case"
    if (number := re.fullmatch(r"rx(\d+)", plain)) and int(number[1]) != position:
        return f"collides with the estimator {plain}, since it is receiver {position}"
    return None

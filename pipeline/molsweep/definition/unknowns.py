"""Labels of the `unknown` axis. "v with k" is the estimate of v when k is unknown too."""

import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from molsweep.channel.parameters import parameter_name
from molsweep.support.errors import InputError, brief
from molsweep.support.quantities import is_axis

NOISE_RATIO = "noise_ratio"


class Target(NamedTuple):
    name: str
    others: tuple[str, ...] = ()

    @classmethod
    def of(cls, label: str) -> "Target":
        name, *others = re.split(r"\s+with\s+|\s+and\s+|,\s*", label.strip())
        return cls(name, tuple(others))

    @property
    def label(self) -> str:
        if not self.others:
            return self.name
        *first, last = self.others
        return f"{self.name} with {', '.join(first)}{' and ' if first else ''}{last}"

    @property
    def together(self) -> tuple[str, ...]:
        """All the unknowns, in an order that does not depend on how they were listed."""
        return tuple(sorted((self.name, *self.others)))

    @property
    def is_simple(self) -> bool:
        """Whether it is one parameter of the channel alone, which any estimator can seek."""
        return not self.others and self.name != NOISE_RATIO


def unknown_labels(entries: Any, names: Iterable[str], key: str) -> list[str]:
    """Each entry is a name, a label, or a list of names to be estimated together."""
    names = [*names, NOISE_RATIO]
    labels = []
    for entry in entries if is_axis(entries) else [entries]:
        if is_axis(entry):
            group = _group(key, list(entry), names)
            labels += [Target(name, tuple(x for x in group if x != name)).label for name in group]
        else:
            target = Target.of(str(entry)) if " with " in str(entry) else Target(entry)
            name, *others = _group(key, [target.name, *target.others], names)
            labels.append(Target(name, tuple(others)).label)
    return labels


def names_in(entries: Any) -> list[str]:
    """Every name among the entries, as it is written."""
    if is_axis(entries):
        return [name for entry in entries for name in names_in(entry)]
    return list(Target.of(entries).together) if isinstance(entries, str) else []


def _group(key: str, written: Sequence[Any], names: list[str]) -> list[str]:
    group = [parameter_name(key, name, names) for name in written]
    if not group or len(set(group)) < len(group):
        raise InputError(
            f"{key} has the set {brief(written)}. List one unknown or more, each once."
        )
    return group

"""Gives each estimator of a sweep one label, and each label one estimator."""

from collections.abc import Mapping
from typing import Any

from molsweep.estimators.registry import ESTIMATORS, estimator_label
from molsweep.support.errors import InputError, brief, printable
from molsweep.support.quantities import is_axis
from molsweep.support.user_code import function_name, is_source, reference_to


def labelled(entries: Any, named: Any) -> tuple[list[str], dict[str, Any]]:
    """The labels of grid.estimator, and the source of each that is a user's."""
    if not isinstance(named, Mapping):
        raise InputError(f'estimators = {brief(named)} is not a table. Write label = "file.py:f".')
    sources: dict[str, Any] = {}
    for label, source in named.items():
        _add(sources, source, label)
    labels = []
    for entry in entries if is_axis(entries) else [entries]:
        if isinstance(entry, str) and entry in sources:
            labels.append(entry)
        elif _is_code(entry):
            labels.append(_add(sources, entry, function_name(entry)))
        else:
            labels.append(estimator_label(entry, "grid.estimator", sources))
    return [*labels, *(label for label in sources if label not in labels)], sources


def labels_of_code(entries: Any) -> set[str]:
    """The labels that the functions among these entries take from their names."""
    return {function_name(x) for x in (entries if is_axis(entries) else [entries]) if _is_code(x)}


def _is_code(entry: Any) -> bool:
    return callable(entry) or (isinstance(entry, str) and ":" in entry)


def _add(sources: dict[str, Any], source: Any, label: Any) -> str:
    if not is_source(source):
        raise InputError(
            f'The estimator {brief(source)} is not a function. Write "file.py:function" or '
            '"module:function".'
        )
    text = printable("An estimator's label", label)
    # A user's estimator may be called ml or ls, as it could be before those were built in.
    if text.casefold() in ESTIMATORS:
        raise InputError(f"The label {text!r} is a built-in estimator's. Give yours another.")
    if sources.setdefault(text, source) != source:
        raise InputError(
            f"Two estimators, {reference_to(sources[text])} and {reference_to(source)}, have the "
            f"label {text!r}. Give each its own under [estimators]."
        )
    return text

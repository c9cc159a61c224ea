"""The estimators that a user names."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from molsweep.channel.interface import Model
from molsweep.estimators.custom import FromFunction
from molsweep.estimators.interface import Estimator
from molsweep.estimators.registry import ESTIMATORS, LS, ML, built_in, check_suits, estimator_label
from molsweep.measured.record.receivers import column_of
from molsweep.measured.record.record import Record
from molsweep.support.errors import InputError
from molsweep.support.user_code import function_name, is_source, pack


def named_estimators(given: Any) -> dict[str, Estimator]:
    """From a name, a function or "file.py:function", a list of those, or a dict by label."""
    if given is None:
        return {}
    if isinstance(given, Mapping):
        labelled = [(str(label), source) for label, source in given.items()]
    else:
        labelled = [_labelled(each) for each in ([given] if is_single(given) else given)]
    if not labelled:
        raise InputError(f"estimator is empty. Name one or more, such as de, {ML} or {LS}.")
    sources = dict(labelled)
    for label, source in labelled:
        if source != sources[label] or (label in (*ESTIMATORS, ML) and source != label):
            raise InputError(
                f"Two estimators would have the label {label!r}. Rename the function, or give "
                "labels, as in {'mine': function} or --estimator mine=file.py:function."
            )
    return {label: _estimator(label, source) for label, source in sources.items()}


def suited(named: dict[str, Estimator], record: Record, channel: Model) -> dict[str, Estimator]:
    """Those that were named, or else the default ones, for the receivers that were recorded."""
    chosen = {}
    for label, estimator in (named or {x: built_in(x) for x in _defaults(record)}).items():
        rx = getattr(estimator, "receiver", None)
        if rx is not None and rx < len(channel.receivers):
            column = column_of(channel, record.columns, rx, f"The estimator {label}")
            estimator = replace(estimator, receiver=column)  # type: ignore[type-var]
        try:
            check_suits(label, estimator, record.problem)
        except InputError as error:
            why = f" They are taken as readings because {record.not_counts}."
            raise InputError(f"{error}{why * bool(record.not_counts)}") from None
        chosen[label] = estimator
    return chosen


def is_single(given: Any) -> bool:
    return isinstance(given, str) or not isinstance(given, Iterable)


def _defaults(record: Record) -> list[str]:
    problem, totals = record.problem, [f"rx{rx + 1}" for rx in record.columns]
    if not problem.has_counts:
        return [LS]
    if not problem.has_one_parameter:
        return [ML]
    if problem.receivers == 2:
        return ["de", *totals, "joint"]
    return [*totals, ML] if problem.receivers == 1 else ["de", ML]


def _labelled(source: Any) -> tuple[str, Any]:
    if not is_source(source):
        name = estimator_label(source)
        return name, name
    if isinstance(source, str) and "=" in source:
        label, _, reference = source.partition("=")
        return label.strip(), reference.strip()
    return function_name(source), source


def _estimator(label: str, source: Any) -> Estimator:
    if callable(source):
        return FromFunction(label, source)
    if is_source(source):
        return FromFunction(label, pack(source, Path.cwd()).unpack())
    return built_in(estimator_label(source))

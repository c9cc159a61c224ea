"""The estimators that a user names."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from molsweep.estimators.registry import ESTIMATORS, ML
from molsweep.measured.fits.problem import Fitter, Problem
from molsweep.measured.fits.record import FromRecord
from molsweep.measured.fits.totals import FromTotals
from molsweep.measured.fits.users import FromFunction
from molsweep.support.errors import InputError, choose
from molsweep.support.user_code import function_name, is_source, pack


def chosen_fitters(given: Any, problem: Problem) -> dict[str, Fitter]:
    """From a name, a function or "file.py:function", a list of those, or a dict by label."""
    if given is None:
        given = list(ESTIMATORS) if problem.has_one_parameter else [ML]
    if isinstance(given, Mapping):
        labelled = [(str(label), source) for label, source in given.items()]
    else:
        labelled = [_labelled(each) for each in ([given] if is_single(given) else given)]
    if not labelled:
        raise InputError(f"estimator is empty. Name one or more of {', '.join((*ESTIMATORS, ML))}.")
    sources = dict(labelled)
    for label, source in labelled:
        if source != sources[label] or (label in (*ESTIMATORS, ML) and source != label):
            raise InputError(
                f"Two estimators would have the label {label!r}. Rename the function, or give "
                "labels, as in {'mine': function} or --estimator mine=file.py:function."
            )
    return {label: _fitter(label, source) for label, source in sources.items()}


def is_single(given: Any) -> bool:
    return isinstance(given, str) or not isinstance(given, Iterable)


def _labelled(source: Any) -> tuple[str, Any]:
    if not is_source(source):
        name = choose("estimator", source, (*ESTIMATORS, ML))
        return name, name
    if isinstance(source, str) and "=" in source:
        label, _, reference = source.partition("=")
        return label.strip(), reference.strip()
    return function_name(source), source


def _fitter(label: str, source: Any) -> Fitter:
    if callable(source):
        return FromFunction(label, source)
    if is_source(source):
        return FromFunction(label, pack(source, Path.cwd()).unpack())
    name = choose("estimator", source, (*ESTIMATORS, ML))
    return FromRecord() if name == ML else FromTotals(ESTIMATORS[name])

"""The errors and warnings that users meet. Each message names a cause and a remedy."""

import contextlib
import difflib
import inspect
import os
import re
import unicodedata
import warnings
from collections.abc import Iterable
from pathlib import Path

from molsweep_store import MolsweepError as MolsweepError
from molsweep_store import StoreError as StoreError


class InputError(MolsweepError, ValueError):
    """A file, value or option is wrong. Nothing was changed."""


class RunError(MolsweepError):
    """A run could not go on. What it finished is kept."""


class MolsweepWarning(UserWarning):
    """The numbers are computed as asked, but may not mean what they seem to."""


def warn(message: str) -> None:
    """Warn from the line of the user's program that called into molsweep."""
    package = (str(Path(__file__).parents[1]) + os.sep, contextlib.__file__)
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, MolsweepWarning, stacklevel=level)


def brief(value: object) -> str:
    """A value as a message quotes it."""
    text = re.sub(r"\s*\n\s*", " ", repr(value))
    return text if len(text) <= 80 else text[:77] + "..."


def as_path(what: str, value: object) -> str:
    """A path or a URL as text, with the home folder in place of a leading ~."""
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"A {type(value).__name__} was given for {what}. Check the arguments.")
    return os.path.expanduser(str(os.fspath(value)))  # noqa: PTH111, which would mangle a URL


def printable(what: str, text: object) -> str:
    letters = re.sub("[\u200c\u200d]", "", text) if isinstance(text, str) else ""
    if not letters.strip() or len(letters) > 200 or not letters.isprintable():
        raise InputError(f"{what} = {brief(text)} cannot be used. Give one short line of text.")
    return str(text).strip()


def suggest(word: str, choices: Iterable[str]) -> str:
    """The remedy for a name that is not among `choices`."""
    choices = list(dict.fromkeys(choices))
    by_folded = {choice.casefold(): choice for choice in choices}
    # Among names of a letter or two, one letter in common says nothing.
    near = difflib.get_close_matches(word.casefold()[:80], by_folded, 1, 0.6 if word[2:] else 0.7)
    guess = f"Did you mean {by_folded[near[0]]!r}? " if near else ""
    return f"{guess}Choose from: {', '.join(choices)}."


def choose(what: str, word: object, choices: Iterable[str]) -> str:
    """The member of `choices` that `word` is, or else the only one that it spells in other case."""
    choices = list(dict.fromkeys(choices))
    if isinstance(word, str) and word in choices:
        return word
    alike = [choice for choice in choices if _folded(choice) == _folded(str(word))]
    if alike[1:]:
        meant = " or ".join(map(repr, alike))
        raise InputError(f"{what} = {brief(word)} could mean {meant}. Write one of them exactly.")
    if not alike:
        raise InputError(f"{what} = {brief(word)} is not known. {suggest(str(word), choices)}")
    return alike[0]


def _folded(name: str) -> str:
    return (
        unicodedata.normalize("NFKC", name).strip().casefold().replace("_", "-").replace(" ", "-")
    )

"""From the paths and patterns that a user gives to the stores that they name."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from molsweep.cube.stored import Options, store_files
from molsweep.support.errors import InputError, as_path
from molsweep_store import StoreError, UnusableStoreError
from molsweep_store.files import LEDGER, Files
from molsweep_store.ledger import Ledger
from molsweep_store.locations import is_pattern, matches, place_of
from molsweep_store.store import Store

_NOTE = "gathering"


@dataclass(frozen=True)
class Source:
    name: str
    store: Store | None = None
    obstacle: str = ""
    """Why it cannot be read, if there is no `store`."""


def find_sources(reuse: Any, target: Files, options: Options) -> list[Source]:
    """Each store once, in the order given. A path or a pattern that names none is refused."""
    is_many = isinstance(reuse, Iterable) and not isinstance(reuse, str | bytes | Mapping)
    places: dict[str, Files] = {}
    for entry in reuse if is_many else [] if reuse is None else [reuse]:
        for files in _stores_named(as_path("reuse", entry), options):
            places.setdefault(place_of(files), files)
    return [_opened(files, target) for files in places.values()]


def note_sources(ledger: Ledger, sources: Iterable[Source]) -> None:
    """For `resume`, should this gather be cut short. A URL is read only where the user gives it."""
    names = [each.name for each in sources if each.store and "://" not in each.name]
    ledger.notes[_NOTE] = [str(Path(name).absolute()) for name in names]


def noted_sources(store: Store) -> list[str]:
    """Those of an unfinished gather that are still there."""
    try:
        paths = store.snapshot()[1].notes.get(_NOTE, [])
        return [x for x in paths if "://" not in x and _is_store(store_files(x, None))]
    except StoreError:
        return []


def _stores_named(text: str, options: Options) -> list[Files]:
    paths = matches(text, options)
    if found := [files for path in paths if _is_store(files := store_files(path, options))]:
        return found
    if is_pattern(text):
        raise InputError(f"--reuse {text} matches no store. Check the pattern, or leave it out.")
    raise InputError(f"--reuse {text} is not a store. Check the path, or leave it out.")


def _is_store(files: Files) -> bool:
    """What a job left that was killed as it began counts, and so does a damaged archive."""
    try:
        return LEDGER in files.children()
    except UnusableStoreError:
        return True


def _opened(files: Files, target: Files) -> Source:
    if place_of(files) == place_of(target):
        return Source(files.name, obstacle="it is the store that this run writes")
    try:
        store = Store.find(files)
    except StoreError as error:
        return Source(files.name, obstacle=str(error).rstrip("."))
    return Source(files.name, store, "" if store else "its run ended before it stored anything")

"""Writes tables for people, spreadsheets and programs. Users' labels stay plain text in each."""

import json
import math
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from molsweep.support.errors import InputError, as_path
from molsweep.tables.selection import label_text
from molsweep.theory.ranges import RANGE_DECIDES
from molsweep_store.errors import FULL_DISK

_NORMALISED = ("nmse_exact", "nbound", "nvar_ml")
RANGE_SHARES: tuple[str, ...] = ("range_share", "range_share_exact")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_SHOWN_IF_ANY = (
    *("ambiguous", "cut_short", "n_failed", "bound_kind", "note"),
    *("best", "runner_up", "tied_with", "best_exact"),
)


def to_json(data: Any) -> str:
    """Strict JSON, in which whatever is missing or not finite is null."""
    return json.dumps(_plain(data), indent=1, allow_nan=False) + "\n"


def to_csv(table: pd.DataFrame) -> str:
    def inert(cell: Any) -> Any:
        if isinstance(cell, list):
            return " ".join(map(repr, cell))
        is_formula = isinstance(cell, str) and cell.startswith(_FORMULA_STARTS)
        return f"'{cell}" if is_formula else cell

    texts = [name for name in table if not pd.api.types.is_numeric_dtype(table[name])]
    safe = table.assign(**{name: table[name].map(inert) for name in texts})
    return str(safe.to_csv(index=False, lineterminator="\n"))


def error_column(name: str) -> str:
    return f"{name.removesuffix('_mean')}_se"


def label_columns(table: pd.DataFrame) -> list[str]:
    """The axes, and the columns that describe their labels."""
    return list(table.attrs.get("labels", table.attrs.get("axes", ())))


def figure_columns(table: pd.DataFrame) -> list[str]:
    """All but those that hold another's standard error."""
    errors = {error_column(name) for name in table if name not in label_columns(table)}
    return [name for name in table if name not in errors]


def abridged(table: pd.DataFrame) -> pd.DataFrame:
    """A query's table for people: without what repeats another column or says nothing."""
    if table.attrs.get("is_chosen"):
        return table if table.note.any() else table.drop(columns="note")
    is_place = table.attrs.get("is_place", [False])
    repeats = ["truth", "crlb", "tie"]
    if all(is_place):
        repeats += [*_NORMALISED, "nmse", "nmse_se", "ncrlb"]
    elif not any(is_place):
        pairs = [(x, x[1:]) for x in _NORMALISED if x in table]
        repeats += [plain for x, plain in pairs if table[x].count() >= table[plain].count()]
    # The notes say where a share matters.
    shares = [name for name in RANGE_SHARES if name in table and name not in label_columns(table)]
    repeats += [name for name in shares if not (table[name] > RANGE_DECIDES).any()]
    quiet = [
        name
        for name in _SHOWN_IF_ANY
        if name in table and not any(map(_says_something, table[name]))
    ]
    # An empty minimum S means "no win", unless nothing was simulated.
    telling = ["min_S_exact", "min_S_lasting"]
    if "min_S" in table and table.n_seeds.any():
        telling += ["min_S", "min_S_low", "min_S_high"]
    empty = [name for name in table if table[name].isna().all() and name not in telling]
    return table.drop(columns=[*repeats, *quiet, *empty], errors="ignore")


def readable(table: pd.DataFrame, digits: int = 4) -> pd.DataFrame:
    """Every cell as text, each figure joined with its standard error."""
    columns = {}
    for name in figure_columns(table):
        is_label = name in label_columns(table)
        cells = [label_text(x) if is_label else _cell(x, digits) for x in table[name].tolist()]
        if not is_label and error_column(name) in table:
            pairs = zip(cells, table[error_column(name)], strict=True)
            cells = [f"{text} ± {se:.2g}" if math.isfinite(se) else text for text, se in pairs]
        columns[name] = cells
    return pd.DataFrame(columns)


def to_text(table: pd.DataFrame, digits: int = 4) -> str:
    columns = [[name, *cells] for name, cells in readable(table, digits).items()]
    aligned = []
    for cells in columns:
        width, is_number = max(map(len, cells)), pd.api.types.is_numeric_dtype(table[cells[0]])
        aligned.append([cell.rjust(width) if is_number else cell.ljust(width) for cell in cells])
    rows = ["  ".join(row).rstrip() for row in zip(*aligned, strict=True)]
    return "".join(f"{line}\n" for line in (*rows, *table.attrs.get("remarks", ())))


def write_file(path: Path, write: Callable[[Path], object]) -> None:
    """Write under another name first, so that a full disk or a kill leaves no half of a file."""
    try:
        target = Path(as_path("out", path))
        if target.exists() and not target.is_file():  # such as a pipe
            write(target)
            return
        target = Path(os.path.realpath(target))
        target.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".molsweep-") as folder:
            write(draft := Path(folder, path.name))
            draft.replace(target)
    except OSError as error:
        remedy = "Free some space, or choose" if error.errno in FULL_DISK else "Choose"
        cause = error.strerror or error
        raise InputError(f"Cannot write {path}: {cause}. {remedy} another --out.") from None


def write_text(path: Path, text: str) -> None:
    write_file(path, lambda target: target.write_text(text, encoding="utf-8"))


def _says_something(value: Any) -> bool:
    return not pd.isna(value) and bool(value)


def _cell(value: Any, digits: int) -> str:
    if isinstance(value, list):
        return ", ".join(_cell(item, digits) for item in value)
    if pd.isna(value):
        return "-"
    return f"{value:.{digits}g}" if isinstance(value, float) else str(value)


def _plain(data: Any) -> Any:
    if isinstance(data, pd.DataFrame):
        return _plain(data.to_dict("records"))
    if isinstance(data, dict):
        return {key: _plain(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [_plain(item) for item in data]
    return None if data is pd.NA or (isinstance(data, float) and not math.isfinite(data)) else data

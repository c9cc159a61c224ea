"""Writes tables for people, spreadsheets and programs. Users' labels stay plain text in each."""

import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from molsweep.analysis.query import AXES
from molsweep.analysis.selection import label_text
from molsweep.support.errors import InputError

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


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


def readable(table: pd.DataFrame, digits: int = 4) -> pd.DataFrame:
    """Every cell as text, each figure joined with its standard error."""
    columns = {}
    for name in table:
        error = f"{name.removesuffix('_mean')}_se"
        if name.endswith("_se"):
            continue
        is_label = name in AXES and table[name].notna().all() and "estimate" not in table
        cells = [label_text(x) if is_label else _cell(x, digits) for x in table[name].tolist()]
        if error in table:
            pairs = zip(cells, table[error], strict=True)
            cells = [f"{text} ± {se:.2g}" if math.isfinite(se) else text for text, se in pairs]
        columns[name] = cells
    return pd.DataFrame(columns)


def to_text(table: pd.DataFrame, digits: int = 4) -> str:
    columns = [[name, *cells] for name, cells in readable(table, digits).items()]
    aligned = []
    for cells in columns:
        width, is_number = max(map(len, cells)), pd.api.types.is_numeric_dtype(table[cells[0]])
        aligned.append([cell.rjust(width) if is_number else cell.ljust(width) for cell in cells])
    return "".join("  ".join(row).rstrip() + "\n" for row in zip(*aligned, strict=True))


def write_file(path: Path, write: Callable[[Path], object]) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        write(path)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another --out.") from None


def write_text(path: Path, text: str) -> None:
    write_file(path, lambda target: target.write_text(text, encoding="utf-8"))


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

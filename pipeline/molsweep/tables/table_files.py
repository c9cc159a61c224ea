"""Saves a query's table in the format that the file's name asks for."""

import functools
import io
import math
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from molsweep.support.errors import InputError, choose
from molsweep.tables import formats, labels, latex, matlab
from molsweep.tables.provenance import provenance

_SHEET_ROWS = 1_048_575  # Excel's limit, less the header
_CELL_CHARACTERS = 32_767
_IN_THE_UNKNOWNS_UNIT = {
    1: ("truth", "bias", "width"),
    2: ("mse", "mse_exact", "crlb", "bound", "var_ml"),
}


def table_writer(path: Path) -> Callable[[pd.DataFrame, xr.Dataset], None]:
    """An unknown file type is refused now, before any table is computed."""
    write = _WRITERS[choose("The table's file type", path.suffix.lstrip("."), _WRITERS)]
    return lambda table, cube: formats.write_file(path, functools.partial(write, table, cube))


def column_units(table: pd.DataFrame, cube: xr.Dataset) -> dict[str, str]:
    """A column that the cube lacks has the unit of the variable that it is like."""
    like = {"bound": "crlb", "expected": "counts_mean", "steady": "counts_mean"}
    return {
        name: cube[x].attrs.get("units", "1")
        if (x := like.get(name, name)) in cube.variables
        else "1"
        for name in table
    }


def _text(render: Callable[[pd.DataFrame], str]) -> Callable[[pd.DataFrame, xr.Dataset, Path], Any]:
    return lambda table, _, path: path.write_text(render(table), encoding="utf-8", newline="")


def _tex(table: pd.DataFrame, cube: xr.Dataset, path: Path) -> None:
    units = {name: labels.unit(cube, name) for name in formats.label_columns(table)}
    path.write_text(
        latex.to_latex(table, units, _figure_units(table, cube) | units), encoding="utf-8"
    )


def _figure_units(table: pd.DataFrame, cube: xr.Dataset) -> dict[str, str]:
    """Those of the times, and of the errors if all the rows share theirs."""
    units = {"window_end": "s"}
    for power, names in _IN_THE_UNKNOWNS_UNIT.items():
        found = {labels.unit(cube, label, power) for label in set(table.get("unknown", ()))}
        units |= dict.fromkeys(names, found.pop() if len(found) == 1 else "")
    return units


def _mat(table: pd.DataFrame, cube: xr.Dataset, path: Path) -> None:
    columns = {
        name: column.to_numpy(dtype=float, na_value=math.nan)
        if column.dtype == "Int64"
        else column.to_numpy()
        for name, column in table.items()
    }
    matlab.save(path, columns, {"units": column_units(table, cube)}, provenance(cube))


def _xlsx(table: pd.DataFrame, cube: xr.Dataset, path: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    if len(table) > _SHEET_ROWS:
        raise InputError(
            f"The table has {len(table):,} rows, and a sheet holds {_SHEET_ROWS:,}. Keep fewer "
            "with --sel, or write a .csv file."
        )

    def cell(sheet: Any, value: Any) -> Any:
        if pd.isna(value) or value == "":
            return None
        if not isinstance(value, str) and math.isfinite(value):
            return value
        text = WriteOnlyCell(sheet, str(value))
        text.data_type = "s"  # else a label that starts with = would be a formula
        return text

    book = Workbook(write_only=True)
    sheets = {
        "table": [table.columns, *table.astype(object).itertuples(index=False)],
        "units": column_units(table, cube).items(),
        "provenance": [(name, *_pieces(value)) for name, value in provenance(cube).items()],
    }
    try:
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            sheet.freeze_panes = "A2" if title == "table" else None
            for row in rows:
                sheet.append([cell(sheet, value) for value in row])
            sheet.close()
    except OSError:  # each sheet is drafted in a temporary file, which must not fail again later
        with suppress(Exception):
            sheet.close()
        raise
    book.save(packed := io.BytesIO())
    path.write_bytes(packed.getbuffer())


def _pieces(value: str | int) -> list[str | int]:
    """A text that is too long for one cell goes on in those to its right."""
    if not isinstance(value, str) or len(value.encode("utf-16-le")) <= 2 * _CELL_CHARACTERS:
        return [value]
    step = _CELL_CHARACTERS // 2  # since Excel counts some characters twice
    return [value[first : first + step] for first in range(0, len(value), step)]


_WRITERS: dict[str, Callable[[pd.DataFrame, xr.Dataset, Path], Any]] = {
    "csv": _text(formats.to_csv),
    "json": _text(formats.to_json),
    "xlsx": _xlsx,
    "tex": _tex,
    "mat": _mat,
}

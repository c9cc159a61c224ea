"""A query's table as a booktabs `tabular`, for \\input into a paper."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd
from pylatexenc.latexencode import UnicodeToLatexEncoder

from molsweep.tables import formats
from molsweep.tables.labels import with_unit
from molsweep.tables.selection import label_text

_ENCODER = UnicodeToLatexEncoder(unknown_char_policy="replace", unknown_char_warning=False)
_NO_ROOM_FOR = ("ncrlb", "efficiency", "efficiency_se", "bound_kind", *formats.RANGE_SHARES)
_HEADINGS = {
    "xi": r"$\xi$",
    "S": "$S$",
    "mse": "MSE",
    "nmse": "NMSE",
    "nmse_exact": "exact NMSE",
    "mse_exact": "exact MSE",
    "bound": "CRLB",
    "var_ml": "variance of ML",
    "nbound": "NCRLB",
    "nvar_ml": "normalised variance of ML",
    "n_seeds": "seeds",
}


def to_latex(
    table: pd.DataFrame, units: Mapping[str, str], figure_units: Mapping[str, str] | None = None
) -> str:
    """`units` are those of the axes. An axis with one label is named in a comment instead."""
    table, all_units = _for_a_page(table), {**units, **(figure_units or {})}
    fixed = [name for name in units if table[name].nunique() == 1]
    names = [name for name in formats.figure_columns(table) if name not in fixed]
    columns = [_column(table, name, is_label=name in units) for name in names]
    sides = "".join("r" if pd.api.types.is_numeric_dtype(table[name]) else "l" for name in names)
    lines = [
        r"% Needs \usepackage{booktabs}. After \pm is one Monte Carlo standard error.",
        *(f"% {remark}" for remark in table.attrs.get("remarks", ())),
        *(f"% {name} = {label_text(table[name].iloc[0])} {units[name]}".rstrip() for name in fixed),
        rf"\begin{{tabular}}{{{sides}}}",
        r"\toprule",
        _row([_heading(name, all_units.get(name, "")) for name in names]),
        r"\midrule",
        *map(_row, zip(*columns, strict=True)),
        r"\bottomrule",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"


def _for_a_page(table: pd.DataFrame) -> pd.DataFrame:
    table = formats.abridged(table)
    if table.attrs.get("is_chosen"):
        return table
    unwanted = [*_NO_ROOM_FOR]
    is_relative = "nmse" in table and not any(table.attrs.get("is_place", ()))
    if is_relative and table.nmse.count() == table.mse.count():  # no true value is 0
        unwanted += ["mse", "mse_se"]
    if "clipped" in table and not table.clipped.any():
        unwanted.append("clipped")
    unwanted = [name for name in unwanted if name not in formats.label_columns(table)]
    return table.drop(columns=unwanted, errors="ignore")


def _row(cells: Any) -> str:
    first, *rest = cells
    guard = "{}" if first.startswith(("[", "*")) else ""  # they would be arguments of the \\ above
    return " & ".join([guard + first, *rest]) + r" \\"


def _heading(name: str, unit: str) -> str:
    return with_unit(_HEADINGS.get(name, _escaped(name)), _escaped(unit))


def _column(table: pd.DataFrame, name: str, *, is_label: bool) -> list[str]:
    values = table[name].tolist()
    if is_label:
        return [_escaped(x) if isinstance(x, str) else _number(x, 12) for x in values]
    errors = table.get(formats.error_column(name), [math.nan] * len(values))
    return [_cell(value, error) for value, error in zip(values, errors, strict=True)]


def _cell(value: Any, error: float) -> str:
    if pd.isna(value):
        return "--"
    if not isinstance(value, float):
        return _escaped(str(value))
    return _with_error(value, error) if math.isfinite(value) and error > 0 else _number(value, 4)


def _number(value: float, digits: int) -> str:
    mantissa, _, exponent = f"{value:.{digits}g}".replace("inf", r"\infty").partition("e")
    return rf"${mantissa}\times10^{{{int(exponent)}}}$" if exponent else f"${mantissa}$"


def _with_error(value: float, error: float) -> str:
    """Both end at the error's second digit, and share a power of ten if they need one."""
    if not math.isfinite(error):
        return _number(value, 4)
    last, power = (int(f"{x:.1e}".partition("e")[2]) for x in (error, max(abs(value), error)))
    power = 0 if -3 <= power <= 3 and last <= 1 else power
    places = min(max(0, power - last + 1), 12)
    pair = rf"{value / 10.0**power:.{places}f} \pm {error / 10.0**power:.{places}f}"
    return rf"$({pair})\times10^{{{power}}}$" if power else f"${pair}$"


def _escaped(text: str) -> str:
    return str(_ENCODER.unicode_to_latex(text))

"""Numbers as spreadsheets write them, with a decimal point or a decimal comma."""

import re
from collections.abc import Iterable
from decimal import Decimal

_EITHER = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")  # 1.234 or 1,234: a fraction, or a thousand
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?")


def is_number(cell: str) -> bool:
    """Whether it is meant as one, under either mark."""
    return bool(re.fullmatch(r"[-+−\d.,．eE]*\d(?:[ '’]\d{3})*(?:[.,]\d*)?", cell[:60]))


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that these numbers use, if any of them shows it."""
    cells, marks = set(cells), set()
    for cell in cells:
        if not cell.isdigit() and not _EITHER.fullmatch(cell):
            fitting = [mark for mark in ".," if parse(cell, mark) is not None]
            marks.update(fitting if len(fitting) == 1 else [])
    if not marks and all(cell[-4:] in (".000", ",000") for cell in cells):
        marks = {cell[-4] for cell in cells}
    return marks.pop() if len(marks) == 1 else None


def is_ambiguous(cell: str) -> bool:
    return bool(_EITHER.fullmatch(cell))


def parse(cell: str, mark: str) -> Decimal | None:
    if len(cell) >= 60:
        return None
    text = cell.replace("−", "-").replace("．", ".")
    group = "[ '’" + ("." if mark == "," else ",") + "]"
    if re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}({group}\d{{3}})+({re.escape(mark)}\d*)?", text):
        text = re.sub(group, "", text)
    elif mark == "," and "." in text:
        return None
    text = text.replace(mark, ".")
    return Decimal(text) if _PLAIN.fullmatch(text) else None


def parse_either(cell: str, mark: str | None) -> Decimal | None:
    """By the file's mark, or by whichever fits a cell that allows only one reading."""
    if len(cell) < 60 and cell.isdecimal():
        return Decimal(cell)
    marks = [mark or "."] if is_ambiguous(cell) else [mark or ".", ".", ","]
    return next((number for m in marks if (number := parse(cell, m)) is not None), None)

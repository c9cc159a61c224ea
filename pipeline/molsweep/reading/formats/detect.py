"""Tells a file's format from its content."""

from collections.abc import Iterator

from molsweep.reading.formats.accord import accord_sheet, is_accord
from molsweep.reading.formats.arrays import array_sheets, numpy_variables
from molsweep.reading.formats.delimited import text_sheets
from molsweep.reading.formats.matlab import is_matlab, matlab_variables
from molsweep.reading.formats.sheet import Sheet
from molsweep.reading.formats.unpacking import members, unpacked
from molsweep.reading.formats.workbook import worksheets
from molsweep.reading.options import Options
from molsweep.support.errors import InputError
from molsweep.support.text import decode

_UNREAD = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel file",
    b"\x89HDF": "an HDF5 file",
    b"PAR1": "a Parquet file",
    b"ARROW1": "a Feather file",
    b"RDX": "an R data file",
    b"X\n\0\0": "an R data file",
    b"\x28\xb5\x2f\xfd": "packed with Zstandard",
    **{bytes([0x80, n]): "a pickle, which could run code when it is read" for n in range(2, 6)},
}


def file_sheets(data: bytes, name: str, options: Options) -> Iterator[Sheet]:
    """Each way of seeing the file as a table, the likeliest first."""
    data = unpacked(data, name)
    for mark, what in _UNREAD.items():
        if data.startswith(mark):
            raise InputError(f"{name} is {what}. Save it as .xlsx or CSV.")
    inside = members(data, name)
    if data.startswith(b"\x93NUMPY") or (inside and all(x.endswith(".npy") for x in inside)):
        return array_sheets(numpy_variables(data, name), name, options)
    if inside:
        return worksheets(data, inside, name, options.sheet)
    if is_matlab(data):
        return array_sheets(matlab_variables(data, name), name, options)
    text = decode(data, name)
    return iter([accord_sheet(text, name)]) if is_accord(text) else text_sheets(text, name)

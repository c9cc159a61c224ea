"""Named arrays, from NumPy's and MATLAB's files, as tables."""

import io
import itertools
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from molsweep.reading.formats.sheet import Row, Sheet, as_text, check_size
from molsweep.reading.formats.unpacking import check_unpacked, members, read_as
from molsweep.support.errors import InputError, brief, choose

Variables = Mapping[str, NDArray[Any]]
UNNAMED = "column"
_LONGEST_POINT = 3


def numpy_variables(data: bytes, name: str) -> Variables:
    check_unpacked(sum(members(data, name).values()), name)
    with read_as("plain NumPy arrays, with nothing pickled", name):
        loaded = np.load(io.BytesIO(data), allow_pickle=False)
        if isinstance(loaded, np.ndarray):
            return {UNNAMED: loaded}
        return {key: np.asarray(array) for key, array in loaded.items()}


def array_sheets(variables: Variables, name: str, wanted: str | None) -> Iterator[Sheet]:
    """A table of the vectors of each length, and then one for each matrix with those that fit."""
    arrays = dict(_fields(variables))
    check_size(name, cells=sum(array.size for array in arrays.values()))
    vectors = {key: x.ravel() for key, x in arrays.items() if _is_vector(x, len(arrays))}
    matrices = {key: x for key, x in arrays.items() if key not in vectors and x.ndim in (2, 3)}
    if any(max(x.shape, default=1) > _LONGEST_POINT for x in arrays.values()):
        # A workspace also holds parameters, such as the radius r1 or the position rx1.
        vectors = {key: x for key, x in vectors.items() if x.size > _LONGEST_POINT}
    if not vectors and not matrices:
        raise InputError(
            f"{name} holds no vector or matrix of numbers. Save the counts as two vectors named "
            "rx1 and rx2, or as CSV."
        )
    if wanted is None:
        for size in sorted({x.size for x in vectors.values()}, reverse=True):
            yield Sheet(column_rows(_fitting(vectors, size), name))
        matrices = _of_both_receivers(matrices, name)
    for key in matrices if wanted is None else [choose("sheet", wanted, matrices)]:
        yield _matrix_sheet(key, matrices[key], vectors, name)


def column_rows(columns: Variables, name: str) -> Iterator[Row]:
    check_size(name, rows=max(x.size for x in columns.values()), columns=len(columns))
    yield Row("the names", list(columns))
    for number, values in enumerate(zip(*(x.tolist() for x in columns.values()), strict=True), 1):
        yield Row(f"row {number}", [as_text(value) or "NaN" for value in values])


def _fields(variables: Variables) -> Iterator[tuple[str, NDArray[Any]]]:
    for key, array in variables.items():
        named = {field: array[field] for field in array.dtype.names or ()} or {key: array}
        yield from ((k, x) for k, x in named.items() if x.size and x.dtype.kind in "iufUS")


def _is_vector(array: NDArray[Any], among: int) -> bool:
    is_one_window = array.shape == (1, 2) and among == 1
    return array.size == max(array.shape, default=1) and not is_one_window


def _fitting(vectors: Variables, size: int) -> Variables:
    """Those with a value for each window, and the windows' ends where one holds their edges."""
    longer = {k: x for k, x in vectors.items() if x.size == size + 1 and x.dtype.kind in "iuf"}
    ends = {key: x[1:] for key, x in longer.items() if (x[1:] > x[:-1]).all()}
    return {key: x for key, x in vectors.items() if x.size == size} | ends


def _of_both_receivers(matrices: Variables, name: str) -> dict[str, NDArray[Any]]:
    """A matrix that is named after one receiver does not hold the other in its next column."""
    own = [key for key in matrices if re.search(r"(^r|rx|receiver)_?[12](?!\d)", key.casefold())]
    if own and len(own) == len(matrices):
        raise InputError(
            f"{name} has a matrix for each receiver, {brief(own)}. Save one array over "
            "(realization, window, rx), or the vectors rx1, rx2, time and realization."
        )
    return {key: x for key, x in matrices.items() if key not in own}


def _matrix_sheet(key: str, matrix: NDArray[Any], vectors: Variables, name: str) -> Sheet:
    if matrix.ndim == 3 and (matrix.shape[1] == 2 or matrix.shape[0] == 2 < matrix.shape[2] - 1):
        raise InputError(
            f"{name} has an array of shape {matrix.shape}, whose axes could be taken in several "
            "orders. Save it over (realization, window, rx), or as a table with those columns."
        )
    if matrix.shape[-2] <= 3 and matrix.shape[-1] > 4:  # a row for each receiver
        matrix = matrix.swapaxes(-1, -2)
    windows, width = matrix.shape[-2:]
    check_size(name, columns=width)
    flat, seeds = matrix.reshape(-1, width), matrix.size // (windows * width)
    columns = {f"{key} #{n}": column for n, column in zip(itertools.count(1), flat.T)}
    columns |= {k: np.tile(x, seeds) for k, x in _fitting(vectors, windows).items()}
    if matrix.ndim == 3:
        columns["realization"] = np.repeat(np.arange(seeds), windows)
    return Sheet(column_rows(columns, name), title=key, is_pair=width == 2)

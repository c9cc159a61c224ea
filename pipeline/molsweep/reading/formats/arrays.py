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
from molsweep.reading.options import AXES, Options
from molsweep.reading.tables.names import RECEIVERS
from molsweep.support.errors import InputError, brief, choose

Variables = Mapping[str, NDArray[Any]]
UNNAMED = "column"
MAX_VALUES = 100_000_000
_LONGEST_POINT = 3


def numpy_variables(data: bytes, name: str) -> Variables:
    check_unpacked(sum(members(data, name).values()), name)
    with read_as("plain NumPy arrays, with nothing pickled", name):
        loaded = np.load(io.BytesIO(data), allow_pickle=False)
        if isinstance(loaded, np.ndarray):
            return {UNNAMED: loaded}
        return {key: np.asarray(array) for key, array in loaded.items()}


def array_sheets(variables: Variables, name: str, options: Options) -> Iterator[Sheet]:
    """A table of the vectors of each length, and then one for each matrix with those that fit."""
    arrays, wanted = dict(_fields(variables)), options.sheet
    if sum(array.size for array in arrays.values()) > MAX_VALUES:
        raise InputError(f"{name} has over {MAX_VALUES:,} values. Save fewer realizations.")
    vectors = {key: x.ravel() for key, x in arrays.items() if _is_vector(x, len(arrays))}
    matrices = {key: x for key, x in arrays.items() if key not in vectors and x.ndim in (2, 3)}
    if any(max(x.shape, default=1) > _LONGEST_POINT for x in arrays.values()):
        # A workspace also holds parameters, such as the radius r1 or the position rx1.
        vectors = {key: x for key, x in vectors.items() if x.size > _LONGEST_POINT}
    if not vectors and not matrices:
        raise InputError(
            f"{name} holds no vector or matrix of numbers. Save the counts as a vector for "
            "each receiver, named rx1, rx2 and so on, or as CSV."
        )
    if wanted is not None and choose("sheet", wanted, [*matrices, *vectors]) in vectors:
        key = choose("sheet", wanted, vectors)
        matrices = {key: vectors.pop(key)[:, None]}
    if wanted is None and not (options.axes and matrices):
        for size in sorted({x.size for x in vectors.values()}, reverse=True):
            yield Sheet(column_rows(_fitting(vectors, size), name))
        matrices = _of_both_receivers(matrices, name)
    for key in matrices if wanted is None else [choose("sheet", wanted, matrices)]:
        yield _matrix_sheet(key, matrices[key], vectors, name, options)


def column_rows(columns: Variables, name: str) -> Iterator[Row]:
    rows = max(x.size for x in columns.values())
    check_size(name, rows, len(columns), rows * len(columns))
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
    if own[1:] and len(own) == len(matrices):
        raise InputError(
            f"{name} has a matrix for each receiver, {brief(own)}. Save one array over "
            "(realization, window, rx), or the vectors rx1, rx2, time and realization."
        )
    return {key: x for key, x in matrices.items() if key not in own or len(matrices) == 1}


def _matrix_sheet(
    key: str, matrix: NDArray[Any], vectors: Variables, name: str, options: Options
) -> Sheet:
    """Only the first realization becomes text, which is enough to tell the columns."""
    layers = _in_order(matrix, name, options)
    _, windows, width = layers.shape
    check_size(name, columns=width)
    columns = {f"{key} #{n}": column for n, column in zip(itertools.count(1), layers[0].T)}
    rows = column_rows(columns | dict(_fitting(vectors, windows)), name)
    is_layered = matrix.ndim == 3 or len(layers) > 1
    return Sheet(rows, title=key, array_width=width, layers=layers if is_layered else None)


def _in_order(matrix: NDArray[Any], name: str, options: Options) -> NDArray[Any]:
    """Over (realization, window, rx)."""
    if axes := options.axes:
        matrix = matrix if len(axes) == matrix.ndim else matrix.squeeze()
        matrix = matrix[..., None] if len(axes) == matrix.ndim + 1 else matrix  # as MATLAB drops it
        if len(axes) != matrix.ndim:
            raise InputError(
                f"{name} has an array of shape {matrix.shape}, but --axes names {len(axes)} axes. "
                "Name each of them, or choose another array with --sheet."
            )
        order = [*axes, *(axis for axis in AXES if axis not in axes)]
        full = matrix.reshape(matrix.shape + (1,) * (3 - matrix.ndim))
        return full.transpose([order.index(axis) for axis in AXES])
    if matrix.ndim == 2:
        has_a_row_each = len(matrix) in (1, 2, 3, len(options.names)) and matrix.shape[1] > 4
        is_upright = matrix.shape[1] == len(options.names)
        return (matrix.T if has_a_row_each and not is_upright else matrix)[None]
    first, second, last = matrix.shape
    receivers = len(options.names) or 2
    could_be_other = second == 2 or (last != receivers and first == receivers < last - 1)
    if second <= 3 and last > 4 and not could_be_other and last != receivers:
        return matrix.swapaxes(1, 2)
    if could_be_other or last > len(RECEIVERS):
        raise InputError(
            f"{name} has an array of shape {matrix.shape}, whose axes could be taken in several "
            "orders. Name them, as in --axes realization,window,rx."
        )
    return matrix

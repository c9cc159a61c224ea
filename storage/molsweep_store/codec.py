"""Turns arrays into bytes and back.

A chunk is what Zarr's `bytes`, `zstd` and `crc32c` codecs make of it. They are called directly,
since Zarr's own machinery costs more than the encoding of a small chunk.
"""

import io
import json
import zlib
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import google_crc32c
import numpy as np
from numcodecs import VLenUTF8, Zstd
from numpy.typing import NDArray

from molsweep_store.errors import DamageError
from molsweep_store.geometry import Shape, Variable, corner

Array = NDArray[Any]
ZSTD_LEVEL = 1
_ZSTD = Zstd(level=ZSTD_LEVEL)
_FLOAT_ZSTD = Zstd(level=-1)  # floats shrink by their repeats alone, which this finds sooner


def encode(variable: Variable, shape: Shape, values: Array) -> bytes:
    """A chunk of `shape` that holds `values` in its corner."""
    is_text = variable.dtype == "str"
    dtype = np.dtype(object) if is_text else np.dtype(variable.dtype).newbyteorder("<")
    if values.shape == shape:
        chunk = np.asarray(values, dtype, order="C")
    else:
        chunk = np.full(shape, "" if is_text else variable.fill_value, dtype)
        chunk[corner(values.shape)] = values
    zstd = _FLOAT_ZSTD if dtype.kind == "f" else _ZSTD
    data = bytes(zstd.encode(VLenUTF8().encode(chunk) if is_text else chunk.reshape(-1)))
    return data + _crc32c(data)


def decode(variable: Variable, shape: Shape, data: bytes | None, key: str) -> Array:
    if data is None:
        raise DamageError(f"{key} is missing")
    if len(data) <= 4 or _crc32c(body := data[:-4]) != data[-4:]:
        raise DamageError(f"{key} fails its checksum")
    try:
        plain = _ZSTD.decode(body)
        if variable.dtype == "str":
            return np.asarray(VLenUTF8().decode(plain), "T").reshape(shape)
        values = np.frombuffer(plain, np.dtype(variable.dtype).newbyteorder("<"))
        return values.astype(variable.dtype, copy=False).reshape(shape)
    except (RuntimeError, ValueError):
        raise DamageError(f"{key} holds other values than were written") from None


def _crc32c(data: bytes) -> bytes:
    return int(google_crc32c.value(data)).to_bytes(4, "little")


def digest(values: Array) -> int:
    return zlib.crc32(np.ascontiguousarray(values).data, zlib.crc32(repr(values.shape).encode()))


def seal(header: Mapping[str, Any], arrays: Mapping[str, Array]) -> bytes:
    """A CRC-32, a line of JSON, and the arrays in NumPy's format. Nothing is pickled."""
    parts = [json.dumps([header, list(arrays)]).encode(), b"\n"]
    for values in map(np.asarray, arrays.values()):
        parts += _npy_header(values.dtype, values.shape), values.tobytes()
    body = b"".join(parts)
    return zlib.crc32(body).to_bytes(4, "little") + body


@lru_cache(maxsize=256)
def _npy_header(dtype: np.dtype[Any], shape: Shape) -> bytes:
    """Writing it takes longer than a small array's values do, and every block has the same."""
    if dtype.hasobject:
        raise ValueError(f"An array of {dtype} would have to be pickled.")
    fields = {"descr": np.lib.format.dtype_to_descr(dtype), "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(header := io.BytesIO(), fields)
    return header.getvalue()


def unseal(data: bytes | None, key: str) -> tuple[dict[str, Any], dict[str, Array]]:
    if data is None:
        raise DamageError(f"{key} is missing")
    if len(data) <= 4 or zlib.crc32(memoryview(data)[4:]).to_bytes(4, "little") != data[:4]:
        raise DamageError(f"{key} fails its checksum")
    body = io.BytesIO(data)
    body.seek(4)
    header, names = json.loads(body.readline())
    return header, {name: np.load(body, allow_pickle=False) for name in names}

"""Turns arrays into bytes and back. Zarr does the encoding; the files are written elsewhere."""

import io
import json
import threading
import zlib
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.codecs import Crc32cCodec, ZstdCodec
from zarr.core.buffer import cpu
from zarr.storage import MemoryStore

from molsweep_store.errors import DamageError
from molsweep_store.geometry import Shape, Variable, corner

Array = NDArray[Any]


def create_array(
    store: MemoryStore, dtype: str, fill: Any, shape: Shape, chunks: Shape, **more: Any
) -> Any:
    return zarr.create_array(
        store,
        shape=shape,
        chunks=chunks,
        dtype=str if dtype == "str" else dtype,
        fill_value="" if dtype == "str" else np.nan if fill is None else fill,
        compressors=[ZstdCodec(level=1), Crc32cCodec()],
        config={"write_empty_chunks": True},
        zarr_format=3,
        **more,
    )


@lru_cache(maxsize=256)
def _one_chunk(dtype: str, fill: Any, shape: Shape, thread: int) -> tuple[Any, dict[str, Any], str]:
    """An array of a single chunk for one thread's use, the dict behind it, and that chunk's key."""
    contents: dict[str, Any] = {}
    array = create_array(MemoryStore(contents), dtype, fill, shape, shape)
    return array, contents, "/".join(["c", *"0" * len(shape)])


def encode(variable: Variable, shape: Shape, values: Array) -> bytes:
    """A chunk of `shape` that holds `values` in its corner."""
    array, contents, key = _one_chunk(variable.dtype, variable.fill, shape, threading.get_ident())
    array[corner(values.shape)] = values
    return bytes(contents.pop(key).to_bytes())


def decode(variable: Variable, shape: Shape, data: bytes | None, key: str) -> Array:
    if data is None:
        raise DamageError(f"{key} is missing")
    array, contents, slot = _one_chunk(variable.dtype, variable.fill, shape, threading.get_ident())
    contents[slot] = cpu.Buffer.from_bytes(data)
    try:
        return np.asarray(array[...])
    except Exception:  # each codec raises its own kind
        raise DamageError(f"{key} fails its checksum") from None
    finally:
        del contents[slot]


def digest(values: Array) -> int:
    return zlib.crc32(np.ascontiguousarray(values).data, zlib.crc32(repr(values.shape).encode()))


def seal(header: Mapping[str, Any], arrays: Mapping[str, Array]) -> bytes:
    """A CRC-32, a line of JSON, and the arrays in NumPy's format. Nothing is pickled."""
    body = io.BytesIO()
    body.write(json.dumps([header, list(arrays)]).encode() + b"\n")
    for values in arrays.values():
        np.save(body, values, allow_pickle=False)
    return zlib.crc32(body.getbuffer()).to_bytes(4, "little") + body.getvalue()


def unseal(data: bytes | None, key: str) -> tuple[dict[str, Any], dict[str, Array]]:
    if data is None:
        raise DamageError(f"{key} is missing")
    if len(data) <= 4 or zlib.crc32(memoryview(data)[4:]).to_bytes(4, "little") != data[:4]:
        raise DamageError(f"{key} fails its checksum")
    body = io.BytesIO(data)
    body.seek(4)
    header, names = json.loads(body.readline())
    return header, {name: np.load(body, allow_pickle=False) for name in names}

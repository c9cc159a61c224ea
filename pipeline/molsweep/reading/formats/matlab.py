"""MATLAB's .mat, from version 5 to 7.3."""

import struct
import subprocess
import sys
import zlib
from pathlib import Path

from molsweep.reading.formats.arrays import Variables, numpy_variables
from molsweep.reading.formats.sheet import MAX_FILE_BYTES
from molsweep.reading.formats.unpacking import check_unpacked, read_as

_HEADER, _COMPRESSED = 128, 15
_PATIENCE = 120  # seconds


def is_matlab(data: bytes) -> bool:
    return data[124:_HEADER] in (b"\0\1IM", b"\1\0MI", b"\0\2IM", b"\2\0MI")


def matlab_variables(data: bytes, name: str) -> Variables:
    """It is read in a process of its own, because a damaged file can crash the reader."""
    is_hdf5 = 2 in data[124:126]
    command = [sys.executable, "-P", str(Path(__file__).with_name("mat_to_npz.py"))]
    with read_as("a MATLAB file", name):
        if is_hdf5:
            command.append("--hdf5")
        else:
            _check_unpacked_size(data, name)
        child = subprocess.run(command, input=data, capture_output=True, timeout=_PATIENCE)
        if child.returncode:
            raise ValueError("it is damaged, cut short or too large")
    return numpy_variables(child.stdout, name)


def _check_unpacked_size(data: bytes, name: str) -> None:
    order, position, total = "<" if data[126:_HEADER] == b"IM" else ">", _HEADER, 0
    while position + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, position)
        body = memoryview(data)[position + 8 : position + 8 + size]
        if kind == _COMPRESSED:
            total += len(zlib.decompressobj().decompress(body, MAX_FILE_BYTES + 1))
        check_unpacked(total, name)
        position += 8 + size
        if not size:
            raise ValueError("it is damaged")

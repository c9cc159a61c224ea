"""Opens compressed files, up to the size limit."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

from molsweep.reading.formats.sheet import MAX_FILE_BYTES
from molsweep.support.errors import InputError
from molsweep.support.text import read_stream


@contextmanager
def read_as(kind: str, name: str) -> Iterator[None]:
    """Makes one error of the many that libraries raise for a damaged file."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause = str(error).partition("\n")[0].rstrip(".")[:200] or type(error).__name__
        raise InputError(
            f"{name} cannot be read as {kind}: {cause}. Save it again, or as CSV."
        ) from None


def unpacked(data: bytes, name: str) -> bytes:
    """The content of a gzip, bzip2 or xz file, or of a zip of one file. Others are unchanged."""
    with read_as("a compressed file", name):
        stream = _opened(data, name)
        return data if stream is None else read_stream(stream, f"{name}, unpacked,", MAX_FILE_BYTES)


def members(data: bytes, name: str) -> dict[str, int]:
    """The files in a zip, with their unpacked sizes, which zipfile never reads past."""
    if not data.startswith(b"PK\x03\x04"):
        return {}
    with read_as(".xlsx or .zip", name):
        items = zipfile.ZipFile(io.BytesIO(data)).infolist()
    files = (item for item in items if not item.filename.endswith("/"))
    return {x.filename: x.file_size for x in files if not x.filename.startswith("__MACOSX/")}


def check_unpacked(size: int, name: str, limit: int = MAX_FILE_BYTES) -> None:
    if size > limit:
        raise InputError(
            f"{name}, unpacked, is over the limit of {limit >> 20} MiB for such a file. "
            "Check that it is the right one, or shorten it."
        )


def _opened(data: bytes, name: str) -> IO[bytes] | io.BufferedIOBase | None:
    packed = io.BytesIO(data)
    if data.startswith(b"\x1f\x8b"):
        return gzip.open(packed)
    if re.match(rb"BZh\d(1AY&SY|\x17rE8P)", data):
        return bz2.open(packed)
    if data.startswith(b"\xfd7zXZ"):
        return lzma.open(packed)
    inside = list(members(data, name))
    return zipfile.ZipFile(packed).open(inside[0]) if len(inside) == 1 else None

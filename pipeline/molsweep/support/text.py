"""Reads users' text files, however their editors saved them."""

import codecs
import io
import re
from collections.abc import Iterable
from pathlib import Path
from typing import IO

from molsweep.support.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY = re.compile("[\udc80-\udcff]")  # how Python keeps a byte that is not UTF-8
_WESTERN = {0xDC00 + x: bytes([x]).decode("cp1252", errors="replace") for x in range(0x80, 0x100)}
_PLAIN = dict.fromkeys(map(ord, "\ufeff\u200b\x1a")) | dict.fromkeys((0xA0, 0x202F, 0xDCA0), " ")


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as file:
            return read_stream(file, str(path), limit)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None


def read_stream(stream: IO[bytes] | io.BufferedIOBase, name: str, limit: int) -> bytes:
    data = stream.read(limit + 1)
    if len(data) > limit:
        raise InputError(
            f"{name} is over the limit of {limit >> 20} MiB for such a file. "
            "Check that it is the right one, or shorten it."
        )
    return data


def decode(data: bytes, name: str) -> str:
    """Text with "\\n" line ends and plain spaces.

    Whatever is not Unicode is read as Windows-1252. Numbers and keys are ASCII, which every
    Windows code page spells alike, so a wrong guess can only garble words.
    """
    return as_western(decode_keeping_strays(data, name))


def decode_keeping_strays(data: bytes, name: str) -> str:
    """As `decode`, with each byte that is not Unicode left for `stray_runs` to find."""
    encoding = _encoding(data)
    try:
        text = data.decode(encoding, "surrogateescape" if encoding == "utf-8" else "strict")
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise InputError(f"{name} is not a text file, or is damaged. Save it as text, in UTF-8.")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text if text.isascii() else text.translate(_PLAIN)


def stray_runs(text: str) -> list[str]:
    """Each stretch outside ASCII that has a byte of some code page, as Windows-1252 spells it."""
    return [as_western(run) for run in re.findall(r"[^\0-\x7f]+", text) if _STRAY.search(run)]


def as_western(text: str) -> str:
    return text.translate(_WESTERN) if _STRAY.search(text) else text


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:200]
    if head[1::2].count(0) > len(head) / 4:
        return "utf-16-le"
    if head[0::2].count(0) > len(head) / 4:
        return "utf-16-be"
    return "utf-8"


def split_names(written: str | Iterable[str]) -> list[str]:
    """From a list, or from one string such as "v,k"."""
    if isinstance(written, str):
        return [name.strip() for name in written.split(",")]
    return list(written) if isinstance(written, Iterable) else [written]

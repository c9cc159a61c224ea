"""Finds and reads sweep files."""

import os
import re
import tomllib
import unicodedata
from importlib import resources
from pathlib import Path
from typing import Any

from molsweep.support.errors import InputError, as_path, brief, suggest, warn
from molsweep.support.text import as_western, decode_keeping_strays, read_bytes, stray_runs

MAX_FILE_BYTES = 4 << 20
_NON_ASCII_KEY = re.compile(r"^([ \t]*)(\w*[^\x00-\x7f\s]\w*)(?=[ \t]*=)", re.MULTILINE)
_FENCE = re.compile(r"^```\w*[ \t]*$", re.MULTILINE)
_BEFORE_COMMENT = re.compile(r"""(?:"[^"]*"|'[^']*'|[^#])*+""")
_UNIT = re.compile(r"""["'][-+]?[\d.][^"']*["']""")


def slug(name: str) -> str:
    """A sweep's name, made safe as one file's name."""
    return re.sub(r"[^\w.-]+", "-", unicodedata.normalize("NFC", name)).strip(".-")[:60] or "sweep"


def bundled_sweeps() -> dict[str, Path]:
    files = (Path(str(file)) for file in resources.files("molsweep_sweeps").iterdir())
    return {file.stem: file for file in sorted(files) if file.suffix == ".toml"}


def sweep_path(name: str | os.PathLike[str]) -> Path:
    """A file of that name if there is one, or else the bundled sweep."""
    name = as_path("a TOML file's path, a Sweep or a Channel", name)
    path, bundled = Path(name), bundled_sweeps()
    if path.is_dir() and name not in bundled:
        raise InputError(
            f"{name} is a folder, not a sweep file. To finish a store, use `molsweep resume`."
        )
    if path.exists() and not path.is_dir():
        return path
    if name.casefold() in bundled:
        return bundled[name.casefold()]
    raise InputError(
        f"There is no file {name}, and no bundled sweep of that name. {suggest(name, bundled)}"
    )


def read_toml(path: Path) -> dict[str, Any]:
    text = decode_keeping_strays(read_bytes(path, MAX_FILE_BYTES), str(path))
    _check_code_page(text, path)
    text = _FENCE.sub("", as_western(text))  # as when it is copied from a page of Markdown
    try:
        return tomllib.loads(_NON_ASCII_KEY.sub(r'\1"\2"', text))  # TOML wants ξ in quotes
    except (ValueError, RecursionError) as error:
        found = re.search(r"line (\d+)", str(error))
        line = f" in {brief(text.split(chr(10))[int(found[1]) - 1].strip())}" if found else ""
        raise InputError(
            f"{path} is not valid TOML: {error}{line}. Give each key once, write decimals with a "
            'point, and put names and values with units in straight quotes, as in d1 = "20 um".'
        ) from None


def _check_code_page(text: str, path: Path) -> None:
    """A file does not say which code page it is in, and a wrong guess would garble its names."""
    for number, line in enumerate(text.split("\n"), 1):
        code = line[: match.end()] if (match := _BEFORE_COMMENT.match(line)) else line
        runs = stray_runs(code)
        if not runs or (_UNIT.search(code) and set("".join(runs)) <= set("µ²·")):
            continue
        reading = (
            f"{path} is not in UTF-8. Taken as Windows-1252, line {number} reads "
            f"{brief(as_western(code).strip())}."
        )
        if max(map(len, runs)) > 2:  # no Western word has three accents in a row
            raise InputError(f"{reading} It is in some other code page, so save it as UTF-8.")
        warn(f"{reading} If that is wrong, save the file as UTF-8.")

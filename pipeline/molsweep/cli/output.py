"""Data to standard output; warnings and errors to standard error; and the exit status."""

import errno
import functools
import re
import shlex
import sys
import warnings
from collections.abc import Callable
from typing import Any

import typer

from molsweep.cli.options import Style
from molsweep.support.errors import InputError, MolsweepError, MolsweepWarning
from molsweep.support.interrupts import stoppable
from molsweep.support.stderr import STDERR, silence
from molsweep_store import UnusableStoreError
from molsweep_store.errors import FULL_DISK

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130
_RESUMABLE = ("run", "resume", "paper")
_UNWRITABLE = (*FULL_DISK, errno.EIO, errno.EBADF)


def harmless(text: str) -> str:
    """Text with no control character that a terminal would obey."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text)


def say(message: str) -> None:
    print(harmless(message), file=STDERR)


def show(data: Any, style: Style, digits: int = 4) -> None:
    """Print a table, or a list of rows."""
    import pandas as pd

    from molsweep.tables import formats

    table = pd.DataFrame(data)
    if style == Style.JSON:
        text = formats.to_json(table)
    else:
        text = formats.to_csv(table) if style == Style.CSV else formats.to_text(table, digits)
    sys.stdout.write(text)


def show_record(record: dict[str, Any], style: Style, lines: dict[str, str]) -> None:
    """Print one record: all of it as JSON, its plain values as CSV, and `lines` as a table."""
    if style == Style.JSON:
        from molsweep.tables.formats import to_json

        sys.stdout.write(to_json(record))
    elif style == Style.CSV:
        show([{k: v for k, v in record.items() if not isinstance(v, dict | list)}], style)
    else:
        width = max(map(len, lines))
        for name, text in lines.items():
            print(harmless(f"{name:{width}}  {text}"))


def handled(command: Callable[..., None]) -> Callable[..., None]:
    """Turn what can go wrong into one message and an exit status."""

    @functools.wraps(command)
    def run(*args: Any, **options: Any) -> None:
        for stream in (sys.stdout, sys.stderr):
            if hasattr(stream, "reconfigure"):
                stream.reconfigure(errors="replace", encoding=None if stream.isatty() else "utf-8")
        try:
            with stoppable(), warnings.catch_warnings():
                warnings.simplefilter("always", MolsweepWarning)
                warnings.showwarning = functools.partial(_show_warning, set())
                command(*args, **options)
                sys.stdout.flush()
        except MolsweepError as error:
            say(f"error: {error}")
            raise typer.Exit(
                BAD_INPUT if isinstance(error, InputError | UnusableStoreError) else FAILED
            ) from None
        except KeyboardInterrupt:
            again = (
                f" Finished work is kept. To resume:\n  {shlex.join(['molsweep', *sys.argv[1:]])}"
            )
            say("\nInterrupted." + (again if command.__name__ in _RESUMABLE else ""))
            raise typer.Exit(INTERRUPTED) from None
        except BrokenPipeError:  # the reader, such as head, has all that it wants
            silence(sys.stdout)
        except OSError as error:
            # Every file that molsweep opens itself has its errors explained where they arise.
            if error.filename or error.errno not in _UNWRITABLE:
                raise
            silence(sys.stdout)
            say(f"error: Cannot print the result: {error.strerror}. Send it somewhere else.")
            raise typer.Exit(FAILED) from None

    return run


def _show_warning(said: set[str], message: Warning | str, *_: Any) -> None:
    if str(message) not in said:
        said.add(str(message))
        say(f"warning: {message}")

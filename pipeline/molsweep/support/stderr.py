"""Standard error, whose reader may go away without stopping the work."""

import io
import os
import sys
from contextlib import suppress
from typing import TextIO, cast

_GONE = (OSError, ValueError, AttributeError)  # the stream is broken, closed, or None


def _real() -> TextIO:
    """Under a progress bar sys.stderr is rich's stand-in, which would send text back here."""
    return getattr(sys.stderr, "rich_proxied_file", sys.stderr)


class _Forgiving:
    """Whatever `sys.stderr` is at the moment. A line that cannot be written is dropped."""

    @property
    def encoding(self) -> str:
        return getattr(sys.stderr, "encoding", "utf-8")

    def write(self, text: str) -> int:
        stream = _real()
        try:
            stream.write(text)
            stream.flush()
        except UnicodeError:
            self.write(text.encode("ascii", "replace").decode())
        except _GONE:
            silence(stream)
        return len(text)

    def flush(self) -> None:
        self.write("")

    def isatty(self) -> bool:
        with suppress(*_GONE):
            return _real().isatty()
        return False


STDERR = cast(TextIO, _Forgiving())


def silence(stream: TextIO) -> None:
    """Send a broken stream nowhere. Its unsent text would fail again when Python exits."""
    with suppress(*_GONE), io.FileIO(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())

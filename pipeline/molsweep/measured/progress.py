"""Shows on standard error that a fit is under way, once it has taken a few seconds."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from molsweep.support.stderr import STDERR

_QUIET_SECONDS = 3.0
_LINE_SECONDS = 10.0  # where there is no terminal


@contextmanager
def progress_of(steps: int, *, is_shown: bool) -> Iterator[Callable[[str], None]]:
    """Gives a function to call as each step begins, with its name."""
    begun: list[str] = []
    done = threading.Event()
    arguments = begun, steps, done, time.monotonic()
    watcher = threading.Thread(target=_bar if STDERR.isatty() else _lines, args=arguments)
    if is_shown:
        watcher.start()
    try:
        yield begun.append
    finally:
        done.set()
        if is_shown:
            watcher.join()


def _lines(begun: list[str], steps: int, done: threading.Event, start: float) -> None:
    while not done.wait(_LINE_SECONDS):
        print(f"molsweep: {_state(begun, steps, start)}", file=STDERR)


def _bar(begun: list[str], steps: int, done: threading.Event, start: float) -> None:
    if done.wait(_QUIET_SECONDS):
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn

    columns = BarColumn(), TextColumn("{task.description}", markup=False)
    console = Console(file=STDERR)
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        # A search cannot tell how far it has come, so the bar pulses until a step has ended.
        task = bar.add_task(_state(begun, steps, start), total=None)
        while not done.wait(0.2):
            state, ended = _state(begun, steps, start), len(begun) - 1
            bar.update(task, description=state, completed=ended, total=steps if ended else None)


def _state(begun: list[str], steps: int, start: float) -> str:
    step = f"{begun[-1]}, step {len(begun)} of {steps}" if begun else "starting"
    return f"{step}, {time.monotonic() - start:.0f} s so far"

"""What a run tells its user, on standard error."""

import time
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

from molsweep.support.stderr import STDERR

_LINE_SECONDS = 10.0
_COMPILING_LINE_SECONDS = 3.0


class Reporter:
    """Messages, and a progress bar that is a line now and then where there is no terminal."""

    def __init__(self, enabled: bool = True) -> None:
        self._console = Console(
            file=STDERR, quiet=not enabled, markup=False, emoji=False, highlight=False
        )
        self._bar: Progress | None = None
        self.name = "molsweep"
        self.kernels, self._said_compiling = 0, 0.0

    def say(self, message: str) -> None:
        self._console.print(message, soft_wrap=True)

    def compiling(self) -> None:
        """Count a kernel that this process or a worker has begun to compile."""
        now = time.monotonic()
        if not self.kernels:
            self.say(f"{self.name}: compiling kernels, which later runs will find in the cache")
            self._said_compiling = now
        elif now - self._said_compiling > _COMPILING_LINE_SECONDS:
            self.say(f"{self.name}: compiling kernels, {self.kernels:,} so far")
            self._said_compiling = now
        self.kernels += 1

    def start(self, done: int, total: int) -> None:
        self._first, self._done, self._total = done + 1, done, total
        if self._console.is_terminal and not self._console.quiet:
            columns = (BarColumn(), MofNCompleteColumn(), "tasks,", TimeRemainingColumn(), "left")
            label = TextColumn("{task.description}", markup=False)
            self._bar = Progress(
                label, *columns, console=self._console, transient=True, redirect_stdout=False
            )
            self._task = self._bar.add_task(self.name, total=total, completed=done)
            self._bar.start()
        else:
            self.say(f"{self.name}: {done:,}/{total:,} tasks")

    def advance(self) -> None:
        self._done += 1
        now = time.monotonic()
        if self._bar:
            self._bar.advance(self._task)
        elif self._done == self._first:  # timed from here, since the first task waits for start-up
            self._started = self._said = now
        elif now - self._said > _LINE_SECONDS:
            left = (now - self._started) * (self._total - self._done) / (self._done - self._first)
            tasks = f"{self._done:,}/{self._total:,} tasks"
            self.say(f"{self.name}: {tasks}, {timedelta(seconds=round(left))} left")
            self._said = now

    def stop(self) -> None:
        if self._bar:
            self._bar.stop()
            self._bar = None

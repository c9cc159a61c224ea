"""What each thread is working on, so that a crash or a long wait can be traced to its cause."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from molsweep.support.errors import warn

_MOST_NOTICES = 2000  # each may be a round trip, and a model may be called a million times

_steps: dict[int, list[str | Callable[[], str]]] = {}
_listener = threading.local()


@contextmanager
def working_on(step: str | Callable[[], str]) -> Iterator[None]:
    """Steps nest: a block, and within it "the estimator mine". A function is called if needed."""
    steps = _steps.setdefault(thread := threading.get_ident(), [])
    steps.append(step)
    try:
        _announce(steps)
        yield
    finally:
        steps.pop()
        if steps:
            _announce(steps)
        else:
            del _steps[thread]


@contextmanager
def on_each_step(notify: Callable[[list[str]], object]) -> Iterator[None]:
    """Call `notify` with this thread's steps, outermost first, whenever they change.

    After many changes it is told of the outermost step alone, and then of no more.
    """
    _listener.notify, _listener.left = notify, _MOST_NOTICES
    try:
        yield
    finally:
        _listener.notify = None


@contextmanager
def while_wanted(check: Callable[[], bool]) -> Iterator[None]:
    """A long wait in this thread ends once `check` is false."""
    _listener.is_wanted = check
    try:
        yield
    finally:
        del _listener.is_wanted


def is_wanted() -> bool:
    return bool(getattr(_listener, "is_wanted", lambda: True)())


@contextmanager
def cautions_collected() -> Iterator[set[str]]:
    """Keep this thread's cautions for the client, since a worker's warnings reach no one."""
    _listener.cautions = set()
    try:
        yield _listener.cautions
    finally:
        del _listener.cautions


def caution(message: str) -> None:
    if hasattr(_listener, "cautions"):
        _listener.cautions.add(message)
    else:
        warn(message)


def under_way() -> list[list[str]]:
    """The steps of every thread that has some, the longest at work first."""
    return [named for steps in list(_steps.values()) if (named := _named(steps))]


def _announce(steps: list[str | Callable[[], str]]) -> None:
    if notify := getattr(_listener, "notify", None):
        _listener.left -= 1
        _listener.notify = notify if _listener.left else None
        notify(_named(steps if _listener.left else steps[:1]))


def _named(steps: list[str | Callable[[], str]]) -> list[str]:
    return [step() if callable(step) else step for step in list(steps)]

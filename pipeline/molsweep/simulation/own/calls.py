"""Calls a user's simulator for some seeds, each in an empty folder, and checks what it returns."""

import os
import shutil
import tempfile
import time
from collections.abc import Iterator, Sequence
from copy import deepcopy
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from molsweep.support.answers import MisshapenError, numbered, read_answer
from molsweep.support.arrays import Floats
from molsweep.support.user_code import Packed

SCRATCH = "scratch"
PRINTED = "  printed: "
_LARGEST = 1e12
_SHOWN_BYTES, _SHOWN_LINES = 1000, 8
_NOT_HERE = (
    "A simulator runs in an empty scratch folder. To find a file beside the code, write "
    "Path(__file__).with_name(NAME).\n"
)


class Order(NamedTuple):
    packed: Packed
    start: Floats
    end: Floats
    arguments: dict[str, Any]
    """All that there are. The function gets those that it names."""
    receivers: tuple[str, ...]
    key: tuple[int, ...]
    seeds: Sequence[int]


class Result(NamedTuple):
    counts: bytes = b""
    """Of int64, over (window, rx). A seed that failed has none."""
    cause: str = ""
    seconds: float = 0.0
    has_used_rng: bool = True


def results(order: Order, home: Path) -> Iterator[Result]:
    """One for each seed, in order. Scratch folders are made in `home`."""
    function, scratch = order.packed.unpack(), _Scratch(home)
    arguments = {name: x for name, x in order.arguments.items() if function.takes(name)}
    wants_scratch = SCRATCH in function.names and SCRATCH not in arguments
    can_change = any(isinstance(x, list | dict) for x in arguments.values())
    entropy = np.array(order.key, np.uint64).view(np.uint32)
    for seed in order.seeds:
        named = deepcopy(arguments) if can_change else arguments
        named = named | {SCRATCH: scratch.path} if wants_scratch else named
        sequence = np.random.SeedSequence(entropy, spawn_key=(seed,))
        source = np.random.PCG64(sequence)
        state, started = source.state, time.perf_counter()
        try:
            rng = np.random.Generator(source)
            answer = function(order.start.copy(), order.end.copy(), rng, **named)
            seconds, counts = time.perf_counter() - started, _counts(answer, order)
            is_used = source.state != state or sequence.n_children_spawned > 0
            result = Result(counts, "", seconds, is_used)
        except MisshapenError as error:
            result = Result(cause=f"It {error}{order.packed.defined_at}.\n")
        except BaseException as error:
            hint = _NOT_HERE if isinstance(error, FileNotFoundError) else ""
            cause = order.packed.traceback(error)
            result = Result(cause=f"{cause.rstrip()}. {hint}" if hint else cause)
        scratch.empty()
        yield result
    scratch.remove()


def printed(file: int) -> str:
    """The last of what a simulator has written to this file, to follow the cause of a failure."""
    text = os.pread(file, _SHOWN_BYTES, max(os.fstat(file).st_size - _SHOWN_BYTES, 0))
    lines = text.decode(errors="replace").strip().splitlines()[-_SHOWN_LINES:]
    return "".join(f"{PRINTED}{line}\n" for line in lines)


def _counts(answer: Any, order: Order) -> bytes:
    (names, values), wanted = read_answer(answer, order.start.size), order.receivers
    if names != wanted:
        values = values[_places(names, wanted)]
    if values.min() >= 0 and values.max() <= _LARGEST:
        counts = values.astype(np.int64)
        if (counts == values).all():
            return counts.T.tobytes()
    is_count = (values >= 0) & (values <= _LARGEST) & (values == np.floor(values))
    rx, window = np.argwhere(~is_count)[0]
    raise MisshapenError(
        f"returned {values[rx, window]:.12g} for {wanted[rx]} in window {window}, but a count is a "
        f"whole number from 0 to {_LARGEST:g}"
    )


def _places(names: tuple[str, ...], wanted: tuple[str, ...]) -> list[int]:
    """Receivers are matched by name, or in order where either side has no names."""
    if sorted(names) == sorted(wanted):
        return [names.index(name) for name in wanted]
    if len(names) == len(wanted) and numbered(len(names)) in (names, wanted):
        return list(range(len(names)))
    raise MisshapenError(
        f"returned the receivers {', '.join(names)}, but the channel has {', '.join(wanted)}"
    )


class _Scratch:
    """The working folder, which is also that of temporary files. An untouched one serves again."""

    def __init__(self, home: Path) -> None:
        self._home = home
        self._make()

    def _make(self) -> None:
        self._name = tempfile.mkdtemp(dir=self._home)
        self.path = Path(self._name)
        os.environ["TMPDIR"] = os.environ["PWD"] = tempfile.tempdir = self._name
        os.chdir(self._name)

    def empty(self) -> None:
        try:
            is_empty = not os.listdir(self._name)  # noqa: PTH208 (Path is far slower)
        except OSError:
            is_empty = False
        if not is_empty:
            self.remove()
            self._make()

    def remove(self) -> None:
        os.chdir(self._home)
        shutil.rmtree(self._name, ignore_errors=True)

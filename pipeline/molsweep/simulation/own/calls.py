"""Calls a user's simulator for some seeds, each in an empty folder, and checks what it returns."""

import os
import shutil
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import closing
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
_BATCH = 64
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
    unpacked = order.packed.unpack()
    arguments = {name: x for name, x in order.arguments.items() if unpacked.takes(name)}
    wants_scratch = SCRATCH in unpacked.names and SCRATCH not in arguments
    can_change = any(isinstance(x, list | dict) for x in arguments.values())
    os.chdir(home)
    with unpacked.watched() as function, closing(_Scratch(home)) as scratch:
        for rng, state in _generators(order):
            named = deepcopy(arguments) if can_change else arguments
            named = named | {SCRATCH: scratch.path} if wants_scratch else named
            started = time.perf_counter()
            try:
                answer = function(order.start.copy(), order.end.copy(), rng, **named)
                seconds = time.perf_counter() - started
                result = Result(_counts(answer, order), "", seconds, _is_used(rng, state))
            except BaseException as error:
                result = Result(cause=_cause(error, order.packed))
            scratch.empty()
            yield result


def _generators(order: Order) -> Iterator[tuple[np.random.Generator, object]]:
    """Each with its first state. They are made in batches, which is several times quicker."""
    entropy = np.array(order.key, np.uint64).view(np.uint32)
    for first in range(0, len(order.seeds), _BATCH):
        seeds = order.seeds[first : first + _BATCH]
        sources = [np.random.PCG64(np.random.SeedSequence(entropy, spawn_key=(x,))) for x in seeds]
        yield from [(np.random.Generator(source), source.state) for source in sources]


def _is_used(rng: np.random.Generator, first_state: object) -> bool:
    source: Any = rng.bit_generator
    return bool(source.state != first_state or source.seed_seq.n_children_spawned)


def _cause(error: BaseException, packed: Packed) -> str:
    if isinstance(error, MisshapenError):
        return f"It {error}{packed.defined_at}.\n"
    cause = packed.traceback(error)
    return f"{cause.rstrip()}. {_NOT_HERE}" if isinstance(error, FileNotFoundError) else cause


def printed(file: int) -> str:
    """The last of what a simulator has written to this file, to follow the cause of a failure."""
    text = os.pread(file, _SHOWN_BYTES, max(os.fstat(file).st_size - _SHOWN_BYTES, 0))
    lines = text.decode(errors="replace").strip().splitlines()[-_SHOWN_LINES:]
    return "".join(f"{PRINTED}{line}\n" for line in lines)


def _counts(answer: Any, order: Order) -> bytes:
    if type(answer) is np.ndarray and answer.dtype == np.int64:  # the usual answer, quickly
        is_shaped = answer.shape[-1:] == order.start.shape and answer.ndim <= 2
        is_whole = is_shaped and answer.size == order.start.size * len(order.receivers)
        if is_whole and answer.view(np.uint64).max() <= _LARGEST:
            return answer.T.tobytes()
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
            os.chdir(self._name)
            is_empty = not os.listdir()  # noqa: PTH208 (Path is far slower)
        except OSError:
            is_empty = False
        if not is_empty:
            self.close()
            self._make()

    def close(self) -> None:
        os.chdir(self._home)
        shutil.rmtree(self._name, ignore_errors=True)

"""What an engine is given and what it provides."""

import json
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from types import ModuleType
from typing import Any

import numpy as np

from molsweep.channel.emission import Emission
from molsweep.channel.interface import Model
from molsweep.channel.windows import Windows
from molsweep.simulation.streams import Words, stream_key
from molsweep.support.arrays import Floats, Ints
from molsweep.support.errors import InputError, RunError

DEFAULT_DT = 1e-3


@dataclass(frozen=True)
class Experiment:
    """A channel watched for some windows.

    With `warmup` None they begin once it is steady, or at 0 if it has no steady state.
    """

    channel: Model
    windows: int
    warmup: float | None = None
    dt: float | None = None
    entropy: int = 0
    options: str = ""
    """Those of a user's simulator, as JSON, so that they can be hashed."""

    @property
    def option_values(self) -> dict[str, Any]:
        return dict(json.loads(self.options or "{}"))

    @cached_property
    def start(self) -> float:
        return self.channel.settling_time() if self.is_steady else self.warmup or 0.0

    @property
    def is_steady(self) -> bool:
        return self.warmup is None and self.channel.settles

    @property
    def times(self) -> Windows:
        return self.channel.windows(self.start, self.windows)

    @property
    def end(self) -> float:
        return self.start + self.windows * self.channel.delta

    @property
    def molecules(self) -> float:
        """How many molecules one seed emits, on average."""
        return self.channel.emitted(self.end)

    @property
    def emission(self) -> Emission:
        """Only a built-in model has one."""
        emission: Emission = self.channel.emission
        return emission

    @property
    def is_multinomial(self) -> bool:
        return not self.channel.is_users and self.emission.is_exact

    def check_unknowns(self, unknowns: Collection[str]) -> None:
        """Refuse a record whose start would be set by an unknown."""
        if self.is_steady and "t0" in unknowns and not self.channel.is_users:
            raise InputError(
                "With t0 unknown, the windows cannot wait until the signal is steady, and a steady "
                "signal would not show t0. Give a warmup, such as 0: the time at which the first "
                "window opens."
            )

    def blank_counts(self, seeds: range) -> Ints:
        """Zeros over (seed, window, rx)."""
        return np.zeros((len(seeds), self.windows, len(self.channel.receivers)), np.int64)

    def expected_signal(self) -> Floats:
        """The mean of each (window, rx)."""
        if self.is_steady:
            return np.tile(self.channel.signal(), (self.windows, 1))
        return _window_means(self.channel, self.start, self.windows).copy()

    def expected_totals(self, S: Ints) -> Floats:
        """The signal expected in the first S[row] windows together, over (row, rx)."""
        if self.is_steady:
            return np.asarray(S[:, None] * np.array(self.channel.signal()))
        longest = replace(self, windows=int(S.max(initial=1)))
        return np.asarray(longest.expected_signal().cumsum(axis=0)[S - 1])

    def key(self, *labels: str | float) -> Words:
        """The key of a random stream. The number of windows is no part of it."""
        warmup = None if self.is_steady else self.start
        if self.options:  # 10 and 10.0 are one label
            labels = (
                *labels,
                json.dumps(json.loads(self.options, parse_int=float), sort_keys=True),
            )
        return stream_key(*self.channel.stream_labels(), warmup, self.dt, self.entropy, *labels)


@dataclass(frozen=True)
class Engine:
    """A way to draw the transmitter's counts."""

    name: str
    stream_version: int
    """Goes up with any change to the counts that a seed gives."""
    draw: Callable[[Experiment, Words, range], Ints]
    """Counts over (seed, window, rx), from the stream with the given key."""
    seconds_per_seed: Callable[[Experiment], float]
    """A rough cost on one core. It sizes tasks and never affects a value."""
    has_molecules: bool = True
    has_time_step: bool = False

    @classmethod
    def by_geometry(
        cls,
        module_for: Callable[[Experiment], ModuleType],
        name: str,
        *,
        stream_version: int,
        has_time_step: bool = False,
    ) -> "Engine":
        """A particle engine, which imports the module for a geometry only when it is needed."""
        return cls(
            name,
            stream_version,
            lambda run, key, seeds: module_for(run).draw(run, key, seeds),
            lambda run: module_for(run).seconds_per_seed(run),
            has_time_step=has_time_step,
        )

    def key(self, experiment: Experiment) -> Words:
        return experiment.key(self.name, self.stream_version)

    def signal(self, experiment: Experiment, seeds: range) -> Ints:
        return self.draw(experiment, self.key(experiment), seeds)


class FailedSeedsError(RunError):
    """Some seeds gave no counts. The others' are sound."""

    def __init__(self, counts: Ints, causes: dict[int, str]) -> None:
        super().__init__(counts, causes)
        self.counts, self.causes = counts, causes


@lru_cache(maxsize=8)
def _window_means(channel: Model, start: float, windows: int) -> Floats:
    return channel.ending_at(channel.windows(start, windows).ends)

"""A user's simulator as an engine."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from molsweep.channel.custom.asking import edges_of
from molsweep.simulation.engine import Engine, Experiment, FailedSeedsError
from molsweep.simulation.own.calls import SCRATCH, Order
from molsweep.simulation.own.options import NEW_NAMES
from molsweep.simulation.streams import Words
from molsweep.support.activity import caution, cautions_collected
from molsweep.support.arrays import Ints
from molsweep.support.errors import InputError, RunError, suggest, warn
from molsweep.support.user_code import SIMULATOR, Function, Packed, pack, reference_to

NAME = "simulator"
"""In the keys of its streams, so that renaming the function changes no count."""
CODE = "code"
"""The key of its fingerprint among a store's stream versions."""
UNTIMED_SECONDS = 1.0


@dataclass(frozen=True)
class Simulator:
    """Where a simulator is to be found. Without a `folder` it is only a name, as a store holds."""

    source: str | Function | Packed
    folder: Path | None = field(compare=False)

    @property
    def reference(self) -> str:
        source = self.source
        return source.reference if isinstance(source, Packed) else reference_to(source)

    @property
    def has_code(self) -> bool:
        return self.folder is not None or isinstance(self.source, Packed)

    @cached_property
    def packed(self) -> Packed:
        if isinstance(self.source, Packed):
            return self.source
        if self.folder is None:
            raise self.lacks_code()
        return pack(self.source, self.folder, SIMULATOR)

    def lacks_code(self) -> InputError:
        return InputError(
            f"The store names the simulator {self.reference}, and holds no code. Run its sweep "
            "file, or pass the simulator to `molsweep resume` as --engine FILE.py:FUNCTION."
        )

    @property
    def engine(self) -> Engine:
        return Engine(NAME, 1, self._draw, lambda _: UNTIMED_SECONDS, has_molecules=False)

    def order(self, experiment: Experiment, seeds: Sequence[int]) -> Order:
        return Order(
            self.packed,
            *edges_of(*experiment.times.edges),
            _arguments(experiment),
            experiment.channel.receivers,
            tuple(self.engine.key(experiment).tolist()),
            seeds,
        )

    def check(self, experiment: Experiment) -> None:
        """Refuse a function that does not fit the channel and the options."""
        function, offered = self.packed.unpack(), _arguments(experiment)
        who = f"The simulator {self.reference}{self.packed.defined_at}"
        if taken := experiment.channel.values.keys() & NEW_NAMES:
            raise InputError(f"The cube of a simulator uses the name {min(taken)}. Rename it.")
        for name in experiment.option_values:
            if name in experiment.channel.keywords:
                raise InputError(
                    f"{name} is both a parameter of the channel and an option. Rename one."
                )
            if not function.takes(name):
                remedy = suggest(name, function.names)
                raise InputError(f"{who} has no argument for the option {name!r}. {remedy}")
        if misfit := function.misfit([*filter(function.takes, [*offered, SCRATCH])]):
            raise InputError(
                f"{who} cannot be called: {misfit}. Give it one under [simulation.options], or "
                f"name one of the channel's: {', '.join(experiment.channel.keywords)}."
            )

    @contextmanager
    def running(self, experiment: Experiment) -> Iterator[None]:
        """For a caller who wants every seed or an error, and sees what the simulator prints."""
        from molsweep.simulation.own.host import Host

        self.check(experiment)
        host = Host.of_this_thread()
        host.close()
        host.is_quiet = False
        try:
            with cautions_collected() as cautions:
                yield
        except FailedSeedsError as error:
            seed, cause = next(iter(error.causes.items()))
            raise RunError(
                f"The simulator {self.reference} failed on seed {seed}. {cause}"
            ) from None
        finally:
            host.close()
            host.is_quiet = True
        for message in cautions:
            warn(message)

    def rng_warning(self, finding: str) -> str:
        return (
            f"The simulator {self.reference} {finding}, so a run cannot be repeated, and its seeds "
            "may not be independent. Draw all of its randomness from rng, and give any program "
            "that it starts a seed such as rng.integers(1, 2**31)."
        )

    def _draw(self, experiment: Experiment, _: Words, seeds: range) -> Ints:
        from molsweep.simulation.own.host import Host

        counts, causes = experiment.blank_counts(seeds), {}
        for row, result in enumerate(Host.of_this_thread().results(self.order(experiment, seeds))):
            if result.cause:
                causes[seeds[row]] = result.cause
                continue
            counts[row].flat = np.frombuffer(result.counts, np.int64)
            if not result.has_used_rng:
                caution(self.rng_warning("does not use rng"))
        if causes:
            raise FailedSeedsError(counts, causes)
        return counts

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker may lack the file, so the code itself goes."""
        return Simulator, (self.packed if self.has_code else self.source, None)


def _arguments(experiment: Experiment) -> dict[str, Any]:
    channel = experiment.channel
    names = [x for x in ("d1", "d2", "separation", *channel.unknowns) if hasattr(channel, x)]
    return {x: getattr(channel, x) for x in names} | channel.keywords | experiment.option_values

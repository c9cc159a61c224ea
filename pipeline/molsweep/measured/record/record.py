"""A record ready to be fitted: its values, and the problem that they pose."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from molsweep.channel.background import RATIO, Background
from molsweep.channel.windows import Windows
from molsweep.estimators.problem import Problem
from molsweep.measured.channel_file import Setup
from molsweep.measured.record import receivers
from molsweep.measured.record.timing import Clock, Run, timed
from molsweep.measured.record.view import summed, viewed
from molsweep.reading.arrivals import Arrivals
from molsweep.reading.measurements import Measurements, Readings
from molsweep.support.arrays import Floats, Ints
from molsweep.support.errors import InputError, warn

DIFFERENCED = "taken as running totals and differenced: see --no-cumulative"
_SAME_TIME = 1e-3  # of a window


class Handling(NamedTuple):
    """What the user says of the experiment, beside the channel. All of it is checked."""

    warmup: float | None = None
    stamps: str | None = None
    skip: int = 0
    merge: int = 1
    xi: float | None = None
    pair: object = None


@dataclass(frozen=True)
class Record:
    problem: Problem
    """Its model has the recorded receivers alone, and its windows are the merged ones."""
    values: Readings
    """Over (seed, realization, window, rx). Steady realizations are joined into one."""
    place: Ints
    """Each window's position in its own realization."""
    sizes: Floats
    """Each steady window's length over their mean, which the problem's windows all have."""
    columns: tuple[int, ...]
    """The channel's receiver for each of the record's, counted from 0."""
    handling: Handling
    is_batch: bool = False
    not_counts: str = ""
    notes: tuple[str, ...] = ()
    """How the input was understood."""
    doubts: tuple[str, ...] = ()
    """For every row's note."""

    @cached_property
    def sums(self) -> Readings:
        """Over (seed, window, rx), which is what estimators see."""
        return self.values[:, 0] if self.values.shape[1] == 1 else self.values.sum(axis=1)

    @property
    def realizations(self) -> int:
        return int(self.values.shape[1] * (self.place == 0).sum())

    @property
    def titles(self) -> list[str]:
        return [receivers.title_of(name) for name in self.problem.model.receivers]

    def pooled(self) -> "Record":
        """With a batch's seeds as the realizations of one record."""
        if not self.is_batch:
            return self
        seeds, _, S, _ = self.values.shape
        if not _are_joined(self.problem):
            problem = replace(self.problem, repeats=seeds)
            return replace(self, problem=problem, values=self.values.swapaxes(0, 1), is_batch=False)
        return replace(
            self,
            problem=replace(self.problem, windows=replace(self.problem.windows, count=seeds * S)),
            values=self.values.reshape(1, 1, seeds * S, -1),
            place=np.tile(self.place, seeds),
            sizes=np.tile(self.sizes, seeds),
            is_batch=False,
        )


def is_steady(setup: Setup, warmup: float | None) -> bool:
    """Whether the windows' times do not matter."""
    if warmup is not None or not setup.channel.settles:
        return False
    if not setup.channel.with_unknowns(setup.unknowns).settles:
        raise InputError(  # its default warm-up would differ from that of the model fitted
            f"With {' and '.join(setup.unknowns)} unknown the signal need not be steady, so the "
            "windows' times matter. Give --warmup, the time from the start of emission to the "
            "first window, such as --warmup 0."
        )
    return True


def in_windows(data: Measurements | Arrivals, setup: Setup, warmup: float | None) -> Measurements:
    if isinstance(data, Measurements):
        return data
    if not setup.has_delta:
        raise InputError(
            f"{data.name} has a row for each molecule. Give the length of the windows in which to "
            "count them, as with --set delta=0.5."
        )
    return data.binned(setup.channel.delta, None if is_steady(setup, warmup) else warmup or 0.0)


def record_of(data: Measurements, setup: Setup, handling: Handling, *, is_batch: bool) -> Record:
    model, steady = setup.channel.with_unknowns(setup.unknowns), is_steady(setup, handling.warmup)
    model = model.signed() if data.not_counts else model
    columns = receivers.recorded_receivers(data, model)
    delta = model.delta if setup.has_delta else None
    found = timed(data, Clock(delta, handling.warmup, handling.stamps, steady, model.is_additive))
    runs, trimming = _trimmed(found.runs, handling.skip, handling.merge)
    first, ratio = receivers.noise_shares(
        columns,
        1.0 if setup.noise_ratio is None else setup.noise_ratio,
        is_sought=RATIO in setup.unknowns,
    )
    xi = handling.merge * first * (handling.xi or 0.0)
    problem = Problem(
        model,
        setup.unknowns,
        runs[0].windows,
        steady,
        setup.bounds,
        Background(xi, ratio, is_known=handling.xi is not None),
        pair=receivers.pair_in(model, columns, handling.pair),
        has_counts=not data.not_counts,
    )
    is_joined = _are_joined(problem) and not is_batch
    runs = runs if is_joined else _aligned(runs, is_steady=steady)
    values, windows, sizes = _stacked(runs, problem, handling.merge, is_joined=is_joined)
    model = model if setup.has_delta else model.replace(delta=windows.delta)
    values = values[:, None] if is_batch else values[None]
    problem = replace(
        problem,
        model=viewed(model, columns, handling.merge, windows),
        windows=summed(windows, handling.merge),
        repeats=values.shape[1],
    )
    pooling = f"{len(runs)} realizations are pooled; --realization picks one."
    unit = f"ξ is the noise mean in {windows.delta:.6g} s, the windows' mean length."
    notes = (
        receivers.receivers_note(setup.channel, columns),
        *data.notes,
        *found.notes,
        unit * (not setup.has_delta and problem.has_counts),
        *trimming,
        pooling * (len(runs) > 1 and not is_batch),
    )
    lengths = [len(run.values) // handling.merge for run in (runs if is_joined else runs[:1])]
    return Record(
        problem,
        values,
        np.concatenate([np.arange(length) for length in lengths]),
        sizes,
        columns,
        handling,
        is_batch,
        data.not_counts,
        tuple(filter(None, notes)),
        found.doubts + (DIFFERENCED,) * (data.is_guess and not model.is_additive),
    )


def _are_joined(problem: Problem) -> bool:
    """Independent steady windows are alike, whichever realization they are of."""
    return problem.is_steady and problem.is_independent


def _trimmed(runs: list[Run], skip: int, merge: int) -> tuple[list[Run], tuple[str, ...]]:
    """Without the skipped windows, and without the last few if they fill no merged one."""
    longest = max(len(run.values) for run in runs)
    if longest <= skip:
        raise InputError(
            f"skip = {skip} leaves none of the {longest} windows. Skip fewer, or count more."
        )
    if longest - skip < merge:
        raise InputError(f"merge = {merge} is more than the {longest - skip} windows. Merge fewer.")
    runs = [run for run in runs if len(run.values) - skip >= merge]
    rests = [(len(run.values) - skip) % merge for run in runs]
    kept = [run.part(skip, len(run.values) - rest) for run, rest in zip(runs, rests, strict=True)]
    left = f", and the last {max(rests):,} are left out" * any(rests)
    return kept, (f"Every {merge:,} windows are summed into one{left}.",) * (merge > 1)


def _aligned(runs: list[Run], *, is_steady: bool) -> list[Run]:
    """Realizations that are summed must cover the same windows."""
    lengths = sorted((len(run.values) for run in runs), reverse=True)
    S = max(enumerate(lengths, 1), key=lambda pair: pair[0] * pair[1])[1]
    kept = [run.part(0, S) for run in runs if len(run.values) >= S]
    if lengths[0] != lengths[-1]:
        why = "their counts are correlated" if is_steady else "the signal changes with time"
        warn(
            f"The realizations have from {lengths[-1]} to {lengths[0]} windows, and {why}. The "
            f"first {S} windows of {len(kept)} of them are used."
        )
    first = kept[0].windows
    for other in {run.windows for run in kept} - {first}:
        if np.abs(np.subtract(other.edges, first.edges)).max() > _SAME_TIME * first.delta:
            raise InputError(
                "The realizations have different time stamps, so they cannot be pooled. Choose one "
                "with --realization, or give --warmup if each has a clock of its own."
            )
    return kept


def _stacked(
    runs: list[Run], problem: Problem, merge: int, *, is_joined: bool
) -> tuple[Readings, Windows, Floats]:
    """The merged values over (realization, window, rx), the windows before merging, and `sizes`."""
    arrays = [run.values for run in runs]
    values = np.concatenate(arrays)[None] if is_joined else np.stack(arrays)
    windows = replace(runs[0].windows, count=values.shape[1])
    if merge > 1:
        values = values.reshape(len(values), -1, merge, values.shape[-1]).sum(axis=2)
    sizes = np.ones(values.shape[1])
    if not problem.is_steady:
        return values, windows, sizes
    if not all(run.windows.is_even and run.windows.delta == windows.delta for run in runs):
        if not (is_joined and problem.has_counts and problem.model.is_additive):
            raise InputError(
                "With uneven windows these readings depend on when they were taken. Give --warmup, "
                "the time from the start of emission to the first window."
            )
        lengths = np.concatenate([run.windows.edges[1] for run in runs])
        sizes = lengths.reshape(-1, merge).mean(axis=1) / lengths.mean()
        windows = replace(windows, delta=float(lengths.mean()))
    start = 0.0 if problem.is_independent else problem.model.settling_time()
    return values, Windows(start, windows.delta, windows.count), sizes

"""The science at one channel point: simulate a block of seeds, estimate from it, and the theory."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from molsweep.cube.cells import BOUND_TABLES, Cells
from molsweep.cube.schema import NO_COUNT
from molsweep.cube.summaries import normalised
from molsweep.cube.sums import Sums, block_sums
from molsweep.definition.sweep import MISMATCH, Sweep
from molsweep.definition.unknowns import Target
from molsweep.estimators.known import Bounds
from molsweep.numerics.status import Status
from molsweep.simulation.engine import Experiment
from molsweep.simulation.engines import ENGINES, check_feasible
from molsweep.simulation.noise import noise
from molsweep.support.arrays import Floats
from molsweep.support.user_code import Packed
from molsweep.worker.estimating import BlockFitter, Slots
from molsweep_store.layout import Layout

Arrays = dict[str, Any]
_Group = tuple[int, tuple[int, ...], Cells]


@dataclass(frozen=True)
class PointWork:
    """The labels, in the store's order, and the settings that a task needs."""

    engine: str
    experiment: Experiment
    unknown: tuple[str, ...]
    estimator: tuple[str, ...]
    xi: tuple[float, ...]
    S: tuple[int, ...]
    bounds: Mapping[str, Bounds]
    code: Mapping[str, Packed | None]
    """Each of the users' estimators, with None if its code was not given."""
    noise_ratio: tuple[float, ...] | None
    mismatch: Mapping[str, tuple[float, ...]]
    confidence: float | None
    exact: bool

    def simulate(self, arrays: Arrays, seeds: range) -> int:
        """Fill in the counts that are missing. Gives the number of seeds that it simulated."""
        signal, counts = arrays["signal"], self._by_ratio(arrays["counts"])
        rows = _incomplete_rows(signal)
        if simulated := len(seeds[rows]):
            check_feasible(ENGINES[self.engine], self.experiment)
            signal[rows] = ENGINES[self.engine].signal(self.experiment, seeds[rows])
        for ratio, levels in zip(self._ratios, counts, strict=True):
            for xi, level in zip(self.xi, levels, strict=True):
                if missing := seeds[rows := _incomplete_rows(level)]:
                    added = noise(self.experiment, self.engine, xi, missing, ratio)
                    level[rows] = signal[rows] + added
        return simulated

    def estimate(self, arrays: Arrays) -> dict[str, str]:
        """Fill in the missing estimates. Gives the cause for each estimator that is not done."""
        counts = self._by_ratio(arrays["counts"])
        shape = (*self._cell_shape, counts.shape[2])
        if "estimate" not in arrays:
            arrays |= {"estimate": np.full(shape, np.nan), "status": np.zeros(shape, np.int8)}
        if self.confidence:
            arrays["ends"] = np.full((*shape, 3), np.nan)
        status = arrays["status"]  # an estimate is lost if its own chunk is, or that of its status
        status[np.isnan(arrays["estimate"]) & (status != Status.UNIDENTIFIABLE)] = Status.PENDING
        arrays["estimate"][status == Status.PENDING] = np.nan
        causes: dict[str, str] = {}
        for r, level in np.ndindex(counts.shape[:2]):
            fitter = BlockFitter(counts[r, level], np.array(self.S), self.code, self.confidence)
            for i, place, cells in self._groups[r]:
                for j, name in enumerate(self.estimator):
                    slots = _slots(arrays, (i, j, *place, level), name)
                    if cause := fitter.fill(name, cells, slots):
                        causes.setdefault(name, cause)
        return causes

    def sums(self, arrays: Arrays) -> Sums:
        noises = np.multiply.outer(self.xi, [(1, ratio) for ratio in self._ratios]).swapaxes(0, 1)
        expected = self.experiment.expected_signal() + noises[:, :, None]
        return block_sums(
            arrays["counts"],
            expected if self.noise_ratio else expected[0],
            arrays["estimate"],
            arrays["status"],
            self._truths,
            arrays.get("ends"),
        )

    def theory(self) -> Sums:
        """The tables that need no seed."""
        experiment, channel = self.experiment, self.experiment.channel
        exact, bounds = self._exact_mse(), self._bounds()
        return bounds | {
            "mse_exact": exact,
            "nmse_exact": normalised(exact, self._truths[:, None]),
            "ncrlb": normalised(bounds["crlb"], self._truths),
            "signal_expected": experiment.expected_signal(),
            "signal_steady": np.array(channel.signal() if channel.settles else [np.nan] * 2),
            "window_end": experiment.start + channel.delta * np.arange(1, experiment.windows + 1),
        }

    def _exact_mse(self) -> Floats:
        exact = np.full(self._cell_shape, np.nan)
        for r in range(len(self._ratios) if self.exact else 0):
            for i, place, cells in self._groups[r]:
                for j, name in enumerate(self.estimator):
                    exact[i, j, *place] = cells.exact(name, *self._xi_and_S)[..., 1]
        return exact

    def _bounds(self) -> Sums:
        labels, shape = self._xi_and_S, (*self._truths.shape, len(self.xi), len(self.S))
        return {
            table: np.reshape([cells.bound(table, *labels) for cells in self._as_true], shape)
            for table in BOUND_TABLES
        }

    @cached_property
    def _groups(self) -> list[list[_Group]]:
        return [list(self._groups_at(r)) for r in range(len(self._ratios))]

    def _groups_at(self, r: int) -> Iterator[_Group]:
        """At the rth noise ratio: an unknown's position, those on the other axes, and the cells."""
        for i, label in enumerate(self.unknown):
            for picks in itertools.product(*map(enumerate, self.mismatch.values())):
                place = (*([r] if self.noise_ratio else []), *(at for at, _ in picks))
                factors = dict(zip(self.mismatch, (factor for _, factor in picks), strict=True))
                yield i, place, self._cells(label, self._ratios[r], factors)

    def _cells(self, label: str, ratio: float, factors: Mapping[str, float]) -> Cells:
        return Cells(self.experiment, Target.of(label), self.bounds, ratio, factors)

    @cached_property
    def _xi_and_S(self) -> Sequence[Any]:
        return np.meshgrid(self.xi, self.S, indexing="ij")

    def _by_ratio(self, counts: Any) -> Any:
        return counts if self.noise_ratio else counts[None]

    @property
    def _ratios(self) -> tuple[float, ...]:
        return self.noise_ratio or (1.0,)

    @property
    def _cell_shape(self) -> tuple[int, ...]:
        assumptions = [*([self.noise_ratio] if self.noise_ratio else []), *self.mismatch.values()]
        return tuple(map(len, (self.unknown, self.estimator, *assumptions, self.xi, self.S)))

    @cached_property
    def _as_true(self) -> list[Cells]:
        """Over the unknown and the noise ratio, with nothing misjudged."""
        return [self._cells(label, ratio, {}) for label in self.unknown for ratio in self._ratios]

    @cached_property
    def _truths(self) -> Floats:
        shape = [len(self.unknown), *([len(self.noise_ratio)] if self.noise_ratio else [])]
        return np.reshape([cells.truth for cells in self._as_true], shape)


def work_at(
    sweep: Sweep, layout: Layout, point: Mapping[str, float], code: Mapping[str, Packed]
) -> PointWork:
    def labels(dim: str) -> tuple[Any, ...]:
        return tuple(layout.dims[dim].labels)

    return PointWork(
        sweep.engine,
        sweep.experiment(point),
        labels("unknown"),
        labels("estimator"),
        labels("xi"),
        labels("S"),
        sweep.bounds,
        {label: code.get(label) for label in sweep.estimators},
        labels("noise_ratio") if sweep.grid.noise_ratio else None,
        {name: labels(MISMATCH + name) for name in sweep.mismatch or ()},
        sweep.grid.confidence,
        sweep.grid.exact,
    )


def _slots(arrays: Arrays, at: tuple[int, ...], estimator: str) -> Slots:
    has_noise = estimator == "joint" and "xi_estimate" in arrays
    return Slots(
        arrays["estimate"][at],
        arrays["status"][at],
        arrays["xi_estimate"][at[0], *at[2:]] if has_noise else None,
        arrays["ends"][at] if "ends" in arrays else None,
    )


def _incomplete_rows(counts: Any) -> slice:
    rows = np.flatnonzero((counts == NO_COUNT).any(axis=(1, 2)))
    return slice(int(rows[0]), int(rows[-1]) + 1) if rows.size else slice(0)

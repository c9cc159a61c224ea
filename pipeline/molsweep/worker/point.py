"""The science at one channel point: simulate a block of seeds, estimate from it, and the theory."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from molsweep.channel.background import RATIO, Background
from molsweep.cube.agreement import model_variance
from molsweep.cube.cells import BOUND_TABLES, Cells
from molsweep.cube.schema import NO_COUNT
from molsweep.cube.summaries import normalised
from molsweep.cube.sums import Sums, block_sums, signal_sums
from molsweep.definition.sweep import Sweep
from molsweep.estimators.custom import FromFunction
from molsweep.estimators.interface import Estimator, Records
from molsweep.estimators.registry import built_in
from molsweep.numerics.status import Status
from molsweep.simulation.engine import Engine, Experiment
from molsweep.simulation.engines import check_feasible
from molsweep.simulation.noise import noise
from molsweep.support.arrays import Floats
from molsweep.support.user_code import Packed
from molsweep.worker.estimating import BlockFitter, Slots
from molsweep.worker.gaps import (
    FAILED_SEEDS,
    Arrays,
    draw_missing,
    estimate_around_gaps,
    is_missing,
    stretches,
)
from molsweep_store.layout import Layout

_Group = tuple[int, tuple[int, ...], Cells]


@dataclass(frozen=True)
class PointWork:
    """A sweep at one channel point, with its labels in the store's order."""

    sweep: Sweep
    engine: Engine
    experiment: Experiment
    unknown: tuple[str, ...]
    estimator: tuple[str, ...]
    xi: tuple[float, ...]
    S: tuple[int, ...]
    code: Mapping[str, Packed | None]
    """Each of the users' estimators, with None if its code was not given."""
    assumptions: Mapping[str, tuple[float, ...]]

    @property
    def noise_ratio(self) -> tuple[float, ...] | None:
        return self.assumptions.get(RATIO)

    def simulate(self, arrays: Arrays, seeds: range) -> int:
        """Fill in the counts that are missing. Gives the number of seeds that it simulated."""
        signal, counts = arrays["signal"], self._by_ratio(arrays["counts"])
        if simulated := int(is_missing(signal).sum()):
            check_feasible(self.engine, self.experiment)
            arrays[FAILED_SEEDS] = draw_missing(self.engine, self.experiment, signal, seeds)
            simulated -= len(arrays[FAILED_SEEDS])
        has_signal = ~is_missing(signal)
        counts[:, :, ~has_signal] = NO_COUNT
        for ratio, levels in zip(self._ratios, counts, strict=True):
            for xi, level in zip(self.xi, levels, strict=True):
                for rows in stretches(is_missing(level) & has_signal):
                    added = noise(self.experiment, self.engine.name, xi, seeds[rows], ratio)
                    level[rows] = signal[rows] + added
        return simulated

    def estimate(self, arrays: Arrays) -> dict[str, str]:
        """Fill in the missing estimates. Gives the cause for each estimator that is not done."""
        shape = (*self._cell_shape, len(arrays["signal"]))
        if "estimate" not in arrays:
            arrays |= {"estimate": np.full(shape, np.nan), "status": np.zeros(shape, np.int8)}
        if self.sweep.grid.confidence:
            arrays["ends"] = np.full((*shape, 3), np.nan)
        status = arrays["status"]  # an estimate is lost if its own chunk is, or that of its status
        status[np.isnan(arrays["estimate"]) & (status != Status.UNIDENTIFIABLE)] = Status.PENDING
        arrays["estimate"][status == Status.PENDING] = np.nan
        return estimate_around_gaps(arrays, self._fit)

    def _fit(self, arrays: Arrays) -> dict[str, str]:
        counts, confidence = self._by_ratio(arrays["counts"]), self.sweep.grid.confidence
        causes: dict[str, str] = {}
        for r, level in np.ndindex(counts.shape[:2]):
            fitter = BlockFitter(Records(counts[r, level], np.array(self.S)), confidence)
            for i, place, cells in self._groups[r]:
                problem = cells.setting.problem(self.xi[level])
                for j, name in enumerate(self.estimator):
                    slots = _slots(arrays, (i, j, *place, level), name)
                    if cause := fitter.fill(self._estimators[name], problem, cells.name, slots):
                        causes.setdefault(name, cause)
        return causes

    def sums(self, arrays: Arrays) -> Sums:
        receivers = len(self.experiment.channel.receivers)
        noises = np.array(
            [[Background(xi, r).means(receivers) for xi in self.xi] for r in self._ratios]
        )
        signal = self.experiment.expected_signal()
        expected = signal + noises[:, :, None]
        own = (
            signal_sums(arrays["signal"], signal, np.array(self.S)) if self.sweep.simulator else {}
        )
        return own | block_sums(
            arrays["counts"],
            expected if self.noise_ratio else expected[0],
            arrays["estimate"],
            arrays["status"],
            self._truths,
            arrays.get("ends"),
            None if "range_share" in self.sweep.channel.given else self._open_ends,
        )

    def theory(self) -> Sums:
        """The tables that need no seed."""
        experiment, channel = self.experiment, self.experiment.channel
        exact, bounds = self._exact_errors(), self._bounds()
        steady = channel.signal() if channel.settles else [np.nan] * len(channel.receivers)
        tables = bounds | {
            "mse_exact": exact[..., 1],
            "range_share_exact": exact[..., 2],
            "nmse_exact": normalised(exact[..., 1], self._truths[:, None]),
            "ncrlb": normalised(bounds["crlb"], self._truths),
            "signal_expected": experiment.expected_signal(),
            "signal_steady": np.array(steady),
            "window_end": experiment.times.ends,
        }
        if self.sweep.simulator:
            tables["model_variance"] = model_variance(experiment, np.array(self.S))
        return {
            name: table for name, table in tables.items() if name not in self.sweep.channel.given
        }

    def _exact_errors(self) -> Floats:
        exact = np.full((*self._cell_shape, 3), np.nan)
        for r in range(len(self._ratios) if self.sweep.grid.exact else 0):
            for i, place, cells in self._groups[r]:
                for j, name in enumerate(self.estimator):
                    exact[i, j, *place] = cells.exact(name, *self._xi_and_S)
        return exact

    def _bounds(self) -> Sums:
        shape = (*self._truths.shape, len(self.xi), len(self.S))
        tables: Sums = {}
        for name in BOUND_TABLES:
            if name == "var_ml" and all(x.setting.is_independent for x in self._as_true):
                tables[name] = tables["crlb_ml"]
                continue
            by_rx = [len(self.experiment.channel.receivers)] * (name == "crlb_rx")
            found = [cells.bound(name, *self._xi_and_S) for cells in self._as_true]
            tables[name] = np.reshape(found, (*shape, *by_rx))
        return tables

    @cached_property
    def _estimators(self) -> dict[str, Estimator]:
        return {
            label: FromFunction(label, self.code[label]) if label in self.code else built_in(label)
            for label in self.estimator
        }

    @cached_property
    def _groups(self) -> list[list[_Group]]:
        """For each noise ratio: an unknown's position, those on the other axes, and the cells."""
        groups: list[list[_Group]] = [[] for _ in self._ratios]
        for i, label in enumerate(self.unknown):
            for picks in itertools.product(*map(enumerate, self.assumptions.values())):
                place = tuple(at for at, _ in picks)
                labels = dict(zip(self.assumptions, (x for _, x in picks), strict=True))
                cells = Cells.of(self.sweep, self.experiment, {"unknown": label, **labels})
                groups[place[0] if self.noise_ratio else 0].append((i, place, cells))
        return groups

    @cached_property
    def _open_ends(self) -> Floats:
        """Over the unknown and the assumptions: the search range's ends, or NaN if physical."""
        ends = np.empty((len(self.unknown), *map(len, self.assumptions.values()), 2))
        for i, place, cells in itertools.chain(*self._groups):
            problem = cells.setting.problem()
            own = problem.ranges[cells.name]
            ends[i, *place] = np.where(np.equal(own, problem.limits[cells.name]), np.nan, own)
        return ends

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
        assumptions = self.assumptions.values()
        return tuple(map(len, (self.unknown, self.estimator, *assumptions, self.xi, self.S)))

    @cached_property
    def _as_true(self) -> list[Cells]:
        """Over the unknown and the noise ratio, with nothing misjudged."""
        return [
            Cells.of(self.sweep, self.experiment, {"unknown": label, RATIO: ratio})
            for label in self.unknown
            for ratio in self._ratios
        ]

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
        sweep,
        sweep.chosen_engine,
        sweep.experiment(point),
        labels("unknown"),
        labels("estimator"),
        labels("xi"),
        labels("S"),
        {label: code.get(label) for label in sweep.estimators},
        {dim: labels(dim) for dim in sweep.assumptions},
    )


def _slots(arrays: Arrays, at: tuple[int, ...], estimator: str) -> Slots:
    has_noise = estimator == "joint" and "xi_estimate" in arrays
    return Slots(
        arrays["estimate"][at],
        arrays["status"][at],
        arrays["xi_estimate"][at[0], *at[2:]] if has_noise else None,
        arrays["ends"][at] if "ends" in arrays else None,
    )

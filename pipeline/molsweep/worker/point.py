"""The science at one channel point: simulate a block of seeds, estimate from it, and the theory."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from molsweep.cube.schema import NO_COUNT
from molsweep.cube.sums import Sums, block_sums
from molsweep.cube.tally import normalised
from molsweep.definition.sweep import Sweep
from molsweep.estimators import custom
from molsweep.estimators.known import Bounds, Known
from molsweep.estimators.registry import ESTIMATORS
from molsweep.numerics.status import Status
from molsweep.simulation.engine import Experiment
from molsweep.simulation.engines import ENGINES
from molsweep.simulation.noise import noise
from molsweep.support.arrays import Floats
from molsweep.support.user_code import Packed
from molsweep.theory.bounds import variance_bound
from molsweep.theory.exact import exact_errors
from molsweep_store.layout import Layout

Arrays = dict[str, Any]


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
    code: Mapping[str, Packed]

    def simulate(self, arrays: Arrays, seeds: range) -> int:
        """Fill in the counts that are missing. Gives the number of seeds that it simulated."""
        signal, counts = arrays["signal"], arrays["counts"]
        rows = _incomplete_rows(signal)
        if simulated := len(seeds[rows]):
            signal[rows] = ENGINES[self.engine].signal(self.experiment, seeds[rows])
        for level, xi in zip(counts, self.xi, strict=True):
            rows = _incomplete_rows(level)
            level[rows] = signal[rows] + noise(self.experiment, self.engine, xi, seeds[rows])
        return simulated

    def estimate(self, arrays: Arrays) -> dict[str, str]:
        """Fill in the missing estimates. Gives the cause for each estimator that is not done."""
        counts, S = arrays["counts"], np.array(self.S)
        shape = (len(self.unknown), len(self.estimator), len(self.xi), len(S), counts.shape[1])
        if "estimate" not in arrays:
            arrays |= {"estimate": np.full(shape, np.nan), "status": np.zeros(shape, np.int8)}
        status = arrays["status"]  # an estimate is lost if its own chunk is, or that of its status
        status[np.isnan(arrays["estimate"]) & (status != Status.UNIDENTIFIABLE)] = Status.PENDING
        arrays["estimate"][status == Status.PENDING] = np.nan
        for level in range(len(self.xi) if self.unknown else 0):
            totals = np.ascontiguousarray(counts[level].cumsum(axis=1)[:, S - 1].T)
            for i, known in enumerate(self._knowns):
                self._built_in(arrays, (i, level), known, totals)
        users = (name for name in self.estimator if name not in ESTIMATORS)
        return {name: cause for name in users if (cause := self._users(arrays, name))}

    def sums(self, arrays: Arrays) -> Sums:
        expected = self.experiment.expected_signal() + np.array(self.xi)[:, None, None]
        return block_sums(
            arrays["counts"], expected, arrays["estimate"], arrays["status"], self._truths
        )

    def theory(self) -> Sums:
        """The tables that need no seed."""
        experiment, channel = self.experiment, self.experiment.channel
        xi, S = np.meshgrid(self.xi, self.S, indexing="ij")
        exact = np.full((len(self.unknown), len(self.estimator), *xi.shape), np.nan)
        for i, known in enumerate(self._knowns):
            for j, name in enumerate(self.estimator):
                if name in ESTIMATORS:
                    exact[i, j] = exact_errors(experiment, known, name, xi, S)[..., 1]
        tables = {
            "mse_exact": exact,
            "nmse_exact": normalised(exact, self._truths[:, None, None, None]),
        }
        for name, bound in (("crlb", "de"), ("crlb_joint", "joint"), ("crlb_known_xi", "known-xi")):
            at_one = [variance_bound(channel, u, x, bound) for u in self.unknown for x in self.xi]
            tables[name] = np.reshape(at_one, (len(self.unknown), len(self.xi), 1)) / S
        return tables | {
            "ncrlb": normalised(tables["crlb"], self._truths[:, None, None]),
            "signal_expected": experiment.expected_signal(),
            "signal_steady": np.array(channel.signal()),
            "window_end": experiment.start + channel.delta * np.arange(1, experiment.windows + 1),
        }

    @cached_property
    def _knowns(self) -> list[Known]:
        channel = self.experiment.channel
        return [Known.of(channel, name, self.bounds.get(name)) for name in self.unknown]

    @property
    def _truths(self) -> Floats:
        return np.array([getattr(self.experiment.channel, name) for name in self.unknown], float)

    def _built_in(self, arrays: Arrays, at: tuple[int, int], known: Known, totals: Any) -> None:
        i, level = at
        for j, name in enumerate(self.estimator):
            noises = arrays.get("xi_estimate") if name == "joint" else None
            lacks_noise = noises is not None and np.isnan(noises[i, level]).any()
            if name in ESTIMATORS and (lacks_noise or not arrays["status"][i, j, level].all()):
                fit = ESTIMATORS[name].fit(known, totals[0], totals[1], np.array(self.S))
                arrays["estimate"][i, j, level], arrays["status"][i, j, level] = fit[:2]
                if noises is not None:
                    noises[i, level] = fit.xi

    def _users(self, arrays: Arrays, name: str) -> str | None:
        j = self.estimator.index(name)
        estimate, status = arrays["estimate"][:, j], arrays["status"][:, j]
        missing = status == Status.PENDING
        if missing.any() and name not in self.code:
            return (
                "Its code was not given. Run the sweep file, or pass it to `molsweep resume` as "
                f"--estimator {name}=FILE.py:FUNCTION."
            )
        cause, function = None, None
        for i, level, row in np.argwhere(missing.any(axis=-1)):
            cells = (i, level, row, missing[i, level, row])
            counts = arrays["counts"][level, cells[-1], : self.S[row]]
            try:
                function = function or self.code[name].unpack()
                estimate[cells], status[cells], _ = custom.apply(function, counts, self._knowns[i])
            except (Exception, SystemExit) as error:
                status[cells] = Status.FAILED
                cause = cause or self.code[name].traceback(error)
        return cause


def work_at(
    sweep: Sweep, layout: Layout, point: Mapping[str, float], code: Mapping[str, Packed]
) -> PointWork:
    unknown, estimator, xi, S = (
        tuple(layout.dims[dim].labels) for dim in ("unknown", "estimator", "xi", "S")
    )
    experiment = sweep.experiment(point)
    return PointWork(sweep.engine, experiment, unknown, estimator, xi, S, sweep.bounds, code)


def _incomplete_rows(counts: Any) -> slice:
    rows = np.flatnonzero((counts == NO_COUNT).any(axis=(1, 2)))
    return slice(int(rows[0]), int(rows[-1]) + 1) if rows.size else slice(0)

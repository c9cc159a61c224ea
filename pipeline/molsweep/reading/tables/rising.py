"""Tells a column of times or row numbers from one of counts."""

from collections.abc import Iterable

import numpy as np

from molsweep.reading.tables.clocks import seconds_in
from molsweep.support.arrays import Floats


def rough_values(cells: Iterable[str]) -> Floats:
    """Numbers or clock times, under whichever mark each cell shows. Others are NaN."""
    return finite(np.array([seconds_in(cell) for cell in cells], float))


def finite(values: Floats) -> Floats:
    return np.where(np.abs(values) < 1e100, values, np.nan)


def even_step(values: Floats, tolerance: float = 0.03) -> float | None:
    """The step, if most are alike. Rows may be lost, in reverse, or repeat an earlier run."""
    steps = np.diff(values[np.isfinite(values)])
    steps = steps[steps != 0]
    if steps.size < 2:
        return None
    step = float(np.sort(steps)[steps.size // 2])
    is_alike = np.abs(steps / step - 1) <= tolerance
    is_few_values = np.unique(values).size < min(steps.size, 3) + 1  # such as 1, 2, 1, 2
    return abs(step) if is_alike.mean() >= 0.7 and not is_few_values else None


def counts_rows(values: Floats) -> bool:
    """Whether they go 0, 1, 2... or 1, 2, 3..."""
    is_even = even_step(values, 0) == 1 if values.size > 2 else (np.diff(values) == 1).all()
    return bool(values.size and is_even and np.nanmin(values, initial=2) in (0, 1))

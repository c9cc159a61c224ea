"""Makes `sel(x=slice(low, high))` go by value where growth has left the labels unsorted."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr


class UnsortedIndex(pd.Index):  # type: ignore[misc]
    """pandas would take whatever lies between the two labels' positions, and say nothing."""

    def slice_indexer(self, start: Any = None, end: Any = None, step: Any = None) -> Any:
        if self.is_monotonic_increasing:
            return super().slice_indexer(start, end, step)
        labels = self.to_numpy()
        low, high = -np.inf if start is None else start, np.inf if end is None else end
        inside = np.flatnonzero((labels >= low) & (labels <= high))
        if low > high or (np.diff(inside) > 1).any():
            raise KeyError(
                f"The labels of {self.name} are not sorted. Call sortby({self.name!r}) before "
                "taking this slice."
            )
        return slice(inside[0], inside[-1] + 1, step) if inside.size else slice(0)


def sliceable(cube: xr.Dataset) -> xr.Dataset:
    """The same cube, whose labels keep their order."""
    for dim, index in cube.indexes.items():
        is_sorted = index.is_monotonic_increasing or index.is_monotonic_decreasing
        if index.dtype.kind in "if" and not is_sorted:
            labels = pd.Index(index.to_numpy(), name=dim)
            labels.__class__ = UnsortedIndex  # pandas' constructor would choose the class itself
            cube = cube.assign_coords({dim: (dim, labels, cube[dim].attrs)})
    return cube

"""When the receivers count."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from molsweep.support.arrays import Floats

MAX_WINDOWS = 1_000_000
_TOUCHING = 1e-12  # of the time; a smaller gap between two windows is round-off


@dataclass(frozen=True)
class Windows:
    """The starts and lengths of a record's windows, in order and in seconds.

    Made directly, they are `count` windows of length `delta`, of which the first opens at `start`.
    Their arrays are built only on demand, so there may be very many.
    """

    start: float
    delta: float
    """Of uneven windows, the length for which a noise mean is stated."""
    count: int
    _uneven: bytes = field(default=b"", repr=False)
    """Each start and length, as bytes so that they can be hashed."""

    @classmethod
    def uneven(cls, starts: ArrayLike, lengths: ArrayLike, delta: float) -> Self:
        """Windows of any lengths, which may leave gaps."""
        rows = np.column_stack([starts, lengths]).astype(float)
        return cls(float(rows[0, 0]), delta, len(rows), rows.tobytes())

    @property
    def is_even(self) -> bool:
        return not self._uneven

    @property
    def edges(self) -> tuple[Floats, Floats]:
        """The starts and the lengths."""
        if self.is_even:
            return self.start + self.delta * np.arange(self.count), np.full(self.count, self.delta)
        starts, lengths = np.frombuffer(self._uneven).reshape(-1, 2).T
        return starts.copy(), lengths.copy()

    @property
    def ends(self) -> Floats:
        if self.is_even:
            return self.start + self.delta * np.arange(1, self.count + 1)
        return np.asarray(np.add(*self.edges))

    @property
    def end(self) -> float:
        return self.start + self.count * self.delta if self.is_even else float(self.ends[-1])

    @property
    def sizes(self) -> Floats:
        """Each length over `delta`, which is the window's share of the noise mean."""
        return self.edges[1] / self.delta

    @property
    def mean_size(self) -> float:
        return 1.0 if self.is_even else float(self.sizes.mean())

    def first(self, count: int) -> Self:
        return replace(self, count=count, _uneven=self._uneven[: 16 * count])

    def joined(self) -> tuple[Floats, Floats]:
        """The starts and lengths of the stretches that they cover without a gap."""
        if self.is_even:
            return np.array([self.start]), np.array([self.count * self.delta])
        starts, ends = self.edges[0], self.ends
        gaps = np.flatnonzero(np.abs(starts[1:] - ends[:-1]) > _TOUCHING * ends[:-1])
        opening = starts[np.append(0, gaps + 1)]
        return opening, ends[np.append(gaps, -1)] - opening

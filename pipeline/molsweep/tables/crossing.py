"""Where two exact MSEs cross as S grows, between a grid's labels too."""

import math
from dataclasses import dataclass

import numpy as np

from molsweep.support.arrays import Floats, Ints
from molsweep.tables.best import TIE
from molsweep.tables.labels import Point
from molsweep.tables.theory import Theory
from molsweep.theory.ranges import RANGE_DECIDES

_EVERY_S_UP_TO = 200
_STEP = 1.01  # past that, an MSE is smooth enough in S to be tried in steps of this factor
_BATCH = 16


def handicap(our_share: Floats, their_share: Floats, their_mse: Floats) -> Floats:
    """What is added to our MSE, so that no win is owed to the search range.

    If the range caps our errors, they could be of any size. If it sets a share of theirs, a
    narrower range would take that share away.
    """
    taken = np.where(their_share > RANGE_DECIDES, their_share * their_mse, 0)
    return np.where(our_share > RANGE_DECIDES, np.inf, taken)


@dataclass(frozen=True)
class EstimatorPair:
    """Two estimators in one cell."""

    theory: Theory
    point: Point
    ours: str
    theirs: str

    def first_win(self, largest: int) -> float:
        """The least S at which ours has the lower MSE, or NaN."""
        ladder = _ladder(0, largest)
        for batch in np.split(ladder, [2, 6, *range(_BATCH, ladder.size, _BATCH)]):
            if batch.size and (wins := batch[self._wins(batch)]).size:
                return self._boundary(int(ladder[ladder < wins[0]].max(initial=0)), wins[0]) + 1
        return math.nan

    def last_loss(self, known_loss: int, grid: Ints) -> int:
        """The largest S at which ours does not win, given that it wins at each later label."""
        ladder = np.union1d(_ladder(known_loss, int(grid.max())), grid[grid > known_loss])
        untried, loss = np.setdiff1d(ladder, grid)[::-1], known_loss
        for start in range(0, untried.size, 4 * _BATCH):
            batch = untried[start : start + 4 * _BATCH]
            if (losses := batch[~self._wins(batch)]).size:
                loss = int(losses[0])
                break
        return self._boundary(loss, ladder[ladder > loss][0])

    def _boundary(self, loss: int, win: int) -> int:
        """The last loss before a win, by bisection."""
        while win - loss > 1:
            middle = (loss + win) // 2
            loss, win = (loss, middle) if self._wins(np.array([middle]))[0] else (middle, win)
        return int(loss)

    def _wins(self, S: Ints) -> np.ndarray:
        ours, theirs = (self.theory.errors(self.point, x, S) for x in (self.ours, self.theirs))
        added = handicap(ours[:, 2], theirs[:, 2], theirs[:, 1])
        return ours[:, 1] + added < theirs[:, 1] * (1 - TIE)


def _ladder(after: int, largest: int) -> Ints:
    steps = np.arange(max(0, math.ceil(math.log(largest / _EVERY_S_UP_TO, _STEP))))
    spaced = np.append(np.round(_EVERY_S_UP_TO * _STEP**steps), largest)
    ladder = np.union1d(np.arange(1, _EVERY_S_UP_TO), spaced).astype(np.int64)
    return ladder[(ladder > after) & (ladder <= largest)]

"""The fewest windows at which an error is small enough, where it need not fall with S."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator
from typing import NamedTuple

Error = Callable[[int], float]

_TRY_EACH_UNTIL = 16  # at low counts clipping can make the error rise with S
PATIENCE = 32  # how many times longer a record may grow with no gain, before the search ends
_GAIN = 1e-3
_GUESSES = 6
_GUESS_FROM = 32  # numbers between which the answer lies


class Search(NamedTuple):
    S: int
    """The fewest windows that reach the target, or else those that come nearest."""
    is_enough: bool
    looked_until: int


def fewest_windows(
    error: Error, target: float, most: int, has_begun: Callable[[int], bool] | None = None
) -> Search:
    """`error` should be cached. Each dip between the numbers tried is followed to its bottom.

    With `has_begun`, which says whether a changing signal has arrived within S windows, they are
    tried more closely, and only for as long as the error shows some sign of falling.
    """
    tried, best, gained_at = [0], 1, 1
    for S in _trials(most, 2 if has_begun is None else math.sqrt(2)):
        tried.append(S)
        is_dip = len(tried) > 3 and error(tried[-3]) > error(tried[-2]) < error(S)
        bottom = _bottom(error, tried[-3], S) if is_dip else S
        for candidate in (bottom, S):
            if error(candidate) <= target:
                too_few = max(each for each in tried if each < candidate)
                return Search(_first(error, target, too_few, candidate), True, S)
            if is_gain(error(candidate), error(best)):
                gained_at = S
            if error(candidate) < error(best) or math.isnan(error(best)):
                best = candidate
        if has_begun and not has_begun(S):
            gained_at = S
        if has_begun and PATIENCE * max(gained_at, _TRY_EACH_UNTIL) < S:
            break
    return Search(best, False, tried[-1])


def is_gain(error: float, other: float) -> bool:
    """Whether `error` is lower by enough to matter."""
    return error < (1 - _GAIN) * other


def _trials(most: int, growth: float) -> Iterator[int]:
    S = 1
    while most > S:
        yield S
        S = S + 1 if S < _TRY_EACH_UNTIL else round(S * growth)
    yield most


def _bottom(error: Error, low: int, high: int) -> int:
    between = range(low + 1, high - 1)
    return low + 1 + bisect_left(between, True, key=lambda S: error(S + 1) >= error(S))


def _first(error: Error, target: float, too_few: int, enough: int) -> int:
    """A long record is costly to try, so the error is first taken to be a power of S."""
    for _ in range(_GUESSES):
        if enough - too_few < _GUESS_FROM or not 0 < error(enough) < error(too_few) < math.inf:
            break
        share = math.log(error(too_few) / target) / math.log(error(too_few) / error(enough))
        guess, slack = too_few * (enough / too_few) ** share, (enough - too_few) / 200
        for S in (math.floor(guess - slack), math.ceil(guess + slack)):
            if too_few < S < enough:
                too_few, enough = (too_few, S) if error(S) <= target else (S, enough)
    between = range(too_few + 1, enough)
    return too_few + 1 + bisect_left(between, True, key=lambda S: error(S) <= target)

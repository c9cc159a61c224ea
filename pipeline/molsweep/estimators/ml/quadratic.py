"""The least of a small quadratic within a box, by the method of active sets."""

from molsweep.support.arrays import Floats
from molsweep.support.kernels import inner_kernel

# A problem in n coordinates is one array of CURVATURE + 2n rows, which a kernel can fill again and
# again. The matrix takes n rows from CURVATURE on, and the last n are room to work in.
SLOPE, LOW, HIGH, STEP, _IS_FREE, _MOVE, CURVATURE = range(7)
_RIDGE = 1e-13  # of the diagonal; it keeps a singular matrix solvable


@inner_kernel
def _slope_now(problem: Floats, i: int) -> float:
    slope: float = problem[SLOPE, i]
    for j in range(problem.shape[1]):
        slope += problem[CURVATURE + i, j] * problem[STEP, j]
    return slope


@inner_kernel
def _aim(problem: Floats) -> None:
    """Set _MOVE to Newton's step in the free coordinates, by Gaussian elimination."""
    size = problem.shape[1]
    work = CURVATURE + size
    for i in range(size):
        problem[_MOVE, i] = -_slope_now(problem, i) if problem[_IS_FREE, i] else 0.0
        for j in range(size):
            is_free = problem[_IS_FREE, i] and problem[_IS_FREE, j]
            problem[work + i, j] = problem[CURVATURE + i, j] if is_free else 0.0
    for i in range(size):
        problem[work + i, i] = max(problem[work + i, i], _RIDGE * problem[CURVATURE + i, i], 1e-150)
        for below in range(i + 1, size):
            factor = problem[work + below, i] / problem[work + i, i]
            problem[_MOVE, below] -= factor * problem[_MOVE, i]
            for j in range(i + 1, size):
                problem[work + below, j] -= factor * problem[work + i, j]
    for i in range(size - 1, -1, -1):
        for j in range(i + 1, size):
            problem[_MOVE, i] -= problem[work + i, j] * problem[_MOVE, j]
        problem[_MOVE, i] /= problem[work + i, i]


@inner_kernel
def _move(problem: Floats) -> bool:
    """Take as much of _MOVE as the box allows. Says whether a wall stopped it."""
    share, blocked, wall = 1.0, -1, 0.0
    for i in range(problem.shape[1]):
        side = problem[HIGH if problem[_MOVE, i] > 0 else LOW, i]
        if abs(side - problem[STEP, i]) < share * abs(problem[_MOVE, i]):
            share, blocked, wall = abs((side - problem[STEP, i]) / problem[_MOVE, i]), i, side
    for i in range(problem.shape[1]):
        problem[STEP, i] += share * problem[_MOVE, i]
    if blocked >= 0:
        problem[STEP, blocked], problem[_IS_FREE, blocked] = wall, False
    return blocked >= 0


@inner_kernel
def _release(problem: Floats) -> bool:
    """Free the coordinates that pull away from their wall. Says whether there were any."""
    found = False
    for i in range(problem.shape[1]):
        if not problem[_IS_FREE, i] and problem[LOW, i] < problem[HIGH, i]:
            slope = _slope_now(problem, i)
            if slope and problem[STEP, i] != problem[LOW if slope > 0 else HIGH, i]:
                problem[_IS_FREE, i], found = True, True
    return found


@inner_kernel
def minimise(problem: Floats) -> float:
    """Set STEP to the best step from LOW ≤ 0 to HIGH ≥ 0, and return the fall that it brings."""
    size = problem.shape[1]
    for i in range(size):
        problem[STEP, i] = 0.0
        problem[_IS_FREE, i] = problem[LOW, i] < 0 < problem[HIGH, i]
    _release(problem)
    for _ in range(4 * size):
        _aim(problem)
        if not _move(problem) and not _release(problem):
            break
    fall = 0.0
    for i in range(size):
        fall -= problem[STEP, i] * (problem[SLOPE, i] + _slope_now(problem, i)) / 2
    return fall

"""Two positive functions of one variable, in a form that compiled code can call.

A response is a `Tabulation`, or a named tuple whose kernel has been registered by `implements`.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numba.extending import overload

from molsweep.numerics.tabulation import Tabulation, interpolate
from molsweep.support.arrays import Floats
from molsweep.support.kernels import kernel

Response = tuple[Any, ...]
Reading = tuple[float, float, float, float]
"""The two functions, and the derivatives of their logarithms."""
Formula = TypeVar("Formula", bound=Callable[[Any, float], Reading])

_FORMULAS: dict[type, Callable[[Any, float], Reading]] = {Tabulation: interpolate}


def implements(kind: type) -> Callable[[Formula], Formula]:
    """Make a kernel the meaning of `respond` for named tuples of this class."""

    def register(formula: Formula) -> Formula:
        _FORMULAS[kind] = formula
        return formula

    return register


def respond(response: Response, x: float) -> Reading:
    """For kernels to call. They are compiled once for each kind of response."""
    raise NotImplementedError("Python code calls `readings`.")


@overload(respond)
def _specialise(response, x):  # type: ignore[no-untyped-def]  # numba compares the signatures
    formula = _FORMULAS[response.instance_class]
    return lambda response, x: formula(response, x)


@kernel
def readings(response: Response, values: Floats) -> Floats:
    """`respond` for each value, as four rows."""
    rows = np.empty((4, values.size))
    for i in range(values.size):
        rows[0, i], rows[1, i], rows[2, i], rows[3, i] = respond(response, values[i])
    return rows

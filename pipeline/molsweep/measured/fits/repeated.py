"""The sum of several realizations, window by window, as a channel of its own."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from molsweep.channel.interface import Model, Values, Varied
from molsweep.channel.parameters import Bounds, Parameter
from molsweep.support.arrays import Floats


class Repeated(Model):
    """Sums of Poisson counts are Poisson, and hold all that the realizations say."""

    _single: Model
    _times: int

    def __init__(self, single: Model, times: int) -> None:
        super().__init__(single.values)
        vars(self).update(_single=single, _times=times)
        vars(self).update(accuracy=single.accuracy, is_users=single.is_users)

    @property
    def receivers(self) -> tuple[str, ...]:
        return self._single.receivers

    @property
    def scale(self) -> str | None:
        return self._single.scale

    def means(self, values: Values, starts: Floats, lengths: Floats) -> Floats:
        return self._times * self._single.means(values, starts, lengths)

    def expected(self, starts: Floats, lengths: Floats, varied: Varied) -> Floats:
        return self._times * self._single.expected(starts, lengths, varied)

    def thinned(self, share: float) -> Model:
        return Repeated(self._single.thinned(share), self._times)

    @property
    def maker(self) -> Callable[..., Model]:
        return _Maker(self._single.maker, self._times)

    @property
    def unknowns(self) -> tuple[str, ...]:
        return self._single.unknowns

    def parameter(self, name: str) -> Parameter:
        return self._single.parameter(name)

    def value(self, name: str) -> float:
        return self._single.value(name)

    def default_bounds(self, unknown: str) -> Bounds:
        return self._single.default_bounds(unknown)

    def limits(self, unknown: str) -> Bounds:
        return self._single.limits(unknown)

    def check_until(self, end: float) -> None:
        self._single.check_until(end)

    def shifted(self, changes: Values) -> dict[str, float]:
        return self._single.shifted(changes)

    def without(self, unknown: str) -> dict[str, float]:
        return self._single.without(unknown)


@dataclass(frozen=True)
class _Maker:
    single: Callable[..., Model]
    times: int

    def __call__(self, /, **values: Any) -> Model:
        return Repeated(self.single(**values), self.times)

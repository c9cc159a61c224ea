"""What a channel model is. Estimators, bounds, sweeps and figures see this interface alone."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from molsweep.channel.derivatives import derivative
from molsweep.channel.parameters import MAX_RECEIVERS as MAX_RECEIVERS
from molsweep.channel.parameters import Bounds, Parameter, natural_limits, parameter_name
from molsweep.channel.scene.table import nested
from molsweep.channel.windows import Windows
from molsweep.numerics.response import Response
from molsweep.numerics.tabulation import RoughError, Tabulation, tabulate
from molsweep.support.arrays import Floats, Mask
from molsweep.support.errors import InputError

_TRUSTED_SCALE = 1e6  # counts; a user's model may give any at a trial value

Values = Mapping[str, float]
Varied = Mapping[str, Floats]
"""Trial values of some parameters, as arrays of one length."""


class Model:
    """The expected counts of some receivers, as a function of named numbers. It never changes."""

    geometry: ClassVar[str | None] = None
    """The module that each particle engine has for this model, if molecules can be followed."""
    accuracy: ClassVar[float] = 1e-12
    """The relative error to which its expected counts can be tabulated."""
    is_users: ClassVar[bool] = False
    is_additive: ClassVar[bool] = False
    """Whether a long window's mean is the sum of those of its parts."""
    delta: float

    def __init__(self, values: Values, settings: Mapping[str, Any] | None = None) -> None:
        """Both are checked already."""
        self._values = dict(values)
        self.settings = dict(settings or {})
        """The keywords that are no numbers. Their values can be hashed."""

    # What every model provides.

    @property
    def receivers(self) -> tuple[str, ...]:
        """Their names, in the order of every array's last axis."""
        raise NotImplementedError

    def parameter(self, name: str) -> Parameter:
        raise NotImplementedError

    @property
    def unknowns(self) -> tuple[str, ...]:
        """The parameters that can be estimated."""
        raise NotImplementedError

    def default_bounds(self, unknown: str) -> Bounds:
        raise NotImplementedError

    def means(self, values: Values, starts: Floats, lengths: Floats) -> Floats:
        """The transmitter's expected counts over (window, rx), were the parameters `values`.

        They may lie anywhere within `limits`, ends included. A window's mean must not depend on
        which others are asked for.
        """
        raise NotImplementedError

    # What a model may provide.

    @property
    def scale(self) -> str | None:
        """The parameter to which all means are proportional."""
        return None

    @property
    def is_independent(self) -> bool:
        """Whether its counts are independent and Poisson. If not, it gives `excess`."""
        return True

    def excess(
        self, values: Values, windows: Windows, weights: Floats, is_steady: bool = False
    ) -> Floats:
        """Wᵀ·(C − diag m)·W, for the signal's covariance C and W over (window, rx, column).

        For steady windows only the times between them matter.
        """
        return np.zeros((weights.shape[-1], weights.shape[-1]))

    def is_possible(self, varied: Varied) -> Mask:
        """Which trials it has counts for. A transmitter inside an absorbing sphere has none."""
        return np.ones(max(map(np.size, varied.values()), default=1), bool)

    @property
    def settles(self) -> bool:
        """Whether it has a steady signal, and so `steady_means` and `settling_time`."""
        return False

    def steady_means(self, values: Values) -> Floats:
        """Each receiver's steady mean, were the parameters `values`."""
        raise self._never_steady()

    def settling_time(self) -> float:
        """The time after which the signal counts as steady."""
        raise self._never_steady()

    def limits(self, unknown: str) -> Bounds:
        """The values that are physical. No search range reaches past them."""
        return natural_limits(self.parameter(unknown))

    def landmarks(self, unknown: str, windows: Windows | None) -> list[float]:
        """Values of the unknown near which the windows' counts may have a narrow peak."""
        return []

    def check_until(self, end: float) -> None:
        """Refuse, with an InputError, a record that ends later than the model holds."""

    def with_unknowns(self, names: Iterable[str]) -> "Model":
        """This channel in a model where these parameters can take other values."""
        return self

    def signed(self) -> "Model":
        """This channel for readings that are no counts, whose means may be negative."""
        return self

    def shifted(self, changes: Values) -> dict[str, float]:
        """All values, unchecked, once some have moved as unknowns do."""
        return self._values | dict(changes)

    def misjudged(self, factors: Values, unknowns: Collection[str]) -> "Model":
        """With these parameters multiplied, for an estimator of the `unknowns`."""
        return self.replace(**self.shifted({k: self.value(k) * x for k, x in factors.items()}))

    def without(self, unknown: str) -> dict[str, float]:
        """What an estimator of `unknown` may know. With a value for it, `maker` takes these."""
        return {name: value for name, value in self._values.items() if name != unknown}

    def units_warning(self) -> str | None:
        return None

    def emitted(self, until: float) -> float:
        """The molecules that a particle engine follows for one seed, on average."""
        return 0.0

    def seconds_per_trial(self, varied: Collection[str], windows: int) -> float:
        """Roughly what `expected` takes. It sizes blocks, and how finely `ml` first looks."""
        return 4e-5 + 5e-8 * windows * len(self.receivers)

    def thinned(self, share: float) -> "Model":
        """The channel with this share of its molecules."""
        return self

    @property
    def maker(self) -> Callable[..., "Model"]:
        """Makes a channel of this very model from its values. It can be hashed and pickled."""
        return Maker(type(self), tuple(self.settings.items()))

    def stream_labels(self) -> tuple[str | float, ...]:
        """What its random streams are keyed by."""
        return (self.geometry or "user", *(x for item in sorted(self.values.items()) for x in item))

    # Vectorised over trial values. A model overrides these only to be quicker.

    def expected(self, starts: Floats, lengths: Floats, varied: Varied) -> Floats:
        """`means` over (trial, window, rx). With nothing varied there is one trial."""
        return np.stack([self.means(values, starts, lengths) for values in self.trials(varied)])

    def steady(self, varied: Varied) -> Floats:
        """`steady_means` over (trial, rx)."""
        return np.stack([self.steady_means(values) for values in self.trials(varied)])

    def average(self, windows: Windows | None, varied: Varied) -> Floats:
        """The mean of these windows, or with None of a steady one, over (trial, rx)."""
        if windows is None:
            return self.steady(varied)
        starts, lengths = windows.edges
        return np.stack([self.means(x, starts, lengths).mean(axis=0) for x in self.trials(varied)])

    def response(self, unknown: str, bounds: Bounds, windows: Windows | None) -> Response:
        """`average` as a function of the unknown, for compiled code."""
        return self.tabulated(unknown, bounds, windows)

    def tabulated(self, unknown: str, bounds: Bounds, windows: Windows | None) -> Tabulation:
        return self.padded(unknown, bounds, windows, 0.0)

    def padded(
        self, unknown: str, bounds: Bounds, windows: Windows | None, pad: float
    ) -> Tabulation:
        """A table whose error is relative to the counts plus `pad`."""
        try:
            table = tabulate(
                lambda x: self.average(windows, {unknown: x}) + pad,
                *bounds,
                self.accuracy,
                landmarks=self.landmarks(unknown, windows),
                ceiling=_TRUSTED_SCALE if self.is_users else math.inf,
            )
        except RoughError as error:
            raise InputError(
                f"The model's counts are not a smooth function of {unknown} near "
                f"{error.args[0]:g}. Remove any randomness or rounding from it, or narrow "
                f"[bounds] {unknown}."
            ) from None
        table.series[:, 0] -= pad
        return table

    def slopes(self, unknown: str, windows: Windows | None) -> tuple[float, ...]:
        """The derivatives of `average` by the unknown."""
        model = self.with_unknowns([unknown])
        slopes = derivative(model, unknown, lambda x: model.average(windows, x))
        # Round-off must not give sight to an estimator that is blind, so near equals are equal.
        is_equal = abs(slopes[:, None] - slopes) <= min(1e3 * self.accuracy, 1e-7) * abs(slopes)
        return tuple(slopes[is_equal.argmax(axis=1)].tolist())

    # What follows from the above.

    @property
    def values(self) -> dict[str, float]:
        return dict(self._values)

    @property
    def keywords(self) -> dict[str, Any]:
        """Its values and settings as a user writes them."""
        keywords = self._values | self.settings
        return keywords if self.is_users else nested(keywords)

    def value(self, name: str) -> float:
        return self._values[name]

    def unknown_name(self, written: object, key: str = "unknown") -> str:
        return parameter_name(key, written, self.unknowns)

    def trials(self, varied: Varied) -> list[dict[str, float]]:
        columns = [np.ravel(column).tolist() for column in varied.values()]
        rows = zip(*columns, strict=True) if varied else [()]
        return [self.shifted(dict(zip(varied, row, strict=True))) for row in rows]

    def windows(self, start: float, count: int) -> Windows:
        return Windows(start, self.delta, count)

    def replace(self, **changes: Any) -> "Model":
        named = {parameter_name("The parameter", k, self._values): v for k, v in changes.items()}
        return self.maker(**self._values | named)

    def signal(self) -> tuple[float, ...]:
        """The molecules that each receiver expects in one window, once the signal is steady."""
        if not self.settles:
            raise self._never_steady()
        return tuple(self.steady_means(self._values).tolist())

    def ending_at(self, times: Floats) -> Floats:
        """The means of the windows that end at these times, with rx as a new last axis."""
        return self.between(times - self.delta, np.full_like(times, self.delta))

    def between(self, starts: Floats, lengths: Floats) -> Floats:
        """`means` for arrays of any shape, and windows that may open before 0."""
        self.check_until(float((starts + lengths).max(initial=0)))
        lengths = np.ravel(np.maximum(lengths + np.minimum(starts, 0), 0))  # none come before 0
        means, is_open = np.zeros((starts.size, len(self.receivers))), lengths > 0
        if is_open.any():
            opening = np.ravel(np.maximum(starts, 0))[is_open]
            means[is_open] = self.means(self._values, opening, lengths[is_open])
        return means.reshape(*starts.shape, len(self.receivers))

    def _never_steady(self) -> InputError:
        return InputError(
            "This channel has no steady signal. Use window_signal(t) or absorbed(t) instead."
        )

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in self._values:
            raise AttributeError(f"This channel has no {name!r}.")
        return self._values[name]

    def __reduce__(self) -> tuple[Any, ...]:
        return _remade, (self.maker, self._values)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Model):
            return NotImplemented
        return self is other or self._parts == other._parts

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _parts(self) -> tuple[Any, ...]:
        """This and the hash are kept, since a model is the key of many caches."""
        return self.__reduce__()

    @cached_property
    def _hash(self) -> int:
        return hash((self.maker, *sorted(self._values.items())))

    def __repr__(self) -> str:
        return f"Channel({', '.join(f'{name}={x!r}' for name, x in self.keywords.items())})"


@dataclass(frozen=True)
class Maker:
    """A built-in model's class and settings, which need only its values."""

    kind: Callable[..., Model]
    settings: tuple[tuple[str, Any], ...] = ()

    def __call__(self, /, **values: Any) -> Model:
        return self.kind(**dict(self.settings), **values)


def rounded_up(time: float) -> float:
    """To two digits, as a settling time is."""
    exponent = math.floor(math.log10(time)) - 1
    return float(f"{math.ceil(time / 10.0**exponent)}e{exponent}")


def _remade(maker: Callable[..., Model], values: Values) -> Model:
    return maker(**values)

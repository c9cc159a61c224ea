"""What a channel model is. Estimators, bounds, sweeps and figures see this interface alone."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import FrozenInstanceError
from functools import cache
from typing import Any, ClassVar, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from molsweep.channel.parameters import Bounds, Parameter, natural_limits, parameter_name
from molsweep.numerics.response import Response
from molsweep.numerics.tabulation import RoughError, tabulate
from molsweep.support.arrays import Floats
from molsweep.support.errors import InputError, brief
from molsweep.support.quantities import to_nonnegative, to_whole

MAX_WINDOWS = 1_000_000
_TRUSTED_SCALE = 1e6  # counts; a model with no emission to bound them may give any at a trial value

Values = Mapping[str, float]
Varied = Mapping[str, Floats]
"""Trial values of some parameters, as arrays of one length."""
Windows = tuple[float, int]
"""When the first window opens, and how many there are."""


class Channel:
    """A transmitter and two receivers, in µm and s or as strings with units.

    RX1 lies `d1` to one side and RX2 `d2` to the other, or give one of them and `separation`.
    Molecules are emitted at rate `mu`, drift towards RX2 at `v`, diffuse with coefficient `D` and
    degrade at rate `k`. The receivers count them in windows of length `delta`.

    `N` in place of `mu` makes one pulse, `radius` makes the receivers spheres in 3D, and `u1` and
    `u2` move them. As with `pathlib.Path`, the result is of the subclass that the keywords mean.
    """

    geometry: ClassVar[str | None] = None
    """The module that each particle engine has for this model, if molecules can be followed."""
    accuracy: ClassVar[float] = 1e-12
    """The relative error to which its expected counts can be tabulated."""
    delta: float
    _parameters: dict[str, float]

    def __new__(cls, *_: Any, **given: Any) -> Self:
        from molsweep.channel.diffusive import model_for

        model: Any = cls
        if cls is Channel:
            model = model_for(given)
        elif cls.means is Channel.means:  # a program's own subclass, which only adds methods
            model = _extended(cast(Any, (cls, model_for(given))))
        return cast(Self, object.__new__(model))

    def __init__(self, **given: Any) -> None:
        """`given` is checked already."""
        vars(self)["_parameters"] = given

    # What every model provides.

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
    def settles(self) -> bool:
        """Whether it has a steady signal, and so `steady_means` and `settling_time`."""
        return False

    def steady_means(self, values: Values) -> Floats:
        """(Ñ1, Ñ2), were the parameters `values`."""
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

    def freeing(self, names: Iterable[str]) -> "Channel":
        """This channel in a model where these parameters can take other values."""
        return self

    def shifted(self, changes: Values) -> dict[str, float]:
        """All values, unchecked, once some have moved as unknowns do."""
        return self._values | dict(changes)

    def misjudged(self, factors: Values, unknowns: Collection[str]) -> "Channel":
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

    def thinned(self, share: float) -> "Channel":
        """The channel with this share of its molecules."""
        return self

    @property
    def maker(self) -> Callable[..., "Channel"]:
        """Makes a channel of this very model from its values. It can be hashed and pickled."""
        return type(self)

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
        starts, lengths = self.edges(windows)
        return np.stack([self.means(x, starts, lengths).mean(axis=0) for x in self.trials(varied)])

    def response(self, unknown: str, bounds: Bounds, windows: Windows | None) -> Response:
        """`average` as a function of the unknown, for compiled code."""
        try:
            return tabulate(
                lambda x: self.average(windows, {unknown: x}),
                *bounds,
                self.accuracy,
                landmarks=self.landmarks(unknown, windows),
                ceiling=math.inf if self.geometry else _TRUSTED_SCALE,
            )
        except RoughError as error:
            raise InputError(
                f"The model's counts are not a smooth function of {unknown} near "
                f"{error.args[0]:g}. Remove any randomness or rounding from it, or narrow "
                f"[bounds] {unknown}."
            ) from None

    def slopes(self, unknown: str, windows: Windows | None) -> tuple[float, float]:
        """The derivatives of `average` by the unknown."""
        from molsweep.channel.derivatives import derivative

        model = self.freeing([unknown])
        first, second = derivative(model, unknown, lambda x: model.average(windows, x)).tolist()
        # Round-off must not give sight to an estimator that is blind.
        is_equal = abs(first - second) <= min(1e3 * self.accuracy, 1e-7) * abs(first)
        return first, first if is_equal else second

    # What follows from the above.

    @property
    def _values(self) -> dict[str, float]:
        return self._parameters

    @property
    def values(self) -> dict[str, float]:
        return dict(self._values)

    def value(self, name: str) -> float:
        return self._values[name]

    def unknown_name(self, written: object, key: str = "unknown") -> str:
        return parameter_name(key, written, self.unknowns)

    def trials(self, varied: Varied) -> list[dict[str, float]]:
        columns = [np.ravel(column).tolist() for column in varied.values()]
        rows = zip(*columns, strict=True) if varied else [()]
        return [self.shifted(dict(zip(varied, row, strict=True))) for row in rows]

    def edges(self, windows: Windows) -> tuple[Floats, Floats]:
        """The windows' starts and lengths."""
        start, count = windows
        return start + self.delta * np.arange(count), np.full(count, self.delta)

    def replace(self, **changes: Any) -> "Channel":
        named = {parameter_name("The parameter", k, self._values): v for k, v in changes.items()}
        return self.maker(**self._values | named)

    def signal(self) -> tuple[float, float]:
        """(Ñ1, Ñ2): the molecules expected in one window once the signal is steady."""
        if not self.settles:
            raise self._never_steady()
        first, second = self.steady_means(self._values).tolist()
        return first, second

    def sensitivity(
        self, unknown: str, *, S: int | None = None, warmup: float = 0
    ) -> tuple[float, float]:
        """(γ1, γ2): the derivatives of `signal`. For d2 the separation stays fixed.

        With `S`, they are those of the mean of S windows, the first of which opens at `warmup`.
        """
        unknown = self.unknown_name(unknown)
        if S is None and not self.freeing([unknown]).settles:
            raise InputError(
                f"The sensitivity to {unknown} changes with time here. Give the number of windows, "
                f"as in sensitivity({unknown!r}, S=10)."
            )
        if S is None:
            return self.slopes(unknown, None)
        windows = to_nonnegative("warmup", warmup, "s"), to_whole("S", S, 1, MAX_WINDOWS)
        self.check_until(windows[0] + windows[1] * self.delta)
        return self.slopes(unknown, windows)

    def absorbed(self, t: ArrayLike) -> tuple[Any, Any]:
        """(N1(t), N2(t)): the molecules expected by time `t`, emission having begun at 0."""
        times = _times(t)
        return self._between(np.zeros_like(times), np.maximum(times, 0))

    def window_signal(self, t: ArrayLike) -> tuple[Any, Any]:
        """(ΔN1(t), ΔN2(t)): the molecules expected in the window that ends at time `t`."""
        times = _times(t)
        return self._between(times - self.delta, np.full_like(times, self.delta))

    def _between(self, starts: Floats, lengths: Floats) -> tuple[Any, Any]:
        self.check_until(float((starts + lengths).max(initial=0)))
        lengths = np.ravel(np.maximum(lengths + np.minimum(starts, 0), 0))  # none come before 0
        means, is_open = np.zeros((starts.size, 2)), lengths > 0
        if is_open.any():
            opening = np.ravel(np.maximum(starts, 0))[is_open]
            means[is_open] = self.means(self._values, opening, lengths[is_open])
        return means[:, 0].reshape(starts.shape)[()], means[:, 1].reshape(starts.shape)[()]

    def _never_steady(self) -> InputError:
        return InputError(
            "This channel has no steady signal. Use window_signal(t) or absorbed(t) instead."
        )

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in self._values:
            raise AttributeError(f"This channel has no {name!r}.")
        return self._values[name]

    def __setattr__(self, name: str, value: Any) -> None:
        raise FrozenInstanceError(f"A channel cannot be changed. Use channel.replace({name}=...).")

    def __reduce__(self) -> tuple[Any, ...]:
        return _remade, (self.maker, self._values)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Channel) and self.__reduce__() == other.__reduce__()

    def __hash__(self) -> int:
        return hash((self.maker, *sorted(self._values.items())))

    def __repr__(self) -> str:
        return f"Channel({', '.join(f'{name}={x!r}' for name, x in self._values.items())})"


def as_channel(channel: object) -> Channel:
    if not isinstance(channel, Channel):
        raise InputError(f"{brief(channel)} is not a channel. Pass an ms.Channel(d1=..., ...).")
    return channel


def rounded_up(time: float) -> float:
    """To two digits, as a settling time is."""
    exponent = math.floor(math.log10(time)) - 1
    return float(f"{math.ceil(time / 10.0**exponent)}e{exponent}")


@cache
def _extended(bases: tuple[type, type]) -> type:
    """A program's subclass, over the model that its values mean."""
    return type(bases[0].__name__, bases, {"maker": bases[1]})


def _remade(maker: Callable[..., Channel], values: Values) -> Channel:
    return maker(**values)


def _times(t: ArrayLike) -> Any:
    try:
        times = np.asarray(t, dtype=float)
    except (TypeError, ValueError):
        times = np.array(np.nan)
    if not np.isfinite(times).all():
        raise InputError(f"t = {brief(t)} is not a time. Give finite numbers, in seconds.")
    return times

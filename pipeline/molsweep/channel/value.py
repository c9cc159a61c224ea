"""`ms.Channel`: the value that users hold, over the model that does the work."""

import functools
from collections.abc import Callable, Iterable
from dataclasses import Field, dataclass
from typing import TYPE_CHECKING, Any, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from molsweep.channel.diffusive import built_in
from molsweep.channel.interface import Model
from molsweep.channel.keywords import standard_keys
from molsweep.channel.scene.table import nested
from molsweep.channel.windows import MAX_WINDOWS, Windows
from molsweep.support.arrays import Floats
from molsweep.support.errors import InputError, brief
from molsweep.support.quantities import to_nonnegative, to_whole

Quantity = Any
"""Given as a number or as text with a unit, and read back as a number."""
Class = TypeVar("Class", bound=type)


class _GivenFields:
    """The class has a field for every key. A channel has those of its own keys alone."""

    def __init__(self, fields: dict[str, Field[Any]]) -> None:
        self._fields = fields

    def __get__(self, channel: object, _: type) -> dict[str, Field[Any]]:
        return {k: x for k, x in self._fields.items() if channel is None or k in vars(channel)}


def _with_optional_keys(cls: Class) -> Class:
    """A key may have any spelling, and one that is left out is no attribute or field."""
    kind: Any = cls
    fields, generated = kind.__dataclass_fields__, kind.__init__

    @functools.wraps(generated)
    def initialise(self: object, **given: Any) -> None:
        generated(self, **nested(standard_keys(given)))

    for name in fields:
        delattr(cls, name)
    kind.__init__, kind.__dataclass_fields__ = initialise, _GivenFields(fields)
    return cls


@_with_optional_keys
@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Channel:
    """A transmitter and its receivers, in µm and s or as strings with units.

    RX1 lies `d1` to one side and RX2 `d2` to the other, or give one of them and `separation`.
    Molecules are emitted at rate `mu`, drift towards RX2 at `v`, diffuse with coefficient `D` and
    degrade at rate `k`. The receivers count them in windows of length `delta`.

    `N` in place of `mu` makes one pulse, `radius` makes the receivers spheres in 3D, and `u1` and
    `u2` move them. `distance` in place of `d1` and `d2` gives one receiver, downstream. Every
    distance reaches a sphere's surface, and not its centre.

    `receivers` makes a scene of any spheres, as in `{"a": {"x": 14, "y": 3, "radius": 5}}`. Each
    absorbs at a touch, or has a `reactivity`, or is `passive`. Its numbers are the parameters
    `a_x`, `a_radius` and so on. The transmitter is at `x`, `y`, `z`, and the flow runs along +x.

    Emission starts at `t0`, and with `mu` it may end after a `duration`. `bits`, such as "10110",
    sends one release every `period` for each 1. A pulse has a Poisson number of molecules with the
    mean `N`, unless `exactly_N` is true.
    """

    __slots__ = ("__dict__", "__weakref__", "model")

    d1: Quantity = None
    d2: Quantity = None
    v: Quantity = None
    D: Quantity = None
    k: Quantity = None
    mu: Quantity = None
    delta: Quantity = None
    separation: Quantity = None
    N: Quantity = None
    radius: Quantity = None
    u1: Quantity = None
    u2: Quantity = None
    distance: Quantity = None
    t0: Quantity = None
    duration: Quantity = None
    bits: Any = None
    period: Quantity = None
    exactly_N: Any = None
    receivers: Any = None
    x: Quantity = None
    y: Quantity = None
    z: Quantity = None

    if TYPE_CHECKING:

        @property
        def model(self) -> Model: ...

    def __post_init__(self) -> None:
        kind: Any = type(self)
        if isinstance(fields := vars(kind).get("__dataclass_fields__"), dict):
            kind.__dataclass_fields__ = _GivenFields(fields)  # a subclass that adds fields
        self._hold(built_in(**{name: vars(self)[name] for name in Channel.__dataclass_fields__}))

    @classmethod
    def of(cls, model: Model) -> Self:
        channel = object.__new__(cls)
        channel._hold(model)
        return channel

    def replace(self, **changes: Any) -> Self:
        """A copy with other values. `N` replaces `mu`, and None removes a key, as `radius=None`."""
        channel = self.of(self.model.replace(**changes))
        vars(channel).update(self._subclass_state())
        return channel

    def signal(self) -> tuple[float, ...]:
        """The molecules that each receiver expects in one window, once the signal is steady."""
        return self.model.signal()

    def settling_time(self) -> float:
        """The time after which the signal counts as steady."""
        return self.model.settling_time()

    def absorbed(self, t: ArrayLike) -> tuple[Any, ...]:
        """The molecules that each receiver expects from time 0 until `t`.

        A passive one takes none, and gives those that it holds at `t`.
        """
        times = _times(t)
        return _by_receiver(self.model.between(np.zeros_like(times), np.maximum(times, 0)))

    def window_signal(self, t: ArrayLike) -> tuple[Any, ...]:
        """The molecules that each receiver expects in the window that ends at time `t`."""
        return _by_receiver(self.model.ending_at(_times(t)))

    def error_estimate(self, t: ArrayLike | None = None) -> tuple[Any, ...]:
        """How far `window_signal(t)`, or with no `t` the steady `signal()`, may be from exact.

        It is in molecules. Absorbing scenes estimate it; other channels give 1e-7 of the value.
        """
        if self.model.is_users:
            raise InputError("molsweep cannot know the error of a model of your own.")
        times = None if t is None else _times(t)
        errors = self.model.errors(times if times is None else times.ravel())
        return _by_receiver(errors[0] if times is None else errors.reshape(*times.shape, -1))

    def sensitivity(
        self, unknown: str, *, S: int | None = None, warmup: float = 0
    ) -> tuple[float, ...]:
        """The derivatives of `signal` by the unknown. For d2 the separation stays fixed.

        With `S`, they are those of the mean of S windows, the first of which opens at `warmup`.
        """
        model, unknown = self.model, self.model.unknown_name(unknown)
        if S is None and not model.with_unknowns([unknown]).settles:
            raise InputError(
                f"The sensitivity to {unknown} changes with time here. Give the number of windows, "
                f"as in sensitivity({unknown!r}, S=10)."
            )
        if S is None:
            return model.slopes(unknown, None)
        start = to_nonnegative("warmup", warmup, "s")
        windows = Windows(start, model.delta, to_whole("S", S, 1, MAX_WINDOWS))
        model.check_until(windows.end)
        return model.slopes(unknown, windows)

    def _hold(self, model: Model) -> None:
        own = {} if model.is_users else model.keywords
        kept = self._subclass_state()
        vars(self).clear()
        vars(self).update(own | kept)
        object.__setattr__(self, "model", model)

    def _subclass_state(self) -> dict[str, Any]:
        return {k: x for k, x in vars(self).items() if k not in Channel.__dataclass_fields__}

    def thinned(self, share: float) -> "Channel":
        """The channel with this share of its molecules."""
        return Channel.of(self.model.thinned(share))

    def freeing(self, names: Iterable[str]) -> "Channel":
        """The name under which `Model.with_unknowns` was released."""
        return Channel.of(self.model.with_unknowns(names))

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "model":
            raise AttributeError(name)
        if name in (values := self.model.values):
            return values[name]
        if type(self) is not Channel and name in Channel.__dataclass_fields__:
            return getattr(self.model, name, None)  # a dataclass's own == and repr read every field
        return getattr(self.model, name)

    def __reduce__(self) -> tuple[Callable[..., Self], tuple[Model], dict[str, Any] | None]:
        return self.of, (self.model,), self._subclass_state() or None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Channel | Model) and self.model == as_model(other)

    def __hash__(self) -> int:
        return hash(self.model)

    def __repr__(self) -> str:
        return repr(self.model)


def as_model(channel: object) -> Model:
    if isinstance(channel, Channel):
        return channel.model
    if not isinstance(channel, Model):
        raise InputError(f"{brief(channel)} is not a channel. Pass an ms.Channel(d1=..., ...).")
    return channel


def _by_receiver(means: Floats) -> tuple[Any, ...]:
    return tuple(each[()] for each in np.moveaxis(means, -1, 0))


def _times(t: ArrayLike) -> Any:
    try:
        times = np.asarray(t, dtype=float)
    except (TypeError, ValueError):
        times = np.array(np.nan)
    if not np.isfinite(times).all():
        raise InputError(f"t = {brief(t)} is not a time. Give finite numbers, in seconds.")
    return times

"""A channel whose expected counts come from a user's function."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from molsweep.channel.custom.names import checked_names, in_order, parameter_of
from molsweep.channel.interface import Model, Values
from molsweep.channel.parameters import Bounds, Parameter, checked_value
from molsweep.channel.value import Channel
from molsweep.support.arrays import Floats
from molsweep.support.errors import InputError, brief
from molsweep.support.user_code import MODEL, Function, Packed, is_source, pack, reference_to

_ROUND_OFF = 1e-12  # a difference of totals can fall this far below 0


def custom_channel(model: Function | str, /, **values: Any) -> Channel:
    """A channel from `model(start, end, **parameters)`, or from "file.py:function".

    The function gets the windows' edges as arrays in seconds, and each parameter as a number. It
    returns two arrays: the transmitter's expected counts at RX1 and at RX2. `values` has `delta`,
    the windows' length, and the parameters. The function is taken as it stands now.
    """
    return Channel.of(ModelSource(model, Path.cwd()).loaded(**values))


@dataclass(frozen=True)
class UserModel:
    """A user's function, packed to travel. Calling it makes a channel."""

    reference: str = field(compare=False)
    fingerprint: str
    packed: Packed = field(compare=False, repr=False)

    def __call__(self, /, **values: Any) -> Model:
        return Custom(self, values)


@dataclass(frozen=True)
class ModelSource:
    """Where a model is to be found. Without a `folder` it is only a name, as a store holds."""

    source: str | Function | UserModel
    folder: Path | None = field(compare=False)

    def __post_init__(self) -> None:
        if not is_source(self.source):
            raise InputError(
                f'model = {brief(self.source)} is not a function. Write "file.py:function" or '
                '"module:function".'
            )

    @property
    def reference(self) -> str:
        source = self.source
        return source.reference if isinstance(source, UserModel) else reference_to(source)

    @cached_property
    def loaded(self) -> UserModel:
        if isinstance(self.source, UserModel):
            return self.source
        if self.folder is None:
            raise InputError(
                f"The store names the model {self.reference}, and holds no code. Run its sweep "
                "file, or pass the model to `molsweep resume` as --model FILE.py:FUNCTION."
            )
        packed = pack(self.source, self.folder, MODEL)
        return UserModel(self.reference, packed.fingerprint, packed)

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker may lack the file, so the code itself goes."""
        return ModelSource, (self.source if self.folder is None else self.loaded, None)


class Custom(Model):
    is_users = True

    def __init__(self, model: UserModel, given: dict[str, Any]) -> None:
        named = dict(zip(checked_names(given), given.values(), strict=True))
        self._model = model
        super().__init__({x: checked_value(parameter_of(x), named[x], x) for x in in_order(named)})
        _check_arguments(model, self.unknowns)

    @property
    def receivers(self) -> tuple[str, ...]:
        return "rx1", "rx2"

    @property
    def maker(self) -> UserModel:
        return self._model

    @property
    def unknowns(self) -> tuple[str, ...]:
        return tuple(name for name in self._values if name != "delta")

    def parameter(self, name: str) -> Parameter:
        return parameter_of(name)

    def default_bounds(self, unknown: str) -> Bounds:
        raise InputError(
            f"A model of your own has no default range in which to seek {unknown}. Give [bounds] "
            f"{unknown} = [low, high], or bounds=(low, high)."
        )

    def means(self, values: Values, starts: Floats, lengths: Floats) -> Floats:
        if starts.size == 2:  # with three windows, an answer over (window, rx) cannot pass
            return self.means(values, starts[[0, 1, 1]], lengths[[0, 1, 1]])[:2]
        arguments = {name: values[name] for name in self.unknowns}
        edges = _decimals(starts, lengths), _decimals(starts + lengths, lengths)
        try:
            with np.errstate(all="ignore"):  # what comes of it is checked below
                answer = _function(self._model)(*edges, **arguments)
        except (Exception, SystemExit) as error:
            where = self._model.packed.place(error)
            raise self._fault(arguments, f"raised {type(error).__name__}{where}: {error}") from None
        means = _as_pair(answer, starts.size)
        if means is None:
            wanted = f"two arrays of {starts.size} real numbers, one for each receiver"
            raise self._fault(arguments, f"returned {brief(answer)}, which is not {wanted}")
        is_count = np.isfinite(means) & (means >= -_ROUND_OFF * max(1, np.fmax.reduce(means, None)))
        if not is_count.all():
            rx, i = np.argwhere(~is_count)[0]
            window = f"from {starts[i]:g} to {starts[i] + lengths[i]:g} s"
            found = f"returned {means[rx, i]:g} for RX{rx + 1} {window}"
            raise self._fault(arguments, f"{found}, but a count is finite and not negative")
        return np.ascontiguousarray(np.maximum(means, 0).T)

    def _fault(self, arguments: Values, what: str) -> InputError:
        at = ", ".join(f"{name} = {value:.9g}" for name, value in arguments.items())
        is_trial = any(value != self._values[name] for name, value in arguments.items())
        narrow = ", or keep [bounds] to the values at which it holds" if is_trial else ""
        return InputError(
            f"With {at or 'no parameters'}, the model {self._model.reference} {what.rstrip('.')}. "
            f"Correct the function{narrow}."
        )

    def __repr__(self) -> str:
        values = "".join(f", {name}={value!r}" for name, value in self._values.items())
        return f"custom_channel({self._model.reference!r}{values})"


@lru_cache(maxsize=32)
def _function(model: UserModel) -> Callable[..., Any]:
    return model.packed.unpack()


@lru_cache(maxsize=32)
def _check_arguments(model: UserModel, names: tuple[str, ...]) -> None:
    try:
        inspect.signature(_function(model)).bind(1, 2, **dict.fromkeys(names))
    except TypeError as error:
        raise InputError(
            f"The model {model.reference} does not fit the parameters given ({', '.join(names)}): "
            f"{error}. Give a value for each of its arguments after start and end. It is not "
            "passed delta, which is end - start."
        ) from None
    except ValueError:  # a compiled function may have no signature to check
        return


def _decimals(times: Floats, lengths: Floats) -> Floats:
    """To 14 digits, so that a jump at an edge falls in one window however the edge was summed."""
    scale = 10.0 ** (13 - np.floor(np.log10(np.maximum(times, lengths) * (1 + 1e-13))))
    return np.asarray(np.round(times * scale) / scale)


def _as_pair(answer: Any, windows: int) -> Floats | None:
    try:
        values = np.ma.asarray(answer)
    except (ValueError, TypeError):
        return None
    if values.shape != (2, windows) or values.dtype.kind not in "iuf":
        return None
    return np.asarray(np.ma.filled(values.astype(float), np.nan))

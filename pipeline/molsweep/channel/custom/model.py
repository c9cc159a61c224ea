"""A channel whose expected counts come from a user's function."""

import hashlib
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from molsweep.channel.custom import asking
from molsweep.channel.custom.extras import Extras
from molsweep.channel.custom.names import checked_names, in_order, is_reserved
from molsweep.channel.interface import MAX_RECEIVERS, Model, Values, Varied
from molsweep.channel.parameters import Bounds, Parameter, checked_value, parameter_name
from molsweep.channel.value import Channel
from molsweep.support.answers import Answer, MisshapenError
from molsweep.support.arrays import Floats, Mask
from molsweep.support.errors import InputError, brief
from molsweep.support.user_code import MODEL, Function, Packed, is_source, pack, reference_to

_ROUND_OFF = 1e-12  # a difference of totals can fall this far below 0
_COUNTS_RULE = "a count is finite and not negative"
_FIRST_WINDOWS = (0, 1, 10, 100, 1000, 10_000, 100_000)  # a model need not hold from t = 0


def custom_channel(model: Function | str, /, **values: Any) -> Channel:
    """A channel from `model(start, end, **parameters)`, or from "file.py:function".

    The function gets the windows' edges as arrays in seconds, and each parameter as a number. It
    returns the transmitter's expected counts: one array for one receiver, or a tuple or a dict of
    arrays for several. `values` has `delta`, the windows' length, and the parameters. It may have
    two dicts too: `fixed`, of arguments to pass as they are, such as text, lists and whole numbers,
    and `units`, of the parameters' units. The function is taken as it stands now.
    """
    return Channel.of(ModelSource(model, Path.cwd()).loaded(**values))


@dataclass(frozen=True)
class UserModel:
    """A user's function, packed to travel, with its fixed values. Calling it makes a channel."""

    reference: str = field(compare=False)
    code_fingerprint: str
    packed: Packed = field(compare=False, repr=False)
    extras: Extras = field(default_factory=Extras)
    is_signed: bool = False
    """Whether it describes a sensor, whose signal may be negative."""

    def __call__(self, /, **keys: Any) -> Model:
        extras, values = self.extras.taking(keys)
        return Custom(self if extras == self.extras else replace(self, extras=extras), values)

    @property
    def fingerprint(self) -> str:
        if not self.extras.fixed:
            return self.code_fingerprint
        text = self.code_fingerprint + self.extras.fixed_json
        return hashlib.sha256(text.encode()).hexdigest()[:16]

    @cached_property
    def defaults(self) -> dict[str, float]:
        """The arguments that have a number by default, and so may be unknowns though not given."""
        return {
            name: float(x)
            for name, x in self.packed.unpack().defaults.items()
            if isinstance(x, int | float) and not isinstance(x, bool) and np.isfinite(x)
            if not (is_reserved(name) or name in (*self.extras.fixed, "delta") or name[0] == "_")
        }


@dataclass(frozen=True)
class ModelSource:
    """Where a model is to be found. Without a `folder` it is only a name, as a store holds."""

    source: str | Function | UserModel
    folder: Path | None = field(compare=False)
    extras: Extras = field(default_factory=Extras)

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
            return replace(self.source, extras=self.extras)
        if self.folder is None:
            raise InputError(
                f"The store names the model {self.reference}, and holds no code. Run its sweep "
                "file, or pass the model to `molsweep resume` as --model FILE.py:FUNCTION."
            )
        packed = pack(self.source, self.folder, MODEL)
        return UserModel(self.reference, packed.fingerprint, packed, self.extras)

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker may lack the file, so the code itself goes."""
        return ModelSource, (self.source if self.folder is None else self.loaded, None, self.extras)


class Custom(Model):
    is_users = True

    def __init__(self, model: UserModel, given: dict[str, Any]) -> None:
        named = dict(zip(checked_names(given), given.values(), strict=True))
        self._model, self._verdicts = model, dict[tuple[int, int], bool]()
        model.extras.check(named)
        _check_arguments(model, tuple(name for name in named if name != "delta"))
        super().__init__(
            {x: checked_value(self.parameter(x), named[x], x) for x in in_order(named)}
        )

    @cached_property
    def receivers(self) -> tuple[str, ...]:
        faults = []
        for first, count in (*((first, 3) for first in _FIRST_WINDOWS), (0, 1)):
            try:
                names = self._names_from(first, count)
                # Three by three, an answer over (window, rx) would pass.
                return self._names_from(first, 2) if len(names) == count == 3 else names
            except InputError as error:
                faults.append(error)
                if isinstance(error.__context__, MisshapenError):
                    break
        raise faults[0]

    def _names_from(self, first: int, count: int) -> tuple[str, ...]:
        windows = self.windows(first * self.delta, count)
        names = self._answer(self._values, *windows.edges)[0]
        if len(names) > MAX_RECEIVERS:
            what = f"returned {len(names)} receivers, over the limit of {MAX_RECEIVERS}"
            raise self._fault(self._values, what)
        return names

    @property
    def maker(self) -> UserModel:
        return self._model

    @property
    def unknowns(self) -> tuple[str, ...]:
        return tuple(in_order({*self._values, *self._model.defaults} - {"delta"}))

    def parameter(self, name: str) -> Parameter:
        return self._model.extras.parameter(name)

    @property
    def keywords(self) -> dict[str, Any]:
        return self._values | self._model.extras.fixed

    def value(self, name: str) -> float:
        if name not in self._values and name not in self._model.defaults:
            raise InputError(f"The model {self._model.reference} lacks {name}. Give it a value.")
        return self._values[name] if name in self._values else self._model.defaults[name]

    def with_unknowns(self, names: Iterable[str]) -> Model:
        left_out = {*names} & self._model.defaults.keys() - self._values.keys()
        return self.replace(**{name: self.value(name) for name in left_out}) if left_out else self

    def replace(self, **changes: Any) -> Model:
        extras, changes = self._model.extras.taking(changes)
        names = [*self.unknowns, "delta"]
        named = {parameter_name("The parameter", k, names): x for k, x in changes.items()}
        return self._model(**self._values | named, **extras.tables)

    def default_bounds(self, unknown: str) -> Bounds:
        raise InputError(
            f"A model of your own has no default range in which to seek {unknown}. Give [bounds] "
            f"{unknown} = [low, high], or bounds=(low, high)."
        )

    def means(self, values: Values, starts: Floats, lengths: Floats) -> Floats:
        if self.needs_earlier(starts, lengths):
            places = np.rint(starts / self.delta).astype(np.int64)
            means = self._rows(values, *asking.from_zero(places, self.delta))[:, places]
        else:
            means = self._rows(values, starts, lengths)
        if not (is_valid := self._is_valid(means)).all():
            rx, i = np.argwhere(~is_valid)[0]
            window = f"from {starts[i]:g} to {starts[i] + lengths[i]:g} s"
            name = self.receivers[rx].replace(f"rx{rx + 1}", f"RX{rx + 1}")
            found = f"returned {means[rx, i]:g} for {name} {window}"
            rule = "a reading is finite" if self._model.is_signed else _COUNTS_RULE
            raise self._fault(values, f"{found}, but {rule}")
        return self._by_window(means)

    def _is_valid(self, means: Floats) -> Mask:
        """For means whose last axes are (rx, window)."""
        largest = np.fmax.reduce(means, (-2, -1), keepdims=True, initial=1)
        return np.isfinite(means) & (self._model.is_signed | (means >= -_ROUND_OFF * largest))

    def _by_window(self, means: Floats) -> Floats:
        return np.ascontiguousarray((means if self._model.is_signed else np.maximum(means, 0)).mT)

    def signed(self) -> Model:
        return replace(self._model, is_signed=True)(**self._values)

    def expected(self, starts: Floats, lengths: Floats, varied: Varied) -> Floats:
        """The checks cost more than a small function does, so they are made once for all trials."""
        if max(map(np.size, varied.values()), default=1) > 3:
            with suppress(Exception, SystemExit):  # asked one by one, it names the trial at fault
                if not self.needs_earlier(starts, lengths):
                    given = {k: x for k, x in self._values.items() if k != "delta"}
                    given |= self._model.extras.fixed
                    code, edges = self._model.packed.unpack(), asking.edges_of(starts, lengths)
                    means = asking.answers_of(code, edges, given, varied, self.receivers)
                    if self._is_valid(means).all():
                        return self._by_window(means)
        return super().expected(starts, lengths, varied)

    def needs_earlier(self, starts: Floats, lengths: Floats) -> bool:
        """Whether the function must be asked for every window from t = 0 to get these right."""
        key = hash(starts.tobytes()), hash(lengths.tobytes())
        if key not in self._verdicts:
            who = f"The model {self._model.reference}{self._model.packed.defined_at}"
            ask = partial(self._rows, self._values)
            self._verdicts[key] = asking.needs_earlier(ask, starts, lengths, self.delta, who)
        return self._verdicts[key]

    def _rows(self, values: Values, starts: Floats, lengths: Floats) -> Floats:
        wanted, (names, rows) = self.receivers, self._answer(values, starts, lengths)
        if names == wanted:
            return rows
        if sorted(names) == sorted(wanted):
            return rows[[names.index(name) for name in wanted]]
        raise self._fault(
            values,
            f"returned the receivers {', '.join(names)}, and before that {', '.join(wanted)}, but "
            "they must always be the same",
        )

    def _answer(self, values: Values, starts: Floats, lengths: Floats) -> Answer:
        model = self._model
        arguments = {name: x for name, x in values.items() if name != "delta"}
        try:
            function = partial(model.packed.unpack(), **arguments, **model.extras.fixed)
            with np.errstate(all="ignore"):  # what comes of it is checked
                return asking.answer_of(function, starts, lengths)
        except MisshapenError as error:
            raise self._fault(values, str(error)) from None
        except (Exception, SystemExit) as error:
            raise self._fault(values, model.packed.raised(error), has_place=True) from None

    def _fault(self, values: Values, what: str, *, has_place: bool = False) -> InputError:
        at = ", ".join(f"{name} = {x:.9g}" for name, x in values.items() if name != "delta")
        remedy = "Correct the function"
        if any(x != self.value(name) for name, x in values.items()):
            remedy += ", or keep [bounds] to the values at which it holds"
        if "TypeError" in what and ("float" in what or "integer" in what):
            remedy += ". To pass a whole number or a list as it is, put it under [channel.fixed]"
        name = self._model.reference + ("" if has_place else self._model.packed.defined_at)
        return InputError(f"With {at or 'no parameters'}, the model {name} {what}. {remedy}.")

    def __repr__(self) -> str:
        keys = self._values | self._model.extras.tables
        values = "".join(f", {name}={value!r}" for name, value in keys.items())
        return f"custom_channel({self._model.reference!r}{values})"


@lru_cache(maxsize=32)
def _check_arguments(model: UserModel, names: tuple[str, ...]) -> None:
    model.extras.check_units([*names, *model.defaults, "delta"])
    names = (*names, *model.extras.fixed)
    if misfit := model.packed.unpack().misfit(names):
        raise InputError(
            f"The model {model.reference}{model.packed.defined_at} does not fit the parameters "
            f"given ({', '.join(names)}): {misfit}. Give a value for each of its arguments after "
            "start and end. It is not passed delta, which is end - start."
        )

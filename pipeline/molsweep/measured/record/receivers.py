"""Whose readings a record's columns are."""

from molsweep.channel.background import RATIO
from molsweep.channel.interface import Model
from molsweep.estimators.problem import pair_of
from molsweep.reading.measurements import Measurements
from molsweep.support.errors import InputError


def recorded_receivers(data: Measurements, model: Model) -> tuple[int, ...]:
    """The channel's receiver for each column, counted from 0."""
    columns, receivers = data.realizations[0].shape[1], len(model.receivers)
    if columns == receivers:
        return tuple(range(receivers))
    found = f"The readings are of {_receivers(columns)}, and the channel has {receivers}."
    if columns > receivers:
        raise InputError(
            f"{found} Give --rx once for each of the channel's receivers, or an array over "
            "(window, rx) or (seed, window, rx)."
        )
    numbers = set(data.receivers.numbers)
    if len(numbers) == columns and numbers <= set(range(1, receivers + 1)):
        return tuple(number - 1 for number in data.receivers.numbers)
    lone = " If there is only one receiver, give the channel distance in place of d1 and d2."
    raise InputError(
        f"{found} Give a column or one file for each receiver. To fit only some, head each column "
        f"with its receiver's name ({', '.join(model.receivers)}), or give --rx1 or --rx2."
        f"{lone * (columns == 1 and not model.is_users)}"
    )


def receivers_note(model: Model, columns: tuple[int, ...]) -> str | None:
    if len(columns) == len(model.receivers):
        return None
    recorded = ", ".join(title_of(model.receivers[rx]) for rx in columns)
    return f"Of the channel's {len(model.receivers)} receivers, the readings are of {recorded}."


def noise_shares(columns: tuple[int, ...], ratio: float, *, is_sought: bool) -> tuple[float, float]:
    """The first column's noise mean over ξ, and the second column's over the first's."""
    if columns[1:2] == (1,):
        return 1.0, ratio
    if is_sought or (ratio != 1 and 1 in columns and columns[1:]):
        raise InputError(
            f"{RATIO} compares the second receiver's noise with the others', so the readings must "
            "have that receiver in their second column. Add the first receiver, or leave the "
            "ratio out."
        )
    return ratio if columns == (1,) else 1.0, 1.0


def pair_in(model: Model, columns: tuple[int, ...], written: object) -> tuple[int, int]:
    """The places among the columns of the two receivers that the user named."""
    if written is None:
        return 0, 1
    pair = [column_of(model, columns, rx, "pair") for rx in pair_of(model.receivers, written)]
    return pair_of([str(n) for n in range(1, len(columns) + 1)], [str(n + 1) for n in pair])


def column_of(model: Model, columns: tuple[int, ...], rx: int, user: str) -> int:
    """Where the record has one of the channel's receivers. `user` is what needs it."""
    if rx not in columns:
        raise InputError(
            f"{user} needs {title_of(model.receivers[rx])}, of which there are no readings. Choose "
            f"among {', '.join(f'rx{n + 1}' for n in columns)}."
        )
    return columns.index(rx)


def title_of(name: str) -> str:
    """A receiver's name as a sentence or a figure has it."""
    return name.upper() if name[:2] == "rx" and name[2:].isdecimal() else name


def _receivers(count: int) -> str:
    return f"{count} receiver{'s' * (count != 1)}"

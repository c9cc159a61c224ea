"""Roughly how long `ml` and `ls` take for one record. It sizes blocks, and affects no value."""

from collections.abc import Sequence

from molsweep.channel.background import RATIO
from molsweep.channel.interface import Model

# By the number of unknowns that shape the signal. The last holds for each one more as well.
_SECONDS = (3e-6, 2e-5, 6e-5, 2e-4, 1e-3)  # for a record, however short
_SECONDS_PER_COUNT = (1e-7, 5e-7, 2.5e-6, 8e-6, 5e-5)
_TRIALS = (0, 20, 100, 200, 600)  # of the model, where it is not tabulated
_MOST_TABULATED = (2**60, 8192, 910, 256, 0)  # counts in a record
_POLISHING = 8  # steps that `ls` takes on the model itself


def seconds_per_record(
    model: Model, unknowns: Sequence[str], windows: int, has_intervals: bool, is_squares: bool
) -> float:
    shaping = [name for name in unknowns if name not in (model.scale, RATIO)]
    size, counts = min(len(shaping), 4), windows * len(model.receivers)
    padded = counts if model.is_users else len(model.receivers) << (windows - 1).bit_length()
    trial = model.seconds_per_trial(shaping, windows)
    seconds = _SECONDS[size] + _SECONDS_PER_COUNT[size] * counts
    if padded > _MOST_TABULATED[size]:
        seconds += _TRIALS[size] * trial
    seconds *= max(len(shaping) / 4, 1) ** 2 * (1 + has_intervals * (1.0 if shaping else 4.0))
    if is_squares and size > 1:
        seconds += _POLISHING * (size + 1) * trial
    if has_intervals and not model.is_independent:  # their covariance is needed for each record
        seconds += 1e-4 + 2e-7 * counts**2 * (not model.is_additive)
    return seconds

"""Holds `delta` and the warm-up against the time stamps."""

import numpy as np

from molsweep.reading.measurements import Measurements
from molsweep.support.arrays import Floats
from molsweep.support.errors import InputError, warn

JITTER = 0.1  # of one window's length
_DRIFT = 0.005  # of the whole record's
_UNEVEN = (
    "If the windows are uneven, leave delta out, and the stamps give each its length: --set "
    "delta=none, or settings={'delta': None} in Python."
)


def check_delta(data: Measurements, delta: float, *, needs_every_window: bool) -> None:
    """Refuse a `delta` that the data contradict. Lost rows do no harm to a steady signal."""
    lengths = data.lengths[np.isfinite(data.lengths)]
    wrong = lengths[np.abs(lengths / delta - 1) > JITTER]
    adds_up = not lengths.size or _adds_up(lengths, delta, is_even=not wrong.size)
    if adds_up and not wrong.size:
        return
    is_few = 0 < wrong.size <= lengths.size / 2
    is_stretch = _come_in_a_row(lengths, delta)
    wrong = wrong if wrong.size else lengths
    finding = (
        f"The time stamps disagree with delta = {delta:g} s: by {data.timing.column}, "
        f"{wrong.size} of {lengths.size} windows last about {np.median(wrong):g} s."
    )
    if adds_up:
        warn(f"{finding} On average they agree, so they may only be rounded.")
    elif data.timing.is_doubtful:
        warn(
            f"{finding} That column is taken to number the rows, which --time none confirms. If it "
            "is their time, the estimates are wrong until delta is corrected."
        )
    elif not data.not_counts and _lacks_empty_windows(data, delta):
        raise InputError(
            f"{finding} No row has 0 at every receiver, so the empty windows seem to be left out. "
            "Add them with counts of 0, or give --time none if rows were lost whatever they held."
        )
    elif not is_few:
        raise InputError(f"{finding} {_remedy(lengths, delta)}")
    elif data.timing.are_lengths_exact or needs_every_window or is_stretch:
        raise InputError(
            f"{finding} Keep to a stretch of equal windows with no lost rows, or give --time none "
            f"if only the stamps are wrong. {_UNEVEN}"
        )
    else:
        warn(f"{finding} Check for lost or repeated rows.")


def check_baseline(data: Measurements, delta: float, warmup: float) -> None:
    """Running totals with no row for the start lose their first window, which shifts the rest."""
    late = [x for x in data.timing.first_stamps if abs(x - warmup - delta) < JITTER * delta]
    if data.was_cumulative and late:
        warn(
            f"The first row of the totals, at {late[0]:g} s, is only their baseline, so the first "
            f"window opens then. Give --warmup {late[0]:g}, or add a row for {warmup:g} s."
        )


def _adds_up(lengths: Floats, delta: float, *, is_even: bool) -> bool:
    """Rounded stamps put the total out by one tick of their clock at most."""
    is_rounded = is_even or (lengths.min() == 0 and (lengths == 0).mean() > 0.2)
    slack = max(_DRIFT * delta * lengths.size, np.ptp(lengths) * is_rounded)
    return bool(abs(lengths.sum() - delta * lengths.size) <= slack)


def _come_in_a_row(lengths: Floats, delta: float) -> bool:
    """As where some windows have another length. Lost rows are scattered."""
    is_wrong = np.abs(lengths / delta - 1) > JITTER
    is_as_before = is_wrong[1:] & (np.abs(np.diff(lengths)) < JITTER * lengths[1:])
    return bool(is_as_before.sum() >= max(3, is_wrong.sum() / 2))


def _lacks_empty_windows(data: Measurements, delta: float) -> bool:
    """Tabulating arrivals gives no row to a window that has none, and so that is no chance loss."""
    totals = np.concatenate(data.realizations).sum(axis=1)
    steps = np.rint(data.lengths / delta)
    gaps = steps[steps > 1] - 1
    # A pause is one long gap, which says nothing of how often a window is empty.
    windows = totals.size + np.minimum(gaps, 5).sum()
    expected = windows * np.exp(-totals.sum() / windows)
    return bool(gaps.size and (steps == 1).any() and totals.all() and expected > gaps.size / 3)


def _remedy(lengths: Floats, delta: float) -> str:
    usual = float(np.median(lengths))
    alike = lengths[np.abs(lengths - usual) <= JITTER * abs(usual)]
    if usual <= 0 or alike.size <= lengths.size / 2:
        return f"{_UNEVEN} Or name the right column with --time, or give --time none."
    setting = f"--set delta={lengths[np.abs(lengths / usual - 1) < 0.5].mean():.6g}"
    otherwise = "If that column is not the windows' time, give --time none."
    if usual > 100 * delta:
        unit = "ms" if usual < 1e5 * delta else "us"
        return f"If it is in {unit}, give --time-unit {unit}; if in seconds, {setting}. {otherwise}"
    if (lengths == 1).all():
        otherwise = "If that column only numbers the rows, give --time none instead."
        return f"If it is their time, give {setting}. {otherwise}"
    return f"Give their length with {setting}. {otherwise}"

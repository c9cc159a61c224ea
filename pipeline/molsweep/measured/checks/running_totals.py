"""Values that never fall may be running totals or a rising curve. The model can tell which."""

import math
import warnings
from contextlib import suppress

import numpy as np

from molsweep.measured.channel_file import Setup
from molsweep.measured.checks.doubt import MAY_BE_TOTALS, NO_TOTALS, RARE, Doubt
from molsweep.measured.checks.review import reference_fit
from molsweep.measured.fits.fit import Fit, goodness
from molsweep.measured.record.record import Record, record_of
from molsweep.reading.measurements import Measurements
from molsweep.support.errors import InputError, MolsweepWarning

_POOR = 0.05  # of the readings' variance, if a fit leaves as much
_FAR_BETTER = 5.0


def other_way(data: Measurements, setup: Setup, record: Record, fit: Fit) -> Doubt | None:
    """`fit` is the record's reference. Differences that were a guess are refused if it is wrong."""
    if data.otherwise is None:
        return None
    left, is_poor = _unexplained(record.pooled(), fit)
    if not is_poor:
        return None
    handling, first = record.handling, data.otherwise.timing.first_stamps[:1]
    is_sampled = data.was_cumulative and first == [0] and not handling.stamps
    handling = handling._replace(stamps="end") if is_sampled else handling
    other_left = math.inf
    with suppress(InputError), warnings.catch_warnings():
        warnings.simplefilter("ignore", MolsweepWarning)
        other = record_of(data.otherwise, setup, handling, is_batch=record.is_batch)
        other_left, _ = _unexplained(other.pooled(), reference_fit(other, {}))
    if not other_left * _FAR_BETTER < left:
        return None
    if not data.was_cumulative:
        return Doubt(
            "The values never fall, and the model fits their differences far better than it fits "
            "them. If they are running totals, give --cumulative (cumulative=True).",
            MAY_BE_TOTALS,
        )
    options = "--no-cumulative --stamps end" if is_sampled else "--no-cumulative"
    keywords = "cumulative=False, stamps='end'" if is_sampled else "cumulative=False"
    finding = (
        "The values never fall, so they could be running totals. But the model fits them as they "
        "stand, and not their differences. If they are a curve that rises, give "
        f"{options} ({keywords})."
    )
    if data.is_guess:
        raise InputError(f"{finding} If they are totals, confirm with --cumulative.")
    return Doubt(finding, NO_TOTALS)


def _unexplained(record: Record, fit: Fit) -> tuple[float, bool]:
    """A measure of what the fit leaves, and whether that is too much."""
    if not (fit.curves and (curve := fit.curves[0])):
        return math.inf, True
    if record.problem.has_counts:
        chi2, freedom, chance = goodness(record, fit)
        return chi2 / freedom, chance < RARE
    values = record.sums[0]
    share = np.square(values - curve.means).mean() / max(values.var(axis=0).mean(), 1e-300)
    return share, share > _POOR

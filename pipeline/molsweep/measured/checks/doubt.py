"""What a test of the data reports."""

from typing import NamedTuple

RARE = 5e-4
"""The chance with which each test of the data raises a false alarm."""
Z = 3.5
"""A normal exceeds this in size with a probability of about `RARE`."""

NOT_STEADY = "assumes a steady signal"
NO_NOISE = "assumes no noise"
POOR_FIT = "the model fits poorly"
OVER_DISPERSED = "the counts are over-dispersed: see --errors"
CORRELATED = "the windows are correlated: see --errors"
UNLIKE_RUNS = "the realizations differ: see --errors"
SMOOTH = "the residuals are smooth: see --plot"
MAY_BE_TOTALS = "the model fits the differences better: see --cumulative"
NO_TOTALS = "the model fits better without differencing: see --no-cumulative"


class Doubt(NamedTuple):
    warning: str = ""
    note: str = ""
    """For the rows that it concerns."""
    labels: frozenset[str] | None = None
    """Their estimators, if it does not concern all."""

"""The peak estimators on uneven times, from counts that have no scatter."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import erfc

import molsweep as ms

pytestmark = pytest.mark.filterwarnings("ignore::molsweep.MolsweepWarning")

LENGTHS = np.random.default_rng(1).uniform(0.002, 0.02, 120)
ENDS = np.cumsum(LENGTHS)
STARTS = ENDS - LENGTHS
XI = 5000


def found(signal, channel, unknown, estimator, **more):
    counts = np.rint(signal + XI * LENGTHS / LENGTHS.mean()).astype(int)
    frame = pd.DataFrame({"t_start": STARTS.round(12), "t_end": ENDS.round(12), "rx1": counts})
    return ms.estimate(frame, channel, unknown, estimator=estimator, xi=XI, **more).estimate.item()


def sampled(start, end, *, D):
    return 1e6 / end**1.5 * np.exp(-150 / (4 * D * end))


def arriving(start, end, *, D):
    before, after = (erfc(np.sqrt(150 / (4 * D * np.maximum(t, 1e-9)))) for t in (start, end))
    return 1e8 * (after - before)


@pytest.mark.parametrize("model", [sampled, arriving])
@pytest.mark.parametrize(("estimator", "within"), [("peak-time", 0.04), ("peak-height", 1e-4)])
def test_a_users_model_may_give_samples_or_arrivals(model, estimator, within):
    D = found(model(STARTS, ENDS, D=79.4), {"model": model}, "D", estimator, bounds=(30, 200))
    assert pytest.approx(79.4, rel=within) == D


def test_a_passive_sample_does_not_grow_with_the_time_since_the_last():
    sphere = {"x": 12, "y": 6, "radius": 5, "passive": True}
    channel = {"v": 6, "D": 79.4, "k": 0.8, "N": 1e7, "receivers": {"rx1": sphere}}
    (inside,) = ms.Channel(delta=0.1, **channel).absorbed(ENDS)
    assert found(inside, channel, "D", "peak-time") == pytest.approx(79.4, rel=0.04)
    largest = found(inside, channel, "N", "peak-height")
    assert largest == pytest.approx(1e7, rel=1e-4)


def test_the_longest_steady_window_is_no_peak():
    channel = {"distance": 20, "v": 6, "D": 79.4, "k": 0.8, "mu": 1e8}
    (rate,) = ms.Channel(delta=1, **channel).signal()
    assert found(rate * LENGTHS, channel, "mu", "peak-height") == pytest.approx(1e8, rel=1e-4)

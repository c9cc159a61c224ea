"""`xi_known`, against likelihoods and sums that are worked out slowly here."""

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats

import molsweep as ms
from common import PAPER, small_sweep, within_noise

pytestmark = pytest.mark.filterwarnings("ignore::molsweep.MolsweepWarning")
FAINT = PAPER.replace(mu=60)
ALONE = ms.Channel(distance=20, v=6, D=79.4, k=0.8, mu=200, delta=0.5)


def likeliest(channel, unknown, bounds, totals, S, xi):
    """For totals over (pair, rx), on a fine grid with a parabola through its top."""
    grid = np.linspace(*bounds, 3001)
    means = S * (np.array(ms.Known.of(channel, unknown, bounds).signal(grid)) + xi)
    heights = totals @ np.log(means) - means.sum(axis=0)
    top = heights.argmax(axis=1)
    inner, rows = np.clip(top, 1, grid.size - 2), np.arange(len(top))
    before, here, after = (heights[rows, inner + i] for i in (-1, 0, 1))
    shift = (before - after) / (2 * (before - 2 * here + after))
    return grid[top] + (top == inner) * shift * (grid[1] - grid[0])


@pytest.mark.parametrize(
    ("channel", "unknown", "bounds", "xi", "S"),
    [
        (FAINT, "k", (0, 9), 2, 2),
        (FAINT.replace(v=0), "D", (8, 300), 3, 3),  # the difference is blind
        (FAINT.replace(k=0), "v", (-30, 30), 1, 1),  # the sum is blind
        (PAPER.replace(mu=300), "v", (-10, 25), 10, 4),
    ],
)
def test_joints_exact_mse_is_a_sum_over_every_pair(channel, unknown, bounds, xi, S):
    means = S * (np.array(channel.signal()) + xi)
    spans = [np.arange(max(0, int(m - 6 * m**0.5)), int(m + 6 * m**0.5) + 8) for m in means]
    slow = 0.0
    for first in spans[0]:
        totals = np.column_stack([np.full(spans[1].size, first), spans[1]])
        errors = likeliest(channel, unknown, bounds, totals, S, xi) - getattr(channel, unknown)
        slow += stats.poisson.pmf(totals, means).prod(axis=1) @ errors**2
    options = {"estimator": "joint", "xi": xi, "S": S, "bounds": bounds}
    assert ms.exact_mse(channel, unknown, xi_known=True, **options) == approx(slow, rel=1e-4)


def test_a_sweep_tells_every_estimator_that_can_use_it(run):
    names = ["de", "rx1", "rx2", "joint", "ml", "ls", "peak-height rx2"]
    grid = {"unknown": "k", "estimator": names, "xi": 40, "S": 6, "seeds": 2000, "confidence": 0.95}
    sweep = small_sweep(grid=grid, store={"block_seeds": 1024})
    told = run(sweep.replace(grid={"xi_known": True}), "told.zarr").squeeze()
    untold = run(sweep).squeeze()
    assert (told.counts == untold.counts).all()
    is_same = (told.estimate == untold.estimate).all("seed")
    assert is_same.values.tolist() == [name == "de" for name in names]
    exact = told.drop_sel(estimator="ls")
    assert within_noise((exact.mse - exact.mse_exact) / exact.mse_se)
    assert within_noise((told.coverage[:6] - 0.95) / told.coverage_se[:6])
    assert told.crlb_ml == approx(told.crlb_known_xi) and told.crlb_ml < untold.crlb_ml / 2
    assert told.mse_exact.sel(estimator="rx2") == approx(told.crlb_rx.sel(rx=2).item(), rel=0.01)
    totals = told.counts.sum("window").values[:50]
    slow = likeliest(PAPER, "k", (0, 8), totals, 6, 40)
    assert told.estimate.sel(estimator="joint").values[:50] == approx(slow, rel=1e-4)
    assert (told.xi_estimate == 40).all()


def test_one_steady_receiver_needs_the_noise_mean(run):
    sweep = ms.Sweep(
        engine="poisson", channel=ALONE, grid={"unknown": "distance", "xi": 10, "S": 20, "seeds": 5}
    )
    assert sweep.grid.estimator == ("rx1", "ml")
    assert np.isinf(ms.crlb(ALONE, "distance", xi=10, S=20))
    assert (run(sweep).status.sel(estimator="ml") == ms.Status.UNIDENTIFIABLE).all()
    cube = run(sweep.replace(grid={"xi_known": True}), "told.zarr").squeeze()
    for seed, mean in enumerate(cube.counts.mean("window").values):
        root = optimize.brentq(
            lambda d, m=mean: ALONE.replace(distance=d).signal()[0] + 10 - m, 1, 99
        )
        assert cube.estimate.values[:, seed] == approx(root, rel=1e-9)
    slope = ALONE.sensitivity("distance")[0]
    bound = (ALONE.signal()[0] + 10) / slope**2 / 20
    assert ms.crlb(ALONE, "distance", xi=10, S=20, xi_known=True) == approx(bound, rel=1e-6)
    found = ms.design(ALONE, "distance", rel_error=0.01, xi=10, xi_known=True)
    assert found.S / (20 * bound / 0.2**2) == approx(1, rel=0.02)
    assert not ms.design(ALONE, "distance", rel_error=0.01, xi=10).reachable


def test_a_plan_for_a_pulse_knows_the_noise_mean():
    pulse = ALONE.replace(mu=None, N=2000, delta=0.1)
    found = ms.design(pulse, "distance", rel_error=0.03, xi=5, xi_known=True)
    bound = ms.crlb(pulse, "distance", xi=5, S=[found.S - 1, found.S], xi_known=True)
    assert bound[1] <= (0.03 * 20) ** 2 < bound[0]
    assert ms.design(pulse, "distance", rel_error=0.03, xi=5).S > found.S


def test_a_store_cannot_change_it(run):
    run(small_sweep())
    with pytest.raises(ms.InputError, match="xi_known: False in the store, True now"):
        run(small_sweep(grid={"xi_known": True}))
    with pytest.raises(ms.InputError, match="The noise mean goes in xi"):
        small_sweep(grid={"xi_known": 2})

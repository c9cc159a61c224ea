import numpy as np
import pytest
from pytest import approx

import molsweep as ms
from common import PAPER, assert_same, small_sweep

RISE = {"simulation": {"warmup": 0}}


def test_a_set_is_fitted_together_by_ml_and_by_no_other(run):
    grid = {"unknown": ["v", ["v", "k"]], "estimator": ["de", "ml"], "xi": 10, "S": [8, 20]}
    cube = run(small_sweep(grid=grid | {"seeds": 20, "confidence": 0.95}, **RISE)).sel(xi=10, S=20)
    assert cube.truth.values.tolist() == [6, 6, 0.8]
    assert cube.crlb_ml.values == approx([0.0425024, 0.10595, 0.00161126], rel=1e-3)
    together = cube.sel(unknown=["v with k", "k with v"])
    assert (together.status.sel(estimator="de") == ms.Status.UNIDENTIFIABLE).all()
    assert together.crlb.isnull().all() and cube.mse_exact.sel(estimator="ml").isnull().all()
    ours = together.sel(estimator="ml")
    direct = ms.estimate(cube.counts, PAPER, ["v", "k"], estimator="ml", warmup=0)
    direct = direct.transpose("unknown", "seed", ...)
    assert ours.estimate.values == approx(direct.estimate.values, rel=1e-4)
    assert ours.width.values == approx((direct.high - direct.low).mean("seed").values, rel=1e-3)


def test_block_size_and_neighbours_change_no_bit(run):
    grid = {"unknown": [["v", "k"]], "estimator": "ml", "xi": 10, "S": 6, "seeds": 10}
    alone = run(small_sweep(grid=grid, store={"block_seeds": 4}, **RISE), "a.zarr")
    others = {"unknown": [["k", "v"], "D"], "xi": [0, 10], "S": [9, 6]}
    among = run(small_sweep(grid=grid | others, **RISE), "b.zarr")
    assert_same(among.sel({dim: alone[dim].values for dim in alone.dims}), alone)


def test_the_noise_ratio_can_be_swept_and_unknown(run):
    grid = {"unknown": [["v", "noise_ratio"]], "estimator": "ml", "xi": 10, "S": 20, "seeds": 100}
    cube = run(small_sweep(grid=grid | {"noise_ratio": [1, 2]}, **RISE)).squeeze()
    assert cube.truth.values.tolist() == [[6, 6], [1, 2]]
    assert cube.crlb_ml.sel(noise_ratio=1).values == approx([0.164623, 0.228548], rel=1e-3)
    error = cube.estimate - cube.truth
    np.testing.assert_allclose(cube.nmse, (error**2).mean("seed") / cube.truth**2)
    assert (abs(error.median("seed")) < 0.5 * cube.crlb_ml**0.5).all()


@pytest.mark.parametrize(
    ("estimator", "words"),
    [("ml", ["v", "k", "warmup = 0"]), ("de", ["Only ml and ls can estimate"])],
)
def test_plan_warns_of_a_set_that_cannot_be_told_apart(estimator, words):
    (warning,) = ms.plan(
        small_sweep(grid={"unknown": [["v", "k"]], "estimator": estimator})
    ).warnings
    assert all(word in warning for word in words)

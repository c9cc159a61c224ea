"""One receiver through a sweep: its bounds, and how ml and its intervals fare beside them."""

import numpy as np
import pytest
from pytest import approx

import molsweep as ms
from common import channel_rows, within_noise
from molsweep.simulation.engines import ENGINES

ROWS = channel_rows("one_receiver_bounds")
ALONE = [(channel, row) for channel, row in ROWS if row["unknowns"] == row["unknown"]]
COLUMNS = {False: ("crlb_ml", "crlb_ml"), True: ("var_ml", "var_ml_with_exactly_N")}


def cell_of(store, channel, row, seeds, engine="poisson", **grid):
    unknowns = row["unknowns"].split()
    grid = {"unknown": [unknowns], "estimator": "ml", "seeds": seeds} | grid
    grid |= {"xi": row["xi"], "S": row["S"], "xi_known": row["xi_known"] == "true"}
    dt = 0.004 if "radius" in row else 0.1
    sweep = ms.Sweep(channel=channel, engine=engine, grid=grid, simulation={"dt": dt})
    return ms.run(sweep, store).isel(unknown=unknowns.index(row["unknown"])).squeeze()


@pytest.mark.parametrize(("channel", "row"), ROWS)
def test_bounds_match_the_reference(channel, row, tmp_path):
    for is_exact, (variable, column) in COLUMNS.items():
        cell = cell_of(tmp_path / variable, channel.replace(exactly_N=is_exact), row, 0)
        assert cell.crlb_ml.item() == approx(row["crlb_ml"], rel=1e-3)
        assert cell.var_ml.item() == approx(row[column], rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("is_exact", "engine"), [(False, "poisson"), *((True, x) for x in ENGINES)]
)
@pytest.mark.parametrize(("channel", "row"), ALONE)
def test_ml_attains_its_variance(channel, row, is_exact, engine, tmp_path):
    """With 2,000 seeds, 15% is 4.7 standard errors."""
    cell = cell_of(tmp_path / "s", channel.replace(exactly_N=is_exact), row, 2000, engine)
    assert cell.mse.item() == approx(row[COLUMNS[is_exact][1]], rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("xi_known", [False, True])
def test_intervals_keep_their_level_when_nearly_all_of_exactly_N_are_absorbed(xi_known, tmp_path):
    channel = ms.Channel(distance=20, v=40, D=79.4, k=0.04, N=10_000, delta=0.1, exactly_N=True)
    grid = {"unknown": ["N", "k"], "estimator": ["ml", "rx1"][: 1 + xi_known], "seeds": 2000}
    grid |= {"xi": 2, "S": 20, "confidence": 0.95, "xi_known": xi_known}
    cube = ms.run(ms.Sweep(channel=channel, grid=grid), tmp_path / "s")
    assert cube.signal.sum(["window", "rx"]).max() <= 10_000
    assert cube.coverage.values.ravel() == approx(0.95, abs=0.02)
    assert (cube.mse.sel(estimator="ml") < cube.crlb_ml / 4).all()


@pytest.mark.parametrize("engine", ENGINES)
def test_a_total_meets_its_exact_mse(engine, tmp_path):
    channel = {"distance": 20, "v": 6, "D": 79.4, "k": 0.8, "mu": 100, "delta": 0.5}
    grid = {"unknown": ["distance", "mu"], "xi": [0, 3], "S": 4, "seeds": 1000, "estimator": "rx1"}
    sweep = ms.Sweep(channel=channel, engine=engine, grid=grid, simulation={"dt": 0.1})
    cube = ms.run(sweep, tmp_path / "s")
    assert within_noise(np.ravel((cube.mse - cube.mse_exact) / cube.mse_se))
    assert not within_noise(np.ravel((cube.mse - 1.2 * cube.mse_exact) / cube.mse_se))

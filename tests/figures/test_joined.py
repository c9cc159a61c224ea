"""Cubes that were joined keep the first one's definition, which must not speak for the rest."""

import numpy as np
import pytest
import xarray as xr

import molsweep as ms
from common import small_sweep
from drawing import drawn, lines
from legibility import faults

pytestmark = pytest.mark.filterwarnings("ignore::molsweep.MolsweepWarning")
GRID = {"unknown": "v", "estimator": ["de", "rx2"], "xi": 10, "S": [1, 2, 4]}


def joined(run, dim, *changes):
    sweeps = (small_sweep(grid=GRID).replace(**each) for each in changes)
    cubes = [run(sweep, f"{number}.zarr") for number, sweep in enumerate(sweeps)]
    return xr.concat(cubes, dim, data_vars="all", coords="different", compat="equals"), cubes


def heights(figure):
    return {float(y) for line in lines(figure) for y in np.ravel(line.get_ydata())[:1]}


@pytest.mark.parametrize(
    ("dim", "first", "second"),
    [
        ("k", {}, {"channel": {"k": 2.0}}),
        ("run", {}, {"channel": {"D": 40, "mu": 300}}),
        ("run", {}, {"bounds": {"v": [5, 7]}}),
        ("run", {}, {"simulation": {"warmup": 0}}),
        (
            "run",
            {"grid": {"exact": False}},
            {"simulation": {"warmup": 0}, "grid": {"exact": False}},
        ),
    ],
    ids=["on a parameter", "on a new axis", "another range", "another warm-up", "no exact MSE"],
)
def test_every_line_comes_from_its_own_point(run, dim, first, second):
    both, (_, own) = joined(run, dim, first, second)
    part = both.isel({dim: 1})
    if own.mse_exact.notnull().any():
        exact = own.nmse_exact.sel(estimator="de").squeeze()
        assert drawn(ms.plot_mse(part), exact, x=own.S)
        assert drawn(ms.plot_mse(both, x="S"), exact, x=own.S)
    expected = own.signal_expected.sel(rx=2) + 10
    assert drawn(ms.plot_signal(part), expected, x=own.window_end)
    for plot in (ms.plot_mse, ms.plot_bias):
        right = np.array([*heights(plot(own))])
        assert all(np.isclose(y, right, rtol=1e-6).any() for y in heights(plot(part)))


def test_cubes_joined_on_names_can_be_drawn(run):
    names = xr.DataArray(["slow", "fast"], dims="flow")
    both, (_, fast) = joined(run, names, {}, {"channel": {"v": 10}})
    figure = ms.plot_mse(both, sel={"S": 2})
    assert [x.get_text() for x in figure.axes[0].get_xticklabels()] == ["slow", "fast"]
    assert drawn(figure, both.nmse_exact.sel(estimator="de", S=2).squeeze())
    assert ms.query(both, sel={"flow": "fast"}).mse.tolist() == ms.query(fast).mse.tolist()
    for plot in (ms.plot_mse, ms.plot_bias, ms.plot_best, ms.plot_min_s, ms.plot_signal):
        assert faults(plot(both)) == []
    assert faults(ms.plot_estimates(both)) == []

"""Receivers, cases, bits and dependent counts, in each table, the report and each export."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy.io import loadmat

import molsweep as ms
from common import small_sweep
from drawing import drawn, footnote, legend
from molsweep.tables.query import DEPENDENT, KINDS

pytestmark = pytest.mark.filterwarnings("ignore::molsweep.MolsweepWarning")
LONE = {"distance": 10, "v": 6, "D": 79.4, "k": 0.8, "N": 5000, "delta": 0.1}


def row(start, end, *, count, rate):
    return {f"s{i}": rate * (end - start) / (1 + i) * np.exp(-end) for i in range(count)}


def in_a_row(count, **grid):
    channel = ms.custom_channel(row, delta=0.2, rate=900, fixed={"count": count})
    grid = {"unknown": "rate", "estimator": ["ml", f"rx{count}"], "xi": 2, "S": [2, 5]} | grid
    return ms.Sweep(channel=channel, grid=grid | {"seeds": 8}, bounds={"rate": [0, 9000]})


def through_every_output(cli, cube):
    for kind, suffix in zip(KINDS, ("tex", "xlsx", "mat", "json"), strict=True):
        assert cli("query", "cube.zarr", kind).stdout
        ms.query(cube, kind, out=f"table.{suffix}")
    with xr.open_dataset(ms.export("cube.zarr", "cube.nc")) as exported:
        for name, variable in cube.variables.items():
            np.testing.assert_array_equal(exported[name], variable)
    found = loadmat(ms.export("cube.zarr", "cube.mat"), simplify_cells=True)
    assert set(cube.variables) <= set(found)
    assert np.ravel(found["receiver"]).tolist() == cube.receiver.values.tolist()
    assert "Mean squared error" in ms.report("cube.zarr").read_text("utf-8")


@pytest.mark.parametrize("count", [1, 3, 8])
def test_any_number_of_named_receivers(run, cli, count):
    cube = run(in_a_row(count, noise_ratio=3) if count > 1 else in_a_row(count))
    table = ms.query(cube, "signal", sel={"window": 0})
    assert table.receiver.tolist() == [f"s{i}" for i in range(count)]
    signals, noises = 180 * np.exp(-0.2) / np.arange(1, count + 1), [2, 6, *[2] * 6][:count]
    np.testing.assert_allclose(table.expected, signals + noises)
    assert ms.query(cube, "signal", sel={"rx": f"s{count - 1}"}).rx.unique().tolist() == [count]

    slope = 0.2 / count * np.exp([-0.2, -0.4]).sum()
    own = ms.query(cube, sel={"S": 2, "estimator": f"rx{count}"})
    assert own.bound.item() == pytest.approx((900 * slope + 2 * 2) / slope**2)
    through_every_output(cli, cube)


def test_each_case_has_its_own_values_and_exact_line(run, cli):
    cases = {"plain": {}, "fast": {"v": 10}}
    cube = run(small_sweep(grid={"unknown": "k", "xi": 10, "S": [1, 5]}, cases=cases))
    table = ms.query(cube, sel={"estimator": "de", "S": 1}, columns="mse")
    assert table[["case", "v"]].to_numpy().tolist() == [["plain", 6], ["fast", 10]]
    fast = ms.Channel(d1=20, d2=20, v=10, D=79.4, k=0.8, mu=1000, delta=0.5)
    exact = ms.exact_mse(fast, "k", xi=10, S=np.arange(1, 6))
    assert drawn(ms.plot_mse(cube, x="S", normalised=False), exact)
    ends = cube.window_end.sel(case="fast")
    assert drawn(ms.plot_signal(cube), [fast.signal()[1] + 10] * 5, x=ends, rtol=1e-5)
    through_every_output(cli, cube)


def test_no_bound_is_shown_for_counts_that_are_not_independent(run, cli):
    channel = LONE | {"exactly_N": True, "bits": ["1", "11"], "period": 0.3}
    grid = {"unknown": "N", "estimator": ["rx1", "ml"], "xi": 1, "S": [10, 20], "seeds": 8}
    cube = run(ms.Sweep(engine="poisson", channel=channel, grid=grid))
    table = ms.query(cube)
    assert table[["bound", "crlb", "efficiency", "mse_exact"]].isna().all(axis=None)
    assert table.note.str.contains(DEPENDENT).all()
    assert table.var_ml[table.estimator == "ml"].tolist() == cube.var_ml.values.ravel().tolist()
    assert table.var_ml[table.estimator == "rx1"].isna().all()

    figure = ms.plot_mse(cube, x="S", normalised=False)
    assert drawn(figure, cube.var_ml.sel(bits="11").squeeze(), x=cube.S, rtol=1e-6)
    assert not any("CRLB" in text for text in legend(figure)) and "no CRLB" in footnote(figure)
    mesh = ms.plot_map(cube, show="var-ml", normalised=False).axes[0].collections[0]
    np.testing.assert_allclose(np.sort(mesh.get_array(), None), np.sort(cube.var_ml**0.5, None))
    with pytest.raises(ms.InputError, match="not independent"):
        ms.plot_mse(cube, bound="ml")
    through_every_output(cli, cube)
    assert "% Counts that are not independent" in Path("table.tex").read_text("utf-8")


def test_a_parameter_may_have_a_newer_columns_name(run, cli):
    def model(start, end, *, rate, range_share, var_ml):
        return rate * (end - start) * range_share, rate * (end - start) * var_ml

    channel = {"model": model, "rate": 90, "range_share": [0.5, 0.7], "var_ml": [1, 2], "delta": 1}
    grid = {"unknown": "rate", "xi": 0, "S": [8, 9], "seeds": 8}
    cube = run(ms.Sweep(channel=channel, grid=grid, bounds={"rate": [0, 900]}))
    table = ms.query(cube)
    assert sorted(set(table.range_share)) == [0.5, 0.7] and sorted(set(table.var_ml)) == [1, 2]
    assert not table.note.str.contains("range|independent").any()
    through_every_output(cli, cube)

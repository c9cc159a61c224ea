"""Pictures of a channel, and maps of the error over it."""

from pathlib import Path

import numpy as np
import pytest

import molsweep as ms
from common import PAPER, small_sweep
from drawing import drawn, legend

pytestmark = pytest.mark.filterwarnings("ignore::molsweep.MolsweepWarning")
PULSE = {"v": 0, "D": 79.4, "k": 0.8, "N": 5000, "delta": 0.1}
SPHERES = {
    "a": {"x": 14, "y": 3, "radius": 5, "passive": True},
    "b": {"y": 12, "z": 6, "radius": 4, "passive": True},
    "c": {"x": -12, "y": -6, "radius": 3, "passive": True},
}


def circles(axes):
    return sorted((*each.center, each.radius) for each in axes.patches)


def test_a_scene_is_drawn_to_scale_from_two_sides():
    figure = ms.plot_scene(ms.Channel(receivers=SPHERES, x=1, z=-2, **PULSE))
    above, beside = figure.axes
    assert circles(above) == [(-12, -6, 3), (0, 12, 4), (14, 3, 5)]
    assert circles(beside) == [(-12, 0, 3), (0, 6, 4), (14, 0, 5)]
    assert [axes.lines[0].get_xydata().tolist() for axes in figure.axes] == [[[1, 0]], [[1, -2]]]
    assert above.get_aspect() == 1 and legend(figure) == ["transmitter", "passive"]


def test_a_distance_reaches_a_spheres_surface():
    (pair,) = ms.plot_scene(PAPER.replace(d1=15, radius=5)).axes
    (lone,) = ms.plot_scene(ms.Channel(distance=10, radius=4, **PULSE)).axes
    assert circles(pair) == [(-20, 0, 5), (25, 0, 5)] and circles(lone) == [(14, 0, 4)]


def test_a_sweep_is_drawn_before_it_runs(cli):
    cli("plot", "paper-mse", "scene", "--out", "a.svg")
    assert "<svg" in Path("a.svg").read_text("utf-8")
    own = ms.custom_channel(lambda start, end, *, rate: rate * (end - start), rate=9, delta=1)
    with pytest.raises(ms.InputError, match="no geometry"):
        ms.plot_scene(own)


def test_a_map_adds_the_errors_in_the_coordinates_of_a_place(run):
    channel = PULSE | {"receivers": SPHERES, "x": [2, -2, 0], "y": [0, 3]}
    grid = {"unknown": [["x", "y"]], "estimator": "ml", "xi": 2, "S": 10, "seeds": 0}
    cube = run(ms.Sweep(engine="poisson", channel=channel, grid=grid))
    axes, bar = ms.plot_map(cube).axes
    expected = cube.crlb_ml.sum("unknown").squeeze().sortby("x").transpose("y", "x") ** 0.5
    np.testing.assert_allclose(axes.collections[0].get_array(), expected)
    assert axes.collections[0].get_coordinates()[0, :, 0].tolist() == [-3, -1, 1, 3]
    assert bar.get_ylabel() == "Root of the bound (µm)" and len(circles(axes)) == 3

    figure = ms.plot_mse(cube, sel={"y": 3}, x="x")  # over a true value, it would mean nothing
    assert drawn(figure, cube.crlb_ml.isel(unknown=0).sel(y=3).squeeze().sortby("x"))
    with pytest.raises(ms.InputError, match="Show bound instead"):
        ms.plot_map(cube, show="mse")


def test_a_map_of_any_two_axes_is_relative_to_the_true_value(run):
    cube = run(small_sweep(grid={"unknown": "v", "estimator": "de"}))
    for show, values in (("mse", cube.nmse), ("exact", cube.nmse_exact)):
        mesh = ms.plot_map(cube, show=show).axes[0].collections[0]
        np.testing.assert_allclose(mesh.get_array(), 100 * values.squeeze() ** 0.5)


def test_one_receivers_bound_does_not_speak_of_two_totals(tmp_path, client):
    one = ms.Channel(distance=10, v=3, D=79.4, k=0.5, mu=200, delta=0.5)
    grid = {"unknown": "k", "estimator": "ml", "S": [1, 4], "seeds": 0, "xi_known": True}
    cube = ms.run(ms.Sweep(channel=one, grid=grid), tmp_path / "one.zarr", client)
    (bound,) = (text for text in legend(ms.plot_mse(cube)) if "CRLB" in text)
    assert bound.endswith("(the total, ξ known)")

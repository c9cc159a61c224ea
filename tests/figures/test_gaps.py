"""Where a figure or a table has no value, it says why, and does not look like a result."""

from pathlib import Path

import numpy as np
import pytest

import molsweep as ms
from common import small_sweep
from drawing import footnote, legend, small_print
from molsweep.tables import formats

pytestmark = pytest.mark.filterwarnings("ignore::molsweep.MolsweepWarning")
GRID = {"unknown": ["v", "mu"], "estimator": ["de", "rx2"], "xi": 10, "S": [1, 2, 3]}


@pytest.fixture(scope="module")
def stores(run, tmp_path_factory):
    def cube(**grid):
        sweep = small_sweep(channel={"v": [0, 6]}, grid=GRID | grid)
        return run(sweep, tmp_path_factory.mktemp("gaps") / "cube.zarr")

    return {"simulated": cube(exact=False), "theory": cube(seeds=0)}


@pytest.mark.parametrize("plot", [ms.plot_mse, ms.plot_bias])
def test_a_point_with_a_true_value_of_zero_is_said_to_be_left_out(stores, plot):
    cube = stores["simulated"].sel(unknown="v", S=1)
    assert "left out: true value 0 in 1 of 2" in small_print(plot(cube, x="v"))
    assert not small_print(plot(cube, x="v", normalised=False))


def test_a_winner_with_no_rival_is_not_shaded_as_a_wide_lead(stores):
    figure = ms.plot_best(stores["theory"].sel(unknown="mu"), x="S", y="v")
    mesh, alone = figure.axes[0].collections
    lightness = mesh.get_array().reshape(2, 3, 3).mean(axis=-1)
    assert len(alone.get_paths()) == 3 and lightness[0].min() > 0.85
    assert "no rival has an MSE" in legend(figure)


def test_an_estimator_that_only_ties_is_not_said_to_win(stores):
    cube = stores["simulated"].sel(unknown="v", v=6)
    assert "DE wins" in legend(ms.plot_best(cube))
    assert "DE leads in a tie" in legend(
        ms.plot_best(cube.assign(mse_gap_se=1e6 * cube.mse_gap_se))
    )


def test_a_sweep_of_no_seeds_says_what_has_no_exact_mse(stores):
    cube = stores["theory"].sel(unknown="mu")
    notes = ms.query(cube, sel={"S": 1}).note.tolist()
    assert notes == ["has no exact MSE", "", "", ""]
    assert "DE: no exact MSE" in small_print(ms.plot_mse(cube, x="S"))
    assert "Left out: DE (no exact MSE)" in footnote(ms.plot_mse(cube.sel(v=0)))
    assert "min_S" not in formats.abridged(ms.query(cube, "min-s"))
    assert "best" not in formats.abridged(ms.query(cube, "best"))


def test_without_markers_colours_tell_the_receivers_apart(stores):
    figure = ms.plot_signal(stores["theory"])
    for axes in figure.axes:
        assert len({line.get_color() for line in axes.lines}) == 2
        assert axes.get_ylim()[1] > 1.03 * np.nanmax([x.get_ydata()[0] for x in axes.lines])
    assert len(figure.axes) == 2 and {"RX1", "RX2"} <= set(legend(figure))


def test_a_missing_exact_minimum_is_not_taken_for_a_loss(stores):
    simulated, theory = (ms.query(x.sel(v=6), "min-s") for x in stores.values())
    assert (simulated.note == "there is no exact MSE to compare").all() and not theory.note.any()


def test_a_comparison_needs_its_rivals_along_versus(stores):
    cube = stores["simulated"]
    assert ms.query(cube.sel(versus="rx2"), "min-s").equals(ms.query(cube, "min-s"))
    with pytest.raises(ms.InputError, match="needs de along versus"):
        ms.query(cube, "best", sel={"versus": "rx2"})


def test_a_range_keeps_a_label_that_passes_its_end_by_rounding(stores):
    cube = stores["theory"].assign_coords(xi=[0.1 + 0.2])
    assert ms.query(cube, sel={"xi": "0:0.3"}).xi.nunique() == 1
    with pytest.raises(ms.InputError, match="no label"):
        ms.query(cube, sel={"xi": "0:0.2999999"})


def test_notes_on_crlb_appear_only_beside_it(run):
    grid = GRID | {"unknown": "v", "S": 2, "seeds": 4}
    cube = run(small_sweep(grid=grid, simulation={"warmup": 0}))
    table = ms.query(cube, out="a.tex")
    assert [note.rpartition("; ")[2] for note in table.note] == [
        "compare with bound, not crlb",
        "crlb does not apply",
    ]
    assert not ms.query(cube, columns="nmse").note.str.contains("crlb").any()
    text = Path("a.tex").read_text("utf-8")
    assert "crlb" not in text and "m/s)" in text.partition("bias")[2].partition("&")[0]

"""A number that the search range decides says so, wherever it is shown."""

import numpy as np
import pytest

import molsweep as ms
from common import PAPER, small_sweep
from drawing import legend, lines
from molsweep.figures import marks
from molsweep.reporting.report import section_of
from molsweep.tables.caveats import ON_RANGE

pytestmark = pytest.mark.filterwarnings("ignore::molsweep.MolsweepWarning")
FEW = {"unknown": "k", "estimator": ["de", "ml"], "xi": 10, "S": 20, "seeds": 300}


def mean_difference(counts, known):
    return known.invert((counts[:, :, 1] - counts[:, :, 0]).mean(axis=1))


@pytest.fixture(scope="module")
def capped(run, tmp_path_factory):
    """The true v is near the top of the range, which hides most of RX2's bias."""
    grid = {"unknown": "v", "estimator": ["de", "rx2"], "xi": [0, 30], "S": [4, 30, 60]}
    path = tmp_path_factory.mktemp("range") / "cube.zarr"
    run(small_sweep(grid=grid | {"confidence": 0.9}, bounds={"v": [-20, 6.5]}), path)
    return path


def test_the_simulated_share_follows_from_the_estimates(run):
    """The lower end of k is physical, and that of v is not."""
    ends = {"k": (np.nan, 3), "v": (1, 9)}
    sweep = small_sweep(
        channel={"mu": [30, 200]},
        grid={"estimator": ["de", "rx2", "ml"], "noise_ratio": [1, 1.3], "S": [1, 6]},
        estimators={"mine": mean_difference},
        bounds={"k": [0, 3], "v": [1, 9]},
        mismatch={"D": [1, 1.2]},
    )
    cube = run(sweep)
    for name, (low, high) in ends.items():
        own = cube.sel(unknown=name)
        is_at_end = np.isclose(own.estimate, low) | np.isclose(own.estimate, high)
        squares = (own.estimate - own.truth) ** 2
        part = (squares * is_at_end).sum("seed") / squares.sum("seed")
        expected = np.maximum(part, is_at_end.mean(axis=-1))
        np.testing.assert_allclose(own.range_share, expected, rtol=1e-9)
        assert (part > is_at_end.mean(axis=-1)).any() and (own.range_share == 0).any()
    assert (cube.estimate.sel(unknown="k") == 0).any()


@pytest.mark.parametrize(("mu", "bounds"), [(30, {}), (30, {"k": [0, 80]}), (40, {"k": [0, 80]})])
def test_an_mse_made_by_rare_estimates_at_an_end_has_a_note(run, mu, bounds):
    cube = run(small_sweep(channel={"mu": mu}, grid=FEW, bounds=bounds))
    table = ms.query(cube, columns="nmse", out="a.tex")
    assert table.note.str.contains(ON_RANGE).all() and (cube.clipped < 0.05).all()


def test_the_share_of_a_set_of_unknowns_is_simulated(run):
    grid = {"unknown": [["v", "k"]], "estimator": "ml", "xi": 0, "S": 8}
    cube = run(small_sweep(grid=grid, bounds={"v": [0, 6.1]}, simulation={"warmup": 0}))
    assert ms.query(cube).note.str.contains(ON_RANGE).tolist() == [True, False]


def test_every_table_says_so(capped):
    table = ms.query(capped)
    is_noted = table.note.str.contains(ON_RANGE)
    assert is_noted[(table.estimator == "rx2") & (table.xi == 30)].all()
    assert not is_noted[(table.estimator == "de") & (table.S == 60)].any()
    assert (
        ms.query(capped, "best", sel={"xi": 30, "S": 60}).note.item().startswith(f"rx2 {ON_RANGE}")
    )
    assert f"The search range decides {is_noted.sum()} of them." in " ".join(
        section_of(capped, draw=False).findings
    )


def test_no_win_is_owed_to_the_range(run):
    """On the narrow range RX2 seems far the better, and on a wide one it loses."""
    grid = {"unknown": "v", "estimator": ["de", "rx2"], "xi": 30, "S": [1, 2]}
    narrow = run(small_sweep(grid=grid, bounds={"v": [-20, 6.1]}))
    wide = {x: ms.exact_mse(PAPER, "v", estimator=x, xi=30, S=2) for x in ("de", "rx2")}
    assert (narrow.mse_exact.sel(estimator="rx2") < narrow.mse_exact.sel(estimator="de")).all()
    assert wide["rx2"] > wide["de"]
    row = ms.query(narrow, "min-s", estimator="rx2", versus="de")
    assert row[["min_S", "min_S_high", "min_S_exact", "min_S_lasting"]].isna().all(axis=None)
    assert "a win at S = 1 is not counted because it depends on the search range" in row.note.item()


@pytest.mark.parametrize("kind", ["mse", "bias", "coverage", "best", "min_s", "estimates", "map"])
def test_every_figure_says_so(capped, kind):
    assert any(marks.ON_RANGE in text for text in legend(getattr(ms, f"plot_{kind}")(capped)))


def test_the_papers_errors_owe_nothing_to_the_range(run):
    sweep = ms.Sweep.from_file(ms.bundled_sweeps()["paper-mse"]).replace(grid={"seeds": 64})
    assert not ms.query(run(sweep.replace(engine="poisson"))).note.str.contains("range").any()


def test_the_rings_are_on_the_noted_points_alone(capped):
    labels = {"estimator": "de", "xi": 0}
    table, figure = ms.query(capped, sel=labels), ms.plot_mse(capped, sel=labels)
    (rings,) = (x for x in lines(figure) if (x.get_gid(), x.get_marker()) == (marks.GUIDE, "o"))
    noted = table[table.note.str.contains(ON_RANGE)]
    assert 0 < len(noted) < len(table)
    np.testing.assert_allclose(rings.get_xydata(), noted[["S", "nmse"]])

from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import optimize, stats

import molsweep as ms
from common import PAPER, small_sweep
from drawing import drawn, legend, lines
from molsweep.figures import marks, ticks

pytestmark = pytest.mark.filterwarnings("ignore::molsweep.MolsweepWarning")
KINDS = ("signal", "mse", "min-s", "best", "bias", "estimates", "coverage")


@pytest.fixture(scope="module")
def cube(run, tmp_path_factory):
    grid = {"estimator": ["de", "rx2", "joint"], "xi": [5, 30], "S": [1, 4, 9], "confidence": 0.9}
    return run(small_sweep(grid=grid), tmp_path_factory.mktemp("figures") / "cube.zarr")


def test_figures_draw_the_cubes_values_at_one_columns_width(cube):
    cell, every_s = cube.sel(unknown="k", estimator="rx2", xi=30), np.arange(1, 10)
    mse, signal, min_s = ms.plot_mse(cube), ms.plot_signal(cube), ms.plot_min_s(cube)
    assert drawn(mse, cell.nmse) and not drawn(mse, cell.mse)
    assert drawn(mse, ms.exact_mse(PAPER, "k", estimator="rx2", xi=30, S=every_s) / 0.8**2)
    assert drawn(signal, cell.counts_mean.sel(rx=2))
    assert drawn(min_s, ms.min_observations(cube).min_S.sel(unknown="k"))
    assert drawn(min_s, [7, 1], x=[5, 30])  # from the reference table; the grid has no S = 7
    assert drawn(ms.plot_coverage(cube), cell.coverage)
    assert "Time t (s)" in [text.get_text() for text in signal.texts]
    assert mse._repr_png_().startswith(b"\x89PNG")
    assert {figure.get_figwidth() for figure in (mse, signal, min_s)} == {3.5}


def test_the_bias_is_drawn_beside_its_exact_value(run):
    cube = run(small_sweep(grid={"unknown": "mu", "estimator": "rx2", "xi": 10, "S": [1, 2, 3]}))
    figure = ms.plot_bias(cube)
    assert drawn(figure, cube.bias.squeeze() / 1000)
    assert drawn(figure, [10 / PAPER.signal()[1]] * 3, rtol=1e-6)
    assert drawn(ms.plot_bias(cube, normalised=False), cube.bias.squeeze())


def test_the_mse_itself_has_one_title_with_its_unit(cube, run):
    figure = ms.plot_mse(cube, normalised=False)
    assert drawn(figure, cube.mse.sel(unknown="v", estimator="de", xi=5))
    assert [axes.get_ylabel() for axes in figure.axes[::2]] == ["MSE in (µm/s)²", "MSE in (1/s)²"]
    mixed = ms.plot_mse(run(small_sweep(channel={"v": 0})), sel={"xi": 10})
    assert [axes.get_ylabel() for axes in mixed.axes] == ["MSE in (µm/s)²", "Normalised MSE"]
    assert figure.get_supylabel() == mixed.get_supylabel() == ""


def test_an_exact_curve_finds_a_pole_between_the_labels(run):
    def placed(d2):
        return PAPER.replace(d1=40 - d2, d2=d2)

    channel = PAPER.values | {"d1": None, "separation": 40, "d2": [8, 16, 24, 32]}
    grid = {"unknown": "mu", "estimator": "de", "xi": 10, "S": 10, "seeds": 0}
    cube = run(ms.Sweep(channel=channel, grid=grid))
    x, y = max(lines(ms.plot_mse(cube, bound="none")), key=lambda x: len(x.get_xdata())).get_data()
    blind = optimize.brentq(lambda d2: np.diff(placed(d2).signal()).item(), 20, 32)
    assert x[np.nanargmax(y)] == pytest.approx(blind, abs=0.1)
    assert np.nanmax(y) > 100 * cube.nmse_exact.max()
    assert y[3] == pytest.approx(ms.exact_mse(placed(x[3]), "mu", xi=10, S=10) / 1e6)


def test_each_estimator_has_its_own_bound_drawn_and_named(run):
    grid = {"unknown": "mu", "xi": 10, "S": [1, 2, 3], "seeds": 0}
    cube = run(small_sweep(channel={"v": 0.01}, grid=grid))
    figure, cell = ms.plot_mse(cube), cube.squeeze()
    assert drawn(figure, cell.crlb_joint / 1e6) and not drawn(figure, cell.crlb_known_xi / 1e6)
    weak = PAPER.replace(v=0.01)
    alone = (weak.signal()[1] + 10) / weak.sensitivity("mu")[1] ** 2 / cell.S / 1e6
    assert drawn(figure, alone, rtol=1e-6) and drawn(
        ms.plot_mse(cube, bound="rx2"), alone, rtol=1e-6
    )
    assert not drawn(figure, cell.ncrlb) and drawn(ms.plot_mse(cube, bound="de"), cell.ncrlb)
    assert {"CRLB for DE (ξ unknown)", "CRLB for RX2 (its total, ξ known)"} <= set(legend(figure))
    assert figure.axes[0].get_ylim()[1] > cell.crlb_joint.max() / 1e6

    rising = run(small_sweep(grid=grid, simulation={"warmup": 0}), "rising.zarr").squeeze()
    figure = ms.plot_mse(rising)
    assert drawn(figure, rising.crlb_ml / 1e6) and not drawn(figure, rising.crlb_joint / 1e6)
    assert [text for text in legend(figure) if "CRLB" in text] == ["CRLB for DE (whole record)"]


def test_points_that_rest_on_the_search_range_are_ringed(run):
    cube = run(small_sweep(channel={"k": [0, 0.4, 0.8]}, grid={"unknown": "k", "xi": 0, "S": 3}))
    figure = ms.plot_mse(cube, sel={"estimator": "de"}, normalised=False)
    (ring,) = (line for line in lines(figure) if line.get_markerfacecolor() == "none")
    assert ring.get_xdata().tolist() == [0] and marks.TROUBLED in legend(figure)


def test_an_estimator_shows_from_under_one_that_equals_it(cube):
    figure = ms.plot_mse(cube, sel={"unknown": "v", "xi": 30})
    de = cube.nmse.sel(unknown="v", xi=30, estimator="de")
    alike = [x for x in lines(figure) if x.get_marker() in "oD" and np.allclose(x.get_ydata(), de)]
    left, right = (x.get_transform().transform(x.get_xydata())[:, 0] for x in alike)
    assert (72 * (right - left) / figure.dpi > 0.7 * alike[0].get_markersize()).all()


def test_histograms_hold_every_estimate(cube):
    figure = ms.plot_estimates(cube, sel={"unknown": "v", "xi": 5, "S": 4, "estimator": "de"})
    density, edges, _ = figure.axes[0].patches[0].get_data()
    estimates = cube.estimate.sel(unknown="v", xi=5, S=4, estimator="de")
    shares = density * np.diff(edges) / (density @ np.diff(edges))
    np.testing.assert_allclose(shares * 40, np.histogram(estimates, edges)[0])
    assert figure.axes[0].get_xlabel() == "Estimate of v (µm/s)"
    assert len(ms.plot_estimates(cube.sel(unknown="k", xi=5, estimator="de")).axes) == 2


def test_coverage_has_wilsons_intervals(cube):
    labels = {"unknown": "v", "xi": 30, "estimator": "rx2"}
    bars = ms.plot_coverage(cube, sel=labels).axes[0].collections[0].get_segments()
    for bar, share in zip(bars, cube.coverage.sel(labels).values, strict=True):
        interval = stats.binomtest(round(40 * share), 40).proportion_ci(method="wilson")
        np.testing.assert_allclose(bar[:, 1], interval, atol=1e-4)


def test_the_map_shows_the_tables_winners_leads_and_ties(run):
    cube = run(small_sweep(grid={"unknown": "mu", "xi": [10, 0, 4], "S": [1, 9], "seeds": 200}))
    (axes,), table = (
        ms.plot_best(cube, x="S", y="xi").axes,
        ms.query(cube, "best").sort_values(["xi", "S"]),
    )
    mesh, ties = axes.collections
    _, green, blue = mesh.get_array().reshape(-1, 3).T
    assert np.where(blue > green, "de", "rx2").tolist() == table.best.tolist()
    assert table.best.nunique() == 2 and len(ties.get_paths()) == table.tie.sum() > 0
    leads = [float(text.get_text()) for text in axes.texts]
    np.testing.assert_allclose(leads, table.mse_ratio[~table.tie], rtol=0.05)


@pytest.mark.parametrize(
    ("labels", "scale"),
    [
        ([1, 2, 4, 8, 16], "log"),
        ([1, 2, 3, 5, 10, 20], "log"),
        (range(1, 201), "linear"),
        ([0, 2, 10], "linear"),
        ([0, 0.1, 1, 10, 100], "symlog"),
        ([-10, 1, 10, 100], "linear"),
    ],
)
def test_an_axis_is_logarithmic_where_its_labels_are(labels, scale):
    ticks.scale_x(axes := Figure().add_subplot(), np.array(labels))
    assert axes.get_xscale() == scale


@pytest.mark.parametrize("kind", KINDS)
def test_a_figure_goes_into_the_users_own_axes(cube, kind):
    plot, figure = getattr(ms, f"plot_{kind.replace('-', '_')}"), Figure(figsize=(9, 4))
    ours, theirs = figure.subplots(1, 2)
    assert plot(cube, sel={"unknown": "v", "xi": 5, "S": 4}, ax=ours) is figure
    assert ours.has_data() and ours.get_ylabel() and not theirs.has_data()
    assert len(figure.axes) == 2 and figure.get_size_inches().tolist() == [9, 4]
    with pytest.raises(ms.InputError, match="but ax has 3"):
        plot(cube, ax=Figure().subplots(3))


@pytest.mark.filterwarnings("error::UserWarning", "ignore::molsweep.MolsweepWarning")
@pytest.mark.slow
def test_one_cell_can_be_drawn_in_any_format(run, cli):
    run(small_sweep(grid={"unknown": "v", "xi": 3, "S": 1, "seeds": 1, "confidence": 0.9}))
    starts = {"png": b"\x89PNG", "pdf": b"%PDF", "svg": b"<?xml"}
    for kind, suffix in zip(KINDS, [*starts] * 3, strict=False):
        result = cli("plot", "cube.zarr", kind, "--out", f"figures/a.{suffix}")
        assert result.stderr == f"Wrote figures/a.{suffix}\n"
        assert Path(f"figures/a.{suffix}").read_bytes().startswith(starts[suffix])
    assert "png, pdf, svg" in cli("plot", "cube.zarr", "signal", "--out", "a.doc", status=2).stderr


def test_a_figure_that_the_sweep_has_nothing_for_says_what_to_add(run, cli):
    run(small_sweep(grid={"unknown": []}))
    assert "only simulates" in cli("plot", "cube.zarr", "mse", status=2).stderr
    cli("report", "cube.zarr")
    assert Path("small.html").read_text().count("<img alt") == 1
    run(small_sweep(store={"keep_estimates": False}), "lean.zarr")
    assert "keep_estimates" in cli("plot", "lean.zarr", "estimates", status=2).stderr
    assert "confidence = 0.95" in cli("plot", "lean.zarr", "coverage", status=2).stderr


def decaying(start, end, *, rate, v):
    total = rate * (np.exp(-start) - np.exp(-end))
    return v * total, (1 - v) * total


def test_a_users_model_has_exact_values_on_its_grid_only_and_keeps_its_own_names(run):
    channel = ms.custom_channel(decaying, delta=0.5, rate=900, v=0.2)
    grid = {"unknown": "rate", "estimator": "de", "xi": 5, "S": 4, "seeds": 20}
    sweep = ms.Sweep(channel=channel, grid=grid, bounds={"rate": [0, 5000]})
    cube = run(sweep.replace(channel={"v": [0.1, 0.2, 0.3]}))
    figure = ms.plot_mse(cube)
    assert drawn(figure, cube.nmse_exact.squeeze()) and figure.axes[0].get_xlabel() == "v"
    assert len([x for x in lines(figure) if x.get_linestyle() != "None"]) == 2  # exact and bound
    assert {len(line.get_xdata()) for line in lines(figure)} == {3}
    assert "Lines join exact values." in figure.texts[-1].get_text()


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning", "ignore::molsweep.MolsweepWarning")
@pytest.mark.parametrize(
    "changes",
    [
        {"channel": {"mu": [500, 1000], "k": [0, 1], "v": [0, 6]}},
        {"channel": {"mu": None, "N": [3e3, 1e4]}, "grid": {"exact": False}},
        {"channel": {"radius": [5, 10]}, "grid": {"noise_ratio": [1, 2]}, "mismatch": {"D": 1.1}},
        {
            "channel": {"u2": 1},
            "grid": {"unknown": ["v", ["v", "k"]], "estimator": ["de", "rx2", "ml"]},
        },
    ],
    ids=["three axes", "pulse", "spheres", "moving"],
)
def test_every_kind_of_figure_can_be_drawn_for_every_model(run, changes):
    cube = run(small_sweep(grid={"unknown": "v", "seeds": 9, "confidence": 0.9}).replace(**changes))
    for kind in KINDS:
        figure = getattr(ms, f"plot_{kind.replace('-', '_')}")(cube)
        figure.draw_without_rendering()
        assert all(axes.has_data() or axes.texts for axes in figure.axes)


def test_the_errors_can_be_drawn_against_a_misjudged_parameter(run):
    grid = {"unknown": "v", "estimator": ["de", "rx2"], "xi": 10, "S": 4}
    cube = run(small_sweep(grid=grid, mismatch={"k": [0.9, 1, 1.1]}))
    figure, de = ms.plot_mse(cube), cube.sel(estimator="de").squeeze()
    assert drawn(figure, de.nmse) and drawn(figure, de.nmse_exact, x=de.mismatch_k)
    assert drawn(figure, [de.crlb_joint / 36] * 3, x=de.mismatch_k)


def test_the_exact_minimum_is_right_between_the_places_where_it_was_tried(run):
    cube = run(small_sweep(grid={"unknown": "mu", "xi": [2, 10], "S": [1, 40], "seeds": 0}))
    line, S = max(lines(ms.plot_min_s(cube)), key=lambda x: len(x.get_xdata())), np.arange(1, 41)
    for xi in np.linspace(2, 4, 23):
        de, rx2 = (ms.exact_mse(PAPER, "mu", estimator=x, xi=xi, S=S) for x in ("de", "rx2"))
        assert np.interp(xi, *line.get_data()) == pytest.approx(S[de < rx2][0], abs=1.01)

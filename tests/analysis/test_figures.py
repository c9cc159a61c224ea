import re
import tomllib
from html import unescape
from pathlib import Path

import numpy as np
import pytest

import molsweep as ms
from common import small_sweep

KINDS = ("signal", "mse", "min-s")
HOSTILE = "=<script>$\\oops^$[bold]"


def rx2_alone(counts, known):
    return known.invert(counts[:, :, 1].mean(axis=1), (0, 1))


def drawn(figure, values):
    lines = (line.get_ydata() for axes in figure.axes for line in axes.lines)
    return any(len(y) == len(values) and np.allclose(y, values, rtol=1e-12) for y in lines)


def test_figures_draw_the_cubes_values_at_one_columns_width(run):
    cube = run(small_sweep(grid={"xi": [5, 10], "S": [1, 4, 9]}))
    cell = cube.sel(unknown="k", estimator="rx2", xi=10)
    mse, signal, min_s = ms.plot_mse(cube), ms.plot_signal(cube), ms.plot_min_s(cube)
    assert all(drawn(mse, cell[name].values) for name in ("nmse", "nmse_exact", "ncrlb"))
    assert not drawn(mse, cell.mse.values)
    assert drawn(signal, cell.counts_mean.sel(rx=2).values)
    assert drawn(min_s, ms.min_observations(cube).min_S_exact.sel(unknown="k").values)
    assert signal.axes[0].get_xlabel() == "Time t (s)"
    assert mse._repr_png_().startswith(b"\x89PNG")
    assert {figure.get_figwidth() for figure in (mse, signal, min_s)} == {3.5}


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    "changes",
    [
        {"grid": {"unknown": "v", "xi": 3, "S": 1, "seeds": 1}},
        {"channel": {"mu": [500, 1000], "k": [0, 1], "v": [0, 6]}, "grid": {"seeds": 9}},
    ],
    ids=["one cell", "three channel axes"],
)
def test_any_sweep_can_be_drawn_in_any_format(run, cli, changes):
    run(small_sweep(**changes))
    marks = {"png": b"\x89PNG", "pdf": b"%PDF", "svg": b"<?xml"}
    for kind, (suffix, mark) in zip(KINDS, marks.items(), strict=True):
        result = cli("plot", "cube.zarr", kind, "--out", f"figures/a.{suffix}")
        assert result.stderr == f"Wrote figures/a.{suffix}\n"
        assert Path(f"figures/a.{suffix}").read_bytes().startswith(mark)
    assert "png, pdf, svg" in cli("plot", "cube.zarr", "signal", "--out", "a.doc", status=2).stderr


def test_a_sweep_that_only_simulates_has_a_signal_and_no_mse(run, cli):
    run(small_sweep(grid={"unknown": []}))
    assert "only simulates" in cli("plot", "cube.zarr", "mse", status=2).stderr
    cli("report", "cube.zarr")
    assert Path("small.html").read_text().count("<img") == 1


def test_the_report_is_whole_and_users_words_stay_text(run, cli):
    sweep = small_sweep(name=HOSTILE, estimators={HOSTILE: rx2_alone}, bounds={"v": [7, 9]})
    run(sweep)
    cli("report", "cube.zarr", "--out", "page.html")
    page = Path("page.html").read_text()
    assert "<script" not in page and HOSTILE in unescape(page)
    assert page.count("<img") == 3 and "lies outside bounds.v" in page and "numba" in page
    assert all(link.startswith("data:") for link in re.findall(r'(?:src|href)="([^"]*)', page))
    definition = tomllib.loads(unescape(re.search(r"<pre>(.*?)</pre>", page, re.DOTALL)[1]))
    assert ms.Sweep(**definition).to_json() == sweep.to_json()
    assert HOSTILE in cli("status", "cube.zarr").stdout
    assert f",'{HOSTILE}," in cli("query", "cube.zarr", "mse", "--format", "csv").stdout


def test_paper_writes_everything_and_its_claims_can_fail(client, capsys):
    claims = ms.paper("out", engine="poisson", seeds=1000, client=client)
    assert claims.holds.all() and set(claims.figure) == {3, 4, 5}
    names = {path.name for path in Path("out").iterdir()}
    assert {f"figure-{n}.{kind}" for n in "2345" for kind in ("png", "pdf", "csv")} <= names
    page = Path("out/report.html").read_text()
    assert page.index("DE attains the CRLB") < page.index("<img")

    from molsweep.analysis.claims import mse_claims

    cube = ms.open("out/paper-mse-poisson.zarr")
    swapped = cube.assign_coords(estimator=["rx1", "de", "rx2"], versus=["rx1", "de", "rx2"])
    assert sum(not claim.holds for claim in mse_claims(swapped)) >= 4

import re
import tomllib
from html import unescape
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import molsweep as ms
from browsing import Report, chromium
from common import small_sweep
from molsweep.reporting.report import section_of
from molsweep.tables.formats import readable
from molsweep.tables.query import cautions

pytestmark = pytest.mark.filterwarnings("ignore::molsweep.MolsweepWarning")
HOSTILE = "=</script><img src=x onerror=alert(1)>$$\\oops^$$@x"


def rx2_alone(counts, known):
    return known.invert(counts[:, :, 1].mean(axis=1), (0, 1))


@pytest.fixture(scope="module")
def sweep():
    return small_sweep(
        name=HOSTILE,
        channel={"mu": [500, 1000], "v": [0, 6, 8]},
        grid={"estimator": ["de", "rx2"], "S": [1, 2, 4], "confidence": 0.9},
        estimators={HOSTILE: rx2_alone},
        bounds={"v": [7, 9]},
    )


@pytest.fixture(scope="module")
def store(run, sweep, tmp_path_factory):
    run(sweep, path := tmp_path_factory.mktemp("report") / "cube.zarr")
    return path


def test_the_report_is_whole_and_users_words_stay_text(store, sweep, cli):
    cli("report", store, "--out", "page.html", "--sel", "v=6", "--sel", "mu=500")
    page = re.sub(r"<script.*?</script>", "", Path("page.html").read_text("utf-8"), flags=re.DOTALL)
    assert page.count("<img") == 3 and HOSTILE in unescape(page) and "only v = 6; mu = 500" in page
    assert (
        page.count('<details class="warning"') == 1
        and "lies outside bounds.v" in page
        and "numba" in page
    )
    assert all(link.startswith("data:") for link in re.findall(r'(?:src|href)="([^"]*)', page))
    definition = tomllib.loads(unescape(re.search(r"<pre>(.*?)</pre>", page, re.DOTALL)[1]))
    assert ms.Sweep(**definition).to_json() == sweep.to_json()
    assert HOSTILE in cli("status", store).stdout
    assert f",'{HOSTILE}," in cli("query", store, "mse", "--format", "csv").stdout


@pytest.mark.slow
def test_a_reader_explores_the_report_in_a_browser_with_no_network(store, tmp_path):
    with chromium(tmp_path) as browser:
        report = Report(browser, ms.report(store, "page.html"))
        assert report.choices() == {
            "view": "Normalised MSE", "x": "S", "by": "estimator",
            "at-v": "6", "at-mu": "1000", "at-unknown": "v", "at-xi": "10",
        }  # fmt: skip
        report.choose({"x": "v", "at-mu": "500", "at-unknown": "k", "at-xi": "0", "at-S": "2"})
        labels = {"mu": 500, "unknown": "k", "xi": 0, "S": 2}
        table, shown = ms.query(store, "mse", sel=labels), report.table()
        expected = readable(table.assign(note=cautions(table)))
        pd.testing.assert_frame_equal(shown, expected[shown.columns])

        row = table.query("v == 8 and estimator == @HOSTILE").iloc[0]
        tip = report.hover(8, row.nmse)
        assert f"nmse {row.nmse:.4g} ± {row.nmse_se:.2g}" in tip and HOSTILE in tip

        for name, bars in zip(table.estimator.unique(), report.drawn("bars"), strict=True):
            own = table[table.estimator == name]
            np.testing.assert_allclose(
                np.array(bars["ys"][1], float), own.nmse + 1.96 * own.nmse_se
            )
            lows = np.maximum(own.nmse - 1.96 * own.nmse_se, own.nmse / 10)
            np.testing.assert_allclose(np.array(bars["ys"][0], float), lows)

        saved = pd.read_csv(report.save())
        assert [*saved] == [*table] and saved.estimator[2] == f"'{HOSTILE}"
        numbers = table.select_dtypes("number")
        np.testing.assert_allclose(saved[numbers.columns], numbers, rtol=1e-12)

        for view in ("MSE", "Bias", "Coverage of the intervals", "Mean width of the intervals"):
            report.choose({"view": view, "by": "xi"})
        for view, kind in (
            ("Best estimator", "best"),
            ("Minimum S", "min-s"),
            ("Mean counts", "signal"),
        ):
            report.choose({"view": view})
            labels = {k[3:]: x for k, x in report.choices().items() if k.startswith("at-")}
            shown = report.table()
            pd.testing.assert_frame_equal(
                shown, readable(ms.query(store, kind, sel=labels))[shown.columns]
            )
        assert report.complaints() == [] and report.requests() == []


@pytest.mark.slow
def test_the_rings_are_the_cautions_that_the_header_counts(run, tmp_path):
    grid = {"unknown": "k", "estimator": ["de", "rx2", "ml"], "xi": 3, "S": [2, 6, 30]}
    cube = run(small_sweep(channel={"mu": 100}, grid=grid, simulation={"warmup": 0}))
    assert ms.query(cube).note.str.contains("crlb").any()
    with chromium(tmp_path) as browser:
        report = Report(browser, ms.report("cube.zarr", "page.html"))
        rings = sum(y is not None for each in report.drawn("rings") for y in each["ys"][0])
        notes = report.table().note
        assert 0 < rings == (notes != "").sum() < 9 and not notes.str.contains("crlb").any()
        assert f"a ring in the chart: {rings} of 9" in Path("page.html").read_text("utf-8")
        assert len({each["colour"] for each in report.drawn("bounds")}) == 3


def test_a_report_has_no_empty_figure_of_the_minimum_s(run):
    grid = {"unknown": "mu", "estimator": ["de", "rx2"], "xi": 0, "seeds": 0}
    run(small_sweep(grid=grid))
    section = section_of("cube.zarr")
    assert [*section.figures] == ["Mean squared error", "Mean counts"]
    assert "There is no minimum S: de has no win over rx2 up to S = 3." in section.findings


@pytest.mark.parametrize("seeds", [0, 40])
def test_the_report_names_the_estimators_that_share_the_lead(run, seeds):
    """In this much noise, joint is DE, and both are far ahead of RX2."""
    grid = {"unknown": "v", "estimator": ["de", "rx2", "joint"], "xi": 60, "S": [20, 30]}
    run(small_sweep(grid=grid | {"seeds": seeds}))
    findings = section_of("cube.zarr", draw=False).findings
    assert findings == ["Cells with the least MSE, out of 2: de and joint tie in 2."]

"""The manual's two simulators show what their page says."""

import re
from pathlib import Path

import pytest
from pytest import approx

import molsweep as ms
from common import PAPER, ROOT, within_noise

PAGE = (ROOT / "docs/own-simulator.md").read_text("utf-8")
FILES = dict(re.findall(r"```\w+\n# ([\w.]+)\n(.*?)```", PAGE, re.DOTALL))


def test_the_page_shows_the_bundled_duct():
    for name in ("duct.py", "duct.toml"):
        assert (ROOT / "sweeps" / name).read_text("utf-8").endswith(FILES[name])


@pytest.mark.slow
def test_a_narrow_duct_passes_for_uniform_flow_and_a_wide_one_does_not(run):
    rows = ms.query(run(ms.Sweep.from_file("duct").replace(grid={"seeds": 32})), "mse")
    assert (rows.note.str.contains("the model") == (rows["width"] > 8)).all()


@pytest.mark.slow
def test_a_long_duct_spreads_a_pulse_as_taylor_and_aris_found(run):
    long = {"channel": {"distance": 100, "v": 50}, "grid": {"seeds": 32, "unknown": "D"}}
    options = {"options": {"width": 16, "dt": 0.005}}
    cube = run(ms.Sweep.from_file("duct").replace(**long, simulation=options))
    dispersion = (50 * 8) ** 2 / (48 * 79.4)
    assert within_noise(((cube.bias - dispersion) / cube.bias_se).values)
    assert not within_noise(((cube.bias - 0.75 * dispersion) / cube.bias_se).values)


@pytest.mark.slow
def test_smoldyn_counts_too_few_at_10_ms(run):
    pytest.importorskip("smoldyn")
    for name in ("in_smoldyn.py", "smoldyn.toml"):
        Path(name).write_text(FILES[name])
    cube = run(ms.Sweep.from_file("smoldyn.toml").replace(simulation={"options": {"dt": 0.01}}))
    means = cube.signal.mean(["seed", "window"]).values / PAPER.signal()
    errors = [(240 * mean) ** -0.5 for mean in PAPER.signal()]
    assert within_noise((means - [0.91, 0.96]) / errors)
    assert not within_noise((means - 1) / errors)
    assert ms.query(cube, "mse").note.str.contains("below the model's").all()
    assert cube.mean_ratio.item() == approx(0.935, abs=0.06)

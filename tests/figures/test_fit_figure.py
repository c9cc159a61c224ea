from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import molsweep as ms
from common import DATA, PAPER
from molsweep.figures.fit import plot_fit


@pytest.mark.parametrize(("unknowns", "options"), [(["mu"], {}), (["v", "k"], {"warmup": 0})])
def test_the_figure_shows_the_counts_the_fit_and_the_printed_intervals(unknowns, options):
    counts = ms.simulate(PAPER, engine="poisson", windows=20, xi=5, **options).values[0]
    options = options | {"estimator": "ml" if options else "de"}
    fit = ms.estimate(counts, PAPER, unknowns, **options)
    first, second, *likelihoods, _, _ = plot_fit(counts, PAPER, unknowns, **options).axes
    best = PAPER.replace(**dict(zip(unknowns, fit.estimate.values.tolist(), strict=True)))
    means = best.window_signal(np.arange(1, 21) / 2) if "warmup" in options else best.signal()
    for rx, axes in enumerate((first, second)):
        assert (axes.lines[0].get_ydata() == counts[:, rx]).all()
        assert axes.lines[1].get_ydata() == approx(means[rx] + fit.xi.item())
    for name, axes in zip(unknowns, likelihoods, strict=True):
        ends = [fit[end].sel(unknown=name).item() for end in ("low", "high")]
        bar, _, curve, level = axes.lines
        assert bar.get_xdata() == approx(ends)
        assert np.interp(ends, *curve.get_data()) == approx(level.get_ydata(), abs=0.01)


def test_the_command_saves_it(cli):
    options = (DATA / "awkward/clean.csv", "--channel", "paper-mse", "--unknown", "v", "--plot")
    cli("estimate", *options, "out/fit.svg")
    assert "<svg" in Path("out/fit.svg").read_text()
    assert "file type" in cli("estimate", *options, "fit.doc", status=2).stderr

from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import molsweep as ms
from common import DATA, PAPER
from legibility import faults
from molsweep.figures.fit import plot_fit


@pytest.mark.parametrize(("unknowns", "options"), [(["mu"], {}), (["v", "k"], {"warmup": 0})])
def test_the_figure_shows_the_counts_the_fit_and_the_printed_intervals(unknowns, options):
    counts = ms.simulate(PAPER, engine="poisson", windows=20, xi=5, **options).values[0]
    options = options | {"estimator": "ml" if options else "de"}
    fit = ms.estimate(counts, PAPER, unknowns, **options)
    first, second, *likelihoods, _, under = plot_fit(counts, PAPER, unknowns, **options).axes
    best = PAPER.replace(**dict(zip(unknowns, fit.estimate.values.tolist(), strict=True)))
    means = best.window_signal(np.arange(1, 21) / 2) if "warmup" in options else best.signal()
    for rx, axes in enumerate((first, second)):
        assert (axes.lines[0].get_ydata() == counts[:, rx]).all()
        assert axes.lines[1].get_ydata() == approx(means[rx] + fit.xi.item())
    fitted = means[1] + fit.xi.item()
    assert under.lines[0].get_ydata() == approx((counts[:, 1] - fitted) / np.sqrt(fitted))
    for name, axes in zip(unknowns, likelihoods, strict=True):
        ends = [fit[end].sel(unknown=name).item() for end in ("low", "high")]
        bar, _, curve, level = axes.lines
        assert bar.get_xdata() == approx(ends)
        assert np.interp(ends, *curve.get_data()) == approx(level.get_ydata(), abs=0.01)


def test_a_sensors_readings_residuals_and_intervals():
    given = DATA / "recordings/sensor.csv", DATA / "recordings/sensor.toml", "gain,v,D"
    fit, figure = ms.estimate(*given).squeeze("estimator"), plot_fit(*given)
    above, *likelihoods, under = figure.axes
    readings, curve = (line.get_xydata() for line in above.lines)
    assert readings == approx(np.loadtxt(given[0], delimiter=",", skiprows=1))
    assert under.lines[0].get_ydata() == approx(readings[:, 1] - curve[:, 1])
    assert curve[0, 1] == approx(fit.offset.item()) and not faults(figure)
    for ends, axes in zip(np.transpose([fit.low, fit.high]), likelihoods, strict=True):
        _, _, misfit, level = axes.lines
        assert np.interp(ends, *misfit.get_data()) == approx(level.get_ydata(), abs=0.01)


def test_many_receivers_and_windows_in_si_units_are_legible():
    def line(start, end, *, D):
        return tuple(1e-4 * np.exp(-(n**2) * 1e-10 / (D * end)) / D**0.5 for n in range(1, 10))

    channel = ms.custom_channel(line, D=1e-9, delta=0.004)
    counts = ms.simulate(channel, windows=2500, xi=1)[0]
    with pytest.warns(ms.MolsweepWarning, match="first 8 receivers"):
        figure = plot_fit(counts, channel, "D", bounds=(1e-10, 1e-8), estimator="ml")
    assert not faults(figure)
    assert figure.axes[1].lines[0].get_ydata()[5] == approx(counts[15:18, 1].mean())


def test_the_command_saves_it(cli):
    options = (DATA / "awkward/clean.csv", "--channel", "paper-mse", "--unknown", "v", "--plot")
    assert "Wrote out/fit.svg" in cli("estimate", *options, "out/fit.svg").stderr
    assert "<svg" in Path("out/fit.svg").read_text()
    assert "file type" in cli("estimate", *options, "fit.doc", status=2).stderr

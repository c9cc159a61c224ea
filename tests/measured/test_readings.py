"""Real recordings' shapes: a sensor's readings, uneven times, one receiver, long records."""

import json
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize, signal, special, stats

import molsweep as ms
from common import DATA, PAPER
from molsweep.measured import progress

pytestmark = pytest.mark.filterwarnings("error::molsweep.MolsweepWarning")
FOLDER = DATA / "recordings"
SENSOR = pd.read_csv(FOLDER / "sensor.csv")
PULSE = PAPER.replace(N=1e4, delta=0.1)
LONE = ms.Channel(distance=20, v=6, D=79.4, k=0.8, N=1e8, delta=0.1)
NO_DELTA = {"delta": None}


def puff(end, gain, v, D, offset=0.0):
    return (
        gain / np.sqrt(4 * np.pi * D * end) * np.exp(-((100 - v * end) ** 2) / (4 * D * end))
        + offset
    )


def rows_of(cli, name, unknown, *options):
    channel = FOLDER / f"{Path(name).stem}.toml"
    arguments = FOLDER / name, "--channel", channel, "--unknown", unknown, "--format", "json"
    result = cli("estimate", *arguments, *options)
    assert "warning" not in result.stderr
    return json.loads(result.stdout)


def of_sensor(trace, **options):
    return ms.estimate(trace, FOLDER / "sensor.toml", ["gain", "v", "D"], **options)


def counted(channel, starts, ends, rate=1000.0):
    """One receiver's counts with no scatter, and noise at this rate a second."""
    return np.rint(
        channel.absorbed(ends)[-1] - channel.absorbed(starts)[-1] + rate * (ends - starts)
    )


@pytest.mark.parametrize(
    ("name", "options", "answers"),
    [
        ("sensor.csv", (), {"gain": 40.6627, "v": 24.9492, "D": 91.3529}),
        ("breakthrough.csv", (), {"v": 2.48778, "D": 3.98365}),
        ("stamped-from-zero.csv", ("--estimator", "ml", "--stamps", "end"), {"D": 80.483}),
        ("fine-steps.mat", ("--estimator", "ml", "--xi", 0), {"D": 81.1855}),
    ],
)
def test_each_recording_gives_its_answer(cli, name, options, answers):
    rows = rows_of(cli, name, ",".join(answers), *options)
    assert {row["unknown"]: row["estimate"] for row in rows} == approx(answers, rel=1e-4)
    assert {(row["status"], row["note"]) for row in rows} == {("ok", "")}


def test_a_sensors_columns_are_those_of_scipy(cli):
    best, covariance = optimize.curve_fit(puff, *SENSOR.to_numpy().T, [40, 25, 90, 0.4])
    errors = np.sqrt(np.diag(covariance))
    for n, row in enumerate(rows_of(cli, "sensor.csv", "gain,v,D")):
        assert (row["estimate"], row["offset"]) == approx((best[n], best[3]), rel=1e-6)
        assert errors[n] <= row["se"] < 1.25 * errors[n]
        assert row["high"] - row["low"] == approx(2 * 2 * row["se"], rel=0.03)
        wanted = covariance[n, 3] / errors[n] / errors[3]
        assert row["correlation_offset"] == approx(wanted, abs=0.02)


def test_what_needs_counts_refuses_readings_and_names_ls():
    for name in ("ml", "rx1"):
        with pytest.raises(ms.InputError, match=r"Use ls.*0\.4087 is fractional"):
            of_sensor(SENSOR, estimator=name)
    with pytest.raises(ms.InputError, match="needs counts"):
        of_sensor(SENSOR, errors="model")


def test_an_offset_may_be_negative_or_known_and_merging_keeps_it():
    times = SENSOR.iloc[:, 0].to_numpy()
    wobble = 1e-6 * np.random.default_rng(0).normal(size=times.size)
    frame = pd.DataFrame({"t": times, "U": puff(times, 40, 25, 90, -0.3) + wobble})
    for options in ({}, {"xi": -0.3}, {"merge": 4}, {"merge": 7, "xi": -0.3, "skip": 3}):
        fit = of_sensor(frame, **options)
        assert fit.estimate.values[0] == approx([40, 25, 90], rel=1e-4), options
        assert fit.offset.item() == approx(-0.3, rel=1e-4)


@pytest.mark.parametrize(
    ("unit", "gains"), [(-1, (-500, 500)), (-1e-15, (-5e-13, 0)), (1e9, (1, 5e11))]
)
def test_a_signal_that_dips_or_is_in_other_units(unit, gains):
    plain = of_sensor(SENSOR)
    fit = of_sensor(SENSOR * [1, unit], bounds={"gain": gains}, readings=True)
    assert fit.estimate.values / [unit, 1, 1] == approx(plain.estimate.values, rel=1e-6)
    widths = (fit.high - fit.low).values / [abs(unit), 1, 1]
    assert widths == approx((plain.high - plain.low).values, rel=1e-3)


def test_rows_before_the_release_and_a_clock_of_the_day():
    before = pd.DataFrame([[-0.2, 0.41], [0, 0.4]], columns=SENSOR.columns)
    fit = of_sensor(pd.concat([before, SENSOR], ignore_index=True))
    assert fit.estimate.values[0] == approx([40.6627, 24.9492, 91.3529], rel=1e-5)
    assert "2 rows are left out" in fit.notes
    late = SENSOR.assign(**{"Time (s)": SENSOR.iloc[:, 0] + 1.7e9})
    with pytest.raises(ms.InputError, match="Give --warmup"):
        of_sensor(late)
    opening = 0.1394 - (0.2542 - 0.1394)  # the first window is as long as the second
    assert of_sensor(late, warmup=opening).estimate.values == approx(fit.estimate.values, rel=1e-5)


def sensor_coverage(lag1, seeds, spread=lambda means: 0.02):
    means = puff(0.02 * np.arange(1, 501), 40, 25, 90, 0.4)
    white = np.random.default_rng(1).normal(size=(seeds, 600))
    noise = signal.lfilter([np.sqrt(1 - lag1**2)], [1, -lag1], white)[:, 100:]
    fit = of_sensor((means + spread(means) * noise)[..., None], settings={"delta": 0.02})
    truth = np.array([[40], [25], [90]])
    return ((fit.low[0] < truth) & (truth < fit.high[0])).mean("seed").values


@pytest.mark.slow
@pytest.mark.parametrize("lag1", [0, 0.8])
def test_a_sensors_intervals_keep_their_level(lag1):
    coverage = sensor_coverage(lag1, 500)  # one standard error is 0.01
    assert ((coverage > 0.92) & (coverage < 0.98)).all(), coverage


@pytest.mark.slow
def test_so_they_do_where_the_noise_grows_with_the_signal():
    coverage = sensor_coverage(0.5, 400, lambda means: 0.06 * (means - 0.35))
    assert ((coverage > 0.915) & (coverage < 0.985)).all(), coverage


def test_a_model_that_misses_part_of_the_signal_is_noted():
    times = SENSOR.iloc[:, 0].to_numpy()
    echo = pd.DataFrame({"t": times, "U": puff(times, 40, 25, 90) + puff(times, 12, 13, 20)})
    with pytest.warns(ms.MolsweepWarning) as caught:
        assert "smooth" in of_sensor(echo).note.values[0, 0]
    assert "residuals at RX1 are smooth" in str(caught[0].message)


def test_a_short_record_of_white_noise_is_not_taken_for_smooth():
    means = LONE.window_signal(np.arange(1, 16) / 10)[0][:, None] / 1e6
    for trace in np.random.default_rng(0).normal(means, 0.05, (40, 15, 1)):
        assert (ms.estimate(trace, LONE, "N,distance", bounds={"N": (1, 1e3)}).note == "").all()


def test_realizations_whose_gain_differs_are_noted_and_their_spread_is_offered():
    generator, times = np.random.default_rng(2), SENSOR.iloc[:, 0].to_numpy()
    gains = generator.normal(40, 4, 12)
    frame = pd.concat(
        pd.DataFrame({"run": n, "t": times, "U": generator.normal(puff(times, gain, 25, 90), 0.01)})
        for n, gain in enumerate(gains)
    ).reset_index(drop=True)
    with pytest.warns(ms.MolsweepWarning, match="--errors realizations"):
        assert "differ" in of_sensor(frame).note.values[0, 0]
    gain = of_sensor(frame, errors="realizations").sel(unknown="gain").squeeze()
    assert gain.se == approx(stats.sem(gains), rel=0.1)
    assert gain.high - gain.low == approx(2 * stats.t.ppf(0.975, 11) * gain.se.item(), rel=0.02)


ENDS = np.geomspace(0.2, 4, 24)
STARTS = np.append(0, ENDS[:-1])
UNEVEN = {
    "ends": ({"t": ENDS, "count": counted(LONE, STARTS, ENDS)}, {}, 24),
    "a late first stamp": ({"t": ENDS[12:], "count": counted(LONE, STARTS, ENDS)[12:]}, {}, 11),
    "starts": ({"t": STARTS, "count": counted(LONE, STARTS, ENDS)}, {"stamps": "start"}, 23),
    "gaps": (
        {"t_start": STARTS + 0.01, "t_end": ENDS, "count": counted(LONE, STARTS + 0.01, ENDS)},
        {},
        24,
    ),
    "totals": (
        {"t": [0, *ENDS], "count": np.append(0, counted(LONE, STARTS, ENDS).cumsum())},
        {},
        24,
    ),
}


@pytest.mark.parametrize("merge", [1, 3])
@pytest.mark.parametrize("form", UNEVEN)
def test_uneven_windows_of_counts(form, merge):
    columns, options, S = UNEVEN[form]
    options = options | {"settings": NO_DELTA, "merge": merge, "estimator": ["ml", "ls"]}
    fit = ms.estimate(pd.DataFrame(columns), LONE.replace(D=50), "D", **options)
    assert fit.estimate.values == approx(79.4, rel=1e-5) and S // merge == fit.S
    length = float(fit.notes.partition("noise mean in ")[2].split()[0])
    assert fit.xi.values == approx(1000 * length, rel=0.02)


def test_uneven_windows_of_a_steady_signal_need_no_warmup():
    lengths = np.random.default_rng(3).uniform(0.2, 2, 200)
    counts = np.random.default_rng(4).poisson(np.outer(2 * lengths, np.add(PAPER.signal(), 5)))
    frame = pd.DataFrame(counts, columns=["rx1", "rx2"])
    frame = frame.assign(t_start=3.0 * np.arange(200), t_end=3.0 * np.arange(200) + lengths)
    fit = ms.estimate(frame, PAPER, "v", estimator=["de", "ml"], settings=NO_DELTA)
    whole = ms.estimate(
        [counts.sum(axis=0)], PAPER.replace(delta=lengths.sum()), "v", estimator="de"
    )
    for name in ("estimate", "low", "high"):
        assert fit[name].values == approx(whole[name].item(), rel=1e-6)
    assert fit.p_value[1] > 0.01


def test_uneven_times_with_a_delta_are_refused_with_the_way_out():
    with pytest.raises(ms.InputError, match="--set delta=none"):
        ms.estimate(pd.DataFrame(UNEVEN["ends"][0]), LONE, "D")
    with pytest.raises(ms.InputError, match="no time stamps"):
        ms.estimate([1, 5, 3], LONE, "D", settings=NO_DELTA)
    with pytest.raises(ms.InputError, match="overlap"):
        frame = pd.DataFrame({"t_start": [0, 0.5, 2], "t_end": [1, 2, 3], "count": [4, 9, 2]})
        ms.estimate(frame, LONE, "D", settings=NO_DELTA)


def test_a_missing_stamp_is_refused_unless_delta_gives_it():
    for row in (0, 5):
        with pytest.raises(ms.InputError, match=f"Reading number {row + 1} has no time"):
            of_sensor(SENSOR.assign(**{"Time (s)": SENSOR.iloc[:, 0].drop(row)}))
    frame = pd.read_csv(FOLDER / "stamped-from-zero.csv")
    frame.loc[0, "time"] = np.nan
    fit = ms.estimate(frame, FOLDER / "stamped-from-zero.toml", "D", estimator="ml", stamps="end")
    assert fit.estimate == approx(80.483, rel=1e-5)


def test_stamps_from_zero_are_noted_where_they_may_be_samples(cli):
    (row,) = rows_of(cli, "stamped-from-zero.csv", "D", "--estimator", "ml")
    assert row["estimate"] == approx(71.3, abs=0.05) and "--stamps end" in row["note"]
    (same,) = rows_of(cli, "stamped-from-zero.csv", "D", "--estimator", "ml", "--stamps", "start")
    assert same == row | {"note": ""}
    starts = np.arange(20) / 10
    frame = pd.DataFrame({"t": starts, "count": counted(LONE, starts, starts + 0.1)})
    absorbed = ms.estimate(frame, LONE, "D", estimator="ml")
    assert absorbed.estimate == approx(79.4, rel=1e-5) and absorbed.note == ""


@pytest.mark.parametrize(("stamps", "lag"), [("start", 0), ("end", 0.1)])
def test_stamps_place_a_record_that_begins_late(stamps, lag):
    starts = 0.7 + np.arange(20) / 10
    frame = pd.DataFrame({"t": starts + lag, "count": counted(LONE, starts, starts + 0.1)})
    fit = ms.estimate(frame, LONE, "D", estimator="ml", stamps=stamps)
    assert fit.estimate == approx(79.4, rel=1e-5)
    with pytest.warns(ms.MolsweepWarning):
        assert "--stamps" in ms.estimate(frame, LONE, "D", estimator="ml").note.item()


def test_a_curve_that_rises_is_not_taken_for_running_totals():
    def front(start, end, *, v):
        return 500 * special.erfc((30 - v * end) / np.sqrt(16 * end))

    channel, options = (
        ms.custom_channel(front, v=2, delta=1),
        {"bounds": (0.5, 10), "estimator": "ml"},
    )
    curve = np.append(0, np.rint(front(None, np.arange(1.0, 26), v=2.49)))
    frame = pd.DataFrame({"time": np.arange(26), "count": curve})
    with pytest.raises(ms.InputError, match="give --no-cumulative --stamps end"):
        ms.estimate(frame, channel, "v", **options)
    fit = ms.estimate(frame, channel, "v", cumulative=False, stamps="end", **options)
    assert fit.estimate == approx(2.49, rel=1e-3)
    totals = ms.estimate(frame.assign(count=curve.cumsum()), channel, "v", **options)
    assert totals.estimate == fit.estimate
    assert "differenced" in totals.note.item() and "differences are used" in totals.notes


@pytest.mark.parametrize("scale", [1, 1e-7])
def test_running_totals_that_were_not_differenced_name_the_option(scale):
    totals = scale * np.rint(LONE.absorbed(np.arange(1, 31) / 10)[0])
    with pytest.warns(ms.MolsweepWarning, match="give --cumulative"):
        fit = ms.estimate(totals, LONE, "N,D", bounds={"N": (0.1, 1e10), "D": (10, 300)})
    assert "--cumulative" in fit.note.values[0, 0]


def test_merging_sums_the_means_of_a_model_whose_windows_do_not_add_up():
    def samples(start, end, *, v):
        return 1e7 * puff(end, 1, v, 90), 1e7 * puff(end, 1, v, 30)

    counts = np.rint(np.column_stack(samples(None, np.arange(1, 104) / 10, v=25))) + 100
    channel, names = ms.custom_channel(samples, v=20, delta=0.1), ["ml", "de"]
    fit = ms.estimate(counts[:43], channel, "v", bounds=(23, 27), merge=10, estimator=names)
    assert fit.estimate.values[0] == approx(25, rel=1e-5) and fit.S == 4
    assert fit.xi.values[0] == approx(100, rel=0.01) and "last 3 are left out" in fit.notes


def test_a_long_fit_says_that_it_is_under_way(monkeypatch, capsys):
    def slow(counts, known):
        time.sleep(0.3)
        return np.full(len(counts), 6.0)

    monkeypatch.setattr(progress, "_LINE_SECONDS", 0.05)
    ms.estimate([[30, 125]], PAPER, "v", estimator=slow, progress=False)
    assert capsys.readouterr().err == ""
    ms.estimate([[30, 125]], PAPER, "v", estimator=slow)
    assert "fitting by slow, step 1 of 2" in capsys.readouterr().err

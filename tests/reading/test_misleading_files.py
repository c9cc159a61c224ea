"""Files that invite a wrong reading. Each gives its own counts and times, or is refused."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import molsweep as ms
from common import PAPER
from reading.test_awkward_files import AWKWARD, CLEAN, COUNTS, LONG, V, counts_in, saved, written

pytestmark = pytest.mark.filterwarnings("error::molsweep.MolsweepWarning")

SLOW = pd.read_csv(AWKWARD / "slow-clean.csv")
ARRIVALS = pd.read_csv(AWKWARD / "arrivals.csv")
UNTIMED = CLEAN[["rx1", "rx2"]]
TOTALS = pd.DataFrame(np.cumsum([[40, 50], *COUNTS], axis=0))
DATES = pd.Timestamp("2024-05-03 23:59:45") + pd.to_timedelta(SLOW.time, unit="s")
JITTER = np.random.default_rng(0).normal(0, 1, 24)


def csv(frame, **options):
    return frame.to_csv(**{"index": False} | options)


def workspace(**variables):
    """As a .mat file is seen once it is loaded."""
    return written(np.savez, **{key: np.atleast_2d(x) for key, x in variables.items()})


def r_table(frame, names):
    rows = (f'"{n}" {" ".join(map(str, x))}' for n, x in zip(names, frame.values, strict=True))
    return "\n".join([" ".join(f'"{title}"' for title in frame), *rows])


def binned(delta):
    return pd.cut(ARRIVALS.arrival_time, np.arange(10, 22.1, delta), right=False)


def v_of(source, delta=0.5, **options):
    source = saved(source) if isinstance(source, str | bytes) else source
    counts = ms.read_counts(source, **options)
    return ms.estimate(counts, PAPER.replace(delta=delta), "v", estimator="de").estimate.item()


def slow(title, times):
    return csv(SLOW.assign(time=times).rename(columns={"time": title}))


ONE_SECOND = {
    "crosstab": pd.crosstab(binned(1), ARRIVALS.receiver).to_csv(),
    "crosstab's frame": pd.crosstab(binned(1), ARRIVALS.receiver),
    "R's cut": slow("bin", [f"({t - 1},{t}]" for t in SLOW.time]),
    "ranges": slow("interval", [f"{t - 1}-{t}" for t in SLOW.time]),
    "bins' middles": slow("bin", SLOW.time - 0.5),
    "pandas' durations": slow("time", pd.to_timedelta(SLOW.time, unit="s")),
    "MATLAB's durations": slow("Var1", [f"{t} sec" for t in SLOW.time]),
    "MATLAB's dates": slow("Date", DATES.dt.strftime("%d-%b-%Y %H:%M:%S")),
    "American dates": slow("Date", DATES.dt.strftime("%m/%d/%Y %I:%M:%S %p")),
    "over midnight": slow("time", DATES.dt.strftime("%H:%M:%S")),
    "x": slow("x", SLOW.time - 10),
    "beside a label": csv(pd.concat([pd.Series(["a"] * 12, name="timestamp"), SLOW], axis=1)),
    "edges": workspace(rx1=SLOW.rx1.values, rx2=SLOW.rx2.values, t=np.arange(10, 23)),
    "a dict's edges": {"rx1": SLOW.rx1, "rx2": SLOW.rx2, "edges": range(10, 23), "at": [1, 2]},
    "jittered runs": csv(pd.concat([SLOW, SLOW.assign(time=SLOW.time + JITTER[:12] / 1e3)])),
}


@pytest.mark.parametrize("form", ONE_SECOND)
def test_times_in_any_form_contradict_a_wrong_delta(form):
    with pytest.raises(ms.InputError, match=r"--set delta=(1|0\.9999)"):
        v_of(ONE_SECOND[form])
    assert v_of(ONE_SECOND[form], delta=1) == approx(V, rel=1e-9)


def test_a_clock_that_jitters_or_cannot_be_read_is_not_passed_over():
    with pytest.raises(ms.InputError, match=r"--set delta=(1\.00|0\.99)"):
        v_of(slow("wall", SLOW.time + JITTER[:12] / 25))
    with pytest.warns(ms.MolsweepWarning, match="cannot be read"):
        v_of(slow("Uhr", DATES.dt.strftime("%M:%S")))


ORDINARY = {
    **{x: csv(LONG.rename(columns={"count": x})) for x in ("hits", "arrivals", "absorption")},
    "counts by arrival time": csv(LONG.rename(columns={"time": "arrival_time"})),
    "grouped by bin": ARRIVALS.groupby([binned(0.5), "receiver"], observed=True).size().to_csv(),
    "events of count 1": csv(ARRIVALS.set_axis(["time", "receiver"], axis=1).assign(count=1)),
    "numbered molecules": csv(ARRIVALS.assign(n=range(len(ARRIVALS)))),
    "parameters r1 and r2": workspace(counts=COUNTS, r1=5, r2=5, rx1=[0, 0, 20], rx2=[0, 0, 40]),
    "R's subset": r_table(CLEAN, range(21, 69, 2)),
    "# as a title": pd.read_csv(AWKWARD / "hash-header.txt", sep=" "),
    # The first release read all of these.
    "a column of hits": csv(CLEAN.assign(hits=COUNTS.sum(axis=1))),
    "a temperature": csv(UNTIMED.assign(T=(25 + JITTER / 10).round(1))),
    "one date": csv(UNTIMED.assign(start="2024-05-03 10:00:00")),
    "one window a run": csv(CLEAN.assign(time=10.5)),
    "the species all": csv(CLEAN.assign(species="all")[["species", *CLEAN]]),
    "R1 beside rx1": CLEAN.assign(R1=5, R2=5),
    **{x: csv(UNTIMED.assign(**{x: range(1, 25)})) for x in ("slot", "iteration", "#")},
    **{x: csv(TOTALS.set_axis([x % 1, x % 2], axis=1)) for x in ("cumr%d", "rx%d_cumtotal")},
}


@pytest.mark.parametrize("form", ORDINARY)
def test_other_columns_and_titles_do_not_mislead(form):
    assert v_of(ORDINARY[form]) == approx(V, rel=1e-9)


def test_untitled_row_labels_draw_a_warning_and_untitled_times_a_refusal():
    kept = UNTIMED.set_axis([*range(20, 43), 44])
    for source in (kept, kept.to_csv(), r_table(kept, kept.index)):
        with pytest.warns(ms.MolsweepWarning, match="taken to number the rows"):
            assert v_of(source) == approx(V, rel=1e-9)
        assert v_of(source, time="none") == approx(V, rel=1e-9)
    with pytest.raises(ms.InputError, match=r"--set delta=1\.5"):
        v_of(UNTIMED.set_axis(np.arange(24) * 1.5))


SIDES = CLEAN.set_axis(["time", "Left", "Right"], axis=1)
ADVISED = {
    "a constant column": (csv(SIDES.assign(C=25)[["time", "C", "Left", "Right"]]), "Left", "Right"),
    "R with no time": (r_table(SIDES[["Left", "Right"]], range(1, 25)), "Left", "Right"),
    "gdat": (pd.read_csv(AWKWARD / "hash-header.gdat", sep=r"\s+"), "Left", "Right"),
    "a pivot by side": (
        LONG.assign(side=["Left", "Right"] * 24)
        .pivot(index="time", columns="side", values=["count"])
        .to_csv(),
        "Left",
        "Right",
    ),
    "streams": (LONG.assign(receiver=["upstream", "downstream"] * 24), "upstream", "downstream"),
}


@pytest.mark.parametrize("form", ADVISED)
def test_the_advised_columns_give_the_value(form):
    source, rx1, rx2 = ADVISED[form]
    with pytest.raises(ms.InputError, match=f"as in --rx1 {rx1} --rx2 {rx2} "):
        v_of(source)
    assert v_of(source, rx1=rx1, rx2=rx2) == approx(V, rel=1e-9)


BY_SITE = csv(LONG.sort_values(["receiver", "time"]).rename(columns={"receiver": "site"}))
ACTORS = "".join(f"PassiveActor {n}:\nMolID 0:\nCount:\n0 {n} 9\n" for n in (2, 3, 4))
SPARSE = pd.DataFrame(np.random.default_rng(0).poisson([0.2, 0.9], (200, 2)), columns=[*UNTIMED])
REFUSED = {
    "labels in blocks": (BY_SITE, {}, "needs the header time, receiver, count"),
    "labels as RX1": (BY_SITE, {"rx1": 2, "rx2": 3}, "looks like the receivers' labels"),
    "a row a receiver": (csv(UNTIMED.T, header=False), {}, "transpose"),
    "a named row a receiver": (CLEAN.T.to_csv(header=False), {}, "transpose"),
    "a matrix a receiver": (workspace(rx1=COUNTS, rx2=COUNTS), {}, "a matrix for each receiver"),
    "realizations last": (workspace(n=np.dstack([COUNTS, COUNTS])), {}, "several orders"),
    "receivers first": (written(np.save, COUNTS.T.reshape(2, 4, 6)), {}, "several orders"),
    "actors or columns": (ACTORS, {"rx1": 3, "rx2": 4}, "--rx1 actor3 .* --rx1 actor2"),
    "two lengths": (pd.concat([CLEAN, SLOW]), {}, "stretch of equal windows"),
    "no empty windows": (
        SPARSE.assign(time=SPARSE.index / 2)[SPARSE.any(axis=1)],
        {},
        "empty windows seem to be left out",
    ),
    "a last title missing": ('"id","rx1","rx2"\n"1",32,136,7\n"2",27,137,7\n', {}, "4 values"),
    "two long files": ([LONG, LONG], {}, "a file has both"),
}


@pytest.mark.parametrize("form", REFUSED)
def test_what_would_be_misread_is_refused(form):
    source, options, words = REFUSED[form]
    with pytest.raises(ms.InputError, match=words):
        v_of(source, **options)


@pytest.mark.parametrize("other", [{}, {"molecule": range(len(ARRIVALS))}, {"t0": ARRIVALS.index}])
def test_arrivals_are_never_timed_by_a_guess(other):
    frame = ARRIVALS.rename(columns={"arrival_time": "when"}).assign(**other)
    with pytest.raises(ms.InputError, match="Give that column with --time"):
        v_of(frame)
    assert counts_in(frame, time="when", delta=0.5) == [COUNTS.tolist()]


def test_each_run_of_arrivals_keeps_its_own_windows_and_no_others():
    later = ARRIVALS.assign(run=2, arrival_time=ARRIVALS.arrival_time + 100)
    assert counts_in(pd.concat([ARRIVALS.assign(run=1), later]), delta=0.5) == [COUNTS.tolist()] * 2
    runs = np.random.default_rng(1).poisson(0.4, (30, 20, 2))  # many begin or end with none
    places = np.repeat(np.argwhere(runs >= 0), runs.ravel(), axis=0)
    times = places[:, 1] + np.random.default_rng(2).random(len(places))
    frame = pd.DataFrame({"run": places[:, 0], "arrival": times, "receiver": places[:, 2] + 1})
    found = counts_in(frame.sort_values(["run", "arrival"]), delta=1)
    assert sorted(found) == sorted(runs.tolist())


def test_many_rows_of_totals_draw_one_warning():
    with pytest.warns(ms.MolsweepWarning, match="as are 47 more") as said:
        assert v_of(csv(pd.concat([LONG, LONG.assign(receiver="total")]))) == approx(V, rel=1e-9)
    assert len(said) == 1


def test_a_channel_file_with_no_channel_says_so():
    with pytest.raises(ms.InputError, match=r"has no values under \[channel\]"):
        ms.estimate(COUNTS, saved("", "empty.toml"), "v")

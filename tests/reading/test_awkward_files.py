"""One set of counts, in the shapes that simulators and analysis programs write."""

import bz2
import gzip
import io
import json
import lzma
import pickle
import re
import shlex
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.io import savemat

import molsweep as ms
from common import DATA, PAPER
from molsweep.reading.formats import matlab, unpacking

AWKWARD = DATA / "awkward"
V = 5.793541637
CLEAN = pd.read_csv(AWKWARD / "clean.csv")
COUNTS = CLEAN[["rx1", "rx2"]].to_numpy()
ARRIVALS = pd.read_csv(AWKWARD / "arrivals.csv")
SLOW = "--set delta=1"
NEEDS = {
    **dict.fromkeys(["slow-clean.csv", "slow-msec.csv", "slow-zeit.csv"], SLOW),
    "slow-no-header.txt": f"--rx1 2 --rx2 3 {SLOW}",
    "accord-actors-2-3.txt": f"--rx1 2 --rx2 3 {SLOW}",
    "hash-header.gdat": "--rx1 Left --rx2 Right",
}
ONE_FILE = sorted(x.name for x in AWKWARD.iterdir() if not x.name.startswith(("pair", "channel")))


def de(cli, *arguments, status=0):
    fixed = ("--channel", AWKWARD / "channel.toml", "--unknown", "v", "--estimator", "de")
    result = cli("estimate", *arguments, *fixed, "--format", "json", status=status)
    return result.stderr if status else (json.loads(result.stdout)[0], result.stderr)


def saved(data, name="counts.dat"):
    Path(name).write_bytes(data if isinstance(data, bytes) else data.encode())
    return name


def counts_in(*sources, **options):
    return [run.tolist() for run in ms.read_counts(*sources, **options).realizations]


def written(write, *values, **named):
    write(stream := io.BytesIO(), *values, **named)
    return stream.getvalue()


@pytest.mark.parametrize("name", ONE_FILE)
def test_each_file_gives_the_value_once_its_errors_advice_is_followed(cli, name):
    options = []
    while " ".join(options) != NEEDS.get(name, ""):
        message = de(cli, AWKWARD / name, *options, status=2)
        options += shlex.split(re.search(r"--rx1 \w+ --rx2 \w+|--set delta=\d+", message)[0])
    row, said = de(cli, AWKWARD / name, *options)
    assert "warning" not in said and row["status"] == "ok"
    if name == "not-cumulative.csv":  # it holds three other windows
        first, second = PAPER.replace(v=row["estimate"]).signal()
        assert (second - first, row["S"]) == approx((np.mean([117 - 24, 126 - 29, 131 - 33]), 3))
    else:
        assert row["estimate"] == approx(V, rel=1e-9)


def test_one_file_a_receiver(cli):
    pair = [AWKWARD / "pair-rx1.dat", AWKWARD / "pair-rx2.dat"]
    assert de(cli, *pair)[0]["estimate"] == approx(V, rel=1e-9)
    assert counts_in(*pair) == counts_in(pair) == [COUNTS.tolist()]
    assert ms.estimate(pair, PAPER, "v", estimator="de").estimate == approx(V, rel=1e-9)
    assert "one file for each receiver" in de(cli, pair[0], status=2)
    assert "Give RX1's first" in de(cli, *pair[::-1], status=2)
    assert "same count in every window" in de(cli, pair[1], pair[1])[1]
    short = saved(pair[1].read_text().replace("11 137\n", ""))
    assert "pair-rx1.dat, row 2 is a window for which RX2 has" in de(cli, pair[0], short, status=2)


def test_mcells_cumulative_pair():
    for name, totals in zip("ab", np.cumsum([[0, 0], *COUNTS], axis=0).T, strict=True):
        saved("".join(f"{n / 2:g} {total}\n" for n, total in enumerate(totals)), name)
    assert counts_in("a", "b") == [COUNTS.tolist()]


def test_arrivals_say_where_their_windows_start(cli):
    file = AWKWARD / "arrivals.csv"
    assert "starts at 10 s" in de(cli, file)[1]
    assert counts_in(file, delta=0.5) == [COUNTS.tolist()]
    assert counts_in(file, delta="1 s", start=11) == [COUNTS[2:].reshape(-1, 2, 2).sum(1).tolist()]
    assert ms.estimate(ms.read_counts(file), PAPER, "v", estimator="de").estimate == approx(V)
    with pytest.raises(ms.InputError, match="Give read_counts a delta"):
        counts_in(file)


def test_a_window_that_the_arrivals_only_partly_cover_is_left_out():
    arrivals = pd.read_csv(AWKWARD / "arrivals.csv")
    with pytest.warns(ms.MolsweepWarning, match="only part of its (first|last) window"):
        found = counts_in(arrivals[arrivals.arrival_time.between(10.2, 21.8)], delta=0.5)
    assert found == [COUNTS[1:-1].tolist()]
    with pytest.raises(ms.InputError, match="time starts again"):
        counts_in(pd.concat([arrivals, arrivals]), delta=0.5)
    runs = pd.concat([arrivals.assign(run=1), arrivals.assign(run=2)])
    assert counts_in(runs, delta=0.5) == [COUNTS.tolist()] * 2
    with pytest.raises(ms.InputError, match=r"steps of 0\.2 s"):
        counts_in(arrivals.assign(arrival_time=arrivals.arrival_time // 0.2 / 5), delta=0.5)


LONG = pd.read_csv(AWKWARD / "long.csv")
FRAMES = {
    "clean": CLEAN,
    "time as the index": CLEAN.set_index("time"),
    "dates": CLEAN.assign(time=pd.to_datetime(CLEAN.time, unit="s")),
    "durations": CLEAN.assign(time=pd.to_timedelta(CLEAN.time, unit="s")),
    "dict": CLEAN.to_dict("list"),
    "records": CLEAN.to_records(index=False),
    "long": LONG,
    "long, shuffled": LONG.sample(frac=1, random_state=1),
    "long, counts in German": LONG.rename(columns={"count": "Anzahl"}),
    "melted": CLEAN.melt("time"),
    "pivot": LONG.pivot(index="time", columns="receiver"),
    "pivot of one value": LONG.pivot(index="time", columns="receiver", values="count"),
    "grouped": LONG.groupby(["time", "receiver"])["count"].sum(),
    "pivot.csv": pd.read_csv(AWKWARD / "pivot.csv"),
    "dashes.csv": pd.read_csv(AWKWARD / "dashes.csv"),
    "R": pd.read_csv(AWKWARD / "r-write-table.txt", sep=" "),
    "arrivals": pd.read_csv(AWKWARD / "arrivals.csv"),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", FRAMES)
def test_data_frames_are_read_as_files_are(name):
    assert ms.estimate(FRAMES[name], PAPER, "v", estimator="de").estimate == approx(V, rel=1e-9)
    if name != "arrivals":
        with pytest.raises(ms.InputError, match=r"--set delta=0\.5"):
            ms.estimate(FRAMES[name], PAPER.replace(delta=1), "v")


def test_the_time_column_can_be_named_or_ignored(cli):
    rows = [f"{n + 1} {500 * n} {a} {b}\n" for n, (a, b) in enumerate(COUNTS)]
    options = (saved("".join(rows)), "--rx1", 3, "--rx2", 4)
    assert "--time-unit ms" in de(cli, *options, status=2)
    assert "--time none" in de(cli, *options, "--time", 1, status=2)
    for more in (("--time-unit", "ms"), ("--time", "none"), ("--time", 2, "--time-unit", "ms")):
        assert de(cli, *options, *more)[0]["estimate"] == approx(V, rel=1e-9)
    assert "is not one column" in de(cli, *options, "--time", "clock", status=2)


def test_lost_rows_and_rounded_stamps_are_only_warned_of(cli):
    assert "lost or repeated rows" in de(cli, saved(CLEAN.drop([3, 9]).to_csv(index=False)))[1]
    assert "rounded" in de(cli, saved(CLEAN.assign(time=CLEAN.time // 1).to_csv(index=False)))[1]
    totals = CLEAN.assign(rx1=CLEAN.rx1.cumsum(), rx2=CLEAN.rx2.cumsum()).drop([3, 9])
    assert "no lost rows" in de(cli, saved(totals.to_csv()), "--cumulative", status=2)


@pytest.mark.parametrize(
    ("name", "rx1", "rx2", "words"),
    [
        ("slow-no-header.txt", 1, 2, "looks like time or an index.*--rx1 2 --rx2 3"),
        ("r-write-table.txt", 1, 3, "looks like an index.*--rx1 rx1 --rx2 rx2"),
        ("hash-header.gdat", "time", "Left", "looks like time"),
        ("accord-actors-2-3.txt", 1, 2, "looks like an index"),
        ("long.csv", 2, 3, "receivers in"),
    ],
)
def test_columns_that_are_no_counts_are_refused(name, rx1, rx2, words):
    with pytest.raises(ms.InputError, match=words):
        ms.read_counts(AWKWARD / name, rx1=rx1, rx2=rx2)


def test_a_long_table_with_no_header_is_not_read_as_a_wide_one():
    with pytest.raises(ms.InputError, match="needs the header time, receiver, count"):
        ms.read_counts(saved(LONG.to_csv(index=False, header=False)), rx1=2, rx2=3)


@pytest.mark.parametrize(
    ("title", "is_cumulative"),
    [("RXNcum", True), ("cum_rxN", True), ("rxN (Cumulative)", True), ("rxN (vacuum)", False)]
    + [(f"rxN ({x})", False) for x in ("non-cumulative", "noncumulative", "diff of cumsum")],
)
def test_only_a_title_that_says_cumulative_is_differenced(title, is_cumulative):
    text = f"{title.replace('N', '1')},{title.replace('N', '2')}\n24,117\n29,126\n"
    assert ms.read_counts(saved(text)).was_cumulative == is_cumulative


def zipped(stream, **files):
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)


PACKERS = [gzip.compress, bz2.compress, lzma.compress, lambda data: written(zipped, a=data)]


@pytest.mark.parametrize("pack", PACKERS)
def test_the_size_limit_applies_after_unpacking(pack, monkeypatch):
    monkeypatch.setattr(unpacking, "MAX_FILE_BYTES", 1 << 20)
    text = (AWKWARD / "clean.csv").read_bytes()
    assert counts_in(saved(pack(text))) == [COUNTS.tolist()]
    with pytest.raises(ms.InputError, match="unpacked, is over the limit of 1 MiB"):
        counts_in(saved(pack(text + b"\n" * (1 << 20))))


@pytest.mark.slow
def test_the_size_limit_applies_within_a_mat_file():
    data = written(savemat, {"rx1": np.zeros((257 << 20), np.uint8)}, do_compression=True)
    with pytest.raises(ms.InputError, match="unpacked, is over the limit"):
        matlab.matlab_variables(data, "big.mat")


def test_arrays_in_every_orientation():
    one, time = [COUNTS.tolist()], CLEAN.time.to_numpy()
    assert counts_in(saved(written(np.save, COUNTS.T.astype(float)))) == one
    assert counts_in(saved(written(np.save, np.stack([COUNTS] * 3)))) == one * 3
    assert counts_in(saved(written(np.save, CLEAN.to_records()))) == one
    assert counts_in(saved(written(np.save, CLEAN.to_numpy())), rx1=2, rx2=3) == one
    assert counts_in(saved(written(np.savez, t=time, rx2=COUNTS[:, 1], rx1=COUNTS[:, 0]))) == one
    data = ms.read_counts(saved(written(savemat, {"s": {"counts": COUNTS, "t": time}, "dt": 1})))
    assert (data.realizations[0] == COUNTS).all() and (data.lengths == 0.5).all()
    two = saved(written(np.savez, a=COUNTS[:5], b=COUNTS))
    assert counts_in(two, sheet="b") == one
    with pytest.raises(ms.InputError, match="--sheet"):
        counts_in(two)


class Trap:
    def __reduce__(self):
        return Path("unpickled").touch, ()


def test_nothing_is_unpickled():
    trap = np.array([Trap()])
    for data in (pickle.dumps(Trap()), written(np.save, trap), written(np.savez, a=trap, b=trap)):
        with pytest.raises(ms.InputError, match="pickle"):
            ms.read_counts(saved(data))
    assert not Path("unpickled").exists()


def test_a_sweeps_name_is_never_garbled_in_silence():
    def name_in(name, encoding, comment=""):
        text = f'name = "{name}" # {comment}\n{(AWKWARD / "channel.toml").read_text()}'
        return ms.Sweep.from_file(saved(text.encode(encoding), "s.toml")).name

    for name, encoding in [("Опыт", "cp1251"), ("表の実験", "shift_jis"), ("实验", "gbk")]:
        with pytest.raises(ms.InputError, match=r"line 1 reads.*save it as UTF-8"):
            name_in(name, encoding)
        assert name_in(name, "utf-8") == name
        assert name_in("plain", encoding, comment=name) == "plain"
    with pytest.warns(ms.MolsweepWarning, match="Windows-1252, line 1 reads"):
        assert name_in("Débit", "cp1252") == "Débit"
    with pytest.warns(ms.MolsweepWarning, match="save the file as UTF-8"):
        name_in("Przepływ", "cp1250")

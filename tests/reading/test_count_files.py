import codecs
import io
import json
import re
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import molsweep as ms
from common import DATA

COUNTS = [[27, 120], [31, 118], [22, 1131], [29, 125], [25, 109]]
CLEAN = "time,rx1,rx2\n" + "".join(f"{i / 2 + 10.5},{a},{b}\n" for i, (a, b) in enumerate(COUNTS))
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
ROWS = [line.split(",") for line in CLEAN.splitlines()]


def workbook(**sheets):
    book, data = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    book.save(data)
    return data.getvalue()


def saved(data):
    Path("counts.dat").write_bytes(data if isinstance(data, bytes) else data.encode())
    return "counts.dat"


def read(data, **options):
    return [run.tolist() for run in ms.read_counts(saved(data), **options).realizations]


FORMS = {
    "clean": CLEAN,
    "BOM": codecs.BOM_UTF8 + CLEAN.encode(),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 with no BOM": CLEAN.encode("utf-16-le"),
    "Windows-1252": f"Mesure à 20 µm\n{CLEAN}".encode("cp1252"),
    "Windows-1251": f"Опыт\n{CLEAN}".encode("cp1251"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "TSV": CLEAN.replace(",", "\t"),
    "white space": CLEAN.replace(",", "   "),
    "white space, RX 1": CLEAN.replace(",", "  ").replace("rx", "RX "),
    "NumPy's header": "# " + CLEAN.replace(",", " "),
    "semicolons": EUROPEAN,
    "Excel's sep line": f"sep=;\n{EUROPEAN}",
    "27,0": re.sub(r";(\d+)", r";\1,0", EUROPEAN),
    "27.0": re.sub(r",(\d+)", r",\1.0", CLEAN),
    "2.7e1": CLEAN.replace(",27,", ",2.700000000000000000e+01,"),
    "grouped thousands": CLEAN.replace("1131", '"1,131"'),
    "European thousands": EUROPEAN.replace("1131", "1.131"),
    "quoted": re.sub(r"([^,\n]+)", r'"\1"', CLEAN),
    "capitals": CLEAN.upper(),
    "R1": CLEAN.replace("rx", "R"),
    "long names": CLEAN.replace("rx1", "Receiver 1 (counts)").replace("rx2", "rx_2_count"),
    "stray spaces": CLEAN.replace(",", " , ").replace("\n", " \n "),
    "empty rows": "\n\n" + CLEAN.replace("\n", "\n,,\n\n"),
    "title": f"Counts at RX1, RX2\nrun of 3 May, 2024\n\n{CLEAN}",
    "title with numbers": f"2024,5,3\n{CLEAN}",
    "extra columns": "".join(
        f"{'n' if i == 0 else i},{','.join(row)},a note\n" for i, row in enumerate(ROWS)
    ),
    "a row of units": CLEAN.replace("rx2\n", "rx2\n[s],counts,-\n"),
    "a note in one row": CLEAN.replace("rx2\n", "rx2,note\n").replace(",118", ",118,bubble"),
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "RX2 first": "".join(",".join(row[::-1]) + "\n" for row in ROWS),
    "xlsx": workbook(about=[["nothing"]], data=[["A title"], [], ["RX1", "RX2"], *COUNTS]),
    "xlsx of text": workbook(data=ROWS),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_file_as_people_save_it(form):
    assert read(FORMS[form]) == [COUNTS]


@pytest.mark.parametrize("delimiter", [",", "\t", " "])
@pytest.mark.parametrize(
    ("cell", "words"),
    [
        ("", "missing"),
        ("NaN", "missing"),
        ("n/a", "missing"),
        ("-3", "negative"),
        ("2.5", "fractional"),
    ],
)
def test_a_bad_count_names_its_row(delimiter, cell, words):
    with pytest.raises(ms.InputError, match=f"row 5.*{words}"):
        read("a title\n" + CLEAN.replace(",22,", f",{cell},").replace(",", delimiter))


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ("", "it is empty"),
        ("rx1,rx2\n", "no counts"),
        ("27,120\n31,118\n", "--rx1 and --rx2"),
        (CLEAN.replace("rx1,rx2", "left,right"), "--rx1 and --rx2"),
        ("rx1,R1,rx2\n1,2,3\n", "could each be RX1"),
        ("rx1,rx2,rx1.1,rx2.1\n1,2,3,4\n", "could each be RX1"),
        (CLEAN + "Summe,134,1603\n", "row 7 begins with 'Summe'"),
        (CLEAN + ",134,1603\n", "row 7 is the sum"),
        ("t,rx1,rx2,temp\n1,27,120,21\n2,118,21\n", "row 3 has 3 values"),
        ("t\t\trx1\trx2\tfree\n1\t27\t120\t800\n", "row 2 has 4 values"),
        (CLEAN.replace("rx1", "rx1 (counts/s)"), "rates or scaled"),
        (CLEAN.replace("rx2\n", "rx2\ns,x1000,x1000\n"), "rates or scaled"),
        ("rx1,rx2\n" + "0,0\n" * 9 + "0,1\n" * 9 + "0,2\n" * 9, "--cumulative"),
        ("rx1,rx2\n" + "27,120\n58,238\n80,369\n" * 4, "--cumulative"),
        ("rx1,rx2\n27,0,120,0\n", "row 2 has 4 values"),
        ("rx1\trx2\n27\t1,131\n", "--decimal"),
        ('rx1,rx2\n27,"120\n31,118\n', "quotation"),
        (workbook(a=ROWS, b=ROWS), "--sheet"),
        (workbook(a=[["rx1", "rx2"], [1.234, 5]]), "row 2.*fractional"),
        (workbook(a=ROWS)[:-50], "cannot be read as .xlsx"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(1, 255)), "not a text file"),
    ],
    ids=lambda value: str(value)[:20] if isinstance(value, str) else "binary",
)
def test_what_cannot_be_told_is_asked_for(data, words):
    with pytest.raises(ms.InputError, match=words):
        read(data)


def test_time_stamps_follow_their_unit():
    for header in ("t (ms),rx1,rx2", "t,rx1,rx2\nms,,"):
        lengths = ms.read_counts(saved(f"{header}\n500,27,120\n1000,25,118")).lengths
        assert lengths.tolist() == [0.5]
    for day in ("", "2024-05-03T"):
        text = f"time,rx1,rx2\n{day}14:03:59.5,27,120\n{day}14:04:01,25,118"
        assert ms.read_counts(saved(text)).lengths.tolist() == [1.5]


@pytest.mark.parametrize("row", ["Max,31,1131", "Total counts,134,1603", "SD,3,9", "# 13,27,120"])
def test_rows_that_are_no_windows_are_left_out_with_a_word(row):
    with pytest.warns(ms.MolsweepWarning, match="row 7.*left out"):
        assert read(CLEAN + row) == [COUNTS]


@pytest.mark.parametrize("header", ["0,1,2", "window,1,2"])
def test_a_header_of_numbers_is_not_counted(header):
    with pytest.raises(ms.InputError, match="columns' numbers or counts"):
        read(CLEAN.replace("time,rx1,rx2", header), rx1=2, rx2=3)


def test_options_settle_what_the_file_does_not():
    assert read(CLEAN.replace("rx1,rx2", "left,right"), rx1="Left", rx2="right") == [COUNTS]
    assert read(CLEAN.partition("\n")[2], rx1=2, rx2=3) == [COUNTS]
    assert read(workbook(a=ROWS[:2], b=ROWS), sheet="b") == [COUNTS]
    assert read("rx1\trx2\n27\t1,131\n", decimal=".") == [[[27, 1131]]]


def test_cumulative_counts_are_never_taken_for_window_counts():
    totals = "rx1,rx2\n" + "".join(f"{a},{b}\n" for a, b in np.cumsum([[0, 0], *COUNTS], axis=0))
    for text in (totals, "rx1,rx2\n27,120\n58,238\n"):
        with pytest.raises(ms.InputError, match="--cumulative"):
            read(text)
    assert read(totals, cumulative=True) == [COUNTS]
    assert read(totals, cumulative=False)[0][-1] == np.sum(COUNTS, axis=0).tolist()
    with pytest.raises(ms.InputError, match=r"row 3.*falls"):
        read(CLEAN, cumulative=True)


def native_totals(name):
    text = (DATA / name).read_text()
    if name.startswith("smoldyn"):
        return [np.loadtxt(io.StringIO(text), skiprows=1)[:, 2:].astype(int)]
    rows = [line.split() for line in re.findall(r"Count:\n(.*)", text)]
    return list(np.array(rows, dtype=int).reshape(-1, 2, len(rows[0])).transpose(0, 2, 1))


@pytest.mark.parametrize("name", ["smoldyn_molcount.txt", "accord_output.txt"])
def test_native_outputs_give_what_their_differences_give(cli, name):
    runs = [np.diff(totals, axis=0).tolist() for totals in native_totals(name)]
    lines = [f"{number},{a},{b}\n" for number, run in enumerate(runs) for a, b in run]
    clean = "realization,rx1,rx2\n" + "".join(lines)
    options = ("--channel", "paper-mse", "--unknown", "v", "--skip", 10, "--format", "json")
    native = cli("estimate", DATA / name, *options)
    assert "cumulative" in native.stderr and "warning" not in native.stderr
    assert native.stdout == cli("estimate", "-", *options, stdin=clean).stdout
    assert json.loads(native.stdout)[0]["S"] == 10 * len(runs)
    assert read((DATA / name).read_text().replace("\n", "\r\n").encode("utf-16")) == runs


def test_smoldyn_runs_in_one_file_are_separate_realizations():
    text = (DATA / "smoldyn_molcount.txt").read_text()
    assert read(text + text) == read(text + text.partition("\n")[2]) == read(text) * 2

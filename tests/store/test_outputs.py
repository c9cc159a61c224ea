"""Where results and messages go: a full disk, a reader that has left, and the home folder."""

import io
import os
import subprocess
import sys
from pathlib import Path

import openpyxl
import pytest

import molsweep as ms
from common import small_sweep
from processes import MOLSWEEP, write_sweep

_ON_A_FULL_DISK = """
import gc, pathlib, resource, sys, molsweep as ms
from molsweep.figures.facets import save
cube = ms.open("cube.zarr")
figure = ms.plot_mse(cube)
sys.dont_write_bytecode = True
resource.setrlimit(resource.RLIMIT_FSIZE, (600, 600))
writers = {f"all.{kind}": lambda out: ms.export(cube, out) for kind in ("nc", "mat")}
for kind in ("csv", "json", "xlsx", "tex", "mat"):
    writers[f"table.{kind}"] = lambda out: ms.query(cube, "mse", out=out)
for kind in ("png", "pdf", "svg"):
    writers[f"figure.{kind}"] = lambda out: save(figure, out)
writers["page.html"] = lambda out: ms.report("cube.zarr", out)
for name, write in writers.items():
    try:
        write(pathlib.Path("out", name))
    except ms.InputError as error:
        print(error)
    gc.collect()
"""


@pytest.mark.slow
def test_a_full_disk_is_one_error_for_every_format_and_spoils_no_file(run):
    run(small_sweep())
    Path("out").mkdir()
    Path("out/figure.png").write_text("earlier")
    command = [sys.executable, "-W", "ignore::UserWarning", "-c", _ON_A_FULL_DISK]
    result = subprocess.run(command, capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")
    assert result.stdout.count("File too large. Free some space") == 11
    assert {path.name: path.read_text() for path in Path("out").iterdir()} == {
        "figure.png": "earlier"
    }


@pytest.mark.slow
@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_full_standard_output_is_one_error(run):
    run(small_sweep())
    with Path("/dev/full").open("w") as printed:
        result = subprocess.run(
            [*MOLSWEEP, "query", "cube.zarr", "mse", "--format", "csv"],
            stdout=printed,
            stderr=subprocess.PIPE,
            text=True,
        )
    assert result.returncode == 1
    assert result.stderr.splitlines()[-1].startswith("error: Cannot print the result: No space")
    assert "Traceback" not in result.stderr


@pytest.mark.slow
def test_a_run_finishes_when_nothing_reads_its_messages():
    reader, writer = os.pipe()
    os.close(reader)
    command = [*MOLSWEEP, "run", write_sweep(Path("s.toml")), "--workers", "1"]
    status = subprocess.run(command, stderr=writer).returncode
    os.close(writer)
    assert status == 0 and ms.status("s.zarr")["complete"]


@pytest.mark.parametrize("error", [BrokenPipeError(), OSError(5, "hung up"), ValueError("closed")])
def test_a_library_call_outlives_standard_error(run, monkeypatch, error):
    class Gone(io.StringIO):
        def write(self, text):
            raise error

    monkeypatch.setattr(sys, "stderr", Gone())
    assert run(small_sweep()).attrs["complete"]


@pytest.mark.filterwarnings("ignore::molsweep.MolsweepWarning")
def test_every_path_takes_the_home_folder(run, cli, monkeypatch):
    monkeypatch.setenv("HOME", str(home := Path("home").absolute()))
    cli("init", "~/s.toml")
    cube = run(small_sweep(grid={"unknown": "v", "estimator": "de"}), "~/cube.zarr")
    ms.query(cube, "mse", out="~/mse.csv")
    assert ms.export(cube, "~/cube.nc").is_file()
    assert ms.report("~/cube.zarr", "~/page.html").is_file()
    cli("plot", "~/cube.zarr", "bias", "--out=~/bias.svg")
    made = {"s.toml", "cube.zarr", "mse.csv", "cube.nc", "page.html", "bias.svg"}
    assert made <= {path.name for path in home.iterdir()}
    assert not Path("~").exists()


@pytest.mark.filterwarnings("ignore::molsweep.MolsweepWarning")
def test_files_are_read_from_the_home_folder(client, cli, monkeypatch):
    monkeypatch.setenv("HOME", str(home := Path("home").absolute()))
    home.mkdir()
    write_sweep(home / "s.toml", grid={"seeds": 2})
    client.write_scheduler_file(home / "scheduler.json")
    cli("run", "~/s.toml", "--scheduler-file=~/scheduler.json")
    (home / "counts.csv").write_text("time,rx1,rx2\n0.5,3,9\n1,2,8\n")
    assert ms.read_counts("~/counts.csv").realizations[0].sum() == 22
    for read in (ms.run, ms.read_counts, ms.open):
        with pytest.raises(ms.MolsweepError, match="~nobody-here"):
            read("~nobody-here/file")


def test_a_long_definition_goes_on_in_the_next_cells(run):
    grid = {"unknown": "v", "estimator": "de", "S": 1, "seeds": 0, "exact": False}
    cube = run(small_sweep(grid=grid | {"xi": [i / 7 for i in range(2500)]}))
    ms.query(cube, "mse", sel={"xi": 0}, out="t.xlsx")
    rows = {name: cells for name, *cells in openpyxl.load_workbook("t.xlsx")["provenance"].values}
    assert len(cube.attrs["definition"]) > 32_767
    assert "".join(rows["definition"]) == cube.attrs["definition"]

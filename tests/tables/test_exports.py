"""Each file is read back by a reader that shares no code with its writer."""

import csv
import json
import re
import shutil
import struct
import subprocess
import zipfile
from pathlib import Path
from types import SimpleNamespace

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from python_calamine import CalamineWorkbook

import molsweep as ms
from common import DATA, small_sweep
from molsweep.tables import latex, matlab
from molsweep.tables.query import KINDS

pytestmark = [
    pytest.mark.filterwarnings("ignore::molsweep.MolsweepWarning"),
    pytest.mark.filterwarnings("ignore:numpy.ndarray size changed"),  # on importing netCDF4
]
HOSTILE = "=1+ξ_%&\\input{x}#$"
MAT_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 9: "f8", 12: "i8"}


def rx2_alone(counts, known):
    return known.invert(counts[:, :, 1].mean(axis=1), (0, 1))


@pytest.fixture(scope="module")
def store(run, tmp_path_factory):
    path = tmp_path_factory.mktemp("exports") / "cube.zarr"
    grid = {"estimator": ["de", "rx2"], "S": [1, 2, 5], "seeds": 20}
    run(small_sweep(channel={"v": [0, 6]}, grid=grid, estimators={HOSTILE: rx2_alone}), path)
    return path


def mat_elements(data):
    """The (type, bytes) parts of MATLAB's level 5 format."""
    while data:
        kind, size = struct.unpack_from("<II", data)
        start, (kind, size) = (4, (kind & 0xFFFF, kind >> 16)) if kind >> 16 else (8, (kind, size))
        yield kind, data[start : start + size]
        data = data[-(-(start + size) // 8) * 8 :]


def mat_matrix(data):
    (_, flags), (_, shape), (_, name), *parts = mat_elements(data)
    shape = np.frombuffer(shape, "i4")
    if flags[0] == 1:
        value = [mat_matrix(cell)[1] for _, cell in parts]
    elif flags[0] == 2:
        fields = np.frombuffer(parts[1][1], f"S{int.from_bytes(parts[0][1], 'little')}")
        value = {k.decode(): mat_matrix(x)[1] for k, (_, x) in zip(fields, parts[2:], strict=True)}
    elif flags[0] == 4:
        value = parts[0][1].decode()
    else:
        value = np.frombuffer(parts[0][1], MAT_TYPES[parts[0][0]]).reshape(shape, order="F")
    return name.decode(), value


def read_mat(path):
    return dict(mat_matrix(data) for _, data in mat_elements(Path(path).read_bytes()[128:]))


def read_columns(path):
    if path.suffix == ".mat":
        return {k: np.ravel(x).tolist() for k, x in read_mat(path).items() if k != "cube_info"}
    if path.suffix == ".json":
        return pd.DataFrame(json.loads(path.read_text("utf-8"))).to_dict("list")
    if path.suffix == ".csv":
        rows = csv.reader(
            path.read_text("utf-8").replace(",'=", ",=").replace("\n'=", "\n=").splitlines()
        )
    else:
        rows = CalamineWorkbook.from_path(path).get_sheet_by_name("table").to_python()
    return {name: cells for name, *cells in zip(*rows, strict=True)}


@pytest.mark.parametrize("suffix", [".csv", ".json", ".xlsx", ".mat"])
@pytest.mark.parametrize("kind", KINDS)
def test_a_saved_table_reads_back(store, cli, kind, suffix):
    path = Path("tables", kind + suffix)
    assert cli("query", store, kind, "--out", path).stdout == ""
    table, found = ms.query(store, kind), read_columns(path)
    assert [*found] == [*table]
    for name, column in table.items():
        if not pd.api.types.is_numeric_dtype(column):
            assert found[name] == column.tolist()
            continue
        words = {"": np.nan, None: np.nan, "True": 1, "False": 0}
        numbers = [float(words.get(cell, cell)) for cell in found[name]]
        wanted = column.to_numpy(dtype=float, na_value=np.nan)
        wanted = np.where(np.isinf(wanted), np.nan, wanted) if suffix == ".json" else wanted
        np.testing.assert_allclose(numbers, wanted, rtol=1e-15, err_msg=name)


def test_a_sheet_holds_no_formula_and_says_its_units(store):
    ms.query(store, out="a.xlsx")
    assert b"<f>" not in zipfile.ZipFile("a.xlsx").read("xl/worksheets/sheet1.xml")
    book = CalamineWorkbook.from_path("a.xlsx")
    assert dict(book.get_sheet_by_name("units").to_python())["bias"] == ms.open(store).bias.units
    assert dict(book.get_sheet_by_name("provenance").to_python())["engine"] == "poisson"


def test_latex_has_each_figure_to_its_errors_second_digit(store):
    table = ms.query(store, sel={"v": 6}, columns="nmse,bias", out="a.tex")
    text = Path("a.tex").read_text("utf-8")
    rows = [line[:-3].split(" & ") for line in text.partition("\\midrule\n")[2].splitlines()[:-2]]
    assert "% v = 6 µm/s" in text and len(rows) == len(table) and "\\input" not in text
    for cells, row in zip(rows, table.itertuples(), strict=True):
        for cell, value, error in (
            (cells[4], row.nmse, row.nmse_se),
            (cells[5], row.bias, row.bias_se),
        ):
            found = re.fullmatch(r"\$\(?(\S+) \\pm ([\d.]+)(?:\)\\times10\^\{(.+)\})?\$", cell)
            scale = 10.0 ** int(found[3] or 0)
            assert abs(float(found[1]) * scale - value) <= 0.05 * error
            assert abs(float(found[2]) * scale - error) <= 0.05 * error


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.0012345, 4.56e-5, r"$0.001234 \pm 0.000046$"),
        (123456.0, 996.0, r"$(1.235 \pm 0.010)\times10^{5}$"),
        (-2e-7, 3e-6, r"$(-0.2 \pm 3.0)\times10^{-6}$"),
        (np.inf, np.nan, r"$\infty$"),
        (np.nan, np.nan, "--"),
    ],
)
def test_latex_numbers(value, error, text):
    assert f"\n{text} \\\\\n" in latex.to_latex(
        pd.DataFrame({"a": [value, 1], "a_se": [error, 1]}), {}
    )


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="LaTeX is not installed")
def test_latex_compiles(store):
    for kind in KINDS:
        ms.query(store, kind, out=f"{kind}.tex")
    tables = "\n\n".join(rf"\input{{{kind}}}" for kind in KINDS)
    preamble = r"\documentclass{article}\usepackage{booktabs}"
    Path("main.tex").write_text(rf"{preamble}\begin{{document}}{tables}\end{{document}}")
    subprocess.run(["pdflatex", "-interaction=batchmode", "-halt-on-error", "main"], check=True)


def test_netcdf_keeps_names_dimensions_labels_units_and_provenance(store, cli):
    import netCDF4

    cli("export", store, "--out", "cube.nc")
    with netCDF4.Dataset("cube.nc") as file:
        file.set_auto_mask(False)
        assert set(file.variables) == set(ms.open(store).variables)
        for name, variable in ms.open(store).variables.items():
            assert (file[name].dimensions, file[name].units) == (
                variable.dims,
                variable.attrs["units"],
            )
            np.testing.assert_array_equal(file[name][...], variable.values)
        assert json.loads(file.definition) == ms.status(store)["definition"]
        assert json.loads(file.versions)[0]["molsweep"] == ms.__version__


def test_mat_keeps_them_too(store, cli):
    cli("export", store, "--out", "cube.mat", "--sel", "seed=0:4", "--sel", "xi=10")
    cube, found = ms.open(store).sel(seed=slice(0, 4), xi=[10]), read_mat("cube.mat")
    info = found.pop("cube_info")
    assert set(found) == set(cube.variables)
    for name, variable in cube.variables.items():
        assert (tuple(info["dims"][name]), info["units"][name]) == (
            variable.dims,
            variable.attrs["units"],
        )
        assert variable.ndim < 2 or found[name].shape == variable.shape
        np.testing.assert_array_equal(np.ravel(found[name]), np.ravel(variable))
    assert json.loads(info["selection"]) == {"seed": "0:4", "xi": "10"}
    assert found["S"].dtype == float and "clipped" in info["flag_meanings"]["status"]


def test_users_names_become_legal_in_matlab():
    names = matlab.legal_names(["λ", "lamda", "_x", "rate"])
    assert names == {"λ": "lamda_1", "lamda": "lamda", "_x": "x_x", "rate": "rate"}


def test_xarray_writes_netcdf_from_either_way_of_opening_a_store(store):
    for name, cube in (("ours.nc", ms.open(store)), ("plain.nc", xr.open_zarr(store))):
        cube.to_netcdf(name, engine="h5netcdf")
        np.testing.assert_array_equal(xr.load_dataset(name).estimate, cube.estimate)


def test_a_store_of_the_first_release_can_be_exported_and_queried():
    zipfile.ZipFile(DATA / "store-v1.zip").extractall("old.zarr")
    ms.export("old.zarr", "old.nc", summaries=True)
    exported = xr.load_dataset("old.nc")
    assert "seed" not in exported.dims and "crlb_ml" not in exported
    for kind in ("mse", "best", "signal"):
        assert ms.query(exported, kind).equals(ms.query("old.zarr", kind))


def test_an_export_that_is_too_large_is_refused_before_anything_is_written(store, cli, monkeypatch):
    monkeypatch.setattr(matlab, "MOST_BYTES", 10_000)
    assert "--sel" in cli("export", store, "--out", "a.mat", status=2).stderr
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(available=50_000))
    assert "memory" in cli("export", store, "--out", "a.nc", status=2).stderr
    assert "nc, mat" in cli("export", store, "--out", "a.h5", status=2).stderr
    assert "xlsx, tex" in cli("query", store, "mse", "--out", "a.doc", status=2).stderr
    assert not [*Path().iterdir()]
    cli("export", store, "--out", "a.mat", "--summaries")


def test_latex_keeps_every_digit_of_a_label(run):
    grid = {"unknown": "v", "estimator": "de", "xi": [12.345, 12.346], "S": 1, "seeds": 0}
    ms.query(run(small_sweep(channel={"mu": [1234.5, 1234567]}, grid=grid)), out="a.tex")
    rows = Path("a.tex").read_text("utf-8").partition("midrule\n")[2].splitlines()[:4]
    assert [row.split(" & ")[:2] for row in rows] == [
        [mu, xi] for mu in ("$1234.5$", "$1234567$") for xi in ("$12.345$", "$12.346$")
    ]


def test_netcdf_is_written_while_a_client_is_the_default(run, client):
    cube = run(small_sweep())
    with client.as_current(), dask.config.set(scheduler=client):
        ms.export(cube, "cube.nc")
    xr.testing.assert_equal(xr.load_dataset("cube.nc").mse.variable, cube.mse.variable)

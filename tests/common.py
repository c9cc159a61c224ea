import csv
import re
from contextlib import suppress
from pathlib import Path

import numpy as np
import xarray as xr
from scipy import stats

import molsweep as ms
from processes import PAPER_CHANNEL

DATA = Path(__file__).parent / "data"
ROOT = Path(__file__).parents[1]
PAPER = ms.Channel(**PAPER_CHANNEL)
FALSE_ALARM = 1e-4


def reference(name):
    with (DATA / f"{name}.csv").open() as file:
        rows = list(csv.DictReader(file))
    return [
        {key: value if key == "unknown" else float(value) for key, value in row.items()}
        for row in rows
    ]


def channel_of(row):
    return ms.Channel(**{name: row[name] for name in PAPER_CHANNEL})


def small_sweep(**changes):
    grid = {"unknown": ["v", "k"], "xi": [0, 10], "S": [1, 3], "seeds": 40}
    sweep = ms.Sweep(
        name="small", engine="poisson", channel=PAPER, grid=grid, store={"block_seeds": 16}
    )
    return sweep.replace(**changes)


def stored_sweep(store):
    return ms.Sweep(**ms.status(store)["definition"])


def within_noise(scores):
    """Whether standard scores are as small as chance allows, given how many they are."""
    return np.abs(scores).max() < stats.norm.isf(FALSE_ALARM / 2 / np.size(scores))


def fits_poisson(totals, means):
    """A chi-square test of independent Poisson totals, with sparse cells pooled."""
    totals, means = np.ravel(totals), np.ravel(means)
    sparse = means < 20
    rest, rest_mean = totals[sparse].sum(), means[sparse].sum()
    rest_fits = (
        min(stats.poisson.cdf(rest, rest_mean), stats.poisson.sf(rest - 1, rest_mean)) > FALSE_ALARM
    )
    statistic = ((totals - means)[~sparse] ** 2 / means[~sparse]).sum()
    return rest_fits and stats.chi2.sf(statistic, (~sparse).sum()) > FALSE_ALARM


def assert_same(cube, other):
    xr.testing.assert_identical(cube.drop_attrs(deep=False), other.drop_attrs(deep=False))


def simulated_seeds(capsys):
    """What the latest run said that it simulated."""
    return int(
        re.findall(r"([\d,]+) seeds simulated", capsys.readouterr().err)[-1].replace(",", "")
    )


def tasks_done(store):
    with suppress(ms.StoreError):
        return ms.status(store)["tasks_done"]
    return 0


def chunk_stamps(store, variable="signal"):
    """A rewritten file is a new file, so these change with any rewrite."""
    files = (path for path in Path(store, variable).rglob("*") if path.is_file())
    files = (path for path in files if path.name != "zarr.json")
    return {path: (path.stat().st_ino, path.stat().st_mtime_ns) for path in files}


def contents(store):
    files = (path for path in Path(store).rglob("*") if path.is_file() and path.name != "lock")
    return {path: path.read_bytes() for path in files}


def channel_rows(name):
    """Each row of a reference table, with its channel. An empty cell is a key that is left out."""
    with (DATA / f"{name}.csv").open() as file:
        rows = [{k: x for k, x in row.items() if x} for row in csv.DictReader(file)]
    texts = ("bits", "unknown", "unknowns", "xi_known")
    rows = [{k: x if k in texts else float(x) for k, x in row.items()} for row in rows]
    keys = ms.Channel.__dataclass_fields__
    return [(ms.Channel(**{k: x for k, x in row.items() if k in keys}), row) for row in rows]

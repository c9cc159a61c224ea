"""How large a large report is, and how long a browser takes to open it."""

import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import molsweep as ms
from browsing import Report, chromium
from measure import Result
from processes import PAPER_CHANNEL


def report(folder: Path) -> Iterator[Result]:
    """The page is open once its first chart and table are drawn."""
    small = _written(folder, "small", PAPER_CHANNEL, [10])
    axes = {"v": list(range(2, 12)), "mu": [250, 500, 1000, 2000, 4000]}
    large = _written(folder, "large", PAPER_CHANNEL | axes, list(range(10)))
    yield Result("Report of 120,000 cells: size", f"{large.stat().st_size / 1e6:.1f} MB")
    with chromium(folder) as browser:
        seconds = {}
        for page in (small, small, large):  # the first also starts the browser's renderer
            started = time.monotonic()
            Report(browser, page)
            seconds[page] = time.monotonic() - started
    found = f"{seconds[large]:.2f} s, {seconds[large] / seconds[small]:.1f}× one of 240 cells"
    yield Result("Report of 120,000 cells: opening", found, "about 2 s", seconds[large] < 2.5)


def _written(folder: Path, name: str, channel: object, xi: list[int]) -> Path:
    grid = {"unknown": ["d2", "v", "mu", "k"], "xi": xi, "S": range(1, 21), "seeds": 32}
    sweep = ms.Sweep(engine="poisson", channel=channel, grid=grid, store={"keep_estimates": False})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ms.MolsweepWarning)
        ms.run(sweep, folder / f"report-{name}.zarr", workers=1, progress=False)
    return ms.report(folder / f"report-{name}.zarr", folder / f"report-{name}.html")


PARTS = (report,)

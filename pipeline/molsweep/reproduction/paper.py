"""Reproduces Figures 2 to 5 of Huang, Fang, Noel and Yang, and checks their claims."""

from pathlib import Path
from typing import Any

import pandas as pd

from molsweep.cluster.connection import Cluster
from molsweep.cube import stored
from molsweep.definition.files import bundled_sweeps
from molsweep.definition.sweep import Sweep
from molsweep.figures import plot_min_s, plot_mse, plot_signal
from molsweep.figures.facets import save
from molsweep.reporting.html import page
from molsweep.reporting.report import section_of
from molsweep.reproduction import claims
from molsweep.running.launch import failure_message
from molsweep.running.runner import Runner
from molsweep.simulation.engines import MAX_SEEDS
from molsweep.support.errors import RunError, as_path
from molsweep.support.quantities import to_whole
from molsweep.tables.formats import to_csv, write_text
from molsweep.tables.query import query
from molsweep_store.locations import files_at

_SWEEPS = ("paper-signal-flow", "paper-signal-offset", "paper-mse", "paper-min-s")


def paper(
    out: stored.Location = "paper",
    *,
    engine: str | None = None,
    seeds: int | None = None,
    **where: Any,
) -> pd.DataFrame:
    """Write the stores, figures, tables and report.html to `out`, and return the claims' table.

    `engine` and `seeds` replace the sweeps' own. `where` takes `client`, `workers`, `scheduler`,
    `scheduler_file`, `dashboard` and `progress`, as `run` does.
    """
    out = Path(as_path("out", out))
    stores = _run_sweeps(out, engine, seeds, where)
    flow, offset, mse, min_s = (stored.open(store) for store in stores)
    figures = {
        "Figure 2": plot_signal(flow, sel={"v": 6}),
        "Figure 3": plot_signal([flow, offset]),
        "Figure 4": plot_mse(mse, bound="de"),
        "Figure 5": plot_min_s(min_s),
    }
    signals = (
        pd.concat(
            query(cube, "signal").assign(
                **{name: float(cube[name]) for name in ("d1", "d2", "v") if name not in cube.dims}
            )
            for cube in (flow, offset)
        )
        .set_index(["d1", "d2", "v"])
        .reset_index()
    )
    tables = [
        signals.query("d1 == 20 and v == 6"),
        signals,
        query(mse, "mse"),
        query(min_s, "min-s"),
    ]
    for (name, figure), table in zip(figures.items(), tables, strict=True):
        stem = out / name.lower().replace(" ", "-")
        save(figure, stem.with_suffix(".png"))
        save(figure, stem.with_suffix(".pdf"))
        write_text(stem.with_suffix(".csv"), to_csv(table))
    found = [
        *claims.signal_claims(flow.sel(v=10), flow.sel(v=6), offset),
        *claims.mse_claims(mse),
        *claims.min_s_claims(min_s),
    ]
    sections = [section_of(store, draw=False) for store in stores]
    write_text(
        out / "report.html", page("The paper, reproduced by molsweep", sections, found, figures)
    )
    write_text(out / "claims.csv", to_csv(pd.DataFrame(found)))
    return pd.DataFrame(found)


def _run_sweeps(
    out: Path, engine: str | None, seeds: int | None, where: dict[str, Any]
) -> list[Path]:
    stores = []
    with Cluster(**where) as cluster:
        for name in _SWEEPS:
            sweep = Sweep.from_file(bundled_sweeps()[name])
            sweep = sweep.replace(engine=engine or sweep.engine)
            if seeds is not None:
                sweep = sweep.replace(grid={"seeds": to_whole("seeds", seeds, 10, MAX_SEEDS)})
            stores.append(out / f"{name}-{sweep.engine}.zarr")
            Runner(sweep, {}, files_at(stores[-1]), cluster).run()
            if message := failure_message(stores[-1]):
                raise RunError(message)
    return stores

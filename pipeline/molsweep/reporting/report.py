"""One HTML page on which a reader explores a store, with no network."""

import contextlib
import math
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from molsweep.cube import stored
from molsweep.definition.files import slug
from molsweep.figures import facets, plot_map, plot_min_s, plot_mse, plot_scene, plot_signal
from molsweep.figures.map import coordinate_axes
from molsweep.reporting.explorer import opening_slice, packed, ringed_notes
from molsweep.reporting.html import Section, page
from molsweep.support.errors import InputError, MolsweepWarning, as_path
from molsweep.tables import caveats, labels
from molsweep.tables.best import leaders
from molsweep.tables.formats import write_text
from molsweep.tables.query import query
from molsweep.tables.selection import Selection, partial_note, select, selection

_MOST_ROWS = 1_000_000  # of one table; a browser would take too long over more
_PRINTED_PANELS = 12


def report(
    store: stored.Location,
    out: stored.Location | None = None,
    *,
    sel: Selection = None,
    storage_options: stored.Options = None,
) -> Path:
    """Write a page of charts, tables, warnings and provenance, by default to NAME.html."""
    out = out and as_path("out", out)
    if out and Path(out).is_file() and Path(out).suffix.casefold() not in (".html", ".htm"):
        raise InputError(
            f"{out} exists and is no web page, so it is left alone. Name an .html file."
        )
    section = section_of(store, sel=sel, storage_options=storage_options)
    path = Path(out or f"{slug(section.status['name'])}.html")
    write_text(path, page(section.status["name"], [section]))
    return path


def section_of(
    store: stored.Location,
    *,
    sel: Selection = None,
    draw: bool = True,
    storage_options: stored.Options = None,
) -> Section:
    state = stored.status(store, storage_options=storage_options)
    with _collected_warnings():
        cube = select(stored.open(store, storage_options=storage_options), sel)
    with _collected_warnings() as notes:
        tables = _tables(cube)
    with _collected_warnings():  # they would repeat those of the tables
        figures = _figures(cube, tables) if draw else {}
    if "signal" not in tables:
        notes.append("The mean counts are too many for this page. Keep fewer with --sel.")
    partial = partial_note(cube)
    return Section(
        status=state,
        selection="; ".join(f"{name} = {wanted}" for name, wanted in selection(sel).items()),
        partial=partial,
        findings=list(_findings(cube, tables)),
        warnings={
            "About these results": [note for note in dict.fromkeys(notes) if note != partial],
            "About the sweep, from when it ran": state["warnings"],
        },
        packed=packed(cube, tables),
        figures=figures,
    )


@contextlib.contextmanager
def _collected_warnings() -> Iterator[list[str]]:
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", MolsweepWarning)
        yield messages
    messages += [str(item.message) for item in caught if item.category is MolsweepWarning]


def _tables(cube: xr.Dataset) -> dict[str, pd.DataFrame]:
    if (cells := cube.mse.size or cube.counts_mean.size) > _MOST_ROWS:
        raise InputError(
            f"The report would hold {cells:,} cells, over the limit of {_MOST_ROWS:,}. Keep fewer "
            "with --sel."
        )
    tables = {"mse": query(cube, "mse")} if cube.sizes["unknown"] else {}
    if cube.sizes["unknown"] and len(caveats.telling_estimators(cube)) > 1:
        tables["best"] = query(cube, "best")
        if cube.sizes["S"] > 1:
            tables["min-s"] = query(cube, "min-s")
    if cube.counts_mean.size <= _MOST_ROWS:
        tables["signal"] = query(cube, "signal")
    return tables


def _figures(cube: xr.Dataset, tables: Mapping[str, pd.DataFrame]) -> dict[str, Figure]:
    figures = {}
    if cube.sizes["unknown"]:
        x = facets.horizontal(cube, None, "S")
        figures["Mean squared error"] = plot_mse(cube, sel=_printable(cube, x), x=x)
    if "min-s" in tables:
        x = facets.horizontal(cube, None, "xi", but="S")
        table, fixed = tables["min-s"], _printable(cube, x, "S")
        if _has_minimum(table[table[[*fixed]].eq([*fixed.values()]).all(axis=1)]):
            figures["Minimum S"] = plot_min_s(cube, sel=fixed, x=x)
    if labels.scene_receivers(cube):
        figures["The scene"] = plot_scene(cube)
        if cube.sizes["unknown"] and (plane := coordinate_axes(cube)):
            with contextlib.suppress(InputError):  # it may have no value to show
                figures["Map of the error"] = plot_map(cube, sel=_printable(cube, *plane, most=1))
    figures["Mean counts"] = plot_signal(cube, sel=_printable(cube, "S"))
    return figures


def _has_minimum(table: pd.DataFrame) -> bool:
    return bool(table.min_S.notna().any() or table.min_S_exact.notna().any())


def _printable(cube: xr.Dataset, *free: str, most: int = _PRINTED_PANELS) -> labels.Point:
    """As much of the opening slice as makes a figure small enough to read."""
    sizes = {dim: cube.sizes[dim] for dim in labels.swept_axes(cube) if dim not in free}
    opening, fixed = opening_slice(cube), {}
    while sizes and math.prod(sizes.values()) * (cube.sizes["unknown"] or 1) > most:
        longest = max(sizes, key=sizes.__getitem__)
        fixed[longest] = opening[longest]
        del sizes[longest]
    return fixed


def _findings(cube: xr.Dataset, tables: Mapping[str, pd.DataFrame]) -> Iterator[str]:
    if "best" in tables:
        yield from _leaders(cube, len(tables["best"]))
    if "min-s" in tables and not _has_minimum(table := tables["min-s"]):
        ours, theirs, largest = table.estimator.iloc[0], table.versus.iloc[0], int(cube.S.max())
        yield f"There is no minimum S: {ours} has no win over {theirs} up to S = {largest}."
    if "mse" in tables:
        yield from _cautions(cube, tables["mse"])
        yield from caveats.theory_notes(cube)


def _leaders(cube: xr.Dataset, cells: int) -> Iterator[str]:
    """How often each estimator wins, or each group ties for the lead, over all the cells."""
    parts = [
        f"{', '.join(others)} and {last} tie in {count:,}"
        if others
        else f"{last} wins in {count:,}"
        for (*others, last), count in leaders(cube).most_common()
    ]
    if parts:
        yield f"Cells with the least MSE, out of {cells:,}: {'; '.join(parts)}."


def _cautions(cube: xr.Dataset, table: pd.DataFrame) -> Iterator[str]:
    """It counts what the chart rings: the rows with a note and a value to draw."""
    has_value = table.mse.notna() | table.mse_exact.notna()
    if noted := int((has_value & (ringed_notes(table) != "")).sum()):
        on_range = int(caveats.is_on_range(cube).sum())
        yield (
            f"MSEs with a note of caution, and a ring in the chart: {noted:,} of "
            f"{int(has_value.sum()):,}, over all slices."
            + f" The search range decides {on_range:,} of them."
            * bool(on_range)
        )
    if missing := int((~has_value).sum()):
        yield f"The MSE is missing in {missing:,} of {len(table):,} rows, whose notes say why."

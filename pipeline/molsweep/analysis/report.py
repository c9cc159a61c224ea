"""One HTML page about a store, which needs no network."""

import base64
import io
import json
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
import pandas as pd
from matplotlib.figure import Figure

from molsweep.analysis.claims import Claim
from molsweep.analysis.facets import STYLE
from molsweep.analysis.figures import plot_min_s, plot_mse, plot_signal
from molsweep.analysis.formats import readable, write_text
from molsweep.analysis.query import query
from molsweep.cube import stored
from molsweep.definition.files import slug
from molsweep.support.errors import InputError, MolsweepWarning

_MOST_ROWS = 1000


@dataclass(frozen=True)
class Section:
    """What the page says of one store."""

    status: dict[str, Any]
    warnings: list[str]
    figures: dict[str, Figure]
    tables: dict[str, pd.DataFrame]


def report(
    store: stored.Location,
    out: stored.Location | None = None,
    *,
    storage_options: stored.Options = None,
) -> Path:
    """Write the figures, tables, warnings, definition and provenance, by default to NAME.html."""
    section = section_of(store, storage_options=storage_options)
    path = Path(out or f"{slug(section.status['name'])}.html")
    if path.is_file() and path.suffix.casefold() not in (".html", ".htm"):
        raise InputError(
            f"{path} exists and is no web page, so it is left alone. Name an .html file."
        )
    write_text(path, page(section.status["name"], [section]))
    return path


def section_of(
    store: stored.Location, *, draw: bool = True, storage_options: stored.Options = None
) -> Section:
    cube = stored.open(store, storage_options=storage_options)
    state = stored.status(store, storage_options=storage_options)
    labels = cube.estimator.values.tolist()
    pair = ["de", "rx2"] if {"de", "rx2"} <= set(labels) else labels[1::-1]
    figures: dict[str, Figure] = {}
    tables = {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", MolsweepWarning)
        if cube.sizes["unknown"]:
            tables["Mean squared error"] = query(cube, "mse")
            figures |= {"Mean squared error": plot_mse(cube)} if draw else {}
        if cube.sizes["unknown"] and len(pair) == 2:
            tables["Minimum S"] = query(cube, "min-s", estimator=pair[0], versus=pair[1])
            figures |= {"Minimum S": plot_min_s(cube, *pair)} if draw else {}
        tables["Signal"] = query(cube, "signal")
        figures |= {"Signal": plot_signal(cube)} if draw else {}
    notes = [str(item.message) for item in caught if item.category is MolsweepWarning]
    return Section(state, list(dict.fromkeys([*notes, *state["warnings"]])), figures, tables)


def page(
    title: str,
    sections: Sequence[Section],
    claims: Sequence[Claim] = (),
    figures: dict[str, Figure] | None = None,
) -> str:
    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    environment = jinja2.Environment(
        loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {
        "image": _data_url,
        "readable": lambda table: readable(table.head(_MOST_ROWS)),
        "toml": _toml,
    }
    template = environment.get_template("report.html")
    return template.render(title=title, sections=sections, claims=claims, figures=figures or {})


def _data_url(figure: Figure) -> str:
    image = io.BytesIO()
    with matplotlib.rc_context(STYLE):
        figure.savefig(image, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()


def _toml(definition: dict[str, Any]) -> str:
    """The definition as a sweep file. Its values are ones that JSON and TOML spell alike."""

    def line(key: str, value: Any) -> str:
        name = key if key.isidentifier() and key.isascii() else json.dumps(key, ensure_ascii=False)
        return f"{name} = {json.dumps(value, ensure_ascii=False)}"

    def lines(table: dict[str, Any]) -> list[str]:
        return [line(key, value) for key, value in table.items() if not isinstance(value, dict)]

    tables = [
        [f"[{name}]", *lines(table)]
        for name, table in definition.items()
        if isinstance(table, dict) and table
    ]
    return "\n\n".join("\n".join(part) for part in [lines(definition), *tables])

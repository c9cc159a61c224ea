"""Fills in the page. Its scripts are inlined, and its policy lets no other run or load."""

import base64
import hashlib
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
import tomli_w
from bokeh.util.paths import static_path
from matplotlib.figure import Figure

from molsweep.figures.facets import STYLE

_FOLDER = Path(__file__).parent


@dataclass(frozen=True)
class Section:
    """What the page says of one store."""

    status: dict[str, Any]
    selection: str
    partial: str | None
    findings: list[str]
    warnings: dict[str, list[str]]
    """Under their headings."""
    packed: dict[str, Any]
    figures: dict[str, Figure]


def page(
    title: str,
    sections: Sequence[Section],
    claims: Sequence[object] = (),
    figures: Mapping[str, Figure] | None = None,
) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_FOLDER),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"image": _data_url, "toml": tomli_w.dumps, "digest": _digest}
    return environment.get_template("report.html").render(
        title=title, sections=sections, claims=claims, figures=figures or {}, scripts=_scripts()
    )


def _scripts() -> list[str]:
    library = [static_path() / "js" / f"{name}.min.js" for name in ("bokeh", "bokeh-api")]
    ours = [_FOLDER / f"{name}.js" for name in ("tables", "charts", "explorer")]
    return [path.read_text(encoding="utf-8") for path in (*library, *ours)]


def _digest(script: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"


def _data_url(figure: Figure) -> str:
    image = io.BytesIO()
    with matplotlib.rc_context(STYLE):
        figure.savefig(image, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()

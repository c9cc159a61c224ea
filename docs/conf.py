"""Builds the manual's site. The pages are plain Markdown, and what needs Sphinx is added here."""

import re
import subprocess
import sys
from typing import Any

from sphinx.application import Sphinx

import molsweep

project, release = "molsweep", molsweep.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx_copybutton", "sphinx-mathjax-offline"]
exclude_patterns = [".ipynb_checkpoints"]
default_role = "literal"  # docstrings quote code with single backticks

smartquotes = False  # it would turn an option's two hyphens into a dash
myst_enable_extensions = ["dollarmath", "html_image"]
myst_heading_anchors = 4
nb_execution_mode = "force"
nb_execution_in_temp = nb_execution_raise_on_error = True
nb_execution_timeout = 600
nb_output_stderr = "remove"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
python_maximum_signature_line_length = 80
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = "molsweep"
html_static_path, html_css_files = ["site"], ["site.css"]
html_show_copyright = html_copy_source = False


def _navigation(index: str) -> str:
    """Each section of the first page is a group in the sidebar, with the pages that it links."""
    groups = []
    for title, text in re.findall(r"^## (.*)\n((?:(?!## ).*\n)*)", index, re.MULTILINE):
        pages = re.findall(r"^\| \[(.*?)\]\((.*?)\.\w+\)", text, re.MULTILINE)
        entries = "".join(f"{name} <{page}>\n" for name, page in pages)
        groups.append(f"```{{toctree}}\n:caption: {title}\n:hidden:\n\n{entries}```\n")
    return "\n".join(groups)


def _commands(_: str) -> str:
    command = [sys.executable, "-m", "typer", "molsweep.cli.commands", "utils", "docs"]
    text = subprocess.check_output([*command, "--name", "molsweep"], encoding="utf-8")
    return text[text.index("\n## ") :]


def _api(_: str) -> str:
    names = [name for name in dir(molsweep) if not name.startswith("_")]
    classes = [name for name in names if isinstance(getattr(molsweep, name), type)]
    sections = {
        "Functions": [f"autofunction:: molsweep.{name}" for name in names if name not in classes],
        "Classes": [f"autoclass:: molsweep.{name}\n   :members:" for name in classes],
    }
    return "".join(
        f"## {title}\n\n" + "".join(f"```{{eval-rst}}\n.. {line}\n```\n\n" for line in lines)
        for title, lines in sections.items()
    )


def _complete(_: Sphinx, page: str, source: list[str]) -> None:
    if make := {"index": _navigation, "commands": _commands, "python-api": _api}.get(page):
        source[0] += "\n" + make(source[0])


def _is_internal(_: Sphinx, __: str, name: str, *___: object) -> bool | None:
    """pydantic's own members of a Sweep are no part of the API."""
    return True if name.startswith("model_") else None


def _as_plain_text(*arguments: Any) -> None:
    """In a docstring, |v| is a magnitude and not reStructuredText's markup."""
    lines = arguments[-1]
    lines[:] = [re.sub(r"(`.*?`)|([|*])", lambda m: m[1] or "\\" + m[2], line) for line in lines]


def setup(app: Sphinx) -> None:
    app.connect("source-read", _complete)
    app.connect("autodoc-skip-member", _is_internal)
    app.connect("autodoc-process-docstring", _as_plain_text)

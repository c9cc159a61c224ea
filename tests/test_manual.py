"""What the tutorial and the gallery show is what their commands give."""

import re
import shlex
import textwrap
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

from common import ROOT
from molsweep.cli.querying import FIGURE_OPTIONS

TUTORIALS = ("docs/tutorial-pulse.md", "docs/tutorial.md")


def test_the_gallery_has_every_kind_of_figure_and_a_command_for_each_image():
    text = (ROOT / "docs/gallery.md").read_text("utf-8")
    kinds, files = zip(*re.findall(r"molsweep plot \S+ (\S+).* --out (\S+)", text), strict=True)
    assert set(kinds) == set(FIGURE_OPTIONS)
    assert [*files] == re.findall(r'src="(.*?)"', text)


def test_a_reader_can_follow_the_first_pages_in_one_folder():
    """A second sweep under the tutorial's name would be refused by the tutorial's store."""
    pages = ("README.md", *TUTORIALS, "docs/own-model.md", "docs/gallery.md")
    texts = ((ROOT / page).read_text("utf-8") for page in pages)
    names = [name for text in texts for name in set(re.findall(r"^# (\S+\.toml)$", text, re.M))]
    assert len(names) == len(set(names)) >= len(pages)


@pytest.mark.slow
@pytest.mark.parametrize("page", TUTORIALS)
def test_a_tutorials_tables_are_those_that_its_queries_print(run, cli, page):
    text = (ROOT / page).read_text("utf-8")
    sweeps = re.findall(r"```toml\n(.*?)```", text, re.DOTALL)
    queries = re.findall(r"molsweep (query .*)\n```\n\n((?:    .*\n)+)", text)
    for sweep, (command, table) in zip(sweeps, queries, strict=True):
        (file := Path(sweep.split()[1])).write_text(sweep, "utf-8")
        run(file, file.with_suffix(".zarr"))
        assert cli(*shlex.split(command)).stdout == textwrap.dedent(table)


@pytest.mark.slow
def test_the_notebook_runs_in_a_kernel_and_draws_its_figures():
    notebook = nbformat.read(ROOT / "docs/notebook.ipynb", as_version=4)
    NotebookClient(notebook, timeout=600).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert [output.text for output in outputs if output.get("name") == "stderr"] == []
    assert sum("image/png" in output.get("data", ()) for output in outputs) == 2

"""What the tutorial and the gallery show is what their commands give."""

import re
import shlex
import textwrap
from pathlib import Path

import pytest

from common import ROOT
from molsweep.cli.querying import FIGURE_OPTIONS


def test_the_gallery_has_every_kind_of_figure_and_a_command_for_each_image():
    text = (ROOT / "docs/gallery.md").read_text("utf-8")
    kinds, files = zip(*re.findall(r"molsweep plot \S+ (\S+).* --out (\S+)", text), strict=True)
    assert set(kinds) == set(FIGURE_OPTIONS)
    assert [*files] == re.findall(r'src="(.*?)"', text)


def test_a_reader_can_follow_the_first_pages_in_one_folder():
    """A second sweep under the tutorial's name would be refused by the tutorial's store."""
    pages = ("README.md", "docs/tutorial.md", "docs/own-model.md", "docs/gallery.md")
    texts = ((ROOT / page).read_text("utf-8") for page in pages)
    names = [name for text in texts for name in set(re.findall(r"^# (\S+\.toml)$", text, re.M))]
    assert len(names) == len(set(names)) >= len(pages)


@pytest.mark.slow
def test_the_tutorials_tables_are_those_that_its_queries_print(run, cli):
    text = (ROOT / "docs/tutorial.md").read_text("utf-8")
    sweeps = re.findall(r"```toml\n(.*?)```", text, re.DOTALL)
    queries = re.findall(r"molsweep (query .*)\n```\n\n((?:    .*\n)+)", text)
    for sweep, (command, table) in zip(sweeps, queries, strict=True):
        Path("flow.toml").write_text(sweep, "utf-8")
        run("flow.toml", "flow.zarr")
        assert cli(*shlex.split(command)).stdout == textwrap.dedent(table)

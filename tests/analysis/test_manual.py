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


@pytest.mark.slow
def test_the_tutorials_table_is_the_one_that_its_query_prints(run, cli):
    text = (ROOT / "docs/tutorial.md").read_text("utf-8")
    Path("flow.toml").write_text(re.search(r"```toml\n(.*?)```", text, re.DOTALL)[1], "utf-8")
    run("flow.toml", "flow.zarr")
    command, table = re.search(r"molsweep (query .*)\n```\n\n((?:    .*\n)+)", text).groups()
    assert cli(*shlex.split(command)).stdout == textwrap.dedent(table)

"""Runs the manual's examples, a page at a time. A block that begins `# NAME.ext` is that file."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

import molsweep as ms
from common import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(<!-- not run: .*? -->\n)?```(\w+)\n(.*?)```", re.DOTALL)


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run(page, cli, client):
    names = {}
    shutil.copytree(ROOT / "examples", "examples")
    for is_skipped, language, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        if file := re.match(r"# ([\w-]+\.\w+)\n", text):
            Path(file[1]).write_text(text, encoding="utf-8")
        elif language == "python":
            code = compile(text, page, "exec")
            with client.as_current():
                exec("" if is_skipped else code, names)
        else:
            assert language == "sh"
            for line in [] if is_skipped else text.splitlines():
                program, *arguments = shlex.split(line.partition(" > ")[0], comments=True)
                if program == "make":
                    assert f"\n{arguments[0]}:" in (ROOT / "Makefile").read_text()
                else:
                    computes = arguments[0] in ("run", "resume")
                    where = ["--scheduler", client.scheduler.address] if computes else []
                    assert "warning" not in cli(*arguments, *where).stderr, line


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_source_files_exist(page):
    text = page.read_text(encoding="utf-8")
    for file, anchor in re.findall(r'(?:\]\(|src=")(?!http)([^)#"]*)#?([^)"]*)', text):
        target = page.parent / (file or page.name)
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
    for file in re.findall(r"`((?:[a-z_]+/)+[a-z_]+\.py)`", text):
        assert (ROOT / file).exists() or (ROOT / "pipeline/molsweep" / file).exists()


def test_the_first_page_lists_every_other():
    listed = re.findall(r"^\| \[.*?\]\((.*?)\)", (ROOT / "docs/index.md").read_text("utf-8"), re.M)
    files = [*(ROOT / "docs").glob("*.md"), *(ROOT / "docs").glob("*.ipynb")]
    assert sorted([*listed, "index.md"]) == sorted(file.name for file in files)


def test_every_public_name_is_in_the_manual():
    text = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    assert [name for name in dir(ms) if not re.search(rf"(`|ms\.){name}\b", text)] == [
        "__version__"
    ]

"""The commands and links in the documentation work."""

import re
import shlex
import shutil

import pytest

from tests.support.commands import BIN, EXAMPLES, ROOT, finished

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def commands(page):
    """The `forecache` lines of a page's `sh` blocks. Blocks marked `console` are not run."""
    blocks = re.findall(r"```sh\n(.*?)```", page.read_text("utf-8"), re.DOTALL)
    lines = "".join(blocks).replace("\\\n", "").splitlines()
    return [shlex.split(line, comments=True) for line in lines if line.startswith("forecache")]


@pytest.mark.parametrize("page", list(filter(commands, PAGES)), ids=lambda page: page.name)
def test_commands_run(page, spawn, tmp_path):
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    for program, *arguments in commands(page):
        outcome = finished(spawn(BIN / program, *arguments, cwd=tmp_path))
        assert (outcome.status, bool(outcome.out)) == (0, True), (arguments, outcome.err)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if "```python" in p.read_text("utf-8")], ids=lambda p: p.name
)
def test_python_runs(page, spawn, tmp_path):
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    code = "".join(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL))
    outcome = finished(spawn(BIN / "python", "-c", code, cwd=tmp_path))
    assert (outcome.status, outcome.err) == (0, "")


def test_links_lead_somewhere():
    links = [
        page.parent / target
        for page in PAGES
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    ]
    assert [link for link in links if not link.exists()] == []
    assert set(PAGES[1:]) <= set(links)

"""The commands and links in the documentation work."""

import pkgutil
import re
import shlex
import shutil

import pytest

from tests.support.commands import BIN, EXAMPLES, ROOT, finished, forecache

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def commands(page):
    """The `forecache` lines of a page's `sh` blocks. Blocks marked `console` are not run."""
    blocks = re.findall(r"```sh\n(.*?)```", page.read_text("utf-8"), re.DOTALL)
    lines = "".join(blocks).replace("\\\n", "").splitlines()
    return [shlex.split(line, comments=True) for line in lines if line.startswith("forecache")]


def needs_own_process(program, arguments):
    """Whether a command starts other processes, or would leave a plug-in in the registries."""
    is_simple = arguments[0] in ("check", "simulate", "plan", "convert", "certs", "size")
    return program != "forecache" or not is_simple or "--plugin" in arguments


@pytest.mark.parametrize("page", list(filter(commands, PAGES)), ids=lambda page: page.name)
@pytest.mark.deployment
def test_commands_run(page, spawn, tmp_path, request, monkeypatch):
    if any("nginx" in words for words in commands(page)):
        request.getfixturevalue("nginx")
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    for program, *arguments in commands(page):
        if needs_own_process(program, arguments):
            outcome = finished(spawn(BIN / program, *arguments, cwd=tmp_path))
        else:
            outcome = forecache(*arguments)
        assert (outcome.status, bool(outcome.out)) == (0, True), (arguments, outcome.err)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if "```python" in p.read_text("utf-8")], ids=lambda p: p.name
)
def test_python_runs(page, spawn, tmp_path):
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    code = "".join(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL))
    outcome = finished(spawn(BIN / "python", "-c", code, cwd=tmp_path))
    assert (outcome.status, outcome.err) == (0, "")


def test_links_lead_to_files_of_the_repository():
    """`make docs` checks the anchors, and the same links in the site."""
    links = [
        page.parent / target
        for page in PAGES
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    ]
    assert [link for link in links if not link.exists()] == []


def test_every_page_is_in_the_navigation_of_the_site():
    listed = re.findall(r'"([\w/-]+\.md)"', (ROOT / "zensical.toml").read_text("utf-8"))
    assert sorted(ROOT / page for page in listed) == sorted(PAGES)


def test_pages_that_the_source_cites_exist():
    folders = ("agents", "benchmarks", "controller", "deploy", "examples", "proto")
    suffixes = (".py", ".proto", ".lua", ".yml", ".yaml", ".service")
    files = [f for folder in folders for f in (ROOT / folder).rglob("*") if f.suffix in suffixes]
    cited = {
        (page, file.name)
        for file in files
        for page in re.findall(r"docs/[\w/-]+\.md", file.read_text("utf-8"))
    }
    assert cited
    assert [(page, name) for page, name in cited if not (ROOT / page).exists()] == []


def test_walkthrough_has_the_plans_that_it_says():
    files = EXAMPLES / "three-routers.yaml", "--demand", EXAMPLES / "three-routers.csv", "--json"
    best, greedy = (
        forecache("plan", *files, "--planner", p).json for p in ("certified", "greedy-caching")
    )
    assert best["placement"] == {"left": ["/news"], "right": ["/map"], "core": ["/film"]}
    routes = {(route["node"], route["name"], route["target"]) for route in best["routes"]}
    assert routes == {("core", "/news", "left"), ("core", "/map", "right")}
    figures = best["no_cache_ms"], best["lower_bound_ms"], best["latency_ms"], greedy["latency_ms"]
    assert figures == pytest.approx((50, 10, 10, 16), abs=0.005)


def test_modules_and_files_that_the_docs_name_exist():
    text = "".join(page.read_text("utf-8") for page in PAGES)
    dotted = set(re.findall(r"`(forecache(?:_agent)?(?:\.\w+)+)", text))
    assert {"forecache_agent.reactive.Reactive", "forecache_agent.eviction.Eviction"} < dotted
    for name in dotted - {"forecache.v1", "forecache.plugins"}:
        assert pkgutil.resolve_name(name)
    files = re.findall(r"`([\w/]+/\w+\.py)`", text)
    assert [
        f for f in files if not any((r / f).exists() for r in (ROOT, ROOT / "controller/forecache"))
    ] == []

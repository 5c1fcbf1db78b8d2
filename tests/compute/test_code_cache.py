"""The cache of compiled code: what it keeps, what it compiles again, and damaged or full disks."""

import importlib.util
import itertools
import sys
from functools import partial
from pathlib import Path

import pytest

from forecache.compute.code_cache import cache_folder
from forecache.compute.kernels import on_first_compilation

HEADER = "from forecache.compute.kernels import kernel\n"
CALLED = HEADER + "FACTOR = 2\n@kernel\ndef scale(x):\n    'Scale x.'\n    return FACTOR * x\n"
CALLER = HEADER + "import called\n@kernel\ndef answer(x):\n    return called.scale(x)\n"
DAMAGE = {
    "empty": lambda content: b"",
    "cut short": lambda content: content[: len(content) // 2],
    "overwritten": lambda content: content[:200] + b"\xff" * 50 + content[250:],
}


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs a kernel as a new installation would, and returns its answer and whether it loaded."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    numbers = itertools.count()

    def run(called=CALLED, caller=CALLER):
        folder = tmp_path / f"installation-{next(numbers)}"
        folder.mkdir()
        for name, source in [("called", called), ("caller", caller)]:
            (folder / f"{name}.py").write_text(source)
            spec = importlib.util.spec_from_file_location(name, folder / f"{name}.py")
            module = importlib.util.module_from_spec(spec)
            monkeypatch.setitem(sys.modules, name, module)
            spec.loader.exec_module(module)
        return module.answer(21), bool(module.answer.stats.cache_hits)

    return run


def test_other_folder_comments_and_docstrings_compile_nothing(run):
    assert run() == (42, False)
    assert run("# A comment.\n" + CALLED.replace("Scale x.", "Double x.")) == (42, True)


@pytest.mark.parametrize(
    ("old", "new", "answer"), [("FACTOR = 2", "FACTOR = 3", 63), ("FACTOR * x", "FACTOR + x", 23)]
)
def test_change_in_another_file_compiles_the_caller_again(run, old, new, answer):
    assert run() == (42, False)
    assert run(CALLED.replace(old, new)) == (answer, False)


def test_named_tuple_with_its_fields_in_another_order_compiles_again(run):
    caller = HEADER + (
        "from called import Pair\n@kernel\ndef first(pair):\n    return pair.a\n"
        "def answer(x):\n    return first(Pair(a=x, b=0))\nanswer.stats = first.stats\n"
    )
    called = "from collections import namedtuple\nPair = namedtuple('Pair', 'a b')\n"
    assert run(called, caller) == (21, False)
    assert run(called.replace("a b", "b a"), caller) == (21, False)


@pytest.mark.parametrize("damage", DAMAGE)
def test_damaged_file_is_compiled_again_once(run, damage):
    assert [run(), run()] == [(42, False), (42, True)]
    (file,) = cache_folder().glob("answer-*")
    file.write_bytes(DAMAGE[damage](file.read_bytes()))
    assert [run(), run()] == [(42, False), (42, True)]


def test_full_disk_costs_only_the_time_to_compile(run, monkeypatch):
    write = Path.write_bytes
    monkeypatch.setattr(Path, "write_bytes", lambda _, content: write(Path("/dev/full"), content))
    assert [run(), run()] == [(42, False), (42, False)]
    assert not list(cache_folder().iterdir())


def test_only_the_first_compilation_is_announced_and_loading_is_not(run):
    announced = []
    for phase in ("compiling", "loading"):
        with on_first_compilation(partial(announced.append, phase)):
            run()
    assert announced == ["compiling"]

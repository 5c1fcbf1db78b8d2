"""A cache of compiled code that is damaged or full."""

import importlib.util
import sys

import pytest
from numba.core import caching

from forecache.compute import kernels

SOURCE = "from forecache.compute.kernels import kernel\n@kernel\ndef twice(x):\n    return 2 * x\n"
DAMAGE = {
    "empty": lambda content: b"",
    "cut short": lambda content: content[: len(content) // 2],
    "overwritten": lambda content: content[:200] + bytes(50) + content[250:],
}


@pytest.fixture
def loads_from_cache(tmp_path, monkeypatch):
    """Runs the kernel as a new process would."""
    monkeypatch.setattr(kernels, "_cache_folder", lambda: str(tmp_path))
    (tmp_path / "small.py").write_text(SOURCE)

    def run():
        spec = importlib.util.spec_from_file_location("small", tmp_path / "small.py")
        monkeypatch.setitem(sys.modules, "small", module := importlib.util.module_from_spec(spec))
        spec.loader.exec_module(module)
        assert module.twice(21) == 42
        return bool(module.twice.stats.cache_hits)

    return run


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_damaged_file_is_compiled_again_once(loads_from_cache, tmp_path, suffix, damage):
    assert [loads_from_cache(), loads_from_cache()] == [False, True]
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(DAMAGE[damage](file.read_bytes()))
    assert [loads_from_cache(), loads_from_cache()] == [False, True]


def test_full_disk_costs_only_the_time_to_compile(loads_from_cache, monkeypatch):
    def full(*_):
        return open("/dev/full", "wb", buffering=0)  # noqa: PTH123

    monkeypatch.setattr(caching.IndexDataCacheFile, "_open_for_write", full)
    assert [loads_from_cache(), loads_from_cache()] == [False, False]

"""A run that cannot fit in memory is refused before it starts."""

import pytest

from forecache.compute import memory
from forecache.errors import InputError
from tests.support.commands import forecache

MB = 1_000_000


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "_PROC", tmp_path / "proc")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path / "groups")

    def write(contents):
        for name, text in contents.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(str(text), "utf-8")

    return write


@pytest.mark.parametrize(
    ("line", "folder", "limit", "used"),
    [
        ("0::/a/b", "groups/a", "memory.max", "memory.current"),
        ("0::/", "groups", "memory.max", "memory.current"),
        ("4:memory:/a", "groups/memory", "memory.limit_in_bytes", "memory.usage_in_bytes"),
    ],
)
def test_tightest_limit_is_named(files, line, folder, limit, used):
    files({"proc/meminfo": "MemAvailable: 9000000 kB\n", "proc/self/cgroup": f"1:cpu:/\n{line}\n"})
    files({f"{folder}/{limit}": 900 * MB, f"{folder}/{used}": 800 * MB})
    files({f"{folder}/memory.stat": f"inactive_file {300 * MB}\n"})
    memory.require_memory(400 * MB, "this", "stop")
    with pytest.raises(InputError, match=r"0\.50 GB more memory, and its container.* 0\.40 GB"):
        memory.require_memory(500 * MB, "this", "stop")


def test_nothing_is_refused_where_no_limit_can_be_read(files):
    files({"proc/self/cgroup": "0::/\n", "groups/memory.max": "max", "groups/memory.current": 5})
    assert memory.require_memory(1e15, "this", "stop") is None


def test_simulation_is_refused_by_what_its_strategy_needs(files):
    files({"proc/meminfo": "MemAvailable: 40000 kB\nSwapFree: 0 kB\n"})
    command = "simulate", "tree", "--requests=100000", "--objects=50000", "--cache=50000"
    assert forecache(*command, "--strategy=lcd").status == 0
    refused = forecache(*command)
    assert refused.status == 2
    assert "adaptive with caches that hold" in refused.err and "--cache" in refused.err


def test_workload_too_large_for_any_machine_is_refused():
    assert "--requests" in forecache("simulate", "tree", f"--requests={10**13}").refusal


def test_trace_with_too_many_names_is_refused_as_it_is_read(files, tmp_path):
    files({"proc/meminfo": "MemAvailable: 1000 kB\n"})
    (trace := tmp_path / "t.csv").write_text("name\n" + "".join(f"/{k}\n" for k in range(130_000)))
    assert "130,000 different names" in forecache("check", "--trace", trace).refusal

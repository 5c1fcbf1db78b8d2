"""Checks on running deployments."""

import json

import aiohttp
import psutil
import pytest
from prometheus_client.parser import text_string_to_metric_families

from forecache_proto.addresses import Address
from tests.support.commands import EXAMPLES, FORECACHE


class Metrics:
    def __init__(self, text="", families=()):
        self.text = text
        families = [*families, *text_string_to_metric_families(text)]
        self.samples = [sample for family in families for sample in family.samples]

    def has(self, name, **labels):
        return any(
            s.name == f"forecache_{name}" and labels.items() <= s.labels.items()
            for s in self.samples
        )

    def __call__(self, name, **labels):
        """The sum of the samples with this name and these labels. There must be one."""
        found = [s for s in self.samples if s.name == f"forecache_{name}"]
        values = [s.value for s in found if labels.items() <= s.labels.items()]
        assert values, (name, labels)
        return sum(values)


async def scrape(address):
    unix = address.scheme == "unix"
    async with (
        aiohttp.ClientSession(
            connector=aiohttp.UnixConnector(address.host) if unix else None
        ) as http,
        http.get(f"http://{'localhost' if unix else address.target}/metrics") as reply,
    ):
        return Metrics(await reply.text())


def check_run(run, planner):
    """What every fault-free run of a planner must show."""
    assert run["failed"] == 0
    assert run["requests"] == sum(slot["requests"] for slot in run["slots"]) > 0
    for slot in run["slots"]:
        assert slot["counted_requests"] == slot["requests"]
        assert slot["hit_rate"] == pytest.approx(slot["model_hit_rate"], abs=0.03)
        assert slot["origin_count"] == slot["origin_requests"] + slot["origin_fills"]
        # What no cache served reached an origin, or joined a request on its way there.
        unserved = slot["requests"] - slot["hits"]
        assert unserved - slot["aggregated"] <= slot["origin_requests"]
        assert slot["origin_requests"] <= unserved + 0.01 * slot["requests"]
    assert run["slots"][0]["hit_rate"] == 0
    assert run["slots"][-1]["hit_rate"] > 0.2
    assert run["slots"][-1]["latency_ms"] < run["slots"][0]["latency_ms"]
    peer_hits = sum(slot["peer_hits"] for slot in run["slots"])
    assert peer_hits > 0.02 * run["requests"] if planner == "cp-dynamic" else peer_hits == 0


def running(processes):
    def alive(process):
        try:
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return [process for process in processes if alive(process)]


def start_controller(spawn, *flags, net=EXAMPLES / "campus.graphml", under=()):
    """The process and its addresses, which are free ports unless the flags name others."""
    named = {str(flag).partition("=")[0] for flag in flags}
    usual = {"--listen": ":0", "--http": ":0", "--strategy": "lce"}
    others = [f"{flag}={value}" for flag, value in usual.items() if flag not in named]
    process = spawn(*under, FORECACHE, "controller", net, "--json", *others, *flags)
    addresses = json.loads(process.stdout.readline())
    return process, {name: Address.parse(at) for name, at in addresses.items()}

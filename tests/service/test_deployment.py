"""A controller process and its agents."""

import asyncio
from random import Random

import grpc
import psutil
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc

from forecache.deployment.loopback import CONTROLLER, Deployment
from forecache.deployment.traffic import Traffic
from forecache.synthetic import workloads
from tests.support.clients import fetch, ndnts_fetch, publish, python_ndn
from tests.support.commands import AGENT, finished
from tests.support.in_process import InProcess
from tests.support.live import scrape
from tests.support.networks import star

pytestmark = pytest.mark.deployment

NET = star(commons=2, cache=5, core_cache=5, origin_ms=5)
TRACE = workloads.zipf(NET, 300, objects=60)


async def test_metrics_cover_the_network_and_name_no_content():
    async with (
        InProcess(NET, "cp-dynamic") as live,
        Traffic.attached(live, TRACE) as traffic,
    ):
        slots = [await traffic.run_slot(TRACE, 1000) for _ in range(2)]
        metric = await scrape(live.http)
    assert metric("requests_total") == 600
    assert metric("hits_total") == slots[1].hits == metric("hit_bytes_total") / 1024 > 0
    assert metric("delivered_bytes_total") == 600 * 1024
    origin_load = metric("origin_requests_total") + metric("origin_fills_total")
    assert origin_load == sum(slot.origin_count for slot in slots)
    assert metric("fills_total") == metric("cache_occupancy", part="pinned") == 15
    mean_ms = sum(slot.latency_ms for slot in slots) / 2
    assert metric("latency_seconds_total") / 600 == pytest.approx(mean_ms / 1000)
    assert metric("response_seconds_total") > 0.8 * metric("latency_seconds_total")
    assert metric("router_plan_version", node="r1") == metric("plan_seconds_count") == 2
    assert metric("signalling_bytes_total", direction="sent") > metric("directive_bytes_total") > 0
    assert metric("multiplier", family="peer_reward", statistic="mean") > 0
    assert metric("link_bytes_total", node="origin", neighbour="core") > origin_load * 1024
    assert "object-" not in metric.text


async def test_users_own_segmented_object_is_pinned_as_one():
    content = Random(1).randbytes(50_000)
    async with InProcess(NET, "greedy-caching") as live:
        at = {name: f"unix://{live.socket(index)}" for name, index in NET.index.items()}
        async with python_ndn(at["origin"]) as producer:
            await publish(producer, "/film", content)
            assert await fetch(at["u0"], "/film") == content
            first = await live.close_slot()
        assert await ndnts_fetch(at["u0"], "/film") == content  # The producer has gone.
        second = await live.close_slot()
        assert (await scrape(live.http))("cache_occupancy") == 1
    assert (first.counters.requests, second.counters.fills) == (1, 1)
    assert second.counters.fill_bytes == 50_000
    assert second.hit_rate == 1


async def test_idle_fleet_is_healthy_and_small_and_refuses_an_unknown_node(spawn, short_tmp):
    async with (
        Deployment(NET, ["--strategy=lce"]) as live,
        grpc.aio.insecure_channel(live.control.target) as channel,
    ):
        for service in ("", "forecache.v1.Control"):
            request = health_pb2.HealthCheckRequest(service=service)
            reply = await health_pb2_grpc.HealthStub(channel).Check(request)
            assert reply.status == health_pb2.HealthCheckResponse.SERVING
        agent = psutil.Process(live.children.processes[live.label(NET.index["core"])].pid)
        assert agent.memory_info().rss < 60e6
        flags = f"--listen=unix://{short_tmp}/x.sock", f"--controller={live.control}"
        outcome = await asyncio.to_thread(finished, spawn(AGENT, "--name=r9", *flags))
        assert 'refused the agent of "r9"' in "".join(live.children.output(CONTROLLER))
    assert outcome.status == 2
    assert 'no node "r9"' in outcome.err

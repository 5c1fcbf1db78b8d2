"""The status page, in a browser."""

import signal

import numpy as np
import pytest
from playwright.async_api import expect

from forecache.deployment.loopback import CONTROLLER, Deployment
from forecache.deployment.traffic import Traffic
from forecache.model import Trace
from forecache.service.status import topology
from tests.support.networks import network, origin, random_instance, router, user

pytestmark = pytest.mark.deployment

MARKUP = '<img src=x onerror="alert(1)">&amp; $(x)'
NET = network(
    [router("core", 1), router(MARKUP, 1), user("u"), origin("o")],
    *(("u", MARKUP, 1), (MARKUP, "core", 2, 100), ("core", "o", 5)),
)
OBJECTS = np.array([0] * 6 + [1] * 3 + [2])
TRACE = Trace(("/<b>hot", "/warm", "/cold"), np.full(3, 7000), np.full(10, 2), OBJECTS)


async def test_page_follows_a_run_and_names_stay_text(page):
    async with (
        Deployment(NET, ["--strategy=greedy-caching"]) as live,
        Traffic.attached(live, TRACE) as traffic,
    ):
        await page.goto(f"http://{live.http.target}")
        await expect(page.locator("#summary")).to_contain_text("4 of 4 agents")
        await expect(page.locator("#map .node > title")).to_have_text(["core", MARKUP, "o"])
        for _ in range(2):
            await traffic.run_slot(TRACE, 1000)
        await expect(page.locator("#hit-rate")).to_have_text("90.0%")
        await expect(page.locator("#chart circle")).to_have_text(["Slot 1: 0.0%", "Slot 2: 90.0%"])
        await expect(page.locator("#map .rate")).to_have_text(["75", "60", ""])
        await expect(page.locator("#map line").first).to_contain_text("of 100 Mbit/s")
        widths = await page.locator("#map line").evaluate_all(
            "lines => lines.map(line => +line.getAttribute('stroke-width'))"
        )
        assert widths[0] > widths[1] > 1

        await expect(page.locator("#pins li")).to_have_text(["/warm"])
        await page.locator("#map .node").nth(1).locator(".shape").click()
        await expect(page.locator("#pins li")).to_have_text(["/%3Cb%3Ehot"])
        await expect(page.locator("#choice")).to_have_value(MARKUP)
        assert await page.locator("main img, main b").count() == 0

        live.children.processes[live.label(0)].kill()
        await expect(page.locator("#map .lost > title")).to_have_text(["core"])
        await expect(page.locator("#problems")).to_contain_text('No agent is connected for "core"')
        await expect(page.locator("#map line:not(.down, .unknown)")).to_have_count(0)
        live.children.processes[CONTROLLER].send_signal(signal.SIGSTOP)
        await expect(page.locator("#fault")).to_be_visible(timeout=20_000)
        await expect(page.locator("main")).to_have_css("filter", "grayscale(1)")
        live.children.processes[CONTROLLER].send_signal(signal.SIGCONT)
        await expect(page.locator("#fault")).to_be_hidden(timeout=20_000)
        live.children.processes[CONTROLLER].kill()
        await expect(page.locator("#fault")).to_be_visible()
        await expect(page.locator("#fault")).to_contain_text("does not answer")


async def test_page_and_metrics_show_the_setting_in_force(page):
    async with Deployment(NET, []) as live, Traffic.attached(live, TRACE) as traffic:
        for _ in range(2):
            await traffic.run_slot(TRACE, 1000)
        summary = await live.close_slot()
        assert "pinned" in summary.setting
        await page.goto(f"http://{live.http.target}")
        await expect(page.locator("#setting")).to_contain_text(summary.setting)
        await expect(page.locator("#setting")).to_contain_text("best reactive trial")
        metrics = await (await page.request.get(f"http://{live.http.target}/metrics")).text()
        assert f',setting="{summary.setting}"}} 1' in metrics
        assert f"forecache_estimated_gain_ratio {summary.estimated_gain}" in metrics


@pytest.mark.parametrize(
    "net",
    [
        network([origin("o")]),
        network([router("a"), router("b"), origin("o")]),
        network([user("u"), origin("o")], ("u", "o", 1)),
        network([user("u"), user("v")], ("u", "v", 1)),
        *(random_instance(seed)[0] for seed in range(3)),
    ],
)
def test_every_network_is_laid_out_within_the_picture(net):
    nodes = topology(net)["nodes"]
    assert all(0 <= node["x"] <= 1 and 0 <= node["y"] <= 1 for node in nodes)
    assert len({(node["x"], node["y"]) for node in nodes}) == len(nodes) > 0

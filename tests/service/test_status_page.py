"""The status page, in a browser.

The tests share one browser and one running network. Each test undoes the commands that it gives,
so they can run in any order.
"""

import asyncio
import itertools
import signal
from contextlib import asynccontextmanager

import numpy as np
import pytest
import pytest_asyncio
from playwright.async_api import async_playwright, expect

from forecache.api import load_network
from forecache.deployment.loopback import CONTROLLER, Deployment
from forecache.deployment.traffic import Traffic
from forecache.model import Trace
from forecache.service.status import topology
from forecache_proto.v1 import control_pb2 as pb
from tests.support.networks import network, origin, router, user

pytestmark = [pytest.mark.deployment, pytest.mark.asyncio(loop_scope="module")]
shared_fixture = pytest_asyncio.fixture(scope="module", loop_scope="module")

MARKUP = '<img src=x onerror="alert(1)">&amp; $(x)'
NET = network(
    [router("core", 1), router(MARKUP, 1), user("u"), origin("o")],
    *(("u", MARKUP, 1), (MARKUP, "core", 2, 100), ("core", "o", 5)),
)
OBJECTS = np.array([0] * 6 + [1] * 3 + [2])
TRACE = Trace(("/<b>hot", "/warm", "/cold"), np.full(3, 7000), np.full(10, 2), OBJECTS)
LARGE = "scale-free:routers=300,links=2,seed=1"


@shared_fixture
async def browser(installed):
    async with async_playwright() as playwright:
        chromium = await playwright.chromium.launch(executable_path=installed("chromium"))
        yield chromium
        await chromium.close()


@shared_fixture
async def live(browser):
    async with Deployment(NET, ["--strategy=greedy-caching"]) as deployment:
        yield deployment


@shared_fixture
async def traffic(live):
    async with Traffic.attached(live, TRACE) as attached:
        yield attached


@pytest_asyncio.fixture(loop_scope="module")
async def page(browser, live, traffic):
    """The page after two slots. An error, a dialog, or any request but a local GET fails a test."""
    for _ in range(2):
        await traffic.run_slot(TRACE, 1000)
    faults = []

    def check(request):
        if request.method != "GET" or not request.url.startswith(address):
            faults.append(request)

    address = f"http://{live.http.target}/"
    tab = await browser.new_page(viewport={"width": 1360, "height": 1000}, has_touch=True)
    tab.on("pageerror", faults.append)
    tab.on("dialog", faults.append)
    tab.on("request", check)
    await tab.goto(address)
    await expect(tab.locator("#summary")).to_contain_text("4 of 4 agents", timeout=20_000)
    yield tab
    assert await tab.locator("main img, main b").count() == 0
    await tab.close()
    assert faults == []


def marked(page, mark):
    """The tooltips of the nodes that have a mark."""
    return page.locator(f"#map .node.{mark} > title")


async def search(page, name):
    await page.get_by_role("searchbox").fill(name)
    await page.get_by_role("searchbox").press("Enter")


async def boxes(page, selector):
    """The left, top, right and bottom of each element that is shown, after the next redraw."""
    script = """async (selector) => {
        await new Promise(requestAnimationFrame);
        return [...document.querySelectorAll(selector)]
            .map((each) => each.getBoundingClientRect())
            .filter((box) => box.width)
            .map((box) => [box.left, box.top, box.right, box.bottom]);
    }"""
    return np.array(await page.evaluate(script, selector)).reshape(-1, 4)


async def centres(page, selector="#map .shape"):
    corners = await boxes(page, selector)
    return (corners[:, :2] + corners[:, 2:]) / 2


def near(pixels):
    return pytest.approx(pixels, abs=1.5)


@asynccontextmanager
async def undone_by(call, request):
    try:
        yield
    finally:
        await call(request)


async def test_page_follows_a_run_and_names_stay_text(page, traffic):
    await expect(marked(page, "node")).to_have_text(["core", MARKUP, "o"])
    slot = (await traffic.run_slot(TRACE, 1000)).slot
    await expect(page.locator("#chart circle").last).to_have_text(f"Slot {slot}: 90.0%")
    await expect(page.locator("#hit-rate")).to_have_text("90.0%")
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


async def test_search_shows_the_holders_and_the_reason(page):
    asked = []
    page.on("request", lambda request: "api/where" in request.url and asked.append(request))
    await page.get_by_role("searchbox").press_sequentially("/<b>hot")
    await page.get_by_role("button", name="Find", exact=True).click()
    await expect(page.locator("#holders")).to_have_text(f"is held by {MARKUP}. Its origin is o.")
    await expect(page.locator("#reason")).to_contain_text(f"greedy-caching pins it at {MARKUP}.")
    await expect(marked(page, "holds.pinned")).to_have_text([MARKUP])
    await expect(page.locator("#rows tr").first).to_contain_text(f"{MARKUP}pinned")
    assert len(asked) == 1

    await page.locator("#pins").get_by_role("button", name="/warm").click()
    await expect(marked(page, "holds")).to_have_text(["core"])

    await search(page, "/cold")
    await expect(page.locator("#reason")).to_contain_text("other objects are worth more")
    await expect(marked(page, "holds")).to_have_count(0)
    # The user is not drawn, so its router stands for it.
    await page.locator("#rows").get_by_role("button", name="u", exact=True).click()
    await expect(marked(page, "chosen")).to_have_text([MARKUP])
    await expect(page.locator("#map .arrow")).to_have_count(1)

    await page.get_by_role("button", name="Clear").click()
    await expect(page.locator("#answer")).to_be_hidden()
    await expect(page.locator("#map .arrow")).to_have_count(0)


async def test_refused_search_says_why_and_removes_the_last_answer(page):
    await search(page, "/warm")
    await expect(marked(page, "holds")).to_have_count(1)
    await search(page, "/<b>\N{ZERO WIDTH SPACE}")
    await expect(page.locator("#search-note")).to_contain_text("<b>")
    await expect(page.locator("#search-note")).to_contain_text("is not a name")
    await expect(marked(page, "holds")).to_have_count(0)
    await expect(page.locator("#fault")).to_be_hidden()


async def test_late_answer_does_not_replace_a_newer_one(page):
    held = asyncio.Queue()
    await page.route("**/api/where?name=%2Fcold", held.put)
    await search(page, "/cold")
    late = await held.get()
    await search(page, "/warm")
    await expect(page.locator("#found")).to_have_text("/warm")
    async with page.expect_request_finished(lambda request: "cold" in request.url):
        await late.continue_()
    # The next poll shows that the page has had its turn to act on the late answer.
    await page.wait_for_event("requestfinished")
    await expect(page.locator("#found")).to_have_text("/warm")


async def test_manual_pins_and_drained_routers_are_marked(page, live):
    operator = live.operator
    await operator.PinObjects(pb.PinRequest(names=["/cold"], at=["core"]))
    async with undone_by(operator.UnpinObjects, pb.UnpinRequest(names=["/cold"])):
        await expect(marked(page, "manual")).to_have_text(["core, 1 manual pin"])
        await expect(page.locator("#map .pin-mark:visible")).to_have_count(1)
        await expect(page.locator("#pins li")).to_have_text(["/coldby hand"])
    await operator.Drain(pb.DrainRequest(node="core"))
    async with undone_by(operator.Undrain, pb.DrainRequest(node="core")):
        await expect(marked(page, "drained")).to_have_text(["core, drained"])
        await expect(page.locator("#map .drain-mark:visible")).to_have_count(1)
        await expect(page.locator("#facts")).to_contain_text("It is drained")
    await expect(page.locator("#map :is(.drain-mark, .pin-mark):visible")).to_have_count(0)


async def test_mouse_zooms_about_the_pointer_and_drags(page):
    whole = await centres(page)
    await page.mouse.move(*whole[0])
    await page.mouse.wheel(0, -300)
    await expect(page.locator("#map.zoomed")).to_be_visible()
    zoomed = await centres(page)
    assert zoomed - whole[0] == near(2 * (whole - whole[0]))

    await page.mouse.down()
    await page.mouse.move(*(whole[0] + [40, 25]), steps=3)
    await page.mouse.up()
    assert await centres(page) == near(zoomed + np.array([40, 25]))
    await page.get_by_role("button", name="Fit").click()
    assert await centres(page) == near(whole)


async def test_keys_zoom_and_pan_but_cannot_lose_the_map(page):
    whole = await centres(page)
    for key in "ArrowLeft", "-":
        await page.locator("#map").press(key)
    assert await centres(page) == near(whole)
    await page.keyboard.press("+")
    zoomed = await centres(page)
    assert zoomed - zoomed[0] == near(1.5 * (whole - whole[0]))
    for key in "ArrowRight", "ArrowUp":
        await page.keyboard.press(key)
    assert await centres(page) == near(zoomed + np.array([-60, 60]))
    for key in "0", "Tab", "Tab", "Enter":
        await page.keyboard.press(key)
    assert await centres(page) == near(whole)
    await expect(page.locator("#choice")).to_have_value(MARKUP)


async def test_fingers_pinch_and_drag(page):
    devtools = await page.context.new_cdp_session(page)

    async def swipe(*steps):
        kinds = ["touchStart", *["touchMove"] * (len(steps) - 1), "touchEnd"]
        for kind, fingers in zip(kinds, [*steps, []], strict=True):
            points = [{"x": x, "y": y} for x, y in fingers]
            await devtools.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})

    whole = await centres(page)
    [(x, y)] = await centres(page, "#frame")
    await swipe(*([(x - gap, y), (x + gap, y)] for gap in (50, 75, 100)))
    zoomed = await centres(page)
    assert zoomed - (x, y) == near(2 * (whole - (x, y)))
    await swipe([(x, y)], [(x + 10, y + 30)], [(x + 20, y + 60)])
    assert await centres(page) == near(zoomed + np.array([20, 60]))


@pytest.mark.parametrize("width", [1360, 390])
async def test_large_map_names_its_hubs_and_then_every_router_in_view(page, width):
    large = topology(load_network(LARGE))
    await page.route("**/api/topology", lambda route: route.fulfill(json=large))
    # The controller does not know these routers, so the page's questions about them go unanswered.
    await page.route("**/api/router?*", lambda route: None)
    await page.set_viewport_size({"width": width, "height": 1000})
    await page.reload()
    await expect(page.locator("#map .node")).to_have_count(301)

    async def names_that_do_not_overlap():
        names = await boxes(page, "#map .name")
        for a, b in itertools.combinations(names, 2):
            assert (np.minimum(a[2:], b[2:]) - np.maximum(a[:2], b[:2])).min() < 1
        return len(names)

    assert 10 < await names_that_do_not_overlap() < 301
    await expect(page.locator("#names").get_by_text("r3", exact=True)).to_be_visible()
    assert await page.evaluate("document.documentElement.scrollWidth") == width

    await page.locator("#choice").select_option("r250")
    await expect(page.locator("#names").get_by_text("r250", exact=True)).to_be_visible()
    [frame] = await boxes(page, "#frame")
    nodes = await centres(page)
    in_view = ((frame[:2] < nodes) & (nodes < frame[2:])).all(axis=1).sum()
    assert await names_that_do_not_overlap() >= 0.9 * in_view > 5


async def test_page_and_metrics_show_the_setting_in_force(page, live, traffic):
    set_strategy = live.operator.SetStrategy
    await set_strategy(pb.SetStrategyRequest(name="adaptive"))
    async with undone_by(set_strategy, pb.SetStrategyRequest(name="greedy-caching")):
        # The strategy needs several slots of trials before it can estimate a gain.
        for _ in range(10):
            await traffic.send(TRACE, 1000)
            summary = await live.close_slot()
            if summary.HasField("estimated_gain"):
                break
        assert "pinned" in summary.setting
        await expect(page.locator("#setting")).to_contain_text(summary.setting)
        await expect(page.locator("#setting")).to_contain_text("best reactive trial")
        metrics = await (await page.request.get(f"http://{live.http.target}/metrics")).text()
        assert f',setting="{summary.setting}"}} 1' in metrics
        assert f"forecache_estimated_gain_ratio {summary.estimated_gain}" in metrics


async def test_page_shows_a_lost_agent_and_a_lost_controller(page, live):
    processes = live.children.processes

    def kill(label):
        process = processes.pop(label)
        process.kill()
        process.communicate()

    kill(live.label(0))
    await expect(marked(page, "lost")).to_have_text(["core"])
    await expect(page.locator("#problems")).to_contain_text('No agent is connected for "core"')
    await expect(page.locator("#map line:not(.down, .unknown)")).to_have_count(0)
    await search(page, "/warm")
    await expect(page.locator("#holders")).to_contain_text("No answer came from core.")
    await expect(marked(page, "unasked")).to_have_text(["core"])

    processes[CONTROLLER].send_signal(signal.SIGSTOP)
    await expect(page.locator("#fault")).to_be_visible(timeout=20_000)
    await expect(page.locator("main")).to_have_css("filter", "grayscale(1)")
    processes[CONTROLLER].send_signal(signal.SIGCONT)
    await expect(page.locator("#fault")).to_be_hidden(timeout=20_000)
    kill(CONTROLLER)
    await expect(page.locator("#fault")).to_be_visible()
    await expect(page.locator("#fault")).to_contain_text("does not answer")
    await search(page, "/warm")
    await expect(page.locator("#search-note")).to_contain_text("the controller does not answer")

    await live.start_controller()
    live.start_agent(0)
    await live.in_sync()

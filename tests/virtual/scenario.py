"""One run of a simulated fleet, all of which follows from a seed."""

import asyncio
import logging
from dataclasses import dataclass, field
from itertools import combinations
from random import Random

from forecache.model import Role
from tests.support.networks import network, origin, router, user
from tests.virtual import loop
from tests.virtual.checks import GRACE_S
from tests.virtual.faults import FAULTS
from tests.virtual.operator import Operator
from tests.virtual.streams import Build
from tests.virtual.world import World

CHEAP_STRATEGIES = "lce", "hash-routing", "greedy-caching", "greedy-caching", "lcd"
_ROUNDS = 3
_REQUESTS_PER_S = 6


@dataclass
class Story:
    """What happened in one run."""

    seed: int
    strategy: str | None = None  # if it replaces the one that the seed draws
    lines: list[str] = field(default_factory=list)
    faults: int = 0
    commands: int = 0
    requests: int = 0
    virtual_s: float = 0.0
    violation: str | None = None

    def note(self, text):
        self.lines.append(f"{loop.now():8.3f} {text}")

    def __str__(self):
        flags = f"--seed {self.seed}" + (f" --strategy {self.strategy}" if self.strategy else "")
        ending = f"{self.violation}\nRepeat it: python benchmarks/seeds.py {flags}"
        return "\n".join([*self.lines, ending if self.violation else "No check failed."])


class _StoryHandler(logging.Handler):
    def __init__(self, story):
        super().__init__()
        self._story = story

    def emit(self, record):
        process = loop.current_process()  # The controller resumes before it has one.
        if not (process and process.is_dead):
            self._story.note(f"    {process.name if process else 'start'}: {record.getMessage()}")


def run_seed(seed, strategy=None, with_log=False):
    """Run a seed, and return its story. `with_log` adds the product's own log to that."""
    story = Story(seed, strategy)
    log = logging.getLogger("forecache")
    usual = log.handlers, log.propagate, log.level
    log.handlers = [_StoryHandler(story)]
    log.propagate = False
    log.setLevel(logging.INFO if with_log else logging.CRITICAL)
    try:
        loop.run(_run(story))
    except AssertionError as error:
        story.violation = str(error)
    finally:
        log.handlers, log.propagate = usual[:2]
        log.setLevel(usual[2])
    return story


async def _run(story):
    random = Random(story.seed)
    world = _draw_world(random, story)
    async with world:
        world.start_load(_REQUESTS_PER_S)
        await asyncio.sleep(random.uniform(0, 5))
        kinds = _draw_kinds(random)
        operator = Operator(world, story)
        operator.start()
        for _ in range(_ROUNDS):
            await _round(world, kinds, random, story)
            await asyncio.sleep(_draw_span(random))
        await operator.finish()
        await world.checks.expect_convergence()
        waiting = [
            request for each in world.consumers.values() for request in each.waiting.values()
        ]
        await world.until(lambda: all(request.timer.cancelled() for request in waiting))
        story.requests = sum(consumer.served for consumer in world.consumers.values())
        story.virtual_s = loop.now()


def _draw_world(random, story):
    drawn = random.choice(CHEAP_STRATEGIES)
    strategy = story.strategy or drawn
    slot_s = random.choice([0.5, 2, 2, 2, 5, 5])
    net = _draw_network(random)
    world = World(net, strategy, slot_s, story.seed, has_link_keys=random.random() < 0.3)
    if random.random() < 0.25:
        for node in random.sample(net.names, 2):
            world.builds[node] = Build(revision=random.choice([0, 1, 2]))
    elif random.random() < 0.4:
        world.published = {"r0": "/program"}
    old = {node: build.revision for node, build in world.builds.items()}
    story.note(f"{strategy}, slots of {slot_s} s, agents of older revisions: {old}")
    story.note(f"producers: {world.producers}")
    story.note(" ".join(f"{link.a}-{link.b}:{link.delay_ms:.0f}" for link in net.links))
    return world


def _draw_network(random):
    """Return a tree of routers with a few more links, and users and origins at some of them."""
    in_bytes = random.random() < 0.25
    sizes = [random.randint(2, 6) for _ in range(random.randint(3, 5))]
    routers = [router(f"r{n}", f"{size}kB" if in_bytes else size) for n, size in enumerate(sizes)]
    names = [each.name for each in routers]
    pairs = [(random.choice(names[:n]), names[n]) for n in range(1, len(names))]
    others = [pair for pair in combinations(names, 2) if pair not in pairs]
    pairs += random.sample(others, min(len(others), random.randint(1, 3)))
    ends = [user(f"u{n}") for n in range(random.randint(1, 2))]
    ends += [origin(f"o{n}", f"/o{n}") for n in range(random.randint(1, 2))]
    pairs += [(end.name, random.choice(names)) for end in ends]
    return network(routers + ends, *((*pair, random.uniform(1, 20)) for pair in pairs))


def _draw_kinds(random):
    """Return the kinds of fault for one run. With fewer kinds, related ones meet more often."""
    families = (
        ("controller", "disk", "planner", "strategy", "file"),
        ("controller", "path", "node"),
        ("node", "router", "link", "origin"),
    )
    if random.random() < 0.5:
        return FAULTS
    targets = random.choice(families)
    return [fault for fault in FAULTS if fault.target in targets]


def _draw_span(random):
    """Return a time that is either too short for the fleet to adapt in, or long enough."""
    return random.uniform(0, 4) if random.random() < 0.55 else GRACE_S + random.uniform(2, 4)


async def _round(world, kinds, random, story):
    """Start a few faults one after another, and end them all at about the same time."""
    onset_s = random.choice([1, 1, 6])
    end_s = onset_s + _draw_span(random)
    struck = set()
    async with asyncio.TaskGroup() as tasks:
        for fault in random.choices(kinds, k=random.randint(1, 4)):
            target = _draw_target(world.network, fault.target, random)
            victim = ("path", target) if fault.target == "path" else target or fault.target
            if victim not in struck:
                struck.add(victim)
                # A reload is over in a moment, so it may as well come when others have taken hold.
                after_s = random.uniform(0, end_s / 2 if fault.target == "file" else onset_s)
                span_s = end_s - after_s + random.uniform(0, 1.5)
                tasks.create_task(_strike(world, fault, target, after_s, span_s, story))


def _draw_target(net, kind, random):
    if kind == "link":
        link = random.choice(net.links)
        return link.a, link.b
    if kind in ("router", "origin"):
        return net.names[random.choice(net.with_role(Role(kind)))]
    return random.choice(net.names) if kind in ("node", "path") else None


async def _strike(world, fault, target, after_s, span_s, story):
    await asyncio.sleep(after_s)
    story.faults += 1
    story.note(f"start: {fault.name} {target or ''}")
    with fault(world, target):
        await asyncio.sleep(span_s)
    story.note(f"end: {fault.name} {target or ''}")

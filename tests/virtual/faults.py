"""The faults that a simulated fleet can suffer.

Each is a generator function, which starts the fault, yields, and then ends it.
"""

from collections.abc import Callable
from contextlib import contextmanager
from dataclasses import dataclass, replace

import networkx as nx

from forecache.errors import InputError
from forecache.model import Capacity, Link, Network, Role
from forecache_proto.addresses import Address
from tests.support.networks import router
from tests.virtual.world import STRATEGY_METHODS


@dataclass(frozen=True)
class Fault:
    act: Callable
    target: str
    """The kind of thing that it strikes: a node, a router, an origin, a link, or the named part."""
    disrupts: bool
    """Whether it may cost a packet. If not, consumers must notice nothing."""
    failures: int
    """How many failed links or routers it amounts to, for agents that have no controller."""

    @property
    def name(self):
        return self.act.__name__.replace("_", " ")

    @contextmanager
    def __call__(self, world, target=None):
        world.checks.on_fault(self, starts=True)
        with contextmanager(self.act)(world, target):
            yield
        world.checks.on_fault(self, starts=False)


FAULTS = []


def fault(target, disrupts=True, failures=None):
    def register(act):
        FAULTS.append(Fault(act, target, disrupts, int(disrupts) if failures is None else failures))
        return FAULTS[-1]

    return register


# The controller


@fault("controller", disrupts=False)
def kill_controller(world, _):
    world.kill_controller()
    yield
    world.start_controller()


@fault("controller", disrupts=False)
def freeze_controller(world, _):
    world.server.process.freeze()
    yield
    world.server.process.thaw()


@fault("controller", disrupts=False)
def damage_state_file(world, _):
    world.kill_controller()
    world.disk.is_damaged = True
    yield
    world.start_controller()


@fault("disk", disrupts=False)
def fill_disk(world, _):
    world.disk.is_full = world.command_disk.is_full = True
    yield
    world.disk.is_full = world.command_disk.is_full = False


@fault("planner", disrupts=False)
def hang_planner(world, _):
    usual_s, world.plan_s = world.plan_s, 3600
    yield
    world.plan_s = usual_s


@fault("strategy", disrupts=False)
def break_strategy(world, _):
    world.failing_methods = set(world.random.sample(STRATEGY_METHODS, 2))
    yield
    world.failing_methods = set()


@fault("file", disrupts=False)
def reload_bad_file(world, _):
    world.reload(InputError("net.yaml:1: it makes no sense"))
    yield


@fault("file", failures=2)
def reload_other_network(world, _):
    before = world.network
    world.reload(world.random.choice([_grown, _shrunk, _retimed])(before, world.random))
    for node in world.network.names:
        if node not in before.index:
            world.start_agent(node)
    yield


def _grown(network, random):
    new = router(f"new{random.getrandbits(24)}", network.nodes[network.caches[0]].cache)
    ends = random.sample([network.names[at] for at in network.with_role(Role.ROUTER)], 2)
    links = (Link(new.name, end, random.uniform(0.5, 3)) for end in ends)
    return Network((new, *network.nodes), (*network.links, *links))


def _shrunk(network, random):
    """Return the network without one link that it can spare, and with one cache halved."""
    bridges = set(map(frozenset, nx.bridges(nx.Graph((k.a, k.b) for k in network.links))))
    spare = [link for link in network.links if frozenset((link.a, link.b)) not in bridges]
    gone = random.choice(spare) if spare else None
    halved = network.nodes[random.choice(network.caches)]
    cache = replace(halved.cache, amount=max(halved.cache.amount // 2, 1))
    return network.without_links(lambda link: link is gone).with_caches({halved.name: cache})


def _retimed(network, random):
    links = (replace(link, delay_ms=random.uniform(1, 20)) for link in network.links)
    return replace(network, links=tuple(links))


# The way to the controller


@fault("path", disrupts=False)
def slow_control_path(world, node):
    path = world.paths[node]
    usual = path.delay_s, path.bytes_per_s
    path.delay_s = world.random.uniform(0.1, 1)
    path.bytes_per_s = world.random.choice([500, 5000])
    yield
    path.delay_s, path.bytes_per_s = usual


@fault("path", failures=0)
def cut_control_path(world, node):
    world.paths[node].is_cut = True
    yield
    world.paths[node].is_cut = False


# Agents


@fault("node")
def kill_agent(world, node):
    world.kill_agent(node)
    yield
    keeps_port = world.random.random() < 0.5
    world.start_agent(node, address=world.hosts[node].address if keeps_port else None)


@fault("node")
def freeze_agent(world, node):
    world.hosts[node].process.freeze()
    yield
    world.hosts[node].process.thaw()


def _misconfigured(world, node, **mistake):
    world.kill_agent(node)
    world.start_agent(node, **mistake)
    yield
    world.kill_agent(node)
    world.start_agent(node)


@fault("router")
def shrink_cache(world, node):
    planned = world.hosts[node].agent.config.cache
    yield from _misconfigured(world, node, cache=Capacity(1, planned.in_bytes))


@fault("router")
def forget_plugin(world, node):
    yield from _misconfigured(world, node, build=replace(world.builds[node], lacks_plugin=True))


@fault("router")
def listen_on_ipv6(world, node):
    address = Address("udp", "fd00::1", world.hosts[node].address.port)
    yield from _misconfigured(world, node, address=address)


@fault("origin")
def stop_origin(world, node):
    world.stopped_origins.add(node)
    world.hosts[node].origin.stop()
    yield
    world.stopped_origins.remove(node)
    world.hosts[node].origin.start()


# Links


def _impaired(directions, **impairment):
    usual = [{name: getattr(each, name) for name in impairment} for each in directions]
    for each in directions:
        vars(each).update(impairment)
    yield
    for each, values in zip(directions, usual, strict=True):
        vars(each).update(values)


def _both_ways(world, ends):
    return [world.wires.directions[ends], world.wires.directions[ends[::-1]]]


@fault("link")
def cut_link(world, ends):
    yield from _impaired(_both_ways(world, ends), is_cut=True)


@fault("link")
def cut_one_direction(world, ends):
    yield from _impaired([world.random.choice(_both_ways(world, ends))], is_cut=True)


@fault("link")
def lose_packets(world, ends):
    yield from _impaired(_both_ways(world, ends), loss=0.05)


@fault("link")
def delay_packets(world, ends):
    yield from _impaired(_both_ways(world, ends), jitter_s=0.15)

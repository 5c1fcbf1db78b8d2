"""One trace through the agents' own forwarders, and through the compiled routers."""

from forecache import strategies
from forecache.control import codec
from forecache.control.directives import Sync, router_states
from forecache.model import Demand
from forecache.simulator import simulate
from forecache_agent.directed.filler import Filler
from forecache_agent.directed.state import ControlledState
from forecache_agent.faces.face import Face, Kind
from forecache_agent.wire.packets import make_data, make_interest, scan_interest
from forecache_proto import names
from tests.support.bench import Bench
from tests.support.directed import NoLinks


def on_the_bench(net, trace, strategy, halfway=None):
    """The hits and the latency that real forwarders give, with one request at a time."""
    bench, faces = Bench(), {}
    routers = [bench.forwarder(node.name, node.cache) for node in net.nodes]
    for link in net.links:
        a, b = net.index[link.a], net.index[link.b]
        faces[a, b], faces[b, a] = bench.link(link.a, link.b, link.delay_ms)
    sizes = dict(zip(map(names.from_text, trace.names), trace.size_bytes.tolist(), strict=True))
    states = router_states(net, Demand.from_rows(net, ()), strategy.start(net))
    for here, (node, forwarder) in enumerate(zip(net.nodes, routers, strict=True)):
        toward = [faces.get((here, hop)) for hop in net.paths.next_hop[here].tolist()]
        forwarder.routes.plan(
            {names.from_text(n.prefix): toward[o] for o, n in enumerate(net.nodes) if n.prefix},
            {
                b"s" + net.names[cache].encode(): toward[cache]
                for cache in net.caches
                if toward[cache]
            },
        )
        sync = Sync()
        sync.wanted = states[node.name]
        state = ControlledState(forwarder, Filler(forwarder), NoLinks(), node.name)
        assert state.apply(codec.directive_message(sync.next_directive(), 1)).HasField("ack")
        if node.prefix:
            face = forwarder.add_face(Face(Kind.LOCAL, None))
            face.send = lambda wire, at=forwarder, face=face: at.receive(
                face, make_data(name := scan_interest(wire).name.wire, bytes(sizes[name]))
            )
            forwarder.routes.register(names.from_text(node.prefix), face)
    apps = {node: bench.app(net.names[node]) for node in set(trace.node.tolist())}
    for at, (node, obj) in enumerate(zip(trace.node.tolist(), trace.obj.tolist(), strict=True)):
        for forwarder in routers if halfway and at == len(trace) // 2 else ():
            halfway(forwarder)
        apps[node].send(make_interest(names.from_text(trace.names[obj]), 4000))
        assert len(apps[node].packets()) == 1
    hits, delay_us = (sum(getattr(r.counters, c) for r in routers) for c in ("hits", "latency_us"))
    return hits / len(trace), delay_us / 1000 / len(trace)


def both(net, trace, name, eviction="lru", **choices):
    made = [
        strategies.create(name, strategies.Settings(eviction=eviction, **choices)) for _ in range(2)
    ]
    result = simulate(net, trace, made[0], slot_requests=len(trace))
    return on_the_bench(net, trace, made[1]), (result.hit_rate, result.latency_ms)

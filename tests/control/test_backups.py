"""Real forwarders on the backup trees, with each node or link silent in turn."""

from itertools import combinations
from random import Random

import networkx as nx
import pytest

from forecache.control import backups
from forecache_agent.wire.link_protocol import Reason
from tests.support.bench import Bench, data, interest
from tests.support.networks import network, origin, router


def wired(seed):
    """A ring with chords and tails, whose routes avoid nothing."""
    random = Random(seed)
    graph = nx.connected_watts_strogatz_graph(9, 2, 0.3, seed=seed)
    graph.add_edges_from(random.sample(list(combinations(graph, 2)), seed % 4))
    nodes = [origin("0"), *(router(str(node)) for node in range(1, 9))]
    net = network(nodes, *((str(a), str(b), random.randint(1, 9)) for a, b in graph.edges))
    bench, faces, trees = Bench(), {}, backups.for_prefixes(net, net, {})
    for name in net.names:
        bench.forwarder(name, cache=0)
    for link in net.links:
        faces[link.a, link.b], faces[link.b, link.a] = bench.link(link.a, link.b)
    for name, hop in zip(net.names[1:], net.paths.next_hop[1:, 0], strict=True):
        hops = tuple(faces[name, other] for other in backups.at_node(trees, name)[b""])
        bench.forwarders[name].routes.plan(
            {b"": faces[name, net.names[hop]]}, {}, backups={b"": hops}
        )
    return bench, faces, nx.relabel_nodes(graph, str)


def fetches(bench, producer, node, name):
    (consumer := bench.app(node)).send(interest(name))
    if producer.frames():
        producer.send(data(name))
    return consumer.frames()


@pytest.mark.parametrize("seed", range(12))
def test_every_node_that_has_a_way_round_one_failure_finds_it(seed):
    bench, faces, graph = wired(seed)
    producer = bench.app("0", prefix="/")
    failures = [[edge] for edge in graph.edges] + [list(graph.edges(n)) for n in graph if n != "0"]
    for number, links in enumerate(failures):
        left = nx.restricted_view(graph, [], links)
        for ends, face in faces.items():
            face.is_silent = not left.has_edge(*ends)
        for node in nx.node_connected_component(left, "0") - {"0"}:
            bench.hops.clear()
            (answer,) = fetches(bench, producer, node, f"/{number}/{node}")
            assert answer.nack is None and all(left.has_edge(*hop) for hop in bench.hops)


@pytest.mark.parametrize("seed", range(12))
def test_no_number_of_failures_makes_an_interest_loop(seed):
    bench, faces, graph = wired(seed)
    producer, random = bench.app("0", prefix="/"), Random(seed)
    for number in range(20):
        for face in faces.values():
            face.is_silent = random.random() < 0.4
        bench.hops.clear()
        answers = fetches(bench, producer, str(number % 8 + 1), f"/{number}")
        assert len(bench.hops) <= 3 * len(graph)
        assert Reason.DUPLICATE not in [answer.nack for answer in answers]


def test_interest_that_waits_on_a_neighbour_goes_round_when_that_falls_silent():
    bench, _, graph = wired(3)
    node = next(node for node in nx.cycle_basis(graph)[0] if node != "0")
    producer, consumer = bench.app("0", prefix="/"), bench.app(node)
    (face,) = bench.forwarders[node].routes.planned[b""]
    face.send = lambda wire: None
    consumer.send(interest("/a"))
    assert producer.frames() == []
    face.is_silent = True
    bench.forwarders[node].on_silence(face)
    bench.flush()
    producer.send(data("/a"))
    assert consumer.packets() == [data("/a")]

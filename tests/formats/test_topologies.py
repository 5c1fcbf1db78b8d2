"""Every format of network."""

import gzip
import json
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

import forecache as api
from forecache.formats import Reading, load_network
from forecache.formats.network.topohub_names import hub_names
from forecache.model import InputError, Role
from forecache.synthetic import workloads
from tests.support.commands import EXAMPLES, forecache

WRITERS = {
    "gml": lambda nodes, links: (
        'Creator "x"\ngraph [\n'
        + "".join(f' node [ id "{n}" label "same" graphics [ x 1 ] ]\n' for n in nodes)
        + "".join(f' edge [\n source "{a}"\n target "{b}" delay {d} ]\n' for a, b, d in links)
        + "]"
    ),
    "graphml": lambda nodes, links: (
        '<graphml><key id="d" attr.name="delay_ms"/><graph>\n'
        + "".join(f'<node id="{n}"/>\n' for n in nodes)
        + "".join(
            f'<edge source="{a}" target="{b}"><data key="d">{d}</data></edge>\n'
            for a, b, d in links
        )
        + "</graph></graphml>"
    ),
    "rocketfuel": lambda _, links: "".join(f"{a} {b} {d}\n{b} {a} {d}\n" for a, b, d in links),
    "edge-list": lambda _, links: (
        "Source,Target,Delay (ms)\n" + "".join(f'"{a}",{b},{d}\n' for a, b, d in links)
    ),
    "networkx": lambda _, links: "".join(f"{a} {b} {{'delay': {d}}}\n" for a, b, d in links),
    "node-link": lambda nodes, links: json.dumps(
        {
            "directed": False,
            "nodes": [{"id": n, "pos": [1, 2]} for n in nodes],
            "edges": [{"source": a, "target": b, "delay": d} for a, b, d in links],
        },
        indent=1,
    ),
    "minindn": lambda nodes, links: (
        "# a comment\n[nodes]\n"
        + "".join(f"{n}: _ radius=0.5\n" for n in nodes)
        + "[links]\n"
        + "".join(f"{a}:{b} delay={d}ms bw=10\n" for a, b, d in links)
    ),
    "ndnsim": lambda nodes, links: (
        "router\n# name comment y x\n"
        + "".join(f"{n}\tNA 1 2\n" for n in nodes)
        + "\nlink\n"
        + "".join(f"{a} {b} 10Mbps 1 {d * 1000}us 20\n" for a, b, d in links)
    ),
    "yaml": lambda nodes, links: (
        f"nodes: [{', '.join(nodes)}]\nlinks:\n"
        + "".join(f"- [{a}, {b}, {d}]\n" for a, b, d in links)
    ),
    "sndlib": lambda nodes, links: (
        "?SNDlib native format\nNODES (\n"
        + "".join(f"  {n} ( 900 900 )\n" for n in nodes)
        + ")\nLINKS (\n"
        + "".join(f"  L ( {a} {b} ) 0.00 0.00 ( 40000.00 804.00 )\n" for a, b, _ in links)
        + ")\n"
    ),
    "sndlib-xml": lambda nodes, links: (
        "<network><networkStructure><nodes>"
        + "".join(
            f'<node id="{n}"><coordinates><x>900</x><y>900</y></coordinates></node>' for n in nodes
        )
        + "</nodes><links>"
        + "".join(
            f'<link id="L"><source>{a}</source><target>{b}</target></link>' for a, b, _ in links
        )
        + "</links></networkStructure><demands><demand><source>x</source></demand></demands>"
        + "</network>"
    ),
}
NAMES = ["007", "7", "no", "café", "1e3", "r-1.x"]
LINKS = st.lists(st.tuples(*[st.sampled_from(NAMES)] * 2, st.integers(1, 50)), max_size=8)
CHAIN = [(a, b, 60) for a, b in pairwise(NAMES)]
SAVES = [
    str.encode,
    lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    lambda text: ("\n" + text).encode("utf-16"),
    lambda text: gzip.compress(text.encode("cp1252")),
]


@pytest.mark.parametrize("kind", WRITERS)
@given(links=LINKS, save=st.sampled_from(SAVES))
def test_what_is_written_is_read_whatever_the_file_is_called(kind, links, save, tmp_path):
    (path := tmp_path / "network.txt").write_bytes(save(WRITERS[kind](NAMES, CHAIN + links)))
    expected = {}
    for a, b, delay in CHAIN + links:
        if a != b:
            ends = frozenset((a, b))
            expected[ends] = 2 if "sndlib" in kind else min(delay, expected.get(ends, 99))
    net = load_network(path)
    read = {frozenset((k.a, k.b)): k.delay_ms for k in net.links if {k.a, k.b} <= set(NAMES)}
    assert (net.names[:6], read) == (tuple(NAMES), pytest.approx(expected))


@pytest.mark.parametrize("kind", WRITERS)
@given(
    at=st.integers(0, 400),
    cut=st.integers(0, 30),
    junk=st.text('[]{}()<>"#:=&*-, \n\0a1é', max_size=4),
)
def test_a_damaged_file_is_read_or_refused_in_one_line(kind, at, cut, junk, tmp_path):
    text = WRITERS[kind](NAMES, CHAIN)
    at %= len(text)
    (path := tmp_path / "damaged").write_text(text[:at] + junk + text[at + cut :], "utf-8")
    try:
        assert load_network(path).nodes
    except InputError as error:
        assert str(error).startswith(str(path)) and "\n" not in str(error)


def test_real_files_give_their_counts_and_simulate(reference):
    rows = reference.table("data/topologies/expected.csv")
    assert len(rows) > 10
    for row in rows:
        path = reference.folder / "data/topologies" / row.pop("file")
        found = forecache("check", path, "--json").json
        assert {key: str(found[key]) for key in row} == row, path
        (result,) = forecache(
            "simulate", path, "--requests=3000", "--slot-requests=1000", "--json"
        ).json["results"]
        assert result["hit_rate"] > 0.1, path


def test_every_zoo_and_sndlib_network_loads_and_plans():
    names = [name for name in hub_names() if name.startswith(("topozoo/", "sndlib/"))]
    assert len(names) > 200
    for name in names:
        net = api.load_network(name, cache=1)
        demand = workloads.zipf_demand(net, 5)
        planned = api.evaluate(net, demand, api.plan(net, demand, "greedy-wg"))
        assert planned.latency_ms < api.evaluate(net, demand, api.Plan()).latency_ms, name


def test_yaml_example_is_the_graphml_example():
    assert load_network(EXAMPLES / "campus.yaml") == load_network(EXAMPLES / "campus.graphml")


def test_what_was_done_to_an_untidy_file_is_said(tmp_path):
    (path := tmp_path / "zoo.gml").write_text(
        'graph [ node [ id 0 label "Rome" Latitude 41.9 Longitude 12.5 ] node [ id 1 label "X" ]'
        ' node [ id 2 label "X" Latitude 45.5 Longitude 9.2 ] node [ id 3 label "Far" ]'
        " edge [ source 0 target 2 LinkSpeedRaw 1e9 ] edge [ source 0 target 2 LinkSpeedRaw 1e9 ]"
        " edge [ source 1 target 1 ] edge [ source 1 target 2 ] ]"
    )
    net = load_network(path, reading=(reading := Reading()))
    for said in (
        "itself: dropped",
        "merged",
        "from distance",
        "set to 2 ms",
        "left out 1 node",
        "share a label",
    ):
        assert said in " ".join(reading.notes)
    link = net.link(net.position("Rome"), 2)
    assert (link.delay_ms, link.capacity_mbps) == (pytest.approx(2.4, abs=0.05), 2000)
    with pytest.raises(InputError, match="several nodes have the label"):
        net.position("X")


def test_mini_ndn_switches_get_no_cache_and_no_user(tmp_path):
    (path := tmp_path / "t.conf").write_text(
        "[nodes]\na: _\nb:\n[switches]\ns1: _\n[links]\na:s1 delay=1ms\ns1:b\n"
    )
    net = load_network(path)
    assert ([net.names[c] for c in net.caches], len(net.with_role(Role.USER))) == (["a", "b"], 2)


@pytest.mark.parametrize(
    ("recipe", "routers", "users"),
    [
        ("tree", 7, 8),
        ("tree:2,fanout=3", 4, 9),
        ("star:4", 5, 4),
        ("scale-free:20,seed=0", 20, 20),
        ("field:users=9,caches=1", 1, 9),
    ],
)
def test_recipes(recipe, routers, users):
    net = load_network(recipe)
    assert (len(net.caches), len(net.with_role(Role.USER))) == (routers, users)


BRITE = """Topology: ( 3 Nodes, 2 Edges )
Model (1 - RTWaxman):  3 1000 100 1 2 0.15 0.2 1 1 10.0 1024.0 \0

Nodes: ( 3 )
0 1 2 1 1 -1 RT_NODE
1 3 4 2 2 -1 RT_NODE
2 5 6 1 1 -1 RT_NODE

Edges: ( 2 ):
0 0 1 300.0 1.25 10.0 -1 -1 E_RT U
1 1 2 600.0 -1.00 20.0 -1 -1 E_AS U
"""
D3 = {"nodes": [{"name": n} for n in "xyz"], "links": [{"source": 1, "target": n} for n in (0, 2)]}


@pytest.mark.parametrize(
    ("text", "links", "said"),
    [
        ("# from to\n1 2\n2 3\n", "1-2 2 inf, 2-3 2 inf", "set to 2 ms"),
        ("% sym\nNew York;Oslo\nOslo;Bonn\n", "New York-Oslo 2 inf, Oslo-Bonn 2 inf", ""),
        ("a,+b1 a,+b2 100\na,+b2 a,+b1 100\n", "a,+b1-a,+b2 100 inf", "may be a routing weight"),
        ("# as-rel\n7|8|-1\n8|9|0|bgp\n", "7-8 2 inf, 8-9 2 inf", "each AS is one router"),
        ("7\t8\t1\n8\t9\t-1\n", "7-8 2 inf, 8-9 2 inf", "each AS is one router"),
        (BRITE, "0-1 1.25 10, 1-2 3 20", "taken from distance"),
        ("3 2\n0 9 9\n1 9 409\n2 9 609\n0 1 400\n1 2 200\n", "0-1 2 inf, 1-2 1 inf", "as km"),
        ("Links\nbw;to;from;delay\n1.000;b;a;1,5\n", "a-b 1.5 1000", '"bw", taken as Mbit/s'),
        (json.dumps(D3), "y-x 2 inf, y-z 2 inf", ""),
    ],
    ids=range(9),
)
def test_lists_and_generators(tmp_path, text, links, said):
    (path := tmp_path / "n").write_text(text)
    net = load_network(path, reading=(reading := Reading()))
    between_routers = [k for k in net.links if not k.b.endswith(("-user", "-origin"))]
    shown = (f"{k.a}-{k.b} {k.delay_ms:g} {k.capacity_mbps:g}" for k in between_routers)
    assert (", ".join(shown), said in " ".join(reading.notes)) == (links, True)


def test_format_names_what_is_not_recognised(tmp_path):
    (path := tmp_path / "n").write_text("a b\n")
    assert "--format" in forecache("check", path).refusal
    assert forecache("check", path, "--format=edge-list", "--json").json["links"] == 1


LAUGHS = "x-0: &a0 [x, x]\n" + "".join(f"x-{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(40))
DEEP = "x-0: &a0 x\n" + "".join(f"x-{n + 1}: &a{n + 1} [*a{n}]\n" for n in range(2000))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("nodes: [r8]\nlinks:\n- [r8, r9]", ':3: link "r8"-"r9": no node "r9"'),
        ("nodes:\n  a: {cahce: 1}", ':2: no key "cahce"'),
        ("nodes:\n  a:\n  a:", ':3: "a" is given twice'),
        ("nodes: [a]\n" + LAUGHS, "aliases included"),
        ("nodes: [a]\n" + DEEP, "nested more than 100"),
        ("nodes: &a [*a]", "no anchor"),
        ("nodes: " + "[" * 100_000, "nest"),
        ('{"source": 1, "nodes": [' + '{"a": [' * 60 + "]}" * 61, "nested more than 100"),
        ('{"source": 1, "nodes": [' + '{"a": [' * 100_000, "nested more than 100"),
        ("3 9\n0 1 1\n1 5 5\n", "promises 12 more, but 2 follow"),
        ("time,url\n0,/a\n1,/a\n", "--format names one of gexf, graphml"),
        ("graph [ " + "a [ " * 100_000, "nested more than 100"),
        ("<graphml>" + "<a>" * 100_000, "nested more than 100"),
        ('<!DOCTYPE g [<!ENTITY a "aa">]><graphml>&a;</graphml>', "entities are not allowed"),
        ("nodes: [a]\n#" + " " * (65 << 20), "more than the limit of 64 MiB"),
    ],
    ids=range(15),
)
def test_refusals(tmp_path, text, cause):
    (path := tmp_path / "n").write_text(text)
    assert cause in forecache("check", path).refusal


@pytest.mark.parametrize(
    "recipe", ["tree:40,9", "tree:depht=2", "star:0", "scale-free:2", "star:1,2"]
)
def test_bad_recipe(recipe):
    assert recipe in forecache("check", recipe).refusal


def test_yed_labels_name_nodes_and_give_links_their_figures(tmp_path):
    node = '<node id="n{}"><data key="g"><y:ShapeNode><y:NodeLabel>{}<y:LabelModel/></y:NodeLabel>'
    nodes = (node.format(*pair) + "</y:ShapeNode></data></node>" for pair in enumerate("ab"))
    (path := tmp_path / "n").write_text(
        f'<graphml><graph>{"".join(nodes)}<edge source="n0" target="n1"><data key="g">'
        "<y:EdgeLabel>7 ms</y:EdgeLabel><y:EdgeLabel>1 Gbps</y:EdgeLabel></data></edge>"
        "</graph></graphml>"
    )
    net = api.load_network(path, origins=["b"])
    assert (net.links[0].delay_ms, net.links[0].capacity_mbps) == (7, 1000)
    assert net.links[-1].a == "n1"


def test_topology_too_large_to_run_is_counted_and_its_core_runs(tmp_path):
    (path := tmp_path / "n").write_text("".join(f"{n // 9}|{n}|-1\n" for n in range(1, 7000)))
    assert forecache("check", path, "--json").json["nodes"] == 7000
    assert "the limit is 12,000; --core" in forecache("simulate", path).refusal
    assert "as run: 10 routers" in forecache("check", path, "--core=10").out

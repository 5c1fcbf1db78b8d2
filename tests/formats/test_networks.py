import pytest

from forecache.formats import Reading, Roles, load_network
from forecache.formats.network.graphml import to_graphml
from forecache.formats.network.yaml_format import to_yaml
from forecache.model import Capacity, InputError, Link, Role
from forecache_proto.origin_rules import OriginRules
from tests.support.commands import EXAMPLES
from tests.support.networks import network, origin, router, user

CAMPUS = (EXAMPLES / "campus.graphml").read_text("utf-8")


def load(tmp_path, text, **roles):
    (path := tmp_path / "n.graphml").write_text(text, "utf-8")
    return load_network(path, Roles(**roles), reading := Reading()), " ".join(reading.notes)


def test_written_network_reads_back_the_same(tmp_path):
    odd = '<a href="x">&\u00e9\n\''
    net = network(
        [user(odd), router("r", "64MiB"), router("none"), origin("o", "/a&b")],
        *[(odd, "r", 0.1234567), ("r", "none", 0, 12.5), ("none", "o", 3)],
    )
    assert load(tmp_path, to_graphml(net)) == (net, "")
    resized, _ = load(tmp_path, to_graphml(net), cache=Capacity(7))
    assert [node.cache.amount for node in resized.nodes] == [0, 7, 0, 0]


def test_bare_topology_gets_stated_defaults(tmp_path):
    net, notes = load(
        tmp_path,
        """<graphml><key id="y" attr.name="Latitude"/><key id="x" attr.name="Longitude"/><graph>
        <node id="a"><data key="y">0</data><data key="x">0</data></node>
        <node id="b"><data key="y">0</data><data key="x">9</data></node>
        <node id="c"/><node id="alone"/>
        <edge source="a" target="b"/><edge source="a" target="b"/>
        <edge source="b" target="c"/><edge source="c" target="c"/></graph></graphml>""",
    )
    assert net.names == ("a", "b", "c", "a-user", "b-user", "c-user", "b-origin")
    assert net.links[0].delay_ms == pytest.approx(5, abs=0.01)
    assert net.links[1] == Link("b", "c", 2)
    for said in ("itself", "merged", "distance", "left out 1 node", "caches 20", "best-connected"):
        assert said in notes


def test_flags_choose_users_and_origins():
    net = load_network("topozoo/Geant2012", Roles(users=["PT"], origins=["UK=/bbc", "IT"]))
    assert len(net.with_role(Role.ROUTER)) == 37
    assert [(n.name, n.prefix) for n in net.nodes[37:]] == [
        ("PT-user", None),
        ("UK-origin", "/bbc"),
        ("IT-origin", "/"),
    ]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('target="labs"', 'target="lab"', ':25: link "south"-"lab": no node "lab"'),
        (">15<", ">-15<", ":18: .* delay_ms is -15"),
        (">4<", ">four<", ':11: the cache "four"'),
        (">user<", ">client<", ':15: no role "client"'),
        ("/packages", "/lectures/", "two origins hold"),
        ('<data key="prefix">/packages</data>', "", ":10: .* needs a prefix"),
        ('id="east"', 'id="south"', ":14: two nodes"),
        ("</graph>", "", "not valid XML"),
        ("<graphml ", '<!DOCTYPE g [<!ENTITY a "b">]><graphml ', "entities are not allowed"),
    ],
)
def test_fault_names_its_line(tmp_path, old, new, cause):
    with pytest.raises(InputError, match=cause):
        load(tmp_path, CAMPUS.replace(old, new, 1))


SITES = """
nodes:
  cache: {cache: 5}
  shop: {prefix: /, url: "http://10.0.0.1", hosts: [Shop.example, www.shop.example], query: [id, v]}
  films: {prefix: /films, url: "http://10.0.0.2", hosts: shop.example, query: []}
  registry: {prefix: /, url: "http://10.0.0.3", share_public: false}
links: [[cache, shop], [cache, films], [cache, registry]]
"""


def load_yaml(tmp_path, text):
    (path := tmp_path / "n.yaml").write_text(text, "utf-8")
    return load_network(path)


def test_origins_rules_are_read_and_read_back_the_same(tmp_path):
    net = load_yaml(tmp_path, SITES)
    assert [(node.prefix, node.rules) for node in net.nodes if node.url] == [
        ("/shop.example", OriginRules(("shop.example", "www.shop.example"), ("id", "v"))),
        ("/shop.example/films", OriginRules(("shop.example",), ())),
        ("/", OriginRules(share_public=False)),
    ]
    assert load_yaml(tmp_path, to_yaml(net)) == load(tmp_path, to_graphml(net))[0] == net


@pytest.mark.parametrize(
    ("right", "wrong", "cause"),
    [
        ("hosts: shop.example", 'hosts: "*.example"', r"n.yaml:5: '\*.example' is not a host"),
        ("hosts: shop.example", "hosts: www.shop.example", "must list the same host first"),
        ("[id, v]", '["a=b"]', "n.yaml:4: 'a=b' is not the name of a query parameter"),
        ("[id, v]", "[[id]]", "each item of query must be a single value"),
        ("public: false", "public: never", 'share_public is "never", not true or false'),
        ("{cache: 5}", "{cache: 5, hosts: a}", "only an origin with a url can have hosts"),
    ],
)
def test_senseless_rule_is_refused_with_its_cause(tmp_path, right, wrong, cause):
    with pytest.raises(InputError, match=cause):
        load_yaml(tmp_path, SITES.replace(right, wrong))

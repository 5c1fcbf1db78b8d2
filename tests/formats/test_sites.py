"""Networks as operators have them: lists of sites, round trips, workbooks, DOT and GEXF."""

import json
import zipfile

import networkx as nx
import pytest

from forecache.formats import Reading, Roles, load_network
from forecache.formats.network.yaml_format import to_yaml
from tests.support.commands import forecache
from tests.support.traces import check, totals

# A degree along the equator or a meridian is 111.2 km, which is 0.556 ms in fibre.
MESH = {"a-b": 5.56, "a-c": 11.12, "b-c": 12.38}
HALVED = {"a-b": 10, "a-c": 45, "b-c": 50}
POINTS = [
    {"properties": {"name": name}, "geometry": {"type": "Point", "coordinates": place}}
    for name, place in zip("abc", ([0, 0], [-10, 0], [0, 20]), strict=True)
]


def delays(path, content=None, **choices):
    if content is not None:
        path.write_text(content)
    links = load_network(path, reading=Reading(**choices)).links
    between_routers = (link for link in links if not link.b.endswith(("-user", "-origin")))
    return {"-".join(sorted((k.a, k.b))): round(k.delay_ms, 2) for k in between_routers}


def workbook(path, **sheets):
    """Write an OpenDocument workbook, with each sheet given as rows of cells."""

    def cell(value):
        if isinstance(value, str):
            kind = f'office:value-type="string"><text:p>{value}</text:p>'
        else:
            kind = f'office:value-type="float" office:value="{value}">'
        return f"<table:table-cell {kind}</table:table-cell>"

    def table(name, rows):
        cells = (f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
        return f'<table:table table:name="{name}">{"".join(cells)}</table:table>'

    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        tables = "".join(table(*sheet) for sheet in sheets.items())
        archive.writestr("content.xml", f"<office:spreadsheet>{tables}</office:spreadsheet>")
    return path


@pytest.mark.parametrize(
    "content",
    [
        "site,city,lat,lon\na,X,0,0\nb,X,0,-10\nc,Y,20,0\n",
        "PoPs\nLongitude (°);Latitude (°);PoP;Role\n0;0;a;edge\n-10,0;0;b;core\n0;20,0;c;edge\n",
        "name\tlat\tlng\na\t0 N\t0 E\nb\t0°0'N\t10°0'W\nc\t19°59'60\"N\t0\n",
        'code,coordinates\na,"0, 0"\nb,"0, -10"\nc,"20, 0"\n',
        'site,address,lat,lon\na,"1 St\nX",0,0\nb,,0,10-\nc,,\uff12\uff10.0,0\nTotal,,20,-10\n',
        "provider,location,lat,lon\nx,a,0,0\ny,b,0,-10\nz,c,20,0\n",
        'site,location,lat,lon\na,"Hall 1, Rack 2",0,0\nb,,0,-10\nc,,20,0\n',
        "a,0.0,0.0\nb,0.0,-10.0\nc,20.0,0.0\n",
        "nodes:\n a: {lat: 0, lon: 0, city: X}\n b: {lat: 0, lon: -10}\n c: {lat: 20, lon: 0}\n",
        "sites:\n- {name: a, lat: 0, lng: 0, rack: 1}\n- {name: b, lat: 0, lng: -10}\n"
        "- {name: c, lat: 20, lng: 0}\n",
        "a: [0, 0]\nb: [0, -10]\nc: [20, 0]\n",
        json.dumps({"type": "FeatureCollection", "features": POINTS}),
    ],
    ids=range(12),
)
def test_sites_with_coordinates_make_a_full_mesh(tmp_path, content):
    assert delays(tmp_path / "n", content) == MESH
    (tmp_path / "n.yaml").write_text(to_yaml(load_network(tmp_path / "n")))
    again = load_network(tmp_path / "n.yaml", reading=(reading := Reading()))
    assert again.nodes[1].location == (0, -10)
    assert "did not use" not in str(reading.notes)


@pytest.mark.parametrize(
    ("row", "gigabytes"), [("1.5;1,500", 1500), ("1,5;1,500", 1.5), ("1,5;1.500", 1500)]
)
def test_latitude_shows_the_decimal_mark_of_a_caches_size(tmp_path, row, gigabytes):
    (path := tmp_path / "n").write_text(f"site;lon;lat;Cache (GB)\na;0;{row}\nb;1;1;1\n")
    assert load_network(path).nodes[0].cache.amount == gigabytes * 1e9


def test_site_may_state_its_cache_and_be_the_origin(tmp_path):
    (path := tmp_path / "n").write_text("site,lat,lon,Cache (GB),role\na,0,0,2,\nb,1,1,,origin\n")
    a, b, _ = load_network(path).nodes
    assert (a.cache.amount, b.prefix) == (2_000_000_000, "/")


@pytest.mark.parametrize(
    "content",
    [
        "a,b,c\n1,20,90\n20,1,100\n90,100,1\n",
        "x,A,B,C,Mean\na,0,20,90,55\nb,20,0,100,60\nc,90,100,0,95\nMean,55,60,95,70\n",
        ";a;b;c\na;-;19,5;90\nb;20,5;-;100\nc;90;100;-\n",
        "\ta\tb\tc\na\t\t20 ms\t90 ms\nb\t\t\t100 ms\n",
        "RTT (s),a,b,c\nb,0.02\nc,0.09,0.1\n",
        "One-way delay (ms),,,\n,a,b,c\na,0,10,45\nb,10,0,50\n",
        "RTT in seconds,,,\n,a,b,c\na,0,0.02,0.09\nb,0.02,0,0.1\n",
        "km,a,b,c\na,0,2000,9000\nb,2000,0,10000\n",
        ",a,b,c,Min,Max\na,0,20,90,20,90\nb,20,0,100,20,100\nc,90,100,0,90,100\n",
        "one-way,a,b,c\na,0,10,45\nb,10,0,50\nc,45,50,0\n",
        "source,destination,min,avg,max\na,a,1,1,1\na,b,1,20,99\na,c,1,90,99\nc,b,1,100,199\n",
        "from_site,to_site,RTT (us)\na,b,20000\nb,a,20000\na,b,900000\na,c,90000\nb,c,100000\n"
        "b,c,timeout\n",
        "nodes: [a, b, c]\nlinks:\n- {a: a, b: b, rtt: 20}\n- {a: a, b: c, rtt_ms: 90}\n"
        "- [b, c, 50]\n",
        json.dumps({"a": {"b": 20, "c": 90}, "b": {"a": 20, "c": 100}, "c": {"b": 100}}),
        json.dumps([{"src": k[0], "dst": k[2], "ping": 2 * ms} for k, ms in HALVED.items()]),
        "| Site A | Site B | RTT |\n|---|---|---|\n| a | b | 20 |\n| a | c | 90 |\n| b | c | 100 |",
    ],
    ids=range(16),
)
def test_round_trips_are_halved(tmp_path, content):
    assert delays(tmp_path / "n", content) == HALVED


def test_user_says_whether_a_figure_is_one_way(tmp_path):
    path = tmp_path / "n"
    assert delays(path, "src,dst,latency\na,b,20\n", attributes={"rtt": "latency"}) == {"a-b": 10}
    assert delays(path, ",a,b\na,0,20\nb,20,0\n", attributes={"delay": "rtt"}) == {"a-b": 20}


def test_numbers_that_gave_no_delay_are_named(tmp_path):
    (path := tmp_path / "n").write_text("from,to,measured\na,b,20\n")
    assert 'did not use the links\' "measured" (--attribute' in forecache("check", path).out


def test_one_semicolon_in_a_name_is_no_delimiter(tmp_path):
    content = "source,target,delay_ms\nR;D,b,3.5\nb,c,4\n"
    assert delays(tmp_path / "n", content) == {"R;D-b": 3.5, "b-c": 4}


def test_link_may_spell_a_node_in_another_unicode_form(tmp_path):
    content = "from,to\nb,\u00e9\ne\u0301,c\n"
    assert delays(tmp_path / "n", content).keys() == {"b-\u00e9", "c-\u00e9"}


def test_workbook_gives_its_sites_and_links_or_its_requests(tmp_path):
    sites = [["site", "lat", "lon"], ["a", 0, 0], ["b", 0, -10], ["c", 20, 0]]
    pings = [["from", "to", "rtt"], ["a", "b", 20], ["a", "c", 90], ["b", "c", 100]]
    log = [["time", "key"], [1, 7], [2.5, 7]]
    book = workbook(tmp_path / "n.ods", Notes=[["Ask first"]], Sites=sites, Pings=pings)
    assert (delays(book), delays(book / "Sites")) == (HALVED, MESH)
    assert totals(check(tmp_path, workbook(book, Log=log).read_bytes())) == (2, 1, 1024, 1.5)
    assert 'no sheet "Sites"' in forecache("check", book / "Sites").refusal


def test_dot_has_ports_defaults_subgraphs_and_labels(tmp_path):
    content = """// wiring
        digraph "lab" { edge [delay="3ms"]; "a:1" [role=spine];
        "a:1":swp1 -> {b c}; subgraph cluster_x { edge [delay=4]; c:p -> d -> e }
        e -> b [delay=5] }"""
    assert delays(tmp_path / "n", content) == {"a:1-b": 3, "a:1-c": 3, "c-d": 4, "d-e": 4, "b-e": 5}
    assert delays(tmp_path / "n", 'graph { a -- b [label="7 ms, 1 Gbps"] }') == {"a-b": 7}


@pytest.mark.parametrize("version", ["1.1draft", "1.2draft", "1.3"])
def test_gexf_as_networkx_writes_it(tmp_path, version):
    graph = nx.Graph([("a", "b", {"delay": 7.5}), ("b", "c", {"delay": 1.0})])
    nx.write_gexf(graph, tmp_path / "n", version=version)
    assert delays(tmp_path / "n") == {"a-b": 7.5, "b-c": 1}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("site,lat,lon\na,0,0\nb,,\n", ':3: the site "b" needs a latitude'),
        ("site,lat,lon\na,0,0\nb,104,1\n", ':3: the site "b" needs a latitude from -90'),
        ("site,lat,lon\na,0,0\nb,north,1\n", ':3: the coordinate "north"'),
        ("site,lat,lon\na,0,0\na,1,1\n", 'two nodes are called "a"'),
        ("nodes: [a, b]\n", 'no links, and "a" has no latitude'),
        (",a,b,c\na,0,1,2\nb,#REF!,0,3\nc,2,3,0\n", ":3: expected a round trip"),
        ("graph { a -- }", ":1: not valid DOT"),
        ("<gexf><graph>", "not valid GEXF"),
    ],
    ids=range(8),
)
def test_refusal_names_the_cause(tmp_path, content, cause):
    (path := tmp_path / "n").write_text(content)
    assert cause in forecache("check", path).refusal


@pytest.mark.parametrize(("chosen", "delay_ms"), [(None, 34), (5, 5), (0, 0)])
def test_added_origin_has_a_delay_that_is_said_and_can_be_set(chosen, delay_ms):
    roles = Roles(origins=["NL"], origin_delay_ms=chosen)
    network = load_network("topozoo/Geant2012", roles, reading := Reading())
    assert network.links[-1].delay_ms == delay_ms
    assert f'origin to "NL" by a {delay_ms} ms link' in str(reading.notes)
    assert network.nodes[network.position("NL")].location == (52.37, 4.89)

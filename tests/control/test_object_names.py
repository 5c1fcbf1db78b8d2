"""The names that operators type."""

from dataclasses import replace

import pytest

from forecache.control.object_names import Naming
from forecache.errors import InputError
from forecache_proto.origin_rules import OriginRules
from tests.support.networks import network, origin

PLAIN = network([origin("o")])
SITES = network(
    [
        replace(origin("a", "/a.test"), rules=OriginRules(("a.test", "www.a.test"), ("v", "id"))),
        replace(origin("b", "/b.test"), rules=OriginRules(("b.test",))),
    ]
)
ONE_SITE = network(SITES.nodes[1:])


@pytest.mark.parametrize(
    ("text", "is_prefix", "uri"),
    [
        ("ndn:/a/b c", False, "/a/b%20c"),
        ("a/b%20c", False, "/a/b%20c"),
        ("/f/v=3", False, "/f/54=%03"),
        ("/f/v=3/seg=7", False, "/f/54=%03"),
        ("/f/v%3D3", False, "/f/v%3D3"),
        ("/watch?v=3", False, "/watch%3Fv%3D3"),
        ("/a/", True, "/a"),
        ("/", True, "/"),
    ],
)
def test_ndn_name_becomes_its_canonical_uri_and_is_shown_as_one_that_reads_back(
    text, is_prefix, uri
):
    naming = Naming(PLAIN, speaks_http=False)
    assert naming.parse(text, is_prefix) == uri == naming.parse(naming.show(uri))


@pytest.mark.parametrize(
    ("net", "text", "shown"),
    [
        (PLAIN, "http://cache.test:8080/a/b?x=1#top", "/a/b?x=1"),
        (PLAIN, "/café au lait", "/caf%C3%A9%20au%20lait"),
        (PLAIN, "/a%2fb/", "/a%2fb/"),
        (PLAIN, "/f/v=3", "/f/v=3"),
        (SITES, "https://WWW.a.test/x?utm=1&id=2&v=3", "/a.test/x?v=3&id=2"),
        (SITES, "https://a.test/x?utm=1", "/a.test/x"),
        (SITES, "https://a.test/x?v=1&v=2", "/a.test/x?v=1&v=2"),
        (SITES, "/b.test/x?utm=1", "/b.test/x?utm=1"),
        (ONE_SITE, "/x", "/b.test/x"),
    ],
)
def test_url_becomes_the_name_that_nginx_keeps_its_reply_under(net, text, shown):
    naming = Naming(net, speaks_http=True)
    assert naming.show(naming.parse(text)) == shown


def test_url_that_clients_escape_differently_has_both_spellings():
    naming = Naming(PLAIN, speaks_http=True)
    assert list(map(naming.show, naming.spellings("/<é> 1"))) == ["/%3C%C3%A9%3E%201", "/<é>%201"]
    assert naming.spellings("/%3C%C3%A9%3E%201") == naming.spellings("/<é> 1")
    assert len(naming.spellings("/a%2Fb%FF")) == 1


@pytest.mark.parametrize("is_prefix", [False, True])
def test_root_of_a_host_is_a_root(is_prefix):
    naming = Naming(SITES, speaks_http=True)
    assert naming.is_root(naming.parse("http://b.test", is_prefix))
    assert not naming.is_root(naming.parse("http://b.test/x", is_prefix))


@pytest.mark.parametrize(
    ("speaks_http", "text", "cause"),
    [
        (True, "/x", "several hosts"),
        (True, "b.test/x", "neither a URL nor a path"),
        (False, "/a/1=short", "not an NDN name"),
        (False, "/" + "x" * 1025, "longer than 1,024 bytes"),
        (False, "/a\x1b[2J", "is not a name"),
    ],
)
def test_bad_name_is_refused(speaks_http, text, cause):
    with pytest.raises(InputError, match=cause):
        Naming(SITES, speaks_http).parse(text)

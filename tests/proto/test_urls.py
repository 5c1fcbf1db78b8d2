import pytest
from hypothesis import given
from hypothesis import strategies as st

from forecache.formats import load_network
from forecache.formats.network.graphml import to_graphml
from forecache.formats.network.yaml_format import to_yaml
from forecache_proto import names
from forecache_proto.urls import OriginUrl, name_of, url_of
from tests.support.commands import forecache

PIECES = [b"/", b"%2F", b"%2f", b"%41", b"A", b"a", b"?", b"%3F", b"%", b"=", b'"', b"\xe9", b"54="]


@given(st.lists(st.sampled_from(PIECES)).map(lambda pieces: b"/" + b"".join(pieces)))
def test_url_comes_back_from_the_controller_byte_for_byte(url):
    assert url_of(names.from_uri(names.to_uri(name_of(url)))) == url


def test_usual_url_has_the_name_that_a_trace_gives_it():
    assert name_of(b"/caf%C3%A9/a.whl?v=1") == names.from_text("/café/a.whl?v=1")


def test_name_cannot_break_a_request_line():
    assert url_of(names.from_text("/a b\r\n")) == b"/a%20b%0D%0A"
    with pytest.raises(ValueError, match="stands for no URL"):
        url_of(names.from_uri("/32769=a%0D%0A"))


def test_origins_url_has_a_port_and_perhaps_a_path():
    assert OriginUrl.parse("HTTPS://Example.org") == OriginUrl("https", "example.org", 443, "")
    assert OriginUrl.parse("http://[::1]:81/pub") == OriginUrl("http", "[::1]", 81, "/pub/")


@pytest.mark.parametrize(
    "url", ["example.org", "ftp://a", "http://u:p@a", "http://a:0", "http://a/$b", "http://a;b"]
)
def test_network_with_a_bad_url_is_refused_by_its_line(tmp_path, url):
    (file := tmp_path / "net.yaml").write_text(f"nodes:\n  a: {{prefix: /, url: '{url}'}}\n")
    assert f"net.yaml:2: {url!r} is not an origin's url" in forecache("check", file).refusal


def test_url_survives_both_written_forms(tmp_path):
    text = "nodes: {r: , o: {prefix: /, url: 'https://example.org/pub'}}\nlinks: [[r, o, 1]]"
    (file := tmp_path / "net").write_text(text)
    for write in to_graphml, to_yaml:
        file.write_text(write(load_network(str(file))))
        assert load_network(str(file)).nodes[1].url == "https://example.org/pub"

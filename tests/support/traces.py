"""Writing a trace, and seeing what is made of it."""

from tests.support.commands import forecache

PATHS = ["/a", "/b", "/a", "/c", "/a", "/b", "/d", "/a", "/b", "/c", "/a", "/d"]
STAMP = "03/Mar/2025:09:00:{n:02} +0000"
REQUEST = f'[{STAMP}] "GET {{path}} HTTP/1.1" 200 {{size}}'


def twelve(form, header=""):
    """Twelve requests from six clients, a second apart, for four objects of 10,000 bytes in all."""
    keys = ["abcd".index(path[1]) + 1 for path in PATHS]
    return header + "".join(
        form.format(n=n, path=path, key=key, size=1000 * key, client=f"192.0.2.{n % 6 + 1}") + "\n"
        for n, (path, key) in enumerate(zip(PATHS, keys, strict=True))
    )


def check(tmp_path, content, *flags):
    (path := tmp_path / "t").write_bytes(content.encode() if isinstance(content, str) else content)
    return forecache("check", "--trace", path, "--json", *flags)


def totals(outcome):
    return tuple(outcome.json[key] for key in ("requests", "objects", "bytes", "seconds"))


def first(outcome, *keys):
    return tuple(outcome.json["first_requests"][0][key] for key in keys)
